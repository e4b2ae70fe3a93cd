//! `[[links]]` and `[[risk_groups]]`.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use serde::Deserialize;

use super::error::{SettingsFault, ensure, suggest};
use super::{Settings, values};
use crate::model::{Bps, Link, LinkId, LinkName, LinkSet, MAX_LINKS, Network, RiskGroup, scenarios};

const MAX_NAME_LENGTH: usize = 48;

/// One `[[links]]` entry. Its position in the file is its [`LinkId`] wherever routes and demand name a link.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkSettings {
    pub name: LinkName,
    #[serde(deserialize_with = "values::rate")]
    pub capacity: Bps,
    #[serde(deserialize_with = "values::addresses")]
    pub neighbors: Vec<IpAddr>,
    #[serde(default)]
    pub router: Option<String>,
    /// The local preference of routes whose feed carries none.
    #[serde(default = "default_local_pref")]
    pub local_pref: u32,
    /// The flow exporter that sees this link's traffic.
    #[serde(default, deserialize_with = "values::optional_address")]
    pub exporter: Option<IpAddr>,
    /// The link's interface indices on that exporter.
    #[serde(default, deserialize_with = "values::list")]
    pub interfaces: Vec<u32>,
    /// A month's price for each Mbit/s of the 95th percentile.
    #[serde(default)]
    pub price: Option<f64>,
    /// The rate that is paid for in any case.
    #[serde(default, deserialize_with = "values::optional_rate")]
    pub commit: Option<Bps>,
    /// Links that name one contract are billed on their sum. One of them gives its price and commit.
    #[serde(default)]
    pub contract: Option<LinkName>,
}

fn default_local_pref() -> u32 {
    100
}

/// One `[[risk_groups]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RiskGroupSettings {
    pub name: String,
    pub links: Vec<LinkName>,
}

impl Settings {
    /// The links with their ids.
    pub fn numbered_links(&self) -> impl Iterator<Item = (LinkId, &LinkSettings)> + Clone {
        LinkId::first(self.links.len()).zip(&self.links)
    }

    /// The routers that links name, in order of first mention.
    pub fn routers(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        self.links.iter().filter_map(|link| link.router.as_deref()).filter(|router| seen.insert(*router)).collect()
    }

    /// The network made of `present` links, renumbered from zero. Each router is a risk group.
    pub fn network(&self, present: LinkSet) -> Network {
        let links: Vec<&LinkSettings> = present.iter().filter_map(|id| self.links.get(id.index())).collect();
        let group = |name: &str, is_member: &dyn Fn(&LinkSettings) -> bool| RiskGroup {
            name: name.to_owned(),
            links: LinkId::first(links.len()).filter(|id| is_member(links[id.index()])).collect(),
        };
        let routers = self.routers().into_iter().map(|name| group(name, &|link| link.router.as_deref() == Some(name)));
        let named = self.risk_groups.iter().map(|risk| group(&risk.name, &|link| risk.links.contains(&link.name)));
        Network {
            risk_groups: routers.chain(named).filter(|group| !group.links.is_empty()).collect(),
            links: links
                .iter()
                .map(|link| Link { tariff: self.tariff(link), ..Link::new(link.name.clone(), link.capacity.0) })
                .collect(),
            max_failures: self.planner.max_failures,
            max_steered: Some(self.planner.max_steered),
            objective: Default::default(),
        }
    }

    pub(super) fn check_link_names(&self, key: &str, names: &[LinkName]) -> Result<(), SettingsFault> {
        ensure(!names.is_empty(), key, "it is empty; name at least one link")?;
        names
            .iter()
            .try_for_each(|name| self.find_link(name).map(drop))
            .map_err(|message| SettingsFault::at(key, message))
    }

    /// The link with this name, or a message that suggests another.
    pub fn find_link(&self, name: &str) -> Result<LinkId, String> {
        let found = self.numbered_links().find(|(_, link)| &*link.name == name).map(|(id, _)| id);
        found.ok_or_else(|| {
            format!("no link is named {name:?}; {}", suggest(name, self.links.iter().map(|link| &*link.name)))
        })
    }
}

/// Names go into policies, labels and file names as they are, so they are kept plain.
pub(super) fn check_name(key: &str, name: &str) -> Result<(), SettingsFault> {
    let plain = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    let rule = format!("use 1 to {MAX_NAME_LENGTH} letters, digits, `-`, `_` or `.`, starting with a letter or digit");
    ensure(plain && name.len() <= MAX_NAME_LENGTH, key, format!("{name:?} is unsafe in a policy or label; {rule}"))
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsFault> {
    let links = &settings.links;
    ensure(!links.is_empty(), "links", "there are none; add a [[links]] entry with name, capacity and neighbors")?;
    ensure(links.len() <= MAX_LINKS, "links", format!("there are {}; the limit is {MAX_LINKS}", links.len()))?;
    let mut names = HashSet::new();
    let mut owners: HashMap<IpAddr, Vec<&LinkSettings>> = HashMap::new();
    for (position, link) in links.iter().enumerate() {
        let key = |field: &str| format!("links[{position}].{field}");
        let name = &link.name;
        check_name(&key("name"), name)?;
        ensure(&**name != "none", key("name"), "\"none\" labels the scenario with no failure; choose another name")?;
        ensure(names.insert(name), key("name"), format!("two links are named {name:?}; rename one"))?;
        if let Some(router) = &link.router {
            check_name(&key("router"), router)?;
        }
        let advice = format!("link {name:?} needs a capacity above zero (1 to 1e18 bit/s), like \"100G\"");
        ensure((1.0..=1e18).contains(&link.capacity.0), key("capacity"), advice)?;
        ensure(link.local_pref <= u32::MAX - 256, key("local_pref"), "it leaves no room for a ranking; lower it")?;
        ensure(!link.neighbors.is_empty(), key("neighbors"), format!("link {name:?} needs a neighbour's address"))?;
        for neighbor in &link.neighbors {
            let owners = owners.entry(*neighbor).or_default();
            let clashes =
                |other: &&&LinkSettings| other.router.is_none() || link.router.is_none() || other.router == link.router;
            if let Some(other) = owners.iter().find(clashes) {
                let fix = "list it once, or give the links different `router` names";
                let message = format!("{neighbor} is on link {:?} and again on link {name:?}; {fix}", other.name);
                return Err(SettingsFault::at(key("neighbors"), message));
            }
            owners.push(link);
        }
    }
    let mut groups = HashSet::new();
    for (position, group) in settings.risk_groups.iter().enumerate() {
        let key = format!("risk_groups[{position}].name");
        check_name(&key, &group.name)?;
        ensure(groups.insert(&group.name), key, format!("two groups are named {:?}; rename one", group.name))?;
        settings.check_link_names(&format!("risk_groups[{position}].links"), &group.links)?;
    }
    let network = settings.network(LinkId::first(links.len()).collect());
    scenarios(links.len(), network.max_failures, network.risk_groups.iter().map(|group| group.links))
        .map(drop)
        .map_err(|error| SettingsFault::at("planner.max_failures", error))
}
