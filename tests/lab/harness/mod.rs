//! A border in network namespaces: a host, a real router, and four dual-stack upstreams.
//!
//! ```text
//!                                     up0 ── 10.0.0.2  fd00:0::2  AS 64500  transit-a
//! host ───────── lan [ router   ]     up1 ── 10.0.1.2  fd00:1::2  AS 64501  transit-b
//! 10.0.255.2         [ AS 64496 ]     up2 ── 10.0.2.2  fd00:2::2  AS 64502  ix.west
//! fd00:255::2                         up3 ── 10.0.3.2  fd00:3::2  AS 64503  pni_1
//! ```
//!
//! The namespaces have no names and no way out, so any number of labs can run at once with fixed ports, and nothing
//! outlives the test's process. The upstreams are BIRD, and discard the packets that they get. FRR and BIRD forward;
//! GoBGP and OpenBGPD only choose routes.
//!
//! Debian packages: `iproute2 curl bird2`, and `frr`, `gobgpd` or `openbgpd` for those routers.

mod daemon;
mod folder;
mod namespace;
mod routers;
mod upstream;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use ipnet::IpNet;

pub use daemon::*;
pub use folder::*;
pub use namespace::*;
pub use routers::*;
pub use upstream::*;

pub use crate::support::wait::{eventually, wait_until};

/// The upstreams' names as links. Between them they use every kind of character that a name may have.
pub const LINKS: [&str; 4] = ["transit-a", "transit-b", "ix.west", "pni_1"];
pub const LOCAL_AS: u32 = 64496;
/// Where the router sends BMP, in its own namespace.
pub const BMP_ADDRESS: (&str, u16) = ("127.0.0.1", 1790);

pub fn prefix(text: &str) -> IpNet {
    text.parse().unwrap()
}

/// What to build.
pub struct Setup {
    pub router: Router,
    /// FRR and GoBGP send both views to [`BMP_ADDRESS`].
    pub bmp: bool,
    /// The import filters call the policy in [`POLICY_FILE`], which starts as this text.
    pub policy: Option<String>,
    /// Changes the router's configuration before it starts.
    pub edit_config: fn(String) -> String,
}

impl Setup {
    pub fn new(router: Router) -> Setup {
        Setup { router, bmp: false, policy: None, edit_config: |config| config }
    }
}

/// A running lab. Upstreams are numbered from 0, as in [`LINKS`].
pub struct Lab {
    router_processes: Vec<Process>,
    upstreams: Vec<Upstream>,
    kind: Router,
    /// Also the place for the daemon and for flow probes.
    pub router: Namespace,
    /// Its default routes lead to the router.
    pub host: Namespace,
    folder: LabFolder,
}

impl Lab {
    /// Returns once all eight sessions are up, with no routes announced.
    pub fn start(setup: Setup) -> Lab {
        let folder = LabFolder::new();
        let (router, host) = (Namespace::new(folder.path()), Namespace::new(folder.path()));
        router.script("echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding");
        router.connect("lan", &host, 255);
        host.script("ip route add default via 10.0.255.1; ip -6 route add default via fd00:255::1");
        let upstreams = (0..LINKS.len()).map(|number| Upstream::start(number, &router, folder.path())).collect();
        if let Some(policy) = &setup.policy {
            fs::write(folder.path().join(POLICY_FILE), policy).unwrap();
        }
        let config = (setup.edit_config)(setup.router.config(&setup, folder.path()));
        fs::write(folder.path().join(ROUTER_CONFIG), config).unwrap();
        let mut lab = Lab { router_processes: Vec::new(), upstreams, kind: setup.router, router, host, folder };
        lab.restart_router();
        lab
    }

    /// Where every command runs and every log goes. It is removed with the lab.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Kills the router, starts it from its configuration file, and waits for its sessions.
    pub fn restart_router(&mut self) {
        self.router_processes.clear();
        self.upstreams.iter().for_each(|upstream| upstream.wait_for_sessions(false));
        self.router_processes = self.kind.start(&self.router);
        self.upstreams.iter().for_each(|upstream| upstream.wait_for_sessions(upstream.is_enabled()));
    }

    /// Announces routes, replacing any earlier ones to the same prefixes. It does not wait for the router.
    pub fn announce(&mut self, upstream: usize, routes: impl IntoIterator<Item = Route>) {
        self.upstreams[upstream].announce(routes);
    }

    pub fn withdraw(&mut self, upstream: usize, prefixes: &[IpNet]) {
        self.upstreams[upstream].withdraw(prefixes);
    }

    /// Has the upstream close or open both its sessions, and waits until it has.
    pub fn set_sessions(&mut self, upstream: usize, up: bool) {
        if up {
            self.kind.welcome(&self.router, upstream);
        }
        self.upstreams[upstream].set_sessions(up);
    }

    /// Takes the router's interface down or up.
    pub fn set_link(&mut self, upstream: usize, up: bool) {
        // These two would notice only when the hold timer runs out.
        if !up && matches!(self.kind, Router::Gobgp | Router::Openbgpd) {
            self.set_sessions(upstream, false);
        }
        self.router.run(&["ip", "link", "set", &interface(upstream), if up { "up" } else { "down" }]);
        self.set_sessions(upstream, up);
    }

    /// How many times a session has come up since the lab started; 8 if none was ever lost.
    pub fn sessions_established(&self) -> usize {
        self.upstreams.iter().map(Upstream::sessions_established).sum()
    }

    /// Every route that the router has accepted from an upstream.
    pub fn paths(&self) -> Vec<RouterPath> {
        self.kind.paths(&self.router)
    }

    /// The upstream that the router has chosen for each prefix.
    pub fn best_paths(&self) -> BTreeMap<IpNet, usize> {
        self.paths().iter().filter(|path| path.is_best).map(|path| (path.prefix, path.upstream)).collect()
    }

    /// Waits until the router's best paths are exactly these.
    pub fn wait_for_best(&self, expected: &BTreeMap<IpNet, usize>) {
        eventually(|| same(&self.best_paths(), expected));
    }

    /// The `[[links]]` of the daemon's settings, with these capacities.
    pub fn link_settings(capacities: [&str; 4]) -> String {
        let link = |upstream: usize| {
            let (name, capacity, [v4, v6]) = (LINKS[upstream], capacities[upstream], neighbors(upstream));
            format!("[[links]]\nname = \"{name}\"\ncapacity = \"{capacity}\"\nneighbors = [\"{v4}\", \"{v6}\"]\n")
        };
        (0..LINKS.len()).map(link).collect()
    }
}

/// Compares two maps, and names the first few keys at which they differ.
pub fn same<K: Ord + std::fmt::Debug, V: PartialEq + std::fmt::Debug>(
    actual: &BTreeMap<K, V>,
    expected: &BTreeMap<K, V>,
) -> Result<(), String> {
    let keys = expected.keys().chain(actual.keys().filter(|key| !expected.contains_key(key)));
    let differences: Vec<_> = keys
        .filter(|key| actual.get(key) != expected.get(key))
        .map(|key| format!("{key:?} is {:?}, not {:?}", actual.get(key), expected.get(key)))
        .collect();
    match differences.len() {
        0 => Ok(()),
        count => Err(format!("{count} differences: {}", differences[..count.min(5)].join("; "))),
    }
}
