//! Generated borders that prefer peers and pay for transit, for the economy objective's tests and benchmark.

use evenkeel::internals::model::*;
use fastrand::Rng;

use crate::shapes::{network, nth_prefix, spread};

#[derive(Clone, Copy)]
pub struct CommercialShape {
    #[allow(dead_code, reason = "only the benchmark prints it")]
    pub name: &'static str,
    pub transits: usize,
    pub peers: usize,
    pub prefixes: usize,
    /// How full the transits are together, with no failure.
    pub fill: f64,
    pub max_steered: usize,
}

pub const COMMERCIAL: [CommercialShape; 4] = [
    CommercialShape { name: "quiet", transits: 4, peers: 4, prefixes: 4000, fill: 0.18, max_steered: 2000 },
    CommercialShape { name: "peering", transits: 4, peers: 6, prefixes: 6000, fill: 0.3, max_steered: 2000 },
    CommercialShape { name: "tight", transits: 5, peers: 7, prefixes: 8000, fill: 0.42, max_steered: 2000 },
    CommercialShape { name: "vast", transits: 12, peers: 52, prefixes: 1_000_000, fill: 0.5, max_steered: 50_000 },
];

impl CommercialShape {
    /// The transits come first. A prefix has up to two peers, and the first peer's port is outgrown.
    pub fn generate(&self, seed: u64) -> Problem {
        let rng = &mut Rng::with_seed(seed);
        let links: Vec<LinkId> = LinkId::first(self.transits + self.peers).collect();
        let pulls: Vec<f64> = links.iter().map(|_| spread(rng, 2.5)).collect();
        let (transits, peers) = links.split_at(self.transits);
        let in_bgp_order = |links: &[LinkId], rng: &mut Rng| {
            let mut order = links.to_vec();
            order.sort_by_cached_key(|link| (-rng.f64().ln() / pulls[link.index()]).to_bits());
            order
        };
        let (mut rows, mut loads) = (Vec::new(), vec![0.0; links.len()]);
        for place in 0..self.prefixes {
            let peered = rng.usize(..5).saturating_sub(1).min(2);
            let mut default = in_bgp_order(&rng.choose_multiple(peers.iter().copied(), peered), rng);
            default.extend(in_bgp_order(transits, rng));
            let tier_at: Vec<u8> = (0..default.len()).map(|rank| u8::from(peered > 0 && rank >= peered)).collect();
            let demand = 100.0 * (place as f64 + 20.0).powf(-1.1);
            loads[default[0].index()] += demand;
            rows.push((demand, default, tier_at));
        }
        let fair_share = loads[..self.transits].iter().sum::<f64>() / self.transits as f64;
        let mut network = network(loads, 2);
        (network.objective, network.max_steered) = (Objective::Economy { spill: true }, Some(self.max_steered));
        for (position, link) in network.links.iter_mut().enumerate() {
            if position < self.transits {
                link.capacity = fair_share / self.fill * spread(rng, 1.2);
                link.tariff.price = 160.0 * spread(rng, 1.9);
                link.tariff.commit = fair_share * 0.6 * spread(rng, 1.5);
            } else {
                link.capacity /= if position == self.transits { 1.15 } else { 0.7 * spread(rng, 1.2) };
            }
        }
        let mut builder = ProblemBuilder::new(network).expect("a valid network");
        for (place, (demand, default, tier_at)) in rows.iter().enumerate() {
            let (prefix, demand, listed) = (nth_prefix(place), *demand, default);
            let entry =
                PrefixEntry { prefix, demand, default, listed, tier_at, ties: &[], held_back: &[], reserved: false };
            builder.push(entry).expect("a valid prefix");
        }
        builder.finish().expect("distinct prefixes")
    }
}
