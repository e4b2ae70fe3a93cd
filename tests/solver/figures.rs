//! The evaluator, the floor and the causes.

use evenkeel::internals::model::{LinkId, LinkSet, Plan, Problem};
use evenkeel::internals::solver::{PlanReport, evaluate, evaluate_failure, floors, greedy, moved_share};
use serde_json::json;

use crate::oracle::{arbitrary_plan, assert_valid, awkward, close, floor_by_enumeration, pressure, simulate};
use crate::parse;

#[test]
fn the_evaluator_agrees_with_simulation() {
    for seed in 0..300 {
        let problem = awkward(seed, 6, 12);
        let plan = arbitrary_plan(&problem, seed);
        for (&failed, outcome) in problem.scenarios().iter().zip(evaluate(&problem, &plan).outcomes) {
            let expected = simulate(&problem, &plan, failed);
            for outcome in [outcome, evaluate_failure(&problem, &plan, failed)] {
                let found = outcome.loads.iter().chain([&outcome.unreachable]);
                assert!(found.zip(&expected).all(|(&a, &b)| close(a, b)), "seed {seed}: {outcome:?} {expected:?}");
            }
        }
    }
}

#[test]
fn with_every_link_down_all_demand_is_unreachable() {
    let problem = crate::shapes::PAPER[4].generate(1);
    let outcome = evaluate_failure(&problem, &Plan::default(), LinkId::first(problem.links().len()).collect());
    assert!(close(outcome.unreachable, problem.total_demand()));
    assert_eq!((outcome.balance.delta, outcome.balance.omega), (0.0, 0.0));
}

#[test]
fn the_floor_agrees_with_enumeration_and_its_bottleneck_proves_it() {
    for seed in 0..200 {
        let problem = awkward(seed, 5, 12);
        for (&failed, floor) in problem.scenarios().iter().zip(floors(&problem)) {
            let expected = floor_by_enumeration(&problem, failed);
            assert!(close(floor.balance.omega, expected.omega), "seed {seed}: {floor:?} {expected:?}");
            assert!(
                (floor.balance.delta - expected.delta).abs() <= 1e-9 * expected.omega,
                "seed {seed}: {floor:?} {expected:?}"
            );
            assert!(close(pressure(&problem, failed, floor.bottleneck).0, expected.omega), "seed {seed}");
        }
    }
}

#[test]
fn the_floor_works_on_a_ring_of_256_links() {
    // Each prefix may use two neighbouring links, so levelling the one large prefix takes long chains of moves.
    let links: Vec<_> = (0..256).map(|link| json!({"name": format!("l{link}"), "capacity": 1})).collect();
    let prefix = |at: usize| {
        let tier = [at, (at + 1) % 256].map(|link| format!("l{link}"));
        json!({"prefix": format!("10.{at}.0.0/16"), "demand": if at == 0 { 2 } else { 1 }, "tiers": [tier]})
    };
    let problem = parse(
        &json!({"max_failures": 0, "risk_groups": [{"links": ["l0"]}], "links": links, "prefixes": (0..256).map(prefix).collect::<Vec<_>>()}),
    );
    let floors = floors(&problem);
    assert!(close(floors[0].balance.omega, 257.0 / 256.0) && close(floors[0].balance.delta, 0.0));
    // Without link 0 the large prefix has only link 1, and the other 255 share 254 links.
    assert!(close(floors[1].balance.omega, 2.0) && close(floors[1].balance.delta, 2.0 - 255.0 / 254.0));
    assert_eq!(floors[1].bottleneck, LinkSet::from_iter([LinkId(1)]));
}

#[test]
fn the_floor_sees_a_tiny_link_beside_a_vast_one() {
    for (demand, omega, delta) in [(3.0, 3.0, 2.0), (0.25, 1.0, 0.75)] {
        let problem =
            parse(&json!({"links": [{"name": "a", "capacity": 1e15}, {"name": "b", "capacity": 1}], "prefixes": [
                {"prefix": "10.0.0.0/16", "demand": 1e15, "tiers": [["a"]]},
                {"prefix": "10.1.0.0/16", "demand": demand, "tiers": [["b"]]},
            ]}));
        let floor = floors(&problem)[0].balance;
        assert!(close(floor.omega, omega) && close(floor.delta, delta), "{floor:?}");
    }
}

#[test]
fn greedy_plans_are_valid() {
    for seed in 0..300 {
        let problem = awkward(seed, 6, 20);
        assert_valid(&problem, &greedy(&problem), None);
    }
}

#[test]
fn moved_share_counts_first_choices_and_what_falls_through_to_them() {
    let problem = parse(&json!({"links": links(&[1, 1, 1]), "prefixes": [
        {"prefix": "10.0.0.0/8", "demand": 1},
        {"prefix": "10.1.0.0/16", "demand": 2, "tiers": []},
        {"prefix": "10.2.0.0/16", "demand": 7},
    ]}));
    let rankings = serde_json::from_value(json!({"10.0.0.0/8": ["b"], "10.2.0.0/16": ["a", "c"]})).unwrap();
    assert!(close(moved_share(&problem, &Plan::default(), &Plan::from_names(&problem, &rankings)), 0.3));
}

fn links(capacities: &[u32]) -> Vec<serde_json::Value> {
    capacities.iter().zip('a'..).map(|(capacity, name)| json!({"name": name, "capacity": capacity})).collect()
}

fn cause_with_no_failure(problem: &Problem) -> String {
    let plan = greedy(problem);
    let [robust, default] = [&plan, &Plan::default()].map(|plan| evaluate(problem, plan));
    PlanReport::new(problem, &plan, &robust, &default, &floors(problem)).scenarios[0].cause.to_string()
}

#[test]
fn each_cause_is_named() {
    for (demands, tier, max_steered, cause) in [
        (&[4, 4, 4][..], &["a", "b", "c"][..], None, "The live links together are 40% full."),
        (&[4, 4, 4, 4], &["a", "b"], None, "Traffic with no other way out fills a, b to 80%."),
        (&[9, 1], &["a", "b", "c"], None, "10.0.0.0/16 alone fills c, the largest link it may use, to 90%."),
        (
            &[4, 4, 4],
            &["a", "b", "c"],
            Some(0),
            "Every steering slot is taken (max_steered = 0); the best possible is 40%.",
        ),
        (
            &[3, 3, 3, 3],
            &["a", "b", "c"],
            None,
            "Prefixes move whole and one ranking serves every scenario; the best possible is 40%.",
        ),
    ] {
        let prefix = |(at, demand)| json!({"prefix": format!("10.{at}.0.0/16"), "demand": demand, "tiers": [tier]});
        let prefixes: Vec<_> = demands.iter().enumerate().map(prefix).collect();
        let problem = parse(&json!({"max_steered": max_steered, "links": links(&[10, 10, 10]), "prefixes": prefixes}));
        assert_eq!(cause_with_no_failure(&problem), cause);
    }
}
