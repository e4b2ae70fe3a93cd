//! Awkward small problems, and slow but plain answers to them that share no code with the solver.

use evenkeel::internals::model::*;
use fastrand::Rng;

use crate::shapes::{network, spread};

/// A problem with nested prefixes, idle and routeless ones, tiers, risk groups, limits and unequal links.
pub fn awkward(seed: u64, most_links: usize, most_prefixes: usize) -> Problem {
    let rng = &mut Rng::with_seed(seed);
    let (links, inequality) = (rng.usize(1..=most_links), [1.0, 3.0, 3.0, 1e3][rng.usize(..4)]);
    let capacities: Vec<f64> = (0..links).map(|_| 10.0 * spread(rng, inequality)).collect();
    let mut network = network(capacities, [0, 1, 2, 2, 2, 3, 9][rng.usize(..7)]);
    for group in 0..rng.usize(..3) {
        let links = LinkId::first(links).filter(|_| rng.f64() < 0.6).collect();
        network.risk_groups.push(RiskGroup { name: format!("g{group}"), links });
    }
    network.max_steered = (rng.f64() < 0.4).then(|| rng.usize(..=most_prefixes / 2));
    let mut builder = ProblemBuilder::new(network).unwrap();
    let mut prefixes = std::collections::BTreeSet::new();
    for _ in 0..rng.usize(..=most_prefixes) {
        prefixes.insert(ipnet::IpNet::new_assert(std::net::Ipv4Addr::from(rng.u32(..)).into(), rng.u8(..8)).trunc());
    }
    for prefix in prefixes {
        let reach = [0.3, 0.8, 1.0][rng.usize(..3)];
        let mut default: Vec<LinkId> = LinkId::first(links).filter(|_| rng.f64() < reach).collect();
        rng.shuffle(&mut default);
        let mut tier_at = vec![0; default.len()];
        (1..default.len()).for_each(|rank| tier_at[rank] = tier_at[rank - 1] + u8::from(rng.f64() < 0.2));
        let demand = if rng.f64() < 0.15 { 0.0 } else { spread(rng, 5.0) };
        let reserved = rng.f64() < 0.05;
        builder
            .push(PrefixEntry {
                prefix,
                demand,
                default: &default,
                listed: &default,
                tier_at: &tier_at,
                ties: &[],
                held_back: &[],
                reserved,
            })
            .unwrap();
    }
    builder.finish().unwrap()
}

/// Any rankings at all, whatever the tiers and limits.
pub fn arbitrary_plan(problem: &Problem, seed: u64) -> Plan {
    let mut rng = Rng::with_seed(seed);
    let rankings = problem.entries().map(|(id, entry)| {
        let mut ranking = Ranking::from_slice(entry.default);
        rng.shuffle(&mut ranking);
        ranking.truncate(rng.usize(..=ranking.len()));
        (id, ranking)
    });
    Plan { rankings: rankings.filter(|(_, ranking)| !ranking.is_empty()).collect() }
}

/// The prefixes that a router would try for this one's traffic, longest first.
fn matches<'a>(problem: &'a Problem, target: &PrefixEntry<'_>) -> Vec<(PrefixId, PrefixEntry<'a>)> {
    let mut all: Vec<_> = problem.entries().filter(|(_, entry)| entry.prefix.contains(&target.prefix)).collect();
    all.sort_by_key(|(_, entry)| std::cmp::Reverse(entry.prefix.prefix_len()));
    all
}

/// Each link's load, and then the unreachable demand.
pub fn simulate(problem: &Problem, plan: &Plan, failed: LinkSet) -> Vec<f64> {
    let mut loads = vec![0.0; problem.links().len() + 1];
    for (_, target) in problem.entries() {
        let mut order =
            matches(problem, &target).into_iter().flat_map(|(id, entry)| [plan.ranking(id), entry.default].concat());
        loads[order.find(|&link| !failed.contains(link)).map_or(problem.links().len(), LinkId::index)] += target.demand;
    }
    loads
}

/// The traffic that cannot avoid these links, and the traffic that could use them, as utilisations of them all.
pub fn pressure(problem: &Problem, failed: LinkSet, set: LinkSet) -> (f64, f64) {
    let (mut must, mut may) = (0.0, 0.0);
    for (_, target) in problem.entries() {
        let tiers = matches(problem, &target).into_iter().flat_map(|(_, entry)| entry.tiers());
        if let Some(allowed) =
            tiers.map(|tier| tier.iter().copied().collect::<LinkSet>() - failed).find(|live| !live.is_empty())
        {
            must += if (allowed - set).is_empty() { target.demand } else { 0.0 };
            may += if (allowed & set).is_empty() { 0.0 } else { target.demand };
        }
    }
    let capacity: f64 = set.iter().map(|link| problem.links()[link.index()].capacity).sum();
    (must / capacity, may / capacity)
}

/// The floor by Hall's condition on every set of live links.
pub fn floor_by_enumeration(problem: &Problem, failed: LinkSet) -> Balance {
    let links = problem.links().len();
    let sets = (1..1_u32 << links)
        .map(|bits| LinkId::first(links).filter(|link| bits >> link.0 & 1 == 1).collect::<LinkSet>());
    let pressures = sets.filter(|&set| (set & failed).is_empty()).map(|set| pressure(problem, failed, set));
    let (omega, lowest) =
        pressures.fold((0.0_f64, f64::INFINITY), |(high, low), (must, may)| (high.max(must), low.min(may)));
    Balance { delta: (omega - lowest).max(0.0), omega }
}

/// Every order of a prefix's links that keeps to its tiers, the default first.
pub fn orders(entry: &PrefixEntry<'_>) -> Vec<Ranking> {
    let mut orders = vec![Ranking::new()];
    for tier in entry.tier_at {
        let links =
            || entry.default.iter().zip(entry.tier_at).filter(|(_, other)| *other == tier).map(|(&link, _)| link);
        let longer = |order: &Ranking| -> Vec<Ranking> {
            links()
                .filter(|link| !order.contains(link))
                .map(|link| order.iter().copied().chain([link]).collect())
                .collect()
        };
        orders = orders.iter().flat_map(longer).collect();
    }
    orders
}

/// Panics unless the plan keeps to the tiers, the steering limit and the longest ranking.
pub fn assert_valid(problem: &Problem, plan: &Plan, max_ranks: Option<usize>) {
    for (&id, ranking) in &plan.rankings {
        let entry = problem.entry(id);
        let mut ranked = ranking.iter();
        assert!(
            entry.tiers().all(|tier| ranked.by_ref().take(tier.len()).all(|link| tier.contains(link))),
            "{entry:?} {ranking:?}"
        );
        assert_eq!(ranking.iter().copied().collect::<LinkSet>().len(), ranking.len());
        assert!((1..=max_ranks.unwrap_or(usize::MAX).min(entry.default.len())).contains(&ranking.len()));
    }
    assert!(keeps_the_limit(problem, plan));
}

pub fn keeps_the_limit(problem: &Problem, plan: &Plan) -> bool {
    let slots = plan.rankings.keys().filter(|&&id| !problem.entry(id).reserved).count();
    slots <= problem.network().max_steered.unwrap_or(usize::MAX)
}

pub fn close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * a.abs().max(b.abs()).max(1.0)
}
