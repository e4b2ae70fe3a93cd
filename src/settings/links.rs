//! `[[links]]` and `[[risk_groups]]`.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use ipnet::IpNet;
use serde::Deserialize;

use super::error::{SettingsFault, ensure, suggest};
use super::{PolicyFormat, PolicySettings, Settings, values};
use crate::model::{Bps, Link, LinkId, LinkName, LinkSet, MAX_LINKS, Network, RiskGroup, scenarios};

const MAX_NAME_LENGTH: usize = 48;
const MAX_NEXT_HOPS: usize = 64;
const DEFAULT_LOCAL_PREF: u32 = 100;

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
    /// Tells apart link-local neighbours that share an address.
    #[serde(default)]
    pub neighbor_as: Option<u32>,
    /// Makes the link those of its neighbours' routes that have these next hops; the neighbours then are iBGP relays.
    #[serde(default, deserialize_with = "values::prefixes")]
    pub next_hops: Vec<IpNet>,
    #[serde(default, rename = "local_pref")]
    pub stated_local_pref: Option<u32>,
    /// The local preference of routes whose feed carries none: the stated one, or BGP's usual default.
    #[serde(skip)]
    pub local_pref: u32,
    /// The flow exporter that sees this link's traffic.
    #[serde(default, deserialize_with = "values::optional_address")]
    pub exporter: Option<IpAddr>,
    /// The link's interface indices on that exporter.
    #[serde(default, deserialize_with = "values::list")]
    pub interfaces: Vec<u32>,
    /// The labels that select its interfaces in Prometheus.
    #[serde(default)]
    pub counters: Option<String>,
    /// Overrides the planner's.
    #[serde(default)]
    pub max_utilization: Option<f64>,
    /// Spill never puts it ahead of a link in a better tier.
    #[serde(default)]
    pub last_resort: bool,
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

impl LinkSettings {
    pub(super) fn fill_defaults(&mut self) {
        self.local_pref = self.stated_local_pref.unwrap_or(DEFAULT_LOCAL_PREF);
    }

    /// Whether the routes of a neighbour that both links list can be given to one of them.
    fn is_told_apart_from(&self, other: &LinkSettings, neighbor: IpAddr) -> bool {
        if !self.next_hops.is_empty() || !other.next_hops.is_empty() {
            let overlaps = |own: &IpNet| other.next_hops.iter().any(|hops| own.contains(hops) || hops.contains(own));
            return !self.next_hops.is_empty() && !other.next_hops.is_empty() && !self.next_hops.iter().any(overlaps);
        }
        let differ_in_router = self.router.is_some() && other.router.is_some() && self.router != other.router;
        let differ_in_as = self.neighbor_as.zip(other.neighbor_as).is_some_and(|(own, theirs)| own != theirs);
        differ_in_router || (differ_in_as && is_link_local(&neighbor))
    }
}

/// Several neighbours of one router may have the same such address.
pub fn is_link_local(address: &IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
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
                .map(|link| Link {
                    name: link.name.clone(),
                    capacity: link.capacity.0,
                    max_utilization: link.max_utilization.unwrap_or(self.planner.max_utilization),
                    tariff: self.tariff(link),
                })
                .collect(),
            max_failures: self.planner.max_failures,
            max_steered: Some(self.planner.max_steered),
            objective: self.planner.objective(),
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
        check_shared_neighbors(settings, link, &key)?;
        for neighbor in &link.neighbors {
            let owners = owners.entry(*neighbor).or_default();
            if let Some(other) = owners.iter().find(|other| !link.is_told_apart_from(other, *neighbor)) {
                let fix = match () {
                    () if !link.next_hops.is_empty() || !other.next_hops.is_empty() => {
                        "give both links `next_hops` that do not overlap"
                    }
                    () if is_link_local(neighbor) => "give the links different `router` names or `neighbor_as` numbers",
                    () => "list it once, or give the links different `router` names",
                };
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

/// `neighbor_as` and `next_hops`, which divide one address among links.
fn check_shared_neighbors(
    settings: &Settings,
    link: &LinkSettings,
    key: &dyn Fn(&str) -> String,
) -> Result<(), SettingsFault> {
    let has_link_local = link.neighbors.iter().any(is_link_local);
    let advice = "it only tells link-local neighbours apart, and this link has none; remove it";
    ensure(link.neighbor_as.is_none() || has_link_local, key("neighbor_as"), advice)?;
    let advice = format!("there are more than {MAX_NEXT_HOPS}; list prefixes, like \"192.0.2.0/24\"");
    ensure(link.next_hops.len() <= MAX_NEXT_HOPS, key("next_hops"), advice)?;
    let is_openbgpd = |policy: &PolicySettings| {
        policy.format == PolicyFormat::Openbgpd && (policy.router.is_none() || policy.router == link.router)
    };
    if settings.policies.iter().any(is_openbgpd) {
        let advice = "an `openbgpd` policy matches by neighbour address alone, so it cannot tell this link from others";
        ensure(link.neighbor_as.is_none(), key("neighbor_as"), advice)?;
        ensure(link.next_hops.is_empty(), key("next_hops"), advice)?;
    }
    let has_dumps = !settings.routes.mrt.is_empty();
    ensure(link.next_hops.is_empty() || has_dumps, key("next_hops"), "it works on dumps only; set `routes.mrt`")
}
