//! OpenBGPD. It dumps its table every other second.

use std::path::Path;

use super::{DUMP_FOLDER, POLICY_FILE, RouterPath, items, json, sessions, texts, upstream_at};
use crate::harness::{LAST_RESORT, LOCAL_AS, Namespace, REJECT, Setup, upstream_as};

/// The last line of the configuration.
pub fn hook(policy: &Path) -> String {
    format!("include {policy:?}\n")
}

pub(super) fn config(setup: &Setup, folder: &Path) -> String {
    let dump = folder.join(DUMP_FOLDER).join("table.mrt");
    let mut config = format!("AS {LOCAL_AS}\nrouter-id 10.0.255.1\nfib-update no\ndump table-v2 {dump:?} 2\n");
    for (upstream, address, _) in sessions() {
        config += &format!("neighbor {address} {{\n remote-as {}\n passive\n}}\n", upstream_as(upstream));
    }
    config += &format!("allow from ebgp\ndeny from ebgp community {}:{}\n", REJECT.0, REJECT.1);
    config += &format!("match from ebgp community {}:{} set localpref 50\n", LAST_RESORT.0, LAST_RESORT.1);
    if setup.policy.is_some() {
        config += &hook(&folder.join(POLICY_FILE));
    }
    config
}

pub(super) fn paths(namespace: &Namespace) -> Vec<RouterPath> {
    let table = json(namespace, &["bgpctl", "-j", "show", "rib", "detail"]);
    let path = |route: &serde_json::Value| RouterPath {
        prefix: route["prefix"].as_str().unwrap().parse().unwrap(),
        upstream: upstream_at(route["neighbor"]["remote_addr"].as_str().unwrap()),
        is_best: route["best"] == true,
        local_pref: route["localpref"].as_u64().unwrap() as u32,
        large_communities: texts(&route["large_communities"]),
    };
    items(&table["rib"]).map(path).collect()
}
