//! The router's neighbours.

use std::collections::BTreeMap;
use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::{LOCAL_AS, Namespace, Process, eventually, wait_until};

/// The router's import filter rejects routes with this community (GoBGP has no filter).
pub const REJECT: (u32, u32) = (LOCAL_AS, 666);
/// It gives routes with this one a local preference of 50, and all others 100.
pub const LAST_RESORT: (u32, u32) = (LOCAL_AS, 50);

/// An upstream's IPv4 and IPv6 addresses.
pub fn neighbors(upstream: usize) -> [IpAddr; 2] {
    [format!("10.0.{upstream}.2"), format!("fd00:{upstream}::2")].map(|address| address.parse().unwrap())
}

pub fn upstream_as(upstream: usize) -> u32 {
    64500 + upstream as u32
}

/// The router's interface towards an upstream.
pub fn interface(upstream: usize) -> String {
    format!("up{upstream}")
}

/// What an upstream announces. Among equal routes, the router prefers the upstream with the lowest number.
#[derive(Clone, Debug)]
pub struct Route {
    pub prefix: IpNet,
    /// How many ASes follow the upstream's own in the path.
    pub extra_hops: usize,
    pub communities: Vec<(u32, u32)>,
    pub large_communities: Vec<(u32, u32, u32)>,
}

impl Route {
    pub fn to(prefix: IpNet) -> Route {
        Route { prefix, extra_hops: 0, communities: Vec::new(), large_communities: Vec::new() }
    }

    fn statement(&self) -> String {
        let hops = (0..self.extra_hops).map(|hop| format!("bgp_path.prepend({});", 65000 + hop));
        let small = self.communities.iter().map(|community| format!("bgp_community.add({community:?});"));
        let large = self.large_communities.iter().map(|community| format!("bgp_large_community.add({community:?});"));
        let attributes: String = hops.chain(small).chain(large).collect();
        format!("  route {} blackhole {{ bgp_origin = ORIGIN_IGP; {attributes} }};\n", self.prefix)
    }
}

pub struct Upstream {
    bird: Option<Process>,
    namespace: Namespace,
    number: usize,
    asn: u32,
    /// It has a session for each.
    families: &'static [&'static str],
    config: PathBuf,
    routes: BTreeMap<IpNet, Route>,
    enabled: bool,
}

impl Upstream {
    pub fn start(number: usize, router: &Namespace, folder: &Path) -> Upstream {
        Upstream::start_as(number, upstream_as(number), &["ipv4", "ipv6"], router, folder)
    }

    pub fn start_as(
        number: usize,
        asn: u32,
        families: &'static [&'static str],
        router: &Namespace,
        folder: &Path,
    ) -> Upstream {
        let namespace = Namespace::new(folder);
        router.connect(&interface(number), &namespace, number);
        let config = folder.join(format!("upstream{number}.conf"));
        let mut upstream =
            Upstream { bird: None, namespace, number, asn, families, config, routes: BTreeMap::new(), enabled: true };
        upstream.write_config();
        let words = ["bird", "-f", "-c", upstream.config.to_str().unwrap()];
        upstream.bird = Some(upstream.namespace.spawn_tree(&format!("upstream{number}"), &words));
        upstream
    }

    fn write_config(&self) {
        let (number, asn) = (self.number, self.asn);
        let log = self.config.with_extension("log");
        let mut config = format!("router id 10.0.{number}.2;\nlog {log:?} all;\nprotocol device {{}}\n");
        let disabled = if self.enabled { "no" } else { "yes" };
        for &family in self.families {
            let router = if family == "ipv4" { format!("10.0.{number}.1") } else { format!("fd00:{number}::1") };
            let routes = self.routes.values().filter(|route| route.prefix.addr().is_ipv4() == (family == "ipv4"));
            let routes: String = routes.map(Route::statement).collect();
            config += &format!(
                "protocol static {{\n  {family};\n{routes}}}
                 protocol bgp session_{family} {{
                   disabled {disabled}; debug {{ states }}; graceful restart off;
                   local as {asn}; neighbor {router} as {LOCAL_AS};
                   connect delay time 1; connect retry time 1; error wait time 1, 1;
                   {family} {{ import none; export all; }};
                 }}\n"
            );
        }
        fs::write(&self.config, config).unwrap();
    }

    fn reload(&self) {
        self.write_config();
        let reply = self.namespace.run(&["birdc", "configure"]);
        assert!(reply.contains("Reconfigur"), "{reply}");
    }

    pub fn announce(&mut self, routes: impl IntoIterator<Item = Route>) {
        self.routes.extend(routes.into_iter().map(|route| (route.prefix, route)));
        self.reload();
    }

    pub fn withdraw(&mut self, prefixes: &[IpNet]) {
        self.routes.retain(|prefix, _| !prefixes.contains(prefix));
        self.reload();
    }

    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    pub fn set_sessions(&mut self, up: bool) {
        self.enabled = up;
        self.reload();
        self.wait_for_sessions(up);
    }

    pub fn wait_for_sessions(&self, up: bool) {
        wait_until(&format!("upstream {}'s sessions to be {}", self.number, if up { "up" } else { "down" }), || {
            let protocols = eventually(|| self.namespace.try_run(&["birdc", "show", "protocols"]));
            protocols.matches("Established").count() == if up { self.families.len() } else { 0 }
        });
    }

    pub fn sessions_established(&self) -> usize {
        fs::read_to_string(self.config.with_extension("log")).unwrap().matches("State changed to up").count()
    }
}
