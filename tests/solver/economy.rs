//! The economy objective, against plain simulation and enumeration.

use evenkeel::internals::model::*;
use evenkeel::internals::solver::{Calm, EconomyFigures, Search, evaluate, floors, moved_share, refine, revise};
use fastrand::Rng;
use serde_json::{Value, json};

use crate::command::solve;
use crate::commercial::{COMMERCIAL, CommercialShape};
use crate::oracle::{arbitrary_plan, awkward, keeps_the_limit, simulate};
use crate::{QUICK, parse, score};

const SMALL_BORDER: CommercialShape = CommercialShape { peers: 3, prefixes: 200, ..COMMERCIAL[1] };
const CALM: Calm = Calm { min_gain: 0.01, max_moved_share: 1.0 };

/// The same prefixes under the economy objective, with random limits and prices, and some links held back.
pub fn priced(problem: &Problem, seed: u64) -> Problem {
    let rng = &mut Rng::with_seed(seed);
    let mut network = Network { objective: Objective::Economy { spill: rng.f64() < 0.7 }, ..problem.network().clone() };
    for link in &mut network.links {
        link.max_utilization = [0.5, 0.9, 1.0][rng.usize(..3)];
        link.tariff.price = [0.0, 1.0, 2.0, 5.0][rng.usize(..4)];
        link.tariff.commit = link.capacity * rng.f64() * 0.3;
    }
    let mut builder = ProblemBuilder::new(network).unwrap();
    for (_, entry) in problem.entries() {
        let held_back: Vec<LinkId> = entry.default.iter().copied().filter(|_| rng.f64() < 0.2).collect();
        builder.push(PrefixEntry { held_back: &held_back, ..entry }).unwrap();
    }
    builder.finish().unwrap()
}

fn rebuilt(problem: &Problem, change: impl Fn(&mut Network), growth: f64) -> Problem {
    let mut network = problem.network().clone();
    change(&mut network);
    let mut builder = ProblemBuilder::new(network).unwrap();
    problem
        .entries()
        .for_each(|(_, entry)| builder.push(PrefixEntry { demand: entry.demand * growth, ..entry }).unwrap());
    builder.finish().unwrap()
}

fn figures(problem: &Problem, plan: &Plan) -> EconomyFigures {
    EconomyFigures::of(problem, plan, &evaluate(problem, plan))
}

fn tier(entry: &PrefixEntry<'_>, link: LinkId) -> u8 {
    entry.tier_at[entry.default.iter().position(|&offered| offered == link).unwrap()]
}

/// Excess, spill, cost and detour, scenario by scenario.
fn simulated_terms(problem: &Problem, plan: &Plan) -> [f64; 4] {
    let (mut excesses, mut spills) = (Vec::new(), Vec::new());
    for &failed in problem.scenarios() {
        let loads = simulate(problem, plan, failed);
        excesses
            .push(problem.links().iter().zip(loads).map(|(link, load)| (load - link.limit()).max(0.0)).sum::<f64>());
        let spills_now = |(id, entry): &(PrefixId, PrefixEntry<'_>)| {
            let first_live =
                |order: &[LinkId]| order.iter().find(|&&link| !failed.contains(link)).map(|&link| tier(entry, link));
            first_live(&[plan.ranking(*id), entry.default].concat()) > first_live(entry.default)
        };
        spills.push(problem.entries().filter(spills_now).map(|(_, entry)| entry.demand).sum::<f64>());
    }
    let two_views = |values: &[f64]| values[0] + values.iter().sum::<f64>() / values.len() as f64;
    let normal = problem.links().iter().zip(simulate(problem, plan, LinkSet::EMPTY));
    let detoured = problem
        .entries()
        .filter(|(id, entry)| plan.ranking(*id).first().is_some_and(|&first| first != entry.default[0]));
    let total = problem.total_demand().max(1e-99);
    [
        (two_views(&excesses) + excesses.iter().copied().fold(0.0, f64::max)) / total,
        two_views(&spills) / total,
        normal.map(|(link, load)| link.tariff.price * load.max(link.tariff.commit)).sum(),
        detoured.map(|(_, entry)| entry.demand).sum::<f64>() / total,
    ]
}

/// Whether no link comes before one of a better tier, unless it may spill.
fn is_allowed(problem: &Problem, entry: &PrefixEntry<'_>, ranking: &[LinkId]) -> bool {
    ranking.iter().enumerate().all(|(rank, &link)| {
        let passes = |other: &LinkId| !ranking[..rank].contains(other) && tier(entry, *other) < tier(entry, link);
        !entry.default.iter().any(passes)
            || (problem.network().objective.may_spill() && !entry.held_back.contains(&link))
    })
}

#[test]
fn the_terms_agree_with_simulation() {
    for seed in 0..200 {
        let problem = priced(&awkward(seed, 6, 20), seed);
        let plan = arbitrary_plan(&problem, seed);
        let EconomyFigures { excess, spill, cost, detour } = figures(&problem, &plan);
        for (ours, simulated) in [excess, spill, cost, detour].into_iter().zip(simulated_terms(&problem, &plan)) {
            assert!((ours - simulated).abs() <= 1e-9 * simulated.max(1.0), "seed {seed}: {ours} against {simulated}");
        }
    }
}

#[test]
fn plans_keep_the_rules_and_the_floor_and_never_add_excess() {
    for seed in 0..24 {
        let problem = priced(&awkward(seed, 5, 16), seed);
        let search = Search { max_ranks: Some(3), ..QUICK };
        let fresh = refine(&problem, &search);
        assert!(figures(&problem, &fresh).excess <= figures(&problem, &Plan::default()).excess + 1e-6, "seed {seed}");
        for plan in [fresh, revise(&problem, &arbitrary_plan(&problem, seed), &search, &CALM).plan] {
            assert!(keeps_the_limit(&problem, &plan), "seed {seed}");
            for (&id, ranking) in &plan.rankings {
                assert!(ranking.len() <= 3 && is_allowed(&problem, &problem.entry(id), ranking), "seed {seed}");
            }
            for (outcome, floor) in evaluate(&problem, &plan).outcomes.iter().zip(floors(&problem)) {
                assert!(outcome.balance.omega >= floor.balance.omega * (1.0 - 1e-6), "seed {seed}");
            }
        }
    }
}

#[test]
fn small_problems_mostly_get_the_best_plan_that_there_is() {
    let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]].map(|order| order.map(LinkId));
    let is_best = |&seed: &u64| {
        let rng = &mut Rng::with_seed(seed);
        let mut link =
            |name, price| json!({"name": name, "capacity": rng.u8(10..25), "price": price, "commit": rng.u8(..6)});
        let links = [link("peer", 0), link("cheap", 2), link("dear", 3)];
        let tiers = [json!([["peer"], ["dear", "cheap"]]), json!([["dear", "cheap"], ["peer"]])];
        let prefix =
            |n: usize| json!({"prefix": format!("10.{n}.0.0/16"), "demand": rng.u8(2..8), "tiers": tiers[n / 3]});
        let prefixes: Vec<Value> = (0..4).map(prefix).collect();
        let problem = parse(
            &json!({"objective": "economy", "spill": true, "max_failures": 1, "links": links, "prefixes": prefixes}),
        );
        let terms = |plan: &Plan| simulated_terms(&problem, plan).map(|term| (term * 1e6).round() as i64);
        let numbered = |number: usize| {
            let ranking = |n: u32| (PrefixId(n), Ranking::from_slice(&orders[number / 6_usize.pow(n) % 6]));
            Plan { rankings: (0..4).map(ranking).collect() }
        };
        Some(terms(&refine(&problem, &QUICK))) == (0..6_usize.pow(4)).map(|number| terms(&numbered(number))).min()
    };
    let best = (0..20).filter(is_best).count();
    assert!(best >= 18, "{best} of 20");
}

#[test]
fn a_quiet_free_network_keeps_its_first_choices_and_gets_balanced_backups() {
    let free = |network: &mut Network| network.links.iter_mut().for_each(|link| link.tariff = Tariff::default());
    let problem = rebuilt(&SMALL_BORDER.generate(1), free, 0.2);
    let plan = refine(&problem, &QUICK);
    assert_eq!(figures(&problem, &plan), EconomyFigures::default());
    assert!(score(&problem, &plan) < score(&problem, &Plan::default()) * 0.99);
}

#[test]
fn an_outgrown_peer_spills_only_as_long_as_it_must() {
    let problem = SMALL_BORDER.generate(2);
    let (plan, unaided) = (refine(&problem, &QUICK), figures(&problem, &Plan::default()));
    let planned = figures(&problem, &plan);
    assert!(planned.excess == 0.0 && planned.spill > 0.0 && planned.cost < unaided.cost, "{planned:?}");
    assert_eq!(revise(&problem, &plan, &QUICK, &CALM).plan, plan);

    let within_tiers = rebuilt(&problem, |network| network.objective = Objective::Economy { spill: false }, 1.0);
    assert_eq!(figures(&within_tiers, &refine(&within_tiers, &QUICK)).spill, 0.0);
    let night = rebuilt(&problem, |_| {}, 0.4);
    assert_eq!(figures(&night, &revise(&night, &plan, &QUICK, &CALM).plan).spill, 0.0);
}

#[test]
fn a_little_growth_is_met_with_small_moves_and_a_cap_holds() {
    let links = ["a", "b"].map(|name| json!({"name": name, "capacity": 100}));
    let prefixes: Vec<Value> = (0..90).map(|n| json!({"prefix": format!("10.{n}.0.0/16"), "demand": 1})).collect();
    let full = parse(&json!({"objective": "economy", "max_failures": 0, "links": links, "prefixes": prefixes}));
    assert_eq!(refine(&full, &QUICK), Plan::default());
    // It takes four prefixes to come down from 91.8 to 2% under the limit.
    let grown = rebuilt(&full, |_| {}, 1.02);
    assert_eq!(revise(&grown, &Plan::default(), &QUICK, &CALM).plan.rankings.len(), 4);

    let problem = SMALL_BORDER.generate(2);
    let step = revise(&problem, &Plan::default(), &QUICK, &Calm { max_moved_share: 0.03, ..CALM });
    assert!(step.limited && step.improved && moved_share(&problem, &Plan::default(), &step.plan) <= 0.03);
}

#[test]
fn links_on_one_contract_fill_its_commit_together() {
    let shared = |name| json!({"name": name, "capacity": 10, "price": 5, "commit": 15, "contract": "both"});
    let links = [json!({"name": "other", "capacity": 100, "price": 1}), shared("east"), shared("west")];
    let prefixes: Vec<Value> = (0..20).map(|n| json!({"prefix": format!("10.{n}.0.0/16"), "demand": 1})).collect();
    let problem = parse(&json!({"objective": "economy", "max_failures": 0, "links": links, "prefixes": prefixes}));
    assert_eq!(figures(&problem, &refine(&problem, &QUICK)).cost, 5.0 * 15.0 + 5.0);
}

#[test]
fn an_overload_is_shared_out_and_solve_says_what_is_short() {
    let links = [json!({"name": "a", "capacity": 10}), json!({"name": "b", "capacity": 10, "price": 9})];
    let prefixes: Vec<Value> = (0..24).map(|n| json!({"prefix": format!("10.{n}.0.0/16"), "demand": 1})).collect();
    let file = json!({"objective": "economy", "max_failures": 0, "links": links, "prefixes": prefixes}).to_string();
    let plan: Value = serde_json::from_str(&solve(file.as_bytes(), b"", &["--format", "json"]).1).unwrap();
    for link in 0..2 {
        assert_eq!(plan["economy"]["short"][link]["utilization"], 1.2);
    }
    assert!(solve(file.as_bytes(), b"", &[]).1.contains("33.3%"));
    for (old, new, expected) in [
        ("\"price\":9", "\"price\":-9", "link \"b\": price and commit must be"),
        ("\"price\":9", "\"max_utilization\":90", "link \"b\": max_utilization must be a share"),
        ("\"price\":9", "\"contract\":\"a\"", "the links of one contract must"),
        ("economy", "cheap", "expected `balance` or `economy`"),
    ] {
        let (code, _, error) = solve(file.replace(old, new).as_bytes(), b"", &[]);
        assert!(code == 65 && error.contains(expected), "{error}");
    }
}
