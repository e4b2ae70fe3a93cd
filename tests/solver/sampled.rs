//! Planning on many samples, against plain simulation.

use std::sync::LazyLock;

use evenkeel::internals::model::{LinkId, Plan, PrefixId, Problem};
use evenkeel::internals::solver::sampled::{
    DemandSamples, ExpectedBalance, Forecast, SampledLoads, SampledObjective, SampledSearch, TailDemand,
};
use evenkeel::internals::solver::{Calm, Revision, Search, moved_share};
use fastrand::Rng;
use serde_json::json;

use crate::oracle::{arbitrary_plan, assert_valid, awkward, simulate};
use crate::parse;

const SEARCH: Search = Search { effort: 0.02, max_ranks: Some(3) };
const CALM: Calm = Calm { min_gain: 0.01, max_moved_share: 1.0 };

/// Every third prefix is tail.
fn tail_of(problem: &Problem) -> TailDemand {
    let demands = problem.entries().map(|(id, entry)| if id.0 % 3 == 0 { entry.demand as f32 } else { 0.0 });
    TailDemand::new(problem, demands.collect())
}

fn noisy<'a>(problem: &Problem, tail: &'a TailDemand, count: usize, seed: u64) -> DemandSamples<'a> {
    let mut rng = Rng::with_seed(seed);
    let mut series = |mean: f32| Vec::from_iter((0..count).map(|_| mean * (0.8 + 0.4 * rng.f32())));
    let own = problem.entries().filter(|(id, _)| id.0 % 3 != 0).map(|(id, entry)| (id, series(entry.demand as f32)));
    DemandSamples { weights: vec![1.0 / count as f32; count], own: own.collect(), tail, tail_factors: series(1.0) }
}

fn cost(problem: &Problem, plan: &Plan, samples: &DemandSamples<'_>) -> f64 {
    ExpectedBalance.cost(&SampledLoads::of(problem, plan, samples), &samples.weights)
}

fn revise(problem: &Problem, plan: &Plan, forecast: &Forecast<'_>, calm: &Calm) -> Revision {
    SampledSearch { problem, forecast, objective: &ExpectedBalance, search: &SEARCH }.revise(plan, calm)
}

#[test]
fn each_sample_loads_the_links_as_plain_simulation_says() {
    for seed in 0..60 {
        let problem = awkward(seed, 6, 16);
        let (plan, tail) = (arbitrary_plan(&problem, seed), tail_of(&problem));
        let samples = noisy(&problem, &tail, 2, seed);
        let loads = SampledLoads::of(&problem, &plan, &samples);
        let second = DemandSamples { weights: vec![0.0, 1.0], ..samples.clone() }.expected_problem(&problem).unwrap();
        for (scenario, &failed) in problem.scenarios().iter().enumerate() {
            let simulated = simulate(&second, &plan, failed);
            for link in loads.live_links(scenario) {
                let expected = simulated[link.index()] / problem.links()[link.index()].capacity;
                let found = f64::from(loads.utilization(scenario, link)[1]);
                assert!((found - expected).abs() <= expected * 1e-5, "seed {seed}: {found} for {expected}");
            }
        }
    }
}

#[test]
fn any_plan_is_repaired_and_changes_only_for_a_gain_and_within_the_limits() {
    let (mut improved, mut limited) = (0, 0);
    for seed in 0..100 {
        let problem = awkward(seed, 6, 24);
        let tail = tail_of(&problem);
        let forecast = Forecast { to_fit: noisy(&problem, &tail, 4, seed), to_check: noisy(&problem, &tail, 4, !seed) };
        let start = revise(&problem, &arbitrary_plan(&problem, seed), &forecast, &Calm { min_gain: 1.0, ..CALM }).plan;
        assert_valid(&problem, &start, SEARCH.max_ranks);
        let revision = revise(&problem, &start, &forecast, &Calm { max_moved_share: 0.2, ..CALM });
        assert_valid(&problem, &revision.plan, SEARCH.max_ranks);
        assert!(moved_share(&problem, &start, &revision.plan) <= 0.2, "seed {seed}");
        assert_eq!(revision.improved, revision.plan != start, "seed {seed}");
        let worst_omegas =
            SampledLoads::of(&problem, &start, &forecast.to_fit).worst_omega(0..problem.scenarios().len());
        let is_threatened = worst_omegas[3] > 1.0;
        for samples in [&forecast.to_fit, &forecast.to_check].into_iter().filter(|_| revision.improved) {
            let gain = 1.0 - cost(&problem, &revision.plan, samples) / cost(&problem, &start, samples);
            assert!(is_threatened || gain > if revision.limited { 0.0 } else { 0.004 }, "seed {seed}: {gain}");
        }
        (improved, limited) = (improved + u32::from(revision.improved), limited + u32::from(revision.limited));
    }
    assert!(improved > 25 && limited > 5, "{improved} {limited}");
}

/// Two links, and four equal prefixes that BGP sends over the first.
fn two_links(capacity: f64) -> Problem {
    let prefixes = Vec::from_iter((0..4).map(|n| json!({"prefix": format!("10.0.{n}.0/24"), "demand": 1})));
    let links = ["a", "b"].map(|name| json!({"name": name, "capacity": capacity}));
    parse(&json!({"links": links, "max_failures": 0, "prefixes": prefixes}))
}

static NO_TAIL: LazyLock<TailDemand> = LazyLock::new(|| TailDemand::new(&two_links(1.0), vec![0.0; 4]));

/// The demand of each of the four prefixes in each sample.
fn samples_of(rows: &[[f32; 4]]) -> DemandSamples<'static> {
    let own = (0..4).map(|n| (PrefixId(n as u32), rows.iter().map(|row| row[n]).collect())).collect();
    let weights = vec![1.0 / rows.len() as f32; rows.len()];
    DemandSamples { tail_factors: vec![0.0; rows.len()], weights, own, tail: &NO_TAIL }
}

fn first_choices(problem: &Problem, plan: &Plan) -> Vec<LinkId> {
    problem.entries().map(|(id, entry)| plan.first_choice(id, &entry).unwrap()).collect()
}

#[test]
fn prefixes_that_peak_together_are_kept_apart_though_their_means_are_equal() {
    let problem = two_links(10.0);
    let days = samples_of(&[[3.0, 3.0, 1.0, 1.0], [1.0, 1.0, 3.0, 3.0]]);
    let forecast = Forecast { to_fit: days.clone(), to_check: days };
    let links = first_choices(&problem, &revise(&problem, &Plan::default(), &forecast, &CALM).plan);
    assert!(links[0] != links[1] && links[2] != links[3], "{links:?}");
}

#[test]
fn a_gain_that_other_samples_do_not_show_changes_nothing() {
    let problem = two_links(10.0);
    let (even, skewed) = (samples_of(&[[1.0; 4]]), samples_of(&[[3.0, 3.0, 1.0, 1.0]]));
    let split = Plan { rankings: [2, 3].map(|n| (PrefixId(n), [LinkId(1)].as_slice().into())).into() };
    assert!(revise(&problem, &split, &Forecast { to_fit: skewed.clone(), to_check: skewed.clone() }, &CALM).improved);
    let other_skew = samples_of(&[[3.0, 1.0, 3.0, 1.0], [1.0, 3.0, 1.0, 3.0]]);
    for to_check in [even, other_skew] {
        assert_eq!(revise(&problem, &split, &Forecast { to_fit: skewed.clone(), to_check }, &CALM).plan, split);
    }
}

#[test]
fn no_forecast_excuses_an_overload_now() {
    let split = Plan { rankings: [2, 3].map(|n| (PrefixId(n), [LinkId(1)].as_slice().into())).into() };
    let one_large = samples_of(&[[1.5, 0.5, 0.5, 0.5]]);
    let forecast = Forecast { to_fit: one_large.clone(), to_check: one_large };
    assert!(revise(&two_links(3.5), &split, &forecast, &CALM).improved);
    assert!(!revise(&two_links(2.5), &split, &forecast, &CALM).improved);
}
