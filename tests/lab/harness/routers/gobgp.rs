//! GoBGP: a source of BMP, with no import filter.

use super::{RouterPath, items, json, sessions, upstream_at};
use crate::harness::{BMP_ADDRESS, LOCAL_AS, Namespace, Setup, upstream_as};

pub(super) fn config(setup: &Setup) -> String {
    let mut config = format!(
        "[global.config]\nas = {LOCAL_AS}\nrouter-id = '10.0.255.1'
         [global.route-selection-options.config]\nexternal-compare-router-id = true\n"
    );
    for (upstream, address, family) in sessions() {
        config += &format!(
            "[[neighbors]]
             [neighbors.config]\nneighbor-address = '{address}'\npeer-as = {}
             [neighbors.transport.config]\npassive-mode = true
             [[neighbors.afi-safis]]\n[neighbors.afi-safis.config]\nafi-safi-name = '{family}-unicast'\n",
            upstream_as(upstream)
        );
    }
    if setup.bmp {
        let (address, port) = BMP_ADDRESS;
        config += &format!(
            "[[bmp-servers]]\n[bmp-servers.config]\naddress = '{address}'\nport = {port}
             route-monitoring-policy = 'all'\nsys-name = 'lab-router'\n"
        );
    }
    config
}

pub(super) fn paths(namespace: &Namespace) -> Vec<RouterPath> {
    let mut paths = Vec::new();
    for family in ["ipv4", "ipv6"] {
        let table = json(namespace, &["gobgp", "global", "rib", "-a", family, "-j"]);
        for (prefix, routes) in table.as_object().into_iter().flatten() {
            paths.extend(items(routes).map(|route| RouterPath {
                prefix: prefix.parse().unwrap(),
                upstream: upstream_at(route["neighbor-ip"].as_str().unwrap()),
                is_best: route["best"] == true,
                local_pref: 100,
                large_communities: Vec::new(),
            }));
        }
    }
    paths
}
