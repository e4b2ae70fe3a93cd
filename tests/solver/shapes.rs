//! Generated networks, for the tests and the benchmark.
//!
//! Six have the sizes in table II of Qiu and Gao and follow the recipe in their section IV-C. The paper's own data is
//! not public, so they only resemble it. The others are edges of today: a few transits and many partial peers.

use std::net::Ipv4Addr;

use evenkeel::internals::model::{Link, LinkId, Network, PrefixEntry, Problem, ProblemBuilder, RiskGroup};
use fastrand::Rng;
use ipnet::IpNet;

#[derive(Clone, Copy)]
pub struct Shape {
    pub name: &'static str,
    pub prefixes: usize,
    pub kind: Kind,
}

#[derive(Clone, Copy)]
pub enum Kind {
    /// Each link offers this share of the prefixes.
    Paper {
        links: usize,
        reach: f64,
    },
    Edge {
        transits: usize,
        peers: usize,
        routers: usize,
        max_steered: Option<usize>,
    },
}

pub const PAPER: [Shape; 6] = [
    paper("tran1", 567, 8, 0.45),
    paper("tran2", 574, 15, 0.5),
    paper("tran3", 548, 13, 0.5),
    paper("stub1", 609, 7, 0.9),
    paper("stub2", 618, 4, 0.95),
    paper("stub3", 613, 4, 0.95),
];

pub const EDGE: [Shape; 5] = [
    edge("campus", 5_000, [4, 2, 2], None),
    edge("isp", 20_000, [6, 10, 4], None),
    edge("isp-budget", 100_000, [6, 10, 4], Some(1_000)),
    edge("cdn", 200_000, [8, 24, 4], Some(20_000)),
    edge("huge", 1_000_000, [12, 52, 8], Some(50_000)),
];

const fn paper(name: &'static str, prefixes: usize, links: usize, reach: f64) -> Shape {
    Shape { name, prefixes, kind: Kind::Paper { links, reach } }
}

const fn edge(
    name: &'static str,
    prefixes: usize,
    [transits, peers, routers]: [usize; 3],
    max_steered: Option<usize>,
) -> Shape {
    Shape { name, prefixes, kind: Kind::Edge { transits, peers, routers, max_steered } }
}

/// A neighbour's chance of offering a prefix, and its pull on BGP's choice.
struct Neighbor {
    reach: f64,
    pull: f64,
}

struct Destination {
    demand: f64,
    default: Vec<LinkId>,
    first_tier: usize,
}

impl Shape {
    pub fn generate(&self, seed: u64) -> Problem {
        let rng = &mut Rng::with_seed(seed ^ (self.prefixes as u64) << 32);
        match self.kind {
            Kind::Paper { links, reach } => self.like_the_paper(rng, links, reach),
            Kind::Edge { transits, peers, routers, max_steered } => {
                self.like_today(rng, transits, peers, routers, max_steered)
            }
        }
    }

    fn like_the_paper(&self, rng: &mut Rng, links: usize, reach: f64) -> Problem {
        let neighbors: Vec<_> = (0..links).map(|_| Neighbor { reach, pull: spread(rng, 4.0) }).collect();
        // Web sites in a prefix: a power law with the paper's exponent of 2.4.
        let mut sites: Vec<f64> =
            (0..self.prefixes).map(|_| (0.3 + 0.7 * rng.f64().powf(-1.0 / 1.4)).floor().min(40.0)).collect();
        sites.sort_by(|a, b| b.total_cmp(a));
        let destination = |(place, demand)| {
            let default = offers(rng, &neighbors);
            Destination { demand, first_tier: if place < self.prefixes / 10 { 2 } else { links }, default }
        };
        let destinations: Vec<_> = sites.into_iter().enumerate().map(destination).collect();
        // Ports from OC-3 to OC-48, roughly in proportion to the default's load, and the smallest scaled to 1.
        let loads = default_loads(links, &destinations);
        let busiest = loads.iter().copied().fold(0.0, f64::max);
        let port = |load: &f64| match load / busiest {
            ..0.125 => 155.0,
            ..0.315 => 622.0,
            ..0.63 => 1000.0,
            _ => 2500.0,
        };
        let smallest = loads.iter().map(port).fold(f64::INFINITY, f64::min);
        assemble(network(loads.iter().map(|load| port(load) / smallest), 2), &destinations)
    }

    fn like_today(
        &self,
        rng: &mut Rng,
        transits: usize,
        peers: usize,
        routers: usize,
        max_steered: Option<usize>,
    ) -> Problem {
        let links = transits + peers;
        let neighbor = |link| match link < transits {
            true => Neighbor { reach: 0.98, pull: spread(rng, 3.0) },
            false => Neighbor { reach: (0.2 + 1.4 * rng.f64()) / peers as f64, pull: 20.0 * spread(rng, 3.0) },
        };
        let neighbors: Vec<_> = (0..links).map(neighbor).collect();
        let popularity = |place: usize| (place as f64 + 10.0).powf(-1.1);
        let gigabits = 40.0 * links as f64 / (0..self.prefixes).map(popularity).sum::<f64>();
        let destination = |place| {
            let default = offers(rng, &neighbors);
            let first_tier = if rng.f64() < 0.3 { rng.usize(2..=default.len().max(2)) } else { links };
            Destination { demand: gigabits * popularity(place), default, first_tier }
        };
        let destinations: Vec<_> = (0..self.prefixes).map(destination).collect();
        let port = |load: f64| [10.0, 20.0, 40.0, 100.0, 200.0, 400.0].into_iter().find(|port| load < port * 0.67);
        let capacities = default_loads(links, &destinations).into_iter().map(|load| port(load).unwrap_or(800.0));
        let router = |router| RiskGroup {
            name: format!("r{router}"),
            links: LinkId::first(links).skip(router).step_by(routers).collect(),
        };
        assemble(
            Network { risk_groups: (0..routers).map(router).collect(), max_steered, ..network(capacities, 2) },
            &destinations,
        )
    }
}

/// A factor from 1 / `most` to `most`, even on a logarithmic scale.
pub fn spread(rng: &mut Rng, most: f64) -> f64 {
    most.powf(2.0 * rng.f64() - 1.0)
}

/// The links that offer a prefix, in BGP's order: a race in which more pull is faster.
fn offers(rng: &mut Rng, neighbors: &[Neighbor]) -> Vec<LinkId> {
    let mut times = Vec::new();
    for (link, neighbor) in LinkId::first(neighbors.len()).zip(neighbors) {
        if rng.f64() < neighbor.reach {
            times.push((-rng.f64().ln() / neighbor.pull, link));
        }
    }
    times.sort_by(|a, b| a.0.total_cmp(&b.0));
    if times.is_empty() { offers(rng, neighbors) } else { times.into_iter().map(|(_, link)| link).collect() }
}

fn default_loads(links: usize, destinations: &[Destination]) -> Vec<f64> {
    let mut loads = vec![0.0; links];
    destinations.iter().for_each(|destination| loads[destination.default[0].index()] += destination.demand);
    loads
}

fn assemble(network: Network, destinations: &[Destination]) -> Problem {
    let mut builder = ProblemBuilder::new(network).expect("a valid network");
    for (place, Destination { demand, default, first_tier }) in destinations.iter().enumerate() {
        let tier_at: Vec<u8> = (0..default.len()).map(|rank| u8::from(rank >= *first_tier)).collect();
        let mut listed = default.clone();
        listed[..default.len().min(*first_tier)].sort();
        let entry = PrefixEntry {
            prefix: nth_prefix(place),
            demand: *demand,
            default,
            listed: &listed,
            tier_at: &tier_at,
            ties: &[],
            held_back: &[],
            reserved: false,
        };
        builder.push(entry).expect("a valid prefix");
    }
    builder.finish().expect("distinct prefixes")
}

/// Links named `e1`, `e2` and so on.
pub fn network(capacities: impl IntoIterator<Item = f64>, max_failures: usize) -> Network {
    let links =
        capacities.into_iter().zip(1..).map(|(capacity, number)| Link::new(format!("e{number}").into(), capacity));
    Network {
        links: links.collect(),
        risk_groups: Vec::new(),
        max_failures,
        max_steered: None,
        objective: Default::default(),
    }
}

pub fn nth_prefix(place: usize) -> IpNet {
    IpNet::new_assert(Ipv4Addr::from((16 << 24) + ((place as u32) << 8)).into(), 24)
}

/// The same problem with every demand off by up to this share.
pub fn with_noise(problem: &Problem, share: f64, seed: u64) -> Problem {
    let mut rng = Rng::with_seed(seed);
    let mut builder = ProblemBuilder::new(problem.network().clone()).expect("a valid network");
    for (_, entry) in problem.entries() {
        let demand = entry.demand * (1.0 + share * (2.0 * rng.f64() - 1.0));
        builder.push(PrefixEntry { demand, ..entry }).expect("a valid prefix");
    }
    builder.finish().expect("distinct prefixes")
}
