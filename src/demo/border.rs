//! The simulated network: six links on three routers, and the prefixes behind them.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::{BIRD_POLICY, JSON_POLICY};
use crate::routes::encode::Speaker;

pub(super) const ROUTERS: [&str; 3] = ["edge1", "edge2", "edge3"];
const PREFIXES: u32 = 600;
/// At the top of the day.
const TOTAL_BPS: f64 = 140e9;
const DAY_SECONDS: f64 = 300.0;
/// The quietest time has this share of the busiest one's traffic.
const NIGHT_SHARE: f64 = 0.55;
/// Prefixes peak up to this share of a day before or after one another.
const TIME_ZONES: f64 = 0.1;
/// A prefix is off its daily curve by up to this share, and by another one every so many seconds.
const NOISE: f64 = 0.4;
const NOISE_SECONDS: f64 = 10.0;

pub(super) struct SimulatedLink {
    pub name: &'static str,
    pub router: usize,
    gigabits: u32,
    /// The share of prefixes that it offers.
    reach: f64,
    /// The chance that its path is the shortest possible.
    directness: f64,
}

pub(super) const LINKS: [SimulatedLink; 6] = [
    SimulatedLink { name: "transit-a", router: 0, gigabits: 100, reach: 1.0, directness: 0.45 },
    SimulatedLink { name: "transit-b", router: 1, gigabits: 100, reach: 1.0, directness: 0.2 },
    SimulatedLink { name: "transit-c", router: 2, gigabits: 100, reach: 1.0, directness: 0.1 },
    SimulatedLink { name: "transit-d", router: 1, gigabits: 40, reach: 1.0, directness: 0.3 },
    SimulatedLink { name: "ix-east", router: 0, gigabits: 40, reach: 0.4, directness: 0.8 },
    SimulatedLink { name: "ix-west", router: 2, gigabits: 40, reach: 0.35, directness: 0.8 },
];

pub(super) fn neighbor(link: usize) -> Speaker {
    Speaker::new([192, 0, 2, link as u8 + 1].into(), 64501 + link as u32)
}

pub(super) fn interface(link: usize) -> u32 {
    link as u32 + 10
}

pub(super) struct Destination {
    pub prefix: IpNet,
    /// Links and their path lengths, in the order that BGP picks them unaided.
    pub offers: Vec<(usize, usize)>,
    peak_bps: f64,
    /// When it peaks, as a share of the day.
    busy_time: f64,
    noise_seed: u64,
}

impl Destination {
    /// The day starts at about its busiest.
    pub fn bps_at(&self, seconds: f64) -> f64 {
        let daylight = (1.0 + ((seconds / DAY_SECONDS - self.busy_time) * std::f64::consts::TAU).cos()) / 2.0;
        let chance = fastrand::Rng::with_seed(self.noise_seed ^ (seconds / NOISE_SECONDS) as u64).f64();
        self.peak_bps * (NIGHT_SHARE + (1.0 - NIGHT_SHARE) * daylight) * (1.0 + NOISE * (2.0 * chance - 1.0))
    }
}

/// Zipf demand over benchmarking and documentation address space; the same on every run.
pub(super) fn destinations() -> Vec<Destination> {
    let mut rng = fastrand::Rng::with_seed(1790);
    let weight = |rank: u32| 1.0 / f64::from(rank + 10);
    let scale = TOTAL_BPS / (0..PREFIXES).map(weight).sum::<f64>();
    let destination = |rank: u32| {
        let prefix = match rank % 5 {
            4 => Ipv6Net::new_assert(Ipv6Addr::new(0x2001, 0xdb8, rank as u16, 0, 0, 0, 0, 0), 48).into(),
            _ => Ipv4Net::new_assert(Ipv4Addr::from(0xc612_0000 + ((rank - rank / 5) << 8)), 24).into(),
        };
        let mut offer = |(position, link): (usize, &SimulatedLink)| {
            let hops = if rng.f64() < link.directness { 2 } else { rng.usize(3..=4) };
            (rng.f64() < link.reach).then_some((position, hops))
        };
        let mut offers: Vec<_> = LINKS.iter().enumerate().filter_map(&mut offer).collect();
        offers.sort_by_key(|&(_, hops)| hops);
        let busy_time = TIME_ZONES * (2.0 * rng.f64() - 1.0);
        Destination { prefix, offers, peak_bps: weight(rank) * scale, busy_time, noise_seed: u64::from(rank) << 32 }
    };
    (0..PREFIXES).map(destination).collect()
}

/// The demo's settings file. Its times are short, so that there is something to watch.
pub fn settings(listen: SocketAddr) -> String {
    let links = LINKS.iter().enumerate().map(|(position, link)| {
        let SimulatedLink { name, gigabits, .. } = link;
        let (router, neighbor, interface) = (ROUTERS[link.router], neighbor(position).address, interface(position));
        let tariff = if name.starts_with("transit") {
            format!("price = 0.1\ncommit = \"{}G\"\n", gigabits / 5)
        } else {
            String::new()
        };
        format!(
            "\n[[links]]\nname = \"{name}\"\ncapacity = \"{gigabits}G\"\nneighbors = [\"{neighbor}\"]\n\
             router = \"{router}\"\nexporter = \"127.0.0.1\"\ninterfaces = [{interface}]\n{tariff}"
        )
    });
    let head = format!(
        r#"[http]
listen = "{listen}"

[routes]
bmp_listen = "127.0.0.1:0"
hold_down = "30s"
hold_up = "5s"

[demand]
flow_listen = ["127.0.0.1:0"]
window = "20s"

[planner]
interval = "5s"
effort = 0.1

[[policies]]
format = "bird"
path = "{BIRD_POLICY}"

[[policies]]
format = "json"
path = "{JSON_POLICY}"
"#
    );
    head + &links.collect::<String>()
}
