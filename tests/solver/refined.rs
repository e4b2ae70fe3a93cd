//! What `refine` promises on any problem, and how good it is.

use evenkeel::internals::model::{Plan, PrefixId, Problem};
use evenkeel::internals::solver::{Search, evaluate, floors, greedy, refine};
use serde_json::json;

use crate::oracle::{assert_valid, awkward, keeps_the_limit, orders};
use crate::shapes::{EDGE, Kind, PAPER, Shape};
use crate::{QUICK, parse, score};

#[test]
fn it_is_valid_and_never_worse_than_the_default_or_greedy() {
    for seed in 0..120 {
        let problem = awkward(seed, 6, 24);
        let max_ranks = (seed % 3 == 0).then_some(3);
        let plan = refine(&problem, &Search { max_ranks, ..QUICK });
        assert_valid(&problem, &plan, max_ranks);
        let [found, default, greedy] =
            [&plan, &Plan::default(), &greedy(&problem)].map(|plan| evaluate(&problem, plan).summary());
        assert!(found.score() <= default.score(), "seed {seed}");
        assert!(found.worst.omega <= default.worst.omega * (1.0 + 1e-9), "seed {seed}");
        assert!(
            found.score() <= greedy.score() || greedy.worst.omega > default.worst.omega || max_ranks.is_some(),
            "seed {seed}"
        );
        assert!(
            plan.rankings.iter().all(|(&id, ranking)| !problem.entry(id).default.starts_with(ranking)),
            "seed {seed}"
        );
        for (outcome, floor) in evaluate(&problem, &plan).outcomes.iter().zip(floors(&problem)) {
            assert!(outcome.balance.omega >= floor.balance.omega * (1.0 - 1e-9), "seed {seed}");
        }
    }
}

/// The lowest score of any allowed plan, unless there are too many to try.
fn optimum(problem: &Problem) -> Option<f64> {
    let choices: Vec<_> = problem.entries().map(|(_, entry)| orders(&entry)).collect();
    let plans = choices.iter().map(Vec::len).product::<usize>();
    let ceiling = evaluate(problem, &Plan::default()).summary().worst.omega * (1.0 + 1e-10);
    let rate = |mut number: usize| {
        let mut plan = Plan::default();
        for (id, orders) in (0..).map(PrefixId).zip(&choices) {
            plan.rankings
                .extend((!number.is_multiple_of(orders.len())).then(|| (id, orders[number % orders.len()].clone())));
            number /= orders.len();
        }
        let summary = evaluate(problem, &plan).summary();
        (keeps_the_limit(problem, &plan) && summary.worst.omega <= ceiling).then(|| summary.score())
    };
    (20..=600).contains(&plans).then(|| (0..plans).filter_map(rate).fold(f64::INFINITY, f64::min))
}

#[test]
fn it_finds_the_optimum_of_small_problems() {
    let solved = (0..)
        .map(|seed| (seed, awkward(seed, 4, 6)))
        .filter_map(|(seed, problem)| Some((seed, optimum(&problem)?, problem)));
    for (seed, optimum, problem) in solved.take(40) {
        let found = score(&problem, &refine(&problem, &Search { effort: 0.1, ..QUICK }));
        assert!(found <= optimum * 1.001, "seed {seed}: {found} against {optimum}");
    }
}

#[test]
fn it_beats_greedy_even_with_little_effort() {
    for shape in [PAPER[0], PAPER[2], Shape { prefixes: 1000, ..EDGE[1] }] {
        let problem = shape.generate(1);
        assert!(
            score(&problem, &refine(&problem, &QUICK)) < 0.98 * score(&problem, &greedy(&problem)),
            "{}",
            shape.name
        );
    }
}

#[test]
fn the_plan_is_the_same_on_any_number_of_threads() {
    let kind = Kind::Edge { transits: 3, peers: 3, routers: 2, max_steered: Some(30) };
    let problem = Shape { name: "small", prefixes: 100, kind }.generate(1);
    let [one, two, five] = [1, 2, 5].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| (refine(&problem, &Search { effort: 0.05, ..QUICK }), floors(&problem)))
    });
    assert!(!one.0.rankings.is_empty());
    assert!(one == two && two == five);
}

fn three_links(max_failures: usize, max_steered: usize, prefixes: serde_json::Value) -> serde_json::Value {
    let links = ["a", "b", "c"].map(|name| json!({"name": name, "capacity": 10}));
    let problem =
        parse(&json!({"max_failures": max_failures, "max_steered": max_steered, "links": links, "prefixes": prefixes}));
    json!(refine(&problem, &QUICK).to_names(&problem))
}

#[test]
fn the_only_slot_goes_to_the_prefix_that_needs_it() {
    let prefixes = json!([
        {"prefix": "10.0.0.0/16", "demand": 9, "default": ["a", "b", "c"]},
        {"prefix": "10.1.0.0/16", "demand": 5, "tiers": [["b"]]},
        {"prefix": "10.2.0.0/16", "demand": 4, "default": ["b", "a", "c"]},
    ]);
    assert_eq!(three_links(0, 1, prefixes), json!({"10.2.0.0/16": ["c"]}));
}

#[test]
fn an_idle_cover_is_steered_for_the_traffic_that_falls_through_to_it() {
    let prefixes = json!([
        {"prefix": "0.0.0.0/0", "demand": 0, "tiers": [["b", "c"]]},
        {"prefix": "10.1.0.0/16", "demand": 5, "tiers": [["a"]]},
        {"prefix": "10.2.0.0/16", "demand": 5, "tiers": [["b"]]},
    ]);
    assert_eq!(three_links(1, 9, prefixes), json!({"0.0.0.0/0": ["c", "b"]}));
}
