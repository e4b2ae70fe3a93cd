//! A small border in a temporary folder: four links, a dump, a demand file, settings and two policies.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use evenkeel::internals::model::Family;
use evenkeel::internals::routes::View;
use evenkeel::internals::routes::encode::{Route, Speaker, initiation, table_dump};
use ipnet::IpNet;
use serde_json::Value;

use super::{Running, evenkeel};

pub const LINKS: [&str; 4] = ["a", "b", "c", "d"];
pub const CAPACITIES: [f64; 4] = [10e9, 10e9, 20e9, 40e9];
pub const FROM_DUMP: &str = "mrt = ['table.mrt']";
pub const FROM_BMP: &str = "bmp_listen = '127.0.0.1:0'";
pub const POLICIES: &str =
    "[[policies]]\nformat = 'bird'\npath = 'out/bird.conf'\n[[policies]]\nformat = 'json'\npath = 'out/plan.json'\n";

/// 40 IPv4 and 8 IPv6 prefixes. Every link offers them all, and BGP picks link `a`.
pub fn prefixes() -> Vec<IpNet> {
    let texts = (0..40).map(|n| format!("10.0.{n}.0/24")).chain((1..9).map(|n| format!("2001:db8:{n}::/48")));
    texts.map(|text| text.parse().unwrap()).collect()
}

/// The neighbour of the link at this position.
pub fn neighbor(link: usize) -> Speaker {
    Speaker::new([192, 0, 2, link as u8 + 1].into(), 64501 + link as u32)
}

pub fn route(link: usize) -> Route {
    Route { as_path: vec![neighbor(link).asn, 65000], ..Route::default() }
}

pub struct Site(tempfile::TempDir);

impl Site {
    /// `routes` is the body of `[routes]`. `rest` continues `[planner]`, and may add sections.
    pub fn new(routes: &str, rest: &str) -> Site {
        let site = Site(tempfile::tempdir().unwrap());
        site.write_settings(routes, rest);
        site.write("table.mrt", Site::dump(|_, _| true));
        site.write_demand(0);
        site
    }

    pub fn write_settings(&self, routes: &str, rest: &str) {
        let links = LINKS.iter().zip(CAPACITIES).enumerate().map(|(link, (name, capacity))| {
            format!("[[links]]\nname = '{name}'\ncapacity = {capacity}\nneighbors = ['{}']\n", neighbor(link).address)
        });
        let interval = if rest.contains("interval =") { "" } else { "interval = '300ms'" };
        let head = "[http]\nlisten = '127.0.0.1:0'\n[demand]\nfiles = ['demand.csv']";
        let links: String = links.collect();
        self.write(
            "evenkeel.toml",
            format!("{head}\n[routes]\n{routes}\n[planner]\n{interval}\neffort = 0.05\n{rest}\n{links}"),
        );
    }

    /// A dump with the routes for which `offers(link, prefix)` holds.
    pub fn dump(offers: impl Fn(usize, IpNet) -> bool) -> Vec<u8> {
        let routes =
            |prefix| (0..4).filter(|&link| offers(link, prefix)).map(|link| (link as u16, route(link))).collect();
        let table = prefixes().into_iter().map(|prefix| (prefix, routes(prefix)));
        table_dump([10, 255, 0, 1].into(), 1_700_000_000, &[0, 1, 2, 3].map(neighbor), table)
    }

    /// Skewed demand, in an order that depends on the seed. Returns its total, which does too.
    pub fn write_demand(&self, seed: u64) -> f64 {
        let mut prefixes = prefixes();
        fastrand::Rng::with_seed(seed).shuffle(&mut prefixes);
        let rates: Vec<u64> =
            (0..prefixes.len() as u64).map(|rank| (6_000_000_000 + seed * 1000) / (rank + 4)).collect();
        let rows: String = prefixes.iter().zip(&rates).map(|(prefix, rate)| format!("{prefix},{rate}\n")).collect();
        self.write("demand.csv", format!("prefix,bps\n{rows}"));
        rates.iter().sum::<u64>() as f64
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Renames the file into place.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(".new"), contents).unwrap();
        std::fs::rename(self.path(".new"), self.path(name)).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// The `json` policy.
    pub fn plan(&self) -> Value {
        serde_json::from_str(&self.read("out/plan.json")).unwrap()
    }

    /// `evenkeel ARGUMENTS --config` this site's settings.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = evenkeel();
        command.args(arguments).arg("--config").arg(self.path("evenkeel.toml"));
        command
    }

    pub fn run(&self) -> Running {
        Running::start(&mut self.command(&["run"]))
    }
}

/// The site's router, as a BMP session. Dropping it closes the connection.
pub struct BmpRouter(TcpStream);

impl BmpRouter {
    /// Connects, and sends these links' tables.
    pub fn connect(address: SocketAddr, name: &str, links: &[usize]) -> BmpRouter {
        let tables = links.iter().flat_map(|&link| BmpRouter::table(link)).collect();
        BmpRouter::open(address, &[initiation(name), tables].concat())
    }

    pub fn open(address: SocketAddr, messages: &[u8]) -> BmpRouter {
        let mut router = BmpRouter(TcpStream::connect(address).unwrap());
        router.send(messages);
        router
    }

    /// Announces every route again, as a router does that has loaded a policy with these rankings.
    pub fn apply(&mut self, rankings: &Value) {
        self.apply_on(&[0, 1, 2, 3], rankings);
    }

    pub fn apply_on(&mut self, links: &[usize], rankings: &Value) {
        let mut messages = Vec::new();
        for (link, name) in links.iter().map(|&link| (link, LINKS[link])) {
            for prefix in prefixes() {
                let rank = (0..3).find(|&rank| rankings[prefix.to_string()][rank as usize] == name);
                let addition = rank.map(|rank| 3 - rank);
                let lifted = Route {
                    local_pref: Some(100 + addition.unwrap_or(0)),
                    large_communities: Vec::from_iter(addition.map(|addition| [4_200_001_790, 1790, addition])),
                    ..route(link)
                };
                messages.extend(neighbor(link).announce(View::PostPolicy, &lifted, &[prefix]));
            }
        }
        self.send(&messages);
    }

    fn table(link: usize) -> Vec<u8> {
        let (peer, local) = (neighbor(link), Speaker::new([10, 255, 0, 1].into(), 64500));
        let ends = Family::ALL.map(|family| peer.end_of_rib(View::PostPolicy, family)).concat();
        [peer.peer_up(&local, &Family::ALL), peer.announce(View::PostPolicy, &route(link), &prefixes()), ends].concat()
    }

    pub fn link_up(&mut self, link: usize) {
        self.send(&BmpRouter::table(link));
    }

    pub fn link_down(&mut self, link: usize) {
        self.send(&neighbor(link).peer_down());
    }

    pub fn send(&mut self, messages: &[u8]) {
        self.0.write_all(messages).unwrap();
    }
}
