//! `revise`: what changes, and what does not.

use evenkeel::internals::model::{LinkId, Plan, PrefixId, Problem, Ranking};
use evenkeel::internals::solver::{Calm, Revision, Search, evaluate, moved_share, refine, revise};
use serde_json::json;

use crate::oracle::{arbitrary_plan, assert_valid, awkward};
use crate::shapes::{EDGE, Shape, with_noise};
use crate::{QUICK, parse, score};

const UNCAPPED: Calm = Calm { min_gain: 0.01, max_moved_share: 1.0 };

fn unchanged(plan: &Plan) -> Revision {
    Revision { plan: plan.clone(), repaired: 0, improved: false, limited: false }
}

#[test]
fn a_fresh_plan_is_left_alone() {
    for seed in 0..80 {
        let problem = awkward(seed, 6, 24);
        let plan = refine(&problem, &QUICK);
        assert_eq!(
            revise(&problem, &plan, &QUICK, &Calm { min_gain: 0.0, ..UNCAPPED }),
            unchanged(&plan),
            "seed {seed}"
        );
    }
}

#[test]
fn any_plan_is_repaired_and_then_left_alone() {
    let search = Search { max_ranks: Some(3), ..QUICK };
    for seed in 0..120 {
        let problem = awkward(seed, 6, 24);
        let plan = revise(&problem, &arbitrary_plan(&problem, seed), &search, &UNCAPPED).plan;
        assert_valid(&problem, &plan, search.max_ranks);
        let [found, default] = [&plan, &Plan::default()].map(|plan| evaluate(&problem, plan).summary().worst.omega);
        assert!(found <= default * (1.0 + 1e-9), "seed {seed}");
        assert_eq!(revise(&problem, &plan, &search, &UNCAPPED), unchanged(&plan), "seed {seed}");
    }
}

#[test]
fn repairs_ignore_the_cap_and_keep_what_they_can() {
    let links = ["a", "b", "c"].map(|name| json!({"name": name, "capacity": 10}));
    let problem = parse(&json!({"max_steered": 1, "links": links, "prefixes": [
        {"prefix": "10.0.0.0/16", "demand": 2, "tiers": [["a", "b"], ["c"]]},
        {"prefix": "10.1.0.0/16", "demand": 1},
    ]}));
    let rankings = serde_json::from_value(json!({"10.0.0.0/16": ["c", "b"], "10.1.0.0/16": ["c"]})).unwrap();
    let revision =
        revise(&problem, &Plan::from_names(&problem, &rankings), &QUICK, &Calm { min_gain: 1.0, max_moved_share: 0.0 });
    assert_eq!(json!(revision.plan.to_names(&problem)), json!({"10.0.0.0/16": ["b", "a", "c"]}));
    assert_eq!((revision.repaired, revision.improved), (2, false));
}

#[test]
fn empty_rankings_and_links_without_a_route_are_repaired_too() {
    let links = ["a", "b", "c"].map(|name| json!({"name": name, "capacity": 10}));
    let problem = parse(&json!({"links": links, "prefixes": [
        {"prefix": "10.0.0.0/16", "demand": 2, "tiers": [["a", "b"]]},
        {"prefix": "10.1.0.0/16", "demand": 1, "tiers": []},
    ]}));
    let rankings = [[2, 1, 1].map(LinkId).into_iter().collect(), Ranking::new()];
    let previous = Plan { rankings: (0..).map(PrefixId).zip(rankings).collect() };
    let revision = revise(&problem, &previous, &QUICK, &UNCAPPED);
    assert_eq!(json!(revision.plan.to_names(&problem)), json!({"10.0.0.0/16": ["b", "a"]}));
    assert_eq!(revision.repaired, 2);
}

/// Revises the empty plan until it rests, checking the cap at each step. Returns the last revision and the steps taken.
fn come_to_rest(problem: &Problem, calm: &Calm) -> (Revision, usize) {
    let mut plan = Plan::default();
    for steps in 0.. {
        let revision = revise(problem, &plan, &QUICK, calm);
        assert_valid(problem, &revision.plan, None);
        assert!(moved_share(problem, &plan, &revision.plan) <= calm.max_moved_share);
        assert_eq!(revision.improved, revision.plan != plan);
        if !revision.improved {
            return (revision, steps);
        }
        assert!(steps < 60, "it never rests");
        plan = revision.plan;
    }
    unreachable!()
}

#[test]
fn the_cap_always_holds_and_the_plan_comes_to_rest() {
    for seed in 0..60 {
        come_to_rest(&awkward(seed, 5, 24), &Calm { max_moved_share: [0.0, 0.1, 0.3][seed as usize % 3], ..UNCAPPED });
    }
}

#[test]
fn steps_that_each_gain_too_little_still_go_most_of_the_way() {
    let links = ["a", "b"].map(|name| json!({"name": name, "capacity": 100}));
    let prefixes: Vec<_> = (0..100).map(|at| json!({"prefix": format!("10.{at}.0.0/16"), "demand": 1})).collect();
    let problem = parse(&json!({"max_failures": 0, "links": links, "prefixes": prefixes}));
    // The score falls from 6 to 1.5, by 0.09 for each prefix moved: a step of two never gains 20%.
    let (rest, steps) = come_to_rest(&problem, &Calm { min_gain: 0.2, max_moved_share: 0.025 });
    assert!(steps > 20 && !rest.limited && score(&problem, &rest.plan) <= 1.5 / 0.8, "{steps} steps");
}

#[test]
fn a_prefix_larger_than_the_cap_stays_and_is_reported() {
    let links = ["a", "b"].map(|name| json!({"name": name, "capacity": 10}));
    let prefixes = ["10.0.0.0/16", "10.1.0.0/16"].map(|prefix| json!({"prefix": prefix, "demand": 5}));
    let problem = parse(&json!({"links": links, "prefixes": prefixes}));
    let (rest, steps) = come_to_rest(&problem, &Calm { max_moved_share: 0.25, ..UNCAPPED });
    assert!(steps == 0 && rest.limited);
}

#[test]
fn noise_moves_little_traffic() {
    let search = Search { effort: 0.1, ..QUICK };
    let problem = Shape { prefixes: 2000, ..EDGE[1] }.generate(1);
    let (plan, noisy) = (refine(&problem, &search), with_noise(&problem, 0.05, 1));
    let revised = revise(&noisy, &plan, &search, &UNCAPPED).plan;
    assert!(moved_share(&noisy, &plan, &revised) <= 0.02);
    assert!(score(&noisy, &revised) <= 1.03 * score(&noisy, &refine(&noisy, &search)));
}
