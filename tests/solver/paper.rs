//! The figures and theorems of Qiu and Gao. Links are numbered from 1 in the figures, as they are there.

use evenkeel::internals::model::{LinkId, Plan, PrefixEntry, PrefixId, Problem, ProblemBuilder};
use evenkeel::internals::solver::coarse::{self, Obstacle, circulant, obstacle, robustness, two_block};
use evenkeel::internals::solver::{evaluate, greedy, refine};

use crate::shapes::{network, nth_prefix, spread};
use crate::{QUICK, score};

/// Every prefix on every link.
fn unconstrained(demands: &[f64], capacities: &[f64], max_failures: usize) -> Problem {
    let mut builder = ProblemBuilder::new(network(capacities.iter().copied(), max_failures)).unwrap();
    let (all, tier_at): (Vec<_>, Vec<_>) = LinkId::first(capacities.len()).map(|link| (link, 0)).unzip();
    for (place, &demand) in demands.iter().enumerate() {
        let entry = PrefixEntry {
            prefix: nth_prefix(place),
            demand,
            default: &all,
            listed: &all,
            tier_at: &tier_at,
            ties: &[],
            held_back: &[],
            reserved: false,
        };
        builder.push(entry).unwrap();
    }
    builder.finish().unwrap()
}

fn is_robust(problem: &Problem, plan: &Plan, failures: usize, delta: f64) -> bool {
    robustness(problem, plan, failures).is_some_and(|least| least <= delta)
}

fn equal(prefixes: usize, links: usize, max_failures: usize) -> Problem {
    unconstrained(&vec![1.0; prefixes], &vec![1.0; links], max_failures)
}

fn plan_of(columns: Vec<Vec<usize>>) -> Plan {
    let rankings = columns.into_iter().map(|column| column.into_iter().map(|link| LinkId(link as u8)).collect());
    Plan { rankings: (0..).map(PrefixId).zip(rankings).collect() }
}

fn figure<const N: usize>(rows: [[usize; N]; 3]) -> Vec<Vec<usize>> {
    (0..N).map(|prefix| rows.iter().map(|row| row[prefix] - 1).collect()).collect()
}

#[test]
fn figure_2_is_robust_where_the_rotation_before_it_is_not() {
    // Prefix 1 has only two links.
    let link = |name| serde_json::json!({"name": name, "capacity": 1});
    let mut prefixes: Vec<_> =
        (1..=4).map(|at| serde_json::json!({"prefix": format!("10.{at}.0.0/16"), "demand": 1})).collect();
    prefixes[0]["tiers"] = serde_json::json!([["AB", "AC"]]);
    let problem =
        crate::parse(&serde_json::json!({"links": (["AB", "AC", "AD", "AE"].map(link)), "prefixes": prefixes}));
    let plan = plan_of(vec![vec![0, 1], vec![1, 0, 2], vec![2, 3, 0], vec![3, 2, 1]]);
    assert!(is_robust(&problem, &plan, 2, 1.0));
    assert_eq!(evaluate(&problem, &plan).summary().worst.omega, 2.0);
    let rotation = plan_of(vec![vec![0, 1], vec![1, 2, 3], vec![2, 3, 0], vec![3, 0, 1]]);
    assert!(is_robust(&problem, &rotation, 1, 1.0) && !is_robust(&problem, &rotation, 2, 1.0));
    assert!(score(&problem, &refine(&problem, &QUICK)) <= score(&problem, &plan));
}

#[test]
fn figures_3_and_4_are_robust_for_any_number_of_links() {
    assert_eq!(circulant(6), figure([[1, 2, 3, 4, 5, 6], [3, 4, 5, 6, 1, 2], [2, 3, 4, 5, 6, 1]]));
    assert_eq!(two_block(7), figure([[1, 2, 3, 4, 5, 6, 7], [2, 1, 4, 3, 6, 7, 5], [3, 4, 5, 6, 1, 2, 2]]));
    for links in 3..=20 {
        let problem = equal(links, links, 2);
        for (name, columns) in [("circulant", circulant(links)), ("2-block", two_block(links))] {
            assert!(is_robust(&problem, &plan_of(columns), 2, 1.0), "{name} on {links}");
        }
    }
}

#[test]
fn figure_6_is_robust_and_greedy_is_not() {
    let problem = equal(13, 6, 2);
    let plan = plan_of(figure([
        [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 6],
        [2, 4, 3, 4, 2, 5, 1, 5, 1, 4, 1, 2, 3],
        [5, 2, 1, 1, 1, 1, 3, 2, 3, 3, 5, 5, 4],
    ]));
    assert!(is_robust(&problem, &plan, 2, 1.0));
    assert!(!is_robust(&problem, &plan, 3, 13.0), "the problem has no scenario with three failures");
    assert!(!is_robust(&problem, &greedy(&problem), 2, 1.0));
}

#[test]
fn coarse_and_refined_reach_1_where_the_paper_does() {
    for (prefixes, links) in (1..=16).map(|links| (links, links)).chain([(13, 6)]) {
        let problem = equal(prefixes, links, 2);
        assert!(is_robust(&problem, &coarse::plan(&problem).unwrap(), 2, 1.0), "{prefixes} on {links}");
        assert!(is_robust(&problem, &refine(&problem, &QUICK), 2, 1.0), "{prefixes} on {links}");
    }
}

#[test]
fn twelve_prefixes_on_six_links_stop_at_2() {
    let problem = equal(12, 6, 2);
    assert_eq!(obstacle(12, 6, 2), Some(Obstacle::SharedTargets(1)));
    assert!(!one_is_within_reach(12, 6));
    assert_eq!(evaluate(&problem, &coarse::plan(&problem).unwrap()).summary().worst.delta, 2.0);
    assert_eq!((obstacle(12, 6, 1), obstacle(13, 6, 2)), (None, None));
}

fn assert_two_is_reached(sizes: impl Iterator<Item = (usize, usize)>) {
    for (prefixes, links) in sizes {
        let problem = equal(prefixes, links, 2);
        let (coarse, refined) = (coarse::plan(&problem).unwrap(), refine(&problem, &QUICK));
        assert!(is_robust(&problem, &coarse, 1, 1.0) && is_robust(&problem, &coarse, 2, 2.0), "{prefixes} on {links}");
        assert!(is_robust(&problem, &refined, 2, 2.0), "{prefixes} on {links}");
        assert!(score(&problem, &refined) <= score(&problem, &coarse) + 1e-9, "{prefixes} on {links}");
        assert!(
            obstacle(prefixes, links, 2).is_none() || !is_robust(&problem, &coarse, 2, 1.0),
            "{prefixes} on {links}"
        );
    }
}

fn all_sizes() -> impl Iterator<Item = (usize, usize)> {
    (1..=12).flat_map(|links| (0..=200).map(move |prefixes| (prefixes, links)))
}

#[test]
fn coarse_and_refined_reach_2_on_a_sample_of_sizes() {
    assert_two_is_reached(all_sizes().step_by(41));
}

#[test]
#[ignore = "needs a minute or two"]
fn coarse_and_refined_reach_2_on_all_sizes() {
    assert_two_is_reached(all_sizes());
}

/// Whether any plan is 2/1-robust, by trying every way to keep the links even after one failure.
///
/// Third choices can top up any link, so two failures stay even just if the first two ranks overfill none.
fn one_is_within_reach(prefixes: usize, links: usize) -> bool {
    fn extend(prefixes: usize, normal: &[usize], after: &mut Vec<Vec<usize>>) -> bool {
        let (links, failed) = (normal.len(), after.len());
        if failed == links {
            return true;
        }
        let fullest = |bits: &u32| bits.count_ones() as usize == prefixes % (links - 1) && bits >> failed & 1 == 0;
        (0..1_u32 << links).filter(fullest).any(|bits| {
            let loads: Vec<usize> =
                (0..links).map(|link| prefixes / (links - 1) + (bits >> link & 1) as usize).collect();
            let fits = |(other, theirs): (usize, &Vec<usize>)| {
                let live = (0..links).filter(|&link| link != failed && link != other);
                let both: Vec<usize> = live.map(|link| loads[link] + theirs[link] - normal[link]).collect();
                let level = prefixes / (links - 2);
                both.iter().all(|&load| load <= level + 1)
                    && both.iter().filter(|&&load| load > level).count() <= prefixes % (links - 2)
            };
            if (0..links).any(|link| link != failed && loads[link] < normal[link])
                || !after.iter().enumerate().all(fits)
            {
                return false;
            }
            after.push(loads);
            let found = extend(prefixes, normal, after);
            after.pop();
            found
        })
    }
    let normal: Vec<usize> = (0..links).map(|link| prefixes / links + usize::from(link < prefixes % links)).collect();
    extend(prefixes, &normal, &mut Vec::new())
}

#[test]
fn theorem_2_never_rules_out_what_enumeration_finds() {
    let sizes = (4..=7).flat_map(|links| (1..=90).map(move |prefixes| (prefixes, links)));
    let ruled_out: Vec<_> = sizes.filter(|&(prefixes, links)| obstacle(prefixes, links, 2).is_some()).collect();
    assert!(ruled_out.len() >= 5, "{ruled_out:?}");
    for (prefixes, links) in ruled_out {
        assert!(!one_is_within_reach(prefixes, links), "{prefixes} on {links}");
    }
    assert!(one_is_within_reach(13, 6));
}

/// Whether n prefixes on n links have a 3/1-robust plan, by trying every ranking of four links.
///
/// With no failure each link must have one prefix, so prefix i may be taken to start on link i.
fn three_failures_can_stay_even(links: usize) -> bool {
    fn extend(links: usize, failures: &[u32], rankings: &mut [Vec<usize>], step: usize) -> bool {
        let (prefix, rank) = (step % links, step / links + 1);
        if rank == 4 {
            return true;
        }
        (0..links).any(|link| {
            if rankings[prefix].contains(&link) {
                return false;
            }
            rankings[prefix].push(link);
            let overfull = |&failed: &u32| {
                let exits = rankings.iter().filter_map(|ranking| ranking.iter().find(|&&link| failed >> link & 1 == 0));
                exits.filter(|&&exit| exit == link).count() > links.div_ceil(links - failed.count_ones() as usize)
            };
            let found = !failures.iter().any(overfull) && extend(links, failures, rankings, step + 1);
            rankings[prefix].pop();
            found
        })
    }
    let failures: Vec<u32> = (0..1_u32 << links).filter(|failed| failed.count_ones() <= 3).collect();
    extend(links, &failures, &mut (0..links).map(|link| vec![link]).collect::<Vec<_>>(), 0)
}

#[test]
fn theorem_1_holds_at_six_links() {
    assert!(!three_failures_can_stay_even(6));
    assert!(three_failures_can_stay_even(4));
    assert_eq!((obstacle(6, 6, 3), obstacle(5, 5, 3), obstacle(6, 6, 2)), (Some(Obstacle::ThreeFailures), None, None));
}

#[test]
fn theorems_3_and_4_bound_greedy_assign() {
    for seed in 0..500 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let demands: Vec<f64> = (0..rng.usize(1..60)).map(|_| spread(rng, 20.0)).collect();
        let capacities: Vec<f64> = (0..rng.usize(1..10)).map(|_| spread(rng, 8.0)).collect();
        let problem = unconstrained(&demands, &capacities, 0);
        let found = evaluate(&problem, &greedy(&problem)).summary().normal;
        let (largest, total) = (demands.iter().copied().fold(0.0, f64::max), problem.total_demand());
        let mean = total / capacities.iter().sum::<f64>();
        assert!(
            found.delta <= largest / capacities.iter().copied().fold(f64::INFINITY, f64::min) + 1e-9,
            "seed {seed}"
        );
        assert!(found.omega <= mean * (1.0 + (capacities.len() - 1) as f64 * largest / total) + 1e-9, "seed {seed}");
    }
}
