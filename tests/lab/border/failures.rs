//! With the daemon stopped, every single, double and whole-router failure loads each link as the daemon said it would.

use std::collections::BTreeMap;

use serde_json::Value;

use super::network::{Border, Edge, Shape};
use super::operator::{Choices, FLOW_ROUNDS_PER_SECOND, Station};
use super::traffic::{Entry, Meter, POINT, Reading, export_steady_traffic};
use super::workload::{PREFIXES, Workload};
use super::{LINKS, SHAPES, side_by_side};
use crate::harness::{eventually, wait_until};

const A_FIFTH: Option<usize> = Some(PREFIXES / 5);
/// Two thirds of the traffic are nearest to one edge, and a third to the other.
const MIXED: Entry = Entry { at_the_core: 2, at_the_far_edge: 1 };

/// Any two links can just carry the demand, if it is spread well.
fn tight_workload() -> Workload {
    Workload::new([45.0, 35.0, 40.0, 40.0], 66.0)
}

/// What the daemon said before it was stopped.
struct Forecast {
    is_safe: bool,
    /// In the worst scenario, if every guessed tie goes the wrong way.
    pessimistic_omega: f64,
    /// By the scenario's name in the API.
    scenarios: BTreeMap<String, Value>,
}

/// One state of the network: its name in the API, and the router that has gone dark in it.
struct Failure {
    name: String,
    dark: Option<Edge>,
}

impl Forecast {
    fn read(border: &Border, choices: Choices) -> Result<Forecast, String> {
        let pairs =
            (0..4).flat_map(|first| (first + 1..4).map(move |second| format!("{}+{}", LINKS[first], LINKS[second])));
        let others = ["none"].into_iter().chain(LINKS).chain(Edge::BOTH.map(Edge::name)).map(str::to_owned);
        let demand = border.workload.total * choices.bps_per_gigabit(border);
        let mut scenarios = BTreeMap::new();
        for name in pairs.chain(others) {
            let scenario = border.api(&format!("scenarios/{name}"))?;
            let load: f64 = (0..4).filter_map(|link| scenario["links"][link]["load_bps"]["robust"].as_f64()).sum();
            // A busy machine can hold packets or flows back for a while.
            if (load / demand - 1.0).abs() > 0.01 {
                return Err(format!("the daemon sees a demand of {load}, and {demand} is sent"));
            }
            scenarios.insert(name, scenario);
        }
        let status = border.api("status")?;
        let exposures = status["figures"]["exposure"].as_array().into_iter().flatten();
        let pessimistic_omega = exposures.filter_map(|one| one["pessimistic_omega"].as_f64()).fold(0.0, f64::max);
        match status["verdict"]["level"].as_str() {
            // Only a guessed tie is a lasting reason not to know.
            Some("unknown") if pessimistic_omega <= 1.0 => Err(status["verdict"].to_string()),
            level => Ok(Forecast { is_safe: level == Some("safe"), pessimistic_omega, scenarios }),
        }
    }

    /// The largest difference between a link's measured and predicted utilisation.
    fn error(&self, failure: &Failure, reading: &Reading) -> f64 {
        let predicted = |link: usize| self.scenarios[&failure.name]["links"][link]["utilization"]["robust"].as_f64();
        (0..4).map(|link| (predicted(link).unwrap_or(0.0) - reading.utilizations[link]).abs()).fold(0.0, f64::max)
    }
}

/// Goes live, reads the daemon's predictions, and kills it.
fn plan_and_stop(border: &Border, choices: Choices, entry: Entry) -> Forecast {
    // These tests are not about the way to the plan, so it need not take FRR's usual time.
    border.edge(Edge::Frr).run(&[
        "vtysh",
        "-c",
        "configure",
        "-c",
        "bgp route-map delay-timer 1",
        "-c",
        "do write memory",
    ]);
    // The kernel drops a failed link from a group of next hops, and FRR 8.4 does not always put it back.
    border.edge(Edge::Frr).run(&["vtysh", "-c", "configure", "-c", "no zebra nexthop kernel enable"]);
    Meter::new(border, Entry::CORE).read_whole(border);
    let _traffic = choices.flows.then(|| export_steady_traffic(border, entry, FLOW_ROUNDS_PER_SECOND));
    let _station = Station::start_neutral(border, choices);
    border.hook_in(&[0, 1, 2, 3]);
    border.order(&["go-live"]);
    // A plan moves only a part of the traffic at a time. Flows are noisy, so the daemon may never rest by itself.
    wait_until("the whole of a plan", || {
        let metrics = border.metrics();
        metrics.get("evenkeel_plan_limited", &[]) + metrics.get("evenkeel_policy_held", &[("cause", "rollout")]) == 0.0
    });
    border.order(&["freeze"]);
    border.wait_for_routers();
    assert!(border.metrics().get("evenkeel_steered_prefixes", &[]) > 0.0);
    eventually(|| Forecast::read(border, choices))
}

/// Calls `visit` with nothing down, then with every link, every pair of links and each edge really down.
fn for_each_failure(border: &Border, mut visit: impl FnMut(Failure)) {
    let of_links = |name: String| Failure { name, dark: None };
    visit(of_links("none".to_owned()));
    for (first, first_name) in LINKS.iter().enumerate() {
        border.set_link(first, false);
        visit(of_links(first_name.to_string()));
        for (second, second_name) in LINKS.iter().enumerate().skip(first + 1) {
            border.set_link(second, false);
            visit(of_links(format!("{first_name}+{second_name}")));
            border.set_link(second, true);
        }
        border.set_link(first, true);
    }
    for edge in Edge::BOTH {
        border.set_router(edge, false);
        visit(Failure { name: edge.name().to_owned(), dark: Some(edge) });
        border.set_router(edge, true);
        visit(of_links("none".to_owned()));
    }
}

/// Waits for two readings in a row that agree, lose no packet and pass `judge`. Routes that are still moving do not.
fn settled(
    meter: &mut Meter,
    border: &Border,
    failure: &Failure,
    judge: impl Fn(&Reading) -> Result<(), String>,
) -> Reading {
    let mut previous: Option<Reading> = None;
    eventually(|| {
        let reading = meter.read(border, failure.dark);
        let is_steady = previous.replace(reading).is_some_and(|previous| previous.is_like(&reading));
        let verdict = reading.whole().and_then(|_| judge(&reading));
        let verdict = verdict.and_then(|()| is_steady.then_some(reading).ok_or("it keeps changing".to_owned()));
        verdict.map_err(|complaint| format!("{} down: {complaint}", failure.name))
    })
}

fn lands_as_predicted(case: &str, border: Border, choices: Choices, entry: Entry, tolerance: f64) {
    let forecast = plan_and_stop(&border, choices, entry);
    let mut meter = Meter::new(&border, entry);
    let (mut busiest, mut largest_error) = (0.0_f64, 0.0_f64);
    for_each_failure(&border, |failure| {
        let reading = settled(&mut meter, &border, &failure, |reading| {
            let is_near = forecast.error(&failure, reading) <= tolerance;
            is_near
                .then_some(())
                .ok_or_else(|| format!("{reading:?} against {}", forecast.scenarios[&failure.name]["links"]))
        });
        busiest = busiest.max(reading.busiest());
        largest_error = largest_error.max(forecast.error(&failure, &reading));
    });
    let (shape, percent, points) = (border.shape, busiest * 100.0, largest_error / POINT);
    println!("{case}; {shape}: the busiest link had {percent:.1}%, and the largest error was {points:.2} points");
    assert!(!forecast.is_safe || busiest <= 1.0 + tolerance);
}

#[test]
#[ignore = "needs root, BIRD, FRR and Python"]
fn with_default_settings_every_failure_is_within_a_point() {
    side_by_side(&SHAPES, |shape| {
        let border = Border::start(shape, tight_workload());
        lands_as_predicted("default settings", border, Choices::default(), Entry::CORE, POINT);
    });
}

#[test]
#[ignore = "needs root, BIRD, FRR and Python"]
fn with_a_fifth_steered_and_stated_shares_every_failure_is_within_a_point() {
    let choices = Choices { max_steered: A_FIFTH, shares_of: Some(MIXED), ..Choices::default() };
    side_by_side(&SHAPES, |shape| {
        lands_as_predicted("traffic_share", Border::start(shape, tight_workload()), choices, MIXED, POINT);
    });
}

#[test]
#[ignore = "needs root, BIRD, FRR, pmacct and Python"]
fn with_a_fifth_steered_and_flows_every_failure_is_within_three_points() {
    let choices = Choices { max_steered: A_FIFTH, flows: true, ..Choices::default() };
    side_by_side(&SHAPES, |shape| {
        lands_as_predicted("flows", Border::start(shape, tight_workload()), choices, MIXED, 3.0 * POINT);
    });
}

#[test]
#[ignore = "needs root, BIRD, FRR and Python"]
fn with_multipath_every_failure_is_within_three_points() {
    // More packets, so that the hash spreads them evenly.
    let entry = Entry { at_the_core: 4, at_the_far_edge: 2 };
    let choices = Choices { max_steered: A_FIFTH, shares_of: Some(entry), states_multipath: true, flows: false };
    side_by_side(&SHAPES[..2], |shape| {
        let mut workload = tight_workload();
        workload.upstream_ases[1] = workload.upstream_ases[0];
        lands_as_predicted("multipath", Border::start(shape, workload), choices, entry, 3.0 * POINT);
    });
}

fn is_never_safe_while_overloaded(shape: Shape) {
    let border = Border::start(shape, tight_workload());
    let forecast = plan_and_stop(&border, Choices { max_steered: A_FIFTH, ..Choices::default() }, Entry::CORE);
    let mut meter = Meter::new(&border, Entry::CORE);
    let (mut busiest, mut likely) = (0.0_f64, 0.0_f64);
    let most = if forecast.is_safe { 1.0 } else { forecast.pessimistic_omega + POINT };
    for_each_failure(&border, |failure| {
        let scenario = &forecast.scenarios[&failure.name];
        let reading = settled(&mut meter, &border, &failure, |reading| {
            let is_back = |link: usize| scenario["links"][link]["state"] != "up" || reading.utilizations[link] > POINT;
            let is_right = (0..4).all(is_back) && reading.busiest() <= most;
            is_right.then_some(()).ok_or_else(|| format!("{reading:?}, and the daemon allowed for {most}"))
        });
        busiest = busiest.max(reading.busiest());
        likely = likely.max(scenario["outcome"]["robust"]["omega"].as_f64().unwrap());
    });
    let [busiest, likely, most] = [busiest, likely, forecast.pessimistic_omega].map(|omega| omega * 100.0);
    let verdict = if forecast.is_safe { "safe" } else { "not safe" };
    println!(
        "neither; {shape}: the busiest link had {busiest:.1}%; {verdict}, likely {likely:.1}%, at most {most:.1}%"
    );
}

#[test]
#[ignore = "needs root, BIRD, FRR and Python"]
fn with_neither_shares_nor_flows_the_verdict_is_never_safe_while_a_link_overloads() {
    side_by_side(&SHAPES, is_never_safe_while_overloaded);
}
