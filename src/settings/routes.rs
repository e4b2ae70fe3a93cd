//! The `[routes]` section and its `[[routes.routers]]`.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

use super::error::{SettingsFault, ensure};
use super::links::check_name;
use super::{Settings, values};
use crate::model::Multipath;

/// Rounded shares may add up to a little more than 1.
const MOST_TOTAL_SHARE: f64 = 1.02 + 1e-9;

/// The `[routes]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RouteSettings {
    /// Globs of MRT files.
    #[serde(deserialize_with = "values::list")]
    pub mrt: Vec<PathBuf>,
    /// Where to accept BMP sessions.
    pub bmp_listen: Option<SocketAddr>,
    /// The addresses or prefixes that BMP sessions may come from. Empty means loopback only.
    #[serde(deserialize_with = "values::prefixes")]
    pub bmp_allow: Vec<IpNet>,
    pub other_neighbors: OtherNeighbors,
    /// The local preference of routes from neighbours on no link, where the feed carries none.
    pub other_local_pref: u32,
    /// Which BMP view says what a neighbour offers.
    pub view: ViewChoice,
    /// Whether BMP updates carry path ids.
    pub add_path: AddPath,
    /// How long a link stays down before the plan is redone without it.
    #[serde(deserialize_with = "values::duration")]
    pub hold_down: Duration,
    #[serde(deserialize_with = "values::optional_duration")]
    hold_up: Option<Duration>,
    /// How long the routes of a lost BMP connection are trusted.
    #[serde(deserialize_with = "values::duration")]
    pub stale_time: Duration,
    /// Without End-of-RIB, a table is whole once it has not grown for this long.
    #[serde(deserialize_with = "values::duration")]
    pub quiet_time: Duration,
    /// A table that keeps growing is used anyway after this long.
    #[serde(deserialize_with = "values::duration")]
    pub load_timeout: Duration,
    /// A router whose newest dump file is older than this is away. Unset, regular dumps may miss three periods.
    #[serde(deserialize_with = "values::optional_duration")]
    pub max_dump_age: Option<Duration>,
    /// The most BMP connections at once.
    pub max_connections: usize,
    /// The most BGP neighbours, over all BMP sessions.
    pub max_peers: usize,
    /// The most routes held, over all feeds and views. A table counts twice while it is being replaced.
    pub max_routes: usize,
    pub routers: Vec<RouterSettings>,
}

impl Default for RouteSettings {
    fn default() -> Self {
        RouteSettings {
            mrt: Vec::new(),
            bmp_listen: None,
            bmp_allow: Vec::new(),
            other_neighbors: OtherNeighbors::Respect,
            other_local_pref: 100,
            view: ViewChoice::Auto,
            add_path: AddPath::Auto,
            hold_down: Duration::from_secs(180),
            hold_up: None,
            stale_time: Duration::from_secs(300),
            quiet_time: Duration::from_secs(5),
            load_timeout: Duration::from_secs(300),
            max_dump_age: None,
            max_connections: 256,
            max_peers: 20_000,
            max_routes: 200_000_000,
            routers: Vec::new(),
        }
    }
}

/// One `[[routes.routers]]` entry: how to recognise a router's feed, and how to read it.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RouterSettings {
    /// The name that links give as their `router`.
    pub name: String,
    /// The source addresses of its BMP sessions.
    #[serde(default, deserialize_with = "values::addresses")]
    pub address: Vec<IpAddr>,
    /// The sysName in its BMP sessions.
    #[serde(default)]
    pub sys_name: Option<String>,
    /// Its BGP identifier, which its BMP sessions and its dumps both carry.
    #[serde(default)]
    pub router_id: Option<Ipv4Addr>,
    /// Globs of its MRT files; they need not be repeated in `routes.mrt`.
    #[serde(default, deserialize_with = "values::list")]
    pub mrt: Vec<PathBuf>,
    /// The route distinguisher of the VRF that holds its links, like `64500:1`.
    #[serde(default)]
    pub distinguisher: Option<String>,
    /// Overrides `routes.view`.
    #[serde(default)]
    pub view: Option<ViewChoice>,
    /// Overrides `routes.add_path`.
    #[serde(default)]
    pub add_path: Option<AddPath>,
    /// The share of outbound traffic to which this router is nearest.
    #[serde(default)]
    pub traffic_share: Option<f64>,
    /// Which equal eBGP routes it shares traffic over.
    #[serde(default)]
    pub multipath: Option<Multipath>,
}

/// What to do with routes from neighbours on no link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OtherNeighbors {
    /// Where such a route is best, the traffic is not egress.
    Respect,
    Ignore,
}

/// Which of a neighbour's two BMP views to plan from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ViewChoice {
    /// Post-policy where the router sends it, else pre-policy.
    Auto,
    PrePolicy,
    PostPolicy,
}

/// Whether a router's BMP updates carry path ids (RFC 7911).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AddPath {
    /// As each BGP session negotiated.
    Auto,
    Never,
    Always,
}

impl RouteSettings {
    /// How long a returning link stays up before it is planned with.
    pub fn hold_up(&self) -> Duration {
        self.hold_up.unwrap_or(self.hold_down.min(Duration::from_secs(60)))
    }

    pub(super) fn anchor_paths(&mut self, base: &Path) {
        self.mrt.iter_mut().for_each(|pattern| values::anchor_glob(base, pattern));
        for pattern in self.routers.iter_mut().flat_map(|router| &mut router.mrt) {
            values::anchor_glob(base, pattern);
            if !self.mrt.contains(pattern) {
                self.mrt.push(pattern.clone());
            }
        }
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsFault> {
    let routes = &settings.routes;
    check_routers(&routes.routers)?;
    values::check_globs("routes.mrt", &routes.mrt)?;
    let has_source = !routes.mrt.is_empty() || routes.bmp_listen.is_some();
    ensure(has_source, "routes", "there is no source; set `mrt` or `bmp_listen`")?;
    if let Some(listen) = routes.bmp_listen.filter(|listen| !listen.ip().to_canonical().is_loopback()) {
        let advice = format!("{listen} is beyond loopback, so list the routers that may connect, like [\"192.0.2.1\"]");
        ensure(!routes.bmp_allow.is_empty(), "routes.bmp_allow", advice)?;
    }
    ensure(routes.quiet_time >= Duration::from_millis(100), "routes.quiet_time", "it must be at least \"100ms\"")?;
    ensure(routes.load_timeout >= routes.quiet_time, "routes.load_timeout", "it must be at least `quiet_time`")?;
    for (key, limit) in [
        ("routes.max_connections", routes.max_connections),
        ("routes.max_peers", routes.max_peers),
        ("routes.max_routes", routes.max_routes),
    ] {
        ensure((1..=2_000_000_000).contains(&limit), key, "it must be from 1 to 2000000000")?;
    }
    Ok(())
}

fn check_routers(routers: &[RouterSettings]) -> Result<(), SettingsFault> {
    let (mut names, mut marks) = (HashSet::new(), HashSet::new());
    let mut total_share = 0.0;
    for (position, router) in routers.iter().enumerate() {
        let key = |field: &str| format!("routes.routers[{position}].{field}");
        let name = &router.name;
        check_name(&key("name"), name)?;
        ensure(names.insert(name), key("name"), format!("two routers are named {name:?}; merge or rename them"))?;
        values::check_globs(&key("mrt"), &router.mrt)?;
        if !router.address.is_empty() || router.sys_name.is_some() || router.router_id.is_some() {
            let advice = "an earlier router has the same `address`, `sys_name` and `router_id`; make one differ";
            ensure(marks.insert((&router.address, &router.sys_name, router.router_id)), key("address"), advice)?;
        }
        if let Some(share) = router.traffic_share {
            let advice = "it must be a share from 0 to 1, like 0.7 for 70%";
            ensure((0.0..=1.0).contains(&share), key("traffic_share"), advice)?;
            total_share += share;
            let advice = format!("it brings the routers' shares to {total_share:.2}; together they are at most 1");
            ensure(total_share <= MOST_TOTAL_SHARE, key("traffic_share"), advice)?;
        }
        if let Some(text) = &router.distinguisher {
            let is_number = |part: &str| part.parse::<u32>().is_ok();
            let valid = text
                .split_once(':')
                .is_some_and(|(left, right)| (is_number(left) || left.parse::<Ipv4Addr>().is_ok()) && is_number(right));
            ensure(valid, key("distinguisher"), format!("{text:?} is not like \"64500:1\" or \"192.0.2.1:1\""))?;
        }
    }
    Ok(())
}
