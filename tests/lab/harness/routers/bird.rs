//! BIRD 2.

use std::path::Path;

use super::{DUMP_FOLDER, POLICY_FILE, RouterPath, sessions, upstream_at};
use crate::harness::{LAST_RESORT, LOCAL_AS, Lab, Namespace, Process, REJECT, Setup, upstream_as};

/// Each link's hook, as an operator copies it from the head of the policy file.
pub const HOOKS: [&str; 4] =
    ["evenkeel_transit_a();", "evenkeel_transit_b();", "'evenkeel.ix.west'();", "'evenkeel.pni_1'();"];

pub(super) fn config(setup: &Setup, folder: &Path) -> String {
    let mut config = "router id 10.0.255.1;\nlog stderr all;\nprotocol device {}\n".to_owned();
    if setup.policy.is_some() {
        config += &format!("include {:?};\n", folder.join(POLICY_FILE));
    }
    config += "protocol kernel { ipv4 { export all; }; }\nprotocol kernel { ipv6 { export all; }; }\n";
    for (upstream, address, family) in sessions() {
        let (asn, hook) = (upstream_as(upstream), if setup.policy.is_some() { HOOKS[upstream] } else { "" });
        config += &format!(
            "protocol bgp up{upstream}_{family} {{
               local as {LOCAL_AS}; neighbor {address} as {asn}; passive; error wait time 1, 1;
               {family} {{
                 export none;
                 import filter {{
                   if {REJECT:?} ~ bgp_community then reject;
                   if {LAST_RESORT:?} ~ bgp_community then bgp_local_pref = 50;
                   {hook}
                   accept;
                 }};
               }};
             }}\n"
        );
    }
    config
}

/// Dumps both tables about once a second for ten minutes, or until dropped.
pub fn keep_dumping(lab: &Lab) -> Process {
    let script = format!(
        r#"for round in $(seq 600); do
             for table in master4 master6; do
               birdc "mrt dump table $table to \"$PWD/draft.mrt\"" > /dev/null && mv draft.mrt {DUMP_FOLDER}/$table.mrt
             done
             sleep 1
           done"#
    );
    lab.router.spawn_tree("dumps", &["sh", "-c", &script])
}

pub(super) fn paths(namespace: &Namespace) -> Vec<RouterPath> {
    let (mut paths, mut prefix) = (Vec::<RouterPath>::new(), None);
    for line in namespace.run(&["birdc", "show", "route", "all"]).lines() {
        let words: Vec<&str> = line.split_whitespace().collect();
        if line.contains(" [up") {
            // Only a prefix's first route names it.
            prefix = words[0].parse().ok().or(prefix);
            let (prefix, is_best) = (prefix.unwrap(), words.contains(&"*"));
            paths.push(RouterPath { prefix, upstream: 0, is_best, local_pref: 0, large_communities: Vec::new() });
        }
        match (&words[..], paths.last_mut()) {
            (["BGP.next_hop:", address, ..], Some(path)) => path.upstream = upstream_at(address),
            (["BGP.local_pref:", value], Some(path)) => path.local_pref = value.parse().unwrap(),
            (["BGP.large_community:", values @ ..], Some(path)) => {
                let joined = |parts: &[&str]| parts.concat().replace(',', ":").replace(['(', ')'], "");
                path.large_communities = values.chunks(3).map(joined).collect();
            }
            _ => {}
        }
    }
    paths
}
