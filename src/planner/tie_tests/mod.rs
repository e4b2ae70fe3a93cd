//! Plans for borders with ties, against what the routers would really do.

mod border;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;

use super::*;
use crate::model::{LinkName, LinkSet, Rankings};
use crate::routes::Routes;
use crate::routes::encode::{Route, Speaker, table_dump};
use crate::settings::Settings;
use crate::solver::{evaluate_pessimistic, guessed_demand};
use border::{TestBorder, nth_prefix};

/// Two routers with two links each, all to different ASes.
const TWO_BY_TWO: [(usize, u32); 4] = [(0, 1), (0, 2), (1, 3), (1, 4)];
const UNEVEN: [(f64, &str); 2] = [(0.8, "off"), (0.2, "off")];

fn planned(border: &TestBorder, settings: &str, previous: Option<&Rankings>) -> ScoredPlan {
    let posed = border.posed(settings, previous.unwrap_or(&Rankings::new()));
    let rankings = propose(&posed, previous, &BTreeSet::new()).unwrap().rankings;
    ScoredPlan::new(posed, rankings)
}

/// The largest difference between a link's predicted and real utilisation, in any scenario.
fn largest_error(border: &TestBorder, scored: &ScoredPlan) -> f64 {
    let outcomes = scored.posed.problem.scenarios().iter().zip(&scored.evaluations.robust.outcomes);
    let errors = outcomes.flat_map(|(&failed, outcome)| {
        let loads = border.loads(&scored.rankings, failed).into_iter().zip(&outcome.loads);
        loads.zip(&border.links).map(|((real, predicted), link)| (real - predicted).abs() / link.capacity)
    });
    errors.fold(0.0, f64::max)
}

#[test]
fn with_slots_for_all_every_failure_is_predicted_whichever_router_is_nearer() {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let mut border = TestBorder::random(rng);
        let scored = planned(&border, "", None);
        assert_eq!(guessed_demand(&scored.posed.problem, &scored.plan).demand, 0.0, "seed {seed}");
        for _ in 0..4 {
            border.change_routers(rng, &["off", "same-as"]);
            assert!(largest_error(&border, &scored) < 1e-9, "seed {seed}");
        }
        assert_eq!(planned(&border, "", Some(&scored.rankings)).rankings, scored.rankings, "seed {seed}");
    }
}

#[test]
fn with_few_slots_the_settings_make_the_figures_exact() {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let mut border = TestBorder::random(rng);
        border.change_routers(rng, &["off", "same-as", "any"]);
        let scored = planned(&border, &format!("max_steered = 6\n{}", border.router_settings()), None);
        assert!(scored.rankings.len() <= 6, "seed {seed}");
        assert!(largest_error(&border, &scored) < 1e-9, "seed {seed}");
        assert_eq!(guessed_demand(&scored.posed.problem, &scored.plan).demand, 0.0, "seed {seed}");
    }
}

#[test]
fn with_few_slots_and_no_settings_no_link_passes_its_pessimistic_load() {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let mut border = TestBorder::random(rng);
        let ScoredPlan { posed, plan, rankings, .. } = planned(&border, "max_steered = 6", None);
        assert!(guessed_demand(&posed.problem, &plan).demand > 0.0, "seed {seed}");
        let pessimistic = evaluate_pessimistic(&posed.problem, &plan);
        for _ in 0..4 {
            border.change_routers(rng, &["off", "same-as"]);
            for (&failed, outcome) in posed.problem.scenarios().iter().zip(&pessimistic.outcomes) {
                let real = border.loads(&rankings, failed);
                assert!(real.iter().zip(&outcome.loads).all(|(real, most)| *real <= most + 1e-9), "seed {seed}");
            }
        }
    }
}

#[test]
fn flows_show_the_shares_and_the_multipath_that_decide_every_failure() {
    let mut without_guess = 0;
    for seed in 0..30 {
        let rng = &mut Rng::with_seed(seed);
        let mut border = TestBorder::random(rng);
        border.change_routers(rng, &["off", "same-as", "any"]);
        // Only traffic can show that a router spreads over different ASes, and without it nothing suspects that.
        border.routers.iter_mut().filter(|router| **router == (0.0, "any")).for_each(|router| router.1 = "off");
        let scored = ScoredPlan::new(border.posed_with_flows("", 200, rng), Arc::default());
        if guessed_demand(&scored.posed.problem, &scored.plan).demand == 0.0 {
            without_guess += 1;
            let (error, learnt) = (largest_error(&border, &scored), &scored.posed.routers.routers);
            assert!(error < 0.03, "seed {seed}: {error} from {learnt:?}, not {:?}", border.routers);
        }
    }
    assert!(without_guess >= 15, "{without_guess}");
}

#[test]
fn single_packets_of_many_prefixes_show_the_routers_ways_but_a_few_do_not() {
    let links = [(0, 1), (0, 2), (0, 1), (1, 3), (1, 4)];
    for (prefixes, is_shown) in [(20, false), (1000, true)] {
        let border = TestBorder::even(&links, &[(0.8, "same-as"), (0.2, "off")], &vec![0.06; prefixes]);
        let scored = ScoredPlan::new(border.posed_with_flows("", 1, &mut Rng::with_seed(1)), Arc::default());
        assert_eq!(guessed_demand(&scored.posed.problem, &scored.plan).demand == 0.0, is_shown);
        assert!(largest_error(&border, &scored) < 0.03);
    }
}

#[test]
fn flows_overrule_settings_that_are_wrong() {
    let mut border = TestBorder::even(&[(0, 1), (0, 1), (1, 3)], &UNEVEN, &[2.0; 40]);
    let wrong = border.router_settings();
    border.routers = vec![(0.3, "same-as"), (0.7, "off")];
    let scored = ScoredPlan::new(border.posed_with_flows(&wrong, 100, &mut Rng::with_seed(1)), Arc::default());
    assert!(largest_error(&border, &scored) < 0.03);
}

#[test]
fn one_router_with_links_to_different_ases_has_no_ties() {
    let border = TestBorder::even(&[(0, 1), (0, 2), (0, 3)], &[(1.0, "off")], &[5.0; 4]);
    assert!(!border.posed("", &Rankings::new()).problem.has_ties());
}

#[test]
fn links_that_name_no_router_tie_by_their_feeds_and_shut_down_routes_stay_tied() {
    let link = |n| format!("[[links]]\nname = 'l{n}'\ncapacity = 100\nneighbors = '192.0.2.{n}'\n");
    let text = format!("routes.mrt = 'x'\ndemand.files = 'y'\n{}{}", link(1), link(2));
    let settings = Arc::new(Settings::parse(&text, "/".as_ref()).unwrap());
    let (folder, graceful_shutdown) = (tempfile::tempdir().unwrap(), 0xffff_0000);
    let dumps = [1, 2].map(|n: u8| {
        let route = Route { as_path: vec![n.into()], ..Route::default() };
        let shut_down = Route { communities: vec![graceful_shutdown], ..route.clone() };
        let table = [(nth_prefix(0), vec![(0, route)]), (nth_prefix(1), vec![(0, shut_down)])];
        let (path, neighbor) = (folder.path().join(n.to_string()), Speaker::new([192, 0, 2, n].into(), n.into()));
        std::fs::write(&path, table_dump([10, 0, 0, n].into(), 1, &[neighbor], table)).unwrap();
        path
    });
    let routes = Routes::new(&settings);
    routes.load_dumps(&dumps).unwrap();
    let rates = [(nth_prefix(0), 1.0), (nth_prefix(1), 2.0)];
    let inputs = Arc::new(RoutesAndDemand::new(routes.snapshot(Instant::now()), &rates, 0.0));
    let posed = PosedProblem::new(settings, inputs.clone(), inputs.routes.links(), &Rankings::new()).unwrap();
    let rankings = rates.into_iter().map(|(prefix, _)| (prefix, vec!["l1".into(), "l2".into()])).collect();
    let guessed =
        ScoredPlan::new(Arc::new(posed), Arc::new(rankings)).guesses.map(|guess| guess.clone().unwrap().summary);
    assert_eq!((guessed.default.demand_bps, guessed.robust.demand_bps), (3.0, 2.0));
    assert!(guessed.default.advice().contains("10.0.0.1, 10.0.0.2"), "{}", guessed.default.advice());
}

#[test]
fn the_share_of_one_router_in_two_is_enough_unless_a_name_is_misspelt() {
    let border = TestBorder::even(&TWO_BY_TWO, &UNEVEN, &[10.0; 4]);
    let settings = |name: &str| format!("max_steered = 0\n[[routes.routers]]\nname = '{name}'\ntraffic_share = 0.8\n");
    assert!(largest_error(&border, &planned(&border, &settings("r0"), None)) < 1e-9);
    let misspelt = format!("{}[[routes.routers]]\nname = 'r1'\ntraffic_share = 0.2", settings("ro"));
    let scored = planned(&border, &misspelt, None);
    assert_eq!(guessed_demand(&scored.posed.problem, &scored.plan).demand, 40.0);
}

#[test]
fn the_largest_ties_get_the_slots_and_make_up_for_the_split_of_the_rest() {
    let demands: Vec<f64> = (0..60).map(|n| if n % 3 == 0 { 3.0 } else { 0.5 }).collect();
    let border = TestBorder::even(&TWO_BY_TWO, &UNEVEN, &demands);
    let scored = planned(&border, &format!("max_steered = 20\n{}", border.router_settings()), None);
    assert!(scored.rankings.keys().copied().eq((0..60).step_by(3).map(nth_prefix)));
    assert!(scored.rankings.values().all(|ranking| ranking.len() == 3));
    let loads = border.loads(&scored.rankings, LinkSet::EMPTY);
    assert!(loads.iter().all(|load| (load - 20.0).abs() <= 3.0), "{loads:?}");
}

#[test]
fn small_ties_take_only_the_slots_that_larger_prefixes_do_not_need() {
    let demands: Vec<f64> = (0..40).map(|n| if n < 8 { 9.0 } else { 0.2 }).collect();
    let mut border = TestBorder::even(&TWO_BY_TWO, &UNEVEN, &demands);
    border.table[..8].iter_mut().for_each(|row| row.routes.truncate(2));
    let first = planned(&border, "max_steered = 12", None);
    assert_eq!(first.rankings.len(), 12);
    let loads = border.loads(&first.rankings, LinkSet::EMPTY);
    assert!(loads[0] < 46.0 && loads[1] < 46.0, "{loads:?}");
    assert_eq!(planned(&border, "max_steered = 12", Some(&first.rankings)).rankings, first.rankings);
}

#[test]
fn noise_in_small_prefixes_trades_no_slots() {
    let demands: Vec<f64> = (0..100).map(|n| 60.0 / f64::from(n + 10)).collect();
    let mut border = TestBorder::even(&TWO_BY_TWO, &UNEVEN, &demands);
    let settings = "max_steered = 60\nmin_gain = 0.03";
    let (first, mut rng) = (planned(&border, settings, None), Rng::with_seed(1));
    for _ in 0..8 {
        for (row, demand) in border.table.iter_mut().zip(&demands).skip(50) {
            row.demand = demand * (0.5 + rng.f64());
        }
        assert_eq!(planned(&border, settings, Some(&first.rankings)).rankings, first.rankings);
    }
    border.table[99].demand = 8.0;
    assert!(planned(&border, settings, Some(&first.rankings)).rankings.contains_key(&nth_prefix(99)));
}

#[test]
fn prefixes_that_fit_only_while_multipath_splits_them_stay_split() {
    let border = TestBorder::even(&[(0, 1), (0, 1)], &[(1.0, "same-as")], &[60.0; 3]);
    let frr = "[[policies]]\nformat = 'frr'\npath = 'out/frr.conf'";
    for settings in [frr, &border.router_settings()] {
        let scored = planned(&border, settings, None);
        assert_eq!(border.loads(&scored.rankings, LinkSet::EMPTY), [90.0, 90.0], "{settings}");
        assert_eq!(planned(&border, settings, Some(&scored.rankings)).rankings, scored.rankings);
    }
}

#[test]
fn a_drain_moves_the_part_that_a_tie_sends_to_the_link_and_reports_the_rest() {
    let border = TestBorder::even(&TWO_BY_TWO, &UNEVEN, &[9.0, 8.0, 5.0]);
    let posed = border.posed(&format!("max_steered = 2\n{}", border.router_settings()), &Rankings::new());
    let drained = BTreeSet::from([LinkName::from("l2")]);
    let rankings = propose(&posed, Some(&Rankings::new()), &drained).unwrap().rankings;
    let real = border.loads(&rankings, LinkSet::EMPTY)[2];
    let remainder = DrainRemainder::on(&"l2".into(), &drained, &ScoredPlan::new(posed, Arc::clone(&rankings)));
    assert!((real - 1.0).abs() < 1e-9 && (remainder.remaining_bps - 1.0).abs() < 1e-9, "{real} {remainder:?}");
}

#[test]
fn economy_leaves_ties_split_while_no_price_or_limit_speaks_against_that() {
    let steered = |demand: f64, objective: &str| {
        let border = TestBorder::even(&TWO_BY_TWO, &UNEVEN, &[demand; 20]);
        planned(&border, &format!("objective = '{objective}'"), None).rankings.len()
    };
    // At worst, one link of 100 takes all.
    assert_eq!([steered(4.0, "economy"), steered(4.4, "economy"), steered(4.0, "balance")], [0, 20, 20]);
}
