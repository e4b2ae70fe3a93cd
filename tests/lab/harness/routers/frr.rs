//! FRR, with zebra so that it forwards.

use super::{ROUTER_CONFIG, RouterPath, items, json, sessions, texts, upstream_at};
use crate::harness::{
    BMP_ADDRESS, LAST_RESORT, LINKS, LOCAL_AS, Namespace, Process, REJECT, Setup, eventually, upstream_as,
};

/// The lines in a permit clause that hook a link in.
pub fn hook(link: &str, local_pref: u32) -> String {
    format!(" set local-preference {local_pref}\n call evenkeel-{link}\n")
}

pub(super) fn config(setup: &Setup) -> String {
    let mut config = "hostname lab-router\nlog stdout\nbgp route-map delay-timer 1\n".to_owned();
    for (name, (asn, value)) in [("reject", REJECT), ("last-resort", LAST_RESORT)] {
        config += &format!("bgp community-list standard {name} seq 5 permit {asn}:{value}\n");
    }
    for link in LINKS {
        config += &format!("route-map {link}-in deny 10\n match community reject\nexit\n");
        for (sequence, condition, local_pref) in [(20, " match community last-resort\n", 50), (30, "", 100)] {
            let actions = match setup.policy {
                Some(_) => hook(link, local_pref),
                None => format!(" set local-preference {local_pref}\n"),
            };
            config += &format!("route-map {link}-in permit {sequence}\n{condition}{actions}");
            config += " set ipv6 next-hop prefer-global\nexit\n";
        }
    }
    config += setup.policy.as_deref().unwrap_or_default();
    config += &format!(
        "route-map nothing deny 10\nexit\nrouter bgp {LOCAL_AS}\n bgp router-id 10.0.255.1
         no bgp default ipv4-unicast\n bgp bestpath compare-routerid\n"
    );
    for (upstream, address, family) in sessions() {
        let (asn, link) = (upstream_as(upstream), LINKS[upstream]);
        config += &format!(
            " neighbor {address} remote-as {asn}
              neighbor {address} passive
              address-family {family} unicast
               neighbor {address} activate
               neighbor {address} soft-reconfiguration inbound
               neighbor {address} route-map {link}-in in
               neighbor {address} route-map nothing out
              exit-address-family\n"
        );
    }
    if setup.bmp {
        let (address, port) = BMP_ADDRESS;
        config += &format!(
            " bmp targets evenkeel
               bmp monitor ipv4 unicast pre-policy
               bmp monitor ipv4 unicast post-policy
               bmp monitor ipv6 unicast pre-policy
               bmp monitor ipv6 unicast post-policy
               bmp connect {address} port {port} min-retry 100 max-retry 1000
              exit\n"
        );
    }
    config + "exit\n"
}

pub(super) fn start(namespace: &Namespace) -> Vec<Process> {
    namespace.script("rm -f /run/frr/*");
    let daemons: [(&str, &[&str]); 2] = [
        ("zebra", &["/usr/lib/frr/zebra", "-P", "0", "-f", "/dev/null"]),
        ("bgpd", &["/usr/lib/frr/bgpd", "-P", "0", "-M", "bmp", "-f", ROUTER_CONFIG]),
    ];
    let start = |(name, words): (&str, &[&str])| {
        let process = namespace.spawn_tree(name, words);
        eventually(|| namespace.try_run(&["vtysh", "-d", name, "-c", "show version"]));
        process
    };
    daemons.into_iter().map(start).collect()
}

pub(super) fn paths(namespace: &Namespace) -> Vec<RouterPath> {
    let mut paths = Vec::new();
    for family in ["ipv4", "ipv6"] {
        let table = json(namespace, &["vtysh", "-d", "bgpd", "-c", &format!("show bgp {family} unicast json detail")]);
        for (prefix, routes) in table["routes"].as_object().into_iter().flatten() {
            paths.extend(items(routes).filter(|route| route["valid"] == true).map(|route| RouterPath {
                prefix: prefix.parse().unwrap(),
                upstream: upstream_at(route["peer"]["peerId"].as_str().unwrap()),
                is_best: route["bestpath"]["overall"] == true,
                local_pref: route["locPrf"].as_u64().unwrap_or(100) as u32,
                large_communities: texts(&route["largeCommunity"]["list"]),
            }));
        }
    }
    paths
}
