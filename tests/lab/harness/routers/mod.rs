//! The routers under test: how each is configured, started and asked for its routes.

pub mod bird;
pub mod frr;
mod gobgp;
pub mod openbgpd;

use std::net::IpAddr;
use std::path::Path;

use ipnet::IpNet;
use serde_json::Value;

use super::{LINKS, Namespace, Process, Setup, eventually, neighbors};

/// These three are in the lab's folder.
pub const ROUTER_CONFIG: &str = "router.conf";
pub const POLICY_FILE: &str = "evenkeel.conf";
pub const DUMP_FOLDER: &str = "dumps";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Router {
    Bird,
    Frr,
    Gobgp,
    Openbgpd,
}

/// A route that the router has accepted, as its import filter left it.
#[derive(Clone, Debug)]
pub struct RouterPath {
    pub prefix: IpNet,
    pub upstream: usize,
    pub is_best: bool,
    pub local_pref: u32,
    /// Like `64500:1:2`. Not read from GoBGP.
    pub large_communities: Vec<String>,
}

impl Router {
    pub(super) fn config(self, setup: &Setup, folder: &Path) -> String {
        match self {
            Router::Bird => bird::config(setup, folder),
            Router::Frr => frr::config(setup),
            Router::Gobgp => gobgp::config(setup),
            Router::Openbgpd => openbgpd::config(setup, folder),
        }
    }

    pub(super) fn start(self, namespace: &Namespace) -> Vec<Process> {
        let (server, probe): (&[&str], &[&str]) = match self {
            Router::Frr => return frr::start(namespace),
            Router::Bird => (&["bird", "-f", "-c", ROUTER_CONFIG], &["birdc", "show", "status"]),
            Router::Gobgp => {
                (&["gobgpd", "--pprof-disable", "-t", "toml", "-f", ROUTER_CONFIG], &["gobgp", "neighbor"])
            }
            Router::Openbgpd => (&["bgpd", "-d", "-f", ROUTER_CONFIG], &["bgpctl", "show"]),
        };
        let process = namespace.spawn_tree("router", server);
        eventually(|| namespace.try_run(probe));
        vec![process]
    }

    /// Ends the router's own wait before it takes a lost neighbour back.
    pub(super) fn welcome(self, namespace: &Namespace, upstream: usize) {
        for neighbor in neighbors(upstream).iter().filter(|_| self == Router::Openbgpd) {
            namespace.run(&["bgpctl", "neighbor", &neighbor.to_string(), "up"]);
        }
    }

    pub(super) fn paths(self, namespace: &Namespace) -> Vec<RouterPath> {
        match self {
            Router::Bird => bird::paths(namespace),
            Router::Frr => frr::paths(namespace),
            Router::Gobgp => gobgp::paths(namespace),
            Router::Openbgpd => openbgpd::paths(namespace),
        }
    }
}

/// Every session: the upstream's number, its address, and the family's name.
fn sessions() -> impl Iterator<Item = (usize, IpAddr, &'static str)> {
    (0..LINKS.len()).flat_map(|upstream| {
        neighbors(upstream).into_iter().zip(["ipv4", "ipv6"]).map(move |(address, family)| (upstream, address, family))
    })
}

fn upstream_at(address: &str) -> usize {
    let address: IpAddr = address.parse().unwrap();
    sessions().find(|session| session.1 == address).unwrap().0
}

fn json(namespace: &Namespace, words: &[&str]) -> Value {
    serde_json::from_str(&namespace.run(words)).unwrap()
}

/// The items of a JSON array that may be absent.
fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

fn texts(array: &Value) -> Vec<String> {
    items(array).map(|text| text.as_str().unwrap().to_owned()).collect()
}
