//! Defaults that split, against a simulation of each router's own decision.

use evenkeel::internals::model::*;
use evenkeel::internals::solver::*;
use fastrand::Rng;

use crate::QUICK;
use crate::oracle::{arbitrary_plan, assert_valid, awkward, close};

const ROUTERS: usize = 3;

/// What the routers really do. Shares add up to 1.
#[derive(Clone, Copy, Debug)]
struct Truth {
    shares: [f64; ROUTERS],
    multipath: [Multipath; ROUTERS],
}

impl Truth {
    fn random(rng: &mut Rng) -> Truth {
        let mut tenths = [0; ROUTERS];
        let nearest = rng.usize(1..=ROUTERS);
        (0..10).for_each(|_| tenths[rng.usize(..nearest)] += 1);
        rng.shuffle(&mut tenths);
        let multipath = [(); ROUTERS].map(|()| [Multipath::Off, Multipath::SameAs, Multipath::Any][rng.usize(..3)]);
        Truth { shares: tenths.map(|tenths| f64::from(tenths) / 10.0), multipath }
    }

    fn known(&self) -> [TiedRouter; ROUTERS] {
        std::array::from_fn(|router| TiedRouter {
            number: router as u8,
            share: TrafficShare::new(self.shares[router]),
            share_source: ShareSource::Settings,
            multipath: self.multipath[router],
            multipath_is_guess: false,
        })
    }
}

/// An awkward problem whose links are on these routers, and most of whose routes tie.
fn tied(seed: u64, routers: [TiedRouter; ROUTERS]) -> Problem {
    let (plain, mut rng) = (awkward(seed, 7, 12), Rng::with_seed(seed));
    let homes: Vec<_> = plain.links().iter().map(|_| (routers[rng.usize(..ROUTERS)], rng.u8(..3))).collect();
    let mut builder = ProblemBuilder::new(plain.network().clone()).unwrap();
    for (id, entry) in plain.entries() {
        let (mut level, mut ties) = (0, Vec::new());
        for link in entry.default {
            level += u8::from(rng.f64() < 0.25);
            let (router, neighbor_as) = homes[link.index()];
            ties.push(TieMark { level, neighbor_as, med: u8::from(rng.f64() < 0.25), tie_break: 0, router });
        }
        builder.push(PrefixEntry { ties: &ties, ..entry }).unwrap();
        // A twin that differs only in its last route, which may or may not matter, and in what covers it.
        ties.last_mut().into_iter().for_each(|last| last.level += id.0 as u8 % 2);
        let prefix = format!("172.16.{}.0/24", id.0).parse().unwrap();
        builder.push(PrefixEntry { prefix, ties: &ties, ..entry }).unwrap();
    }
    builder.finish().unwrap()
}

/// The links on which one router sends the prefix's traffic out, or none if it prefers another router's route.
fn own_exits(entry: &PrefixEntry, ranking: &[LinkId], failed: LinkSet, router: usize, truth: &Truth) -> Vec<LinkId> {
    let untied = |position: usize| TieMark { level: position as u8, ..TieMark::default() };
    let mark = |position: usize| entry.ties.get(position).copied().unwrap_or_else(|| untied(position));
    let mut routes: Vec<_> = entry.default.iter().enumerate().map(|(position, &link)| (link, mark(position))).collect();
    routes.retain(|(link, _)| !failed.contains(*link));
    let merit = |(link, mark): &(LinkId, TieMark)| (ranking.iter().position(|r| r == link).unwrap_or(99), mark.level);
    let best = routes.iter().map(merit).min();
    routes.retain(|route| Some(merit(route)) == best);
    let rivals = routes.clone();
    routes.retain(|(_, own)| {
        rivals.iter().all(|(_, rival)| rival.neighbor_as != own.neighbor_as || rival.med >= own.med)
    });
    routes.retain(|(_, mark)| usize::from(mark.router.number) == router);
    let Some(&(best, best_mark)) = routes.first() else { return Vec::new() };
    let is_used = |(link, mark): &(LinkId, TieMark)| match truth.multipath[router] {
        Multipath::Off => *link == best,
        Multipath::SameAs => mark.neighbor_as == best_mark.neighbor_as,
        Multipath::Any => true,
    };
    routes.into_iter().filter(is_used).map(|(link, _)| link).collect()
}

/// Each link's load, and then the unreachable demand, by following the traffic that is nearest to each router.
fn simulate(problem: &Problem, plan: &Plan, failed: LinkSet, truth: &Truth) -> Vec<f64> {
    let mut loads = vec![0.0; problem.links().len() + 1];
    for (_, target) in problem.entries() {
        let mut matches: Vec<_> =
            problem.entries().filter(|(_, entry)| entry.prefix.contains(&target.prefix)).collect();
        matches.retain(|(_, entry)| entry.default.iter().any(|&link| !failed.contains(link)));
        let Some((id, entry)) = matches.into_iter().max_by_key(|(_, entry)| entry.prefix.prefix_len()) else {
            loads[problem.links().len()] += target.demand;
            continue;
        };
        let exits: [_; ROUTERS] =
            std::array::from_fn(|router| own_exits(&entry, plan.ranking(id), failed, router, truth));
        let takers: Vec<usize> = (0..ROUTERS).filter(|&router| !exits[router].is_empty()).collect();
        let takers_share: f64 = takers.iter().map(|&router| truth.shares[router]).sum();
        for nearest in 0..ROUTERS {
            for &taker in &takers {
                let part = match () {
                    () if takers.contains(&nearest) => f64::from(taker == nearest),
                    () if takers_share > 0.0 => truth.shares[taker] / takers_share,
                    () => 1.0 / takers.len() as f64,
                };
                let on_each = target.demand * truth.shares[nearest] * part / exits[taker].len() as f64;
                exits[taker].iter().for_each(|link| loads[link.index()] += on_each);
            }
        }
    }
    loads
}

/// A plan that leaves about half of the prefixes to their ties.
fn partial_plan(problem: &Problem, seed: u64) -> Plan {
    let mut plan = arbitrary_plan(problem, seed);
    plan.rankings.retain(|id, _| id.0 % 2 == 0);
    plan
}

#[test]
fn split_loads_agree_with_a_simulation_of_each_router() {
    for seed in 0..250 {
        let truth = Truth::random(&mut Rng::with_seed(seed));
        let problem = tied(seed, truth.known());
        let plan = partial_plan(&problem, seed);
        let (likely, pessimistic) = (evaluate(&problem, &plan), evaluate_pessimistic(&problem, &plan));
        let floors = floors(&problem);
        for (scenario, &failed) in problem.scenarios().iter().enumerate() {
            let expected = simulate(&problem, &plan, failed, &truth);
            let direct = evaluate_failure(&problem, &plan, failed);
            for outcome in [&likely.outcomes[scenario], &pessimistic.outcomes[scenario], &direct] {
                let found = outcome.loads.iter().chain([&outcome.unreachable]);
                assert!(found.zip(&expected).all(|(&a, &b)| close(a, b)), "seed {seed}: {outcome:?}, not {expected:?}");
                assert_eq!(outcome.unreachable > 0.0, expected[problem.links().len()] > 0.0, "seed {seed}");
            }
            let unaided = evaluate_failure(&problem, &Plan::default(), failed).balance.omega;
            assert!(floors[scenario].balance.omega <= unaided * (1.0 + 1e-9), "seed {seed}");
        }
        assert_eq!(guessed_demand(&problem, &plan), GuessedDemand::default(), "seed {seed}");
    }
}

#[test]
fn the_pessimistic_loads_hold_however_the_guessed_ties_fall() {
    let mut with_guesses = 0;
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let truth = Truth::random(rng);
        let mut believed = truth.known();
        for router in &mut believed {
            if rng.bool() {
                (router.share, router.share_source) = (TrafficShare::new(rng.f64()), ShareSource::Guess);
            }
            if router.multipath != Multipath::Any && rng.bool() {
                router.multipath = if rng.bool() { Multipath::Off } else { Multipath::SameAs };
                router.multipath_is_guess = true;
            }
        }
        let problem = tied(seed, believed);
        let plan = partial_plan(&problem, seed);
        let (likely, pessimistic) = (evaluate(&problem, &plan), evaluate_pessimistic(&problem, &plan));
        let guessed = guessed_demand(&problem, &plan).demand;
        with_guesses += usize::from(guessed > 0.0);
        for (scenario, &failed) in problem.scenarios().iter().enumerate() {
            let real = simulate(&problem, &plan, failed, &truth);
            for (link, &most) in pessimistic.outcomes[scenario].loads.iter().enumerate() {
                let likely = likely.outcomes[scenario].loads[link];
                assert!(real[link].max(likely) <= most + 1e-9, "seed {seed}, link {link}, {failed:?}");
                assert!(most <= likely + guessed + 1e-9, "seed {seed}: only guessed demand may go astray");
            }
        }
    }
    assert!(with_guesses > 50, "{with_guesses}");
}

#[test]
fn the_search_leaves_tied_prefixes_alone_and_counts_their_split_load() {
    let links = [LinkId(0), LinkId(1)];
    let [east, west, _] = Truth { shares: [0.2, 0.8, 0.0], multipath: [Multipath::Off; ROUTERS] }.known();
    let ties = [east, west].map(|router| TieMark { router, ..TieMark::default() });
    let mut builder = ProblemBuilder::new(crate::shapes::network([100.0, 100.0], 0)).unwrap();
    for (third, demand, ties) in (0..=10).map(|n| if n == 0 { (n, 50.0, &ties[..]) } else { (n, 5.0, &[][..]) }) {
        let prefix = format!("10.0.{third}.0/24").parse().unwrap();
        let (default, listed) = (&links, &links);
        builder
            .push(PrefixEntry {
                prefix,
                demand,
                default,
                listed,
                tier_at: &[0, 0],
                ties,
                held_back: &[],
                reserved: false,
            })
            .unwrap();
    }
    let problem = builder.finish().unwrap();
    let plan = refine(&problem, &QUICK);
    assert_valid(&problem, &plan, None);
    assert_eq!(plan.ranking(PrefixId(0)), []);
    let loads = &evaluate(&problem, &plan).outcomes[0].loads;
    assert!(loads.iter().all(|&load| close(load, 50.0)), "{loads:?}");
}
