//! The proof: with the daemon stopped, a real router lands where the daemon said it would after every one or two
//! failures. With `--nocapture` it prints the tables of `docs/figures/failover.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::fs;

use ipnet::IpNet;

use crate::harness::{
    BMP_ADDRESS, DUMP_FOLDER, LINKS, Lab, Metrics, REJECT, ROUTER_CONFIG, Route, Router, Setup, bird, eventually, get,
    prefix, same, wait_until,
};
use crate::publishing::{Desk, Marks, Plan, commands, hooked, mark, marks, numbered_prefix, policy_settings};

const PREFIXES: usize = 600;
const CAPACITIES: [f64; 4] = [100e9, 60e9, 40e9, 20e9];
/// The share of the prefixes that each upstream announces.
const REACH: [f64; 4] = [0.97, 0.97, 0.75, 0.5];
const TOTAL_DEMAND: f64 = 60e9;

/// The routes and the demand, the same for every router.
struct Border {
    routes: [Vec<Route>; 4],
    demand: BTreeMap<IpNet, f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Balance {
    delta: f64,
    omega: f64,
    unreachable: f64,
}

impl Border {
    fn generate() -> Border {
        let mut rng = fastrand::Rng::with_seed(1);
        let routes = std::array::from_fn(|upstream| {
            // The transits also send default routes, which carry whatever loses its own.
            let defaults = ["0.0.0.0/0", "::/0"].into_iter().filter(|_| upstream < 2);
            let mut routes: Vec<Route> = defaults.map(prefix).map(Route::to).collect();
            for prefix in (0..PREFIXES).map(numbered_prefix) {
                let extra_hops = if upstream < 2 { rng.usize(1..=3) } else { rng.usize(0..=2) };
                let communities = if rng.f64() < 0.02 { vec![REJECT] } else { Vec::new() };
                if rng.f64() < REACH[upstream] {
                    routes.push(Route { extra_hops, communities, ..Route::to(prefix) });
                }
            }
            routes
        });
        let weight = |number: usize| 1.0 / (number + 5) as f64;
        let sum: f64 = (0..PREFIXES).map(weight).sum();
        let rate = |number| (numbered_prefix(number), (TOTAL_DEMAND * weight(number) / sum).round());
        Border { routes, demand: (0..PREFIXES).map(rate).collect() }
    }

    /// The routes that the router's filter lets in while `failed` are down, and nothing else.
    fn expected_marks(&self, plan: &Plan, failed: &[usize]) -> Marks {
        let live = (0..4).filter(|upstream| !failed.contains(upstream));
        live.flat_map(|upstream| self.routes[upstream].iter().map(move |route| (route, upstream)))
            .filter(|(route, _)| route.communities.is_empty())
            .map(|(route, upstream)| ((route.prefix, upstream), mark(plan, route.prefix, upstream, 100)))
            .collect()
    }

    /// Sends the demand along the router's best paths, once they have settled.
    fn measure(&self, lab: &Lab, plan: &Plan, failed: &[usize]) -> Balance {
        let expected = self.expected_marks(plan, failed);
        let routed: BTreeSet<IpNet> = expected.keys().map(|(prefix, _)| *prefix).collect();
        eventually(|| same(&marks(lab), &expected));
        let mut best = lab.best_paths();
        wait_until("best paths to settle", || {
            let before = std::mem::replace(&mut best, lab.best_paths());
            best == before && best.keys().eq(&routed)
        });
        let (mut loads, mut unreachable) = ([0.0; 4], 0.0);
        for (prefix, rate) in &self.demand {
            match std::iter::successors(Some(*prefix), IpNet::supernet).find_map(|cover| best.get(&cover)) {
                Some(&upstream) => loads[upstream] += rate,
                None => unreachable += rate,
            }
        }
        let live = (0..4).filter(|upstream| !failed.contains(upstream));
        let utilisations = live.map(|upstream| loads[upstream] / CAPACITIES[upstream]);
        let omega = utilisations.clone().fold(0.0, f64::max);
        Balance { delta: omega - utilisations.fold(omega, f64::min), omega, unreachable }
    }

    /// Measures with no failure, then with every link and every pair really down.
    fn measure_every_failure(&self, lab: &mut Lab, plan: &Plan) -> Vec<(String, Balance)> {
        let mut results = vec![("none".to_owned(), self.measure(lab, plan, &[]))];
        for (first, first_name) in LINKS.iter().enumerate() {
            lab.set_link(first, false);
            results.push((first_name.to_string(), self.measure(lab, plan, &[first])));
            for (second, second_name) in LINKS.iter().enumerate().skip(first + 1) {
                lab.set_link(second, false);
                results.push((format!("{first_name}+{second_name}"), self.measure(lab, plan, &[first, second])));
                lab.set_link(second, true);
            }
            lab.set_link(first, true);
        }
        results.sort_by_key(|(failed, _)| (failed != "none", failed.contains('+')));
        results
    }
}

fn settings(router: Router) -> String {
    let routes = match router {
        Router::Frr => format!("bmp_listen = '{}:{}'", BMP_ADDRESS.0, BMP_ADDRESS.1),
        _ => format!("mrt = '{DUMP_FOLDER}/*.mrt'"),
    };
    let capacities = CAPACITIES.map(|capacity| capacity.to_string());
    let links = Lab::link_settings(capacities.each_ref().map(String::as_str));
    let policy = policy_settings(router, &commands(router, ROUTER_CONFIG));
    format!(
        "routes.{routes}\ndemand.files = 'demand.csv'\nplanner.interval = '500ms'
         {links}{policy}[[policies]]\nformat = 'json'\npath = 'plan.json'\n"
    )
}

fn published_plan(lab: &Lab) -> Result<Plan, String> {
    let text = fs::read_to_string(lab.folder().join("plan.json")).map_err(|error| error.to_string())?;
    let file: serde_json::Value = serde_json::from_str(&text).unwrap();
    let rankings: BTreeMap<IpNet, Vec<String>> = serde_json::from_value(file["rankings"].clone()).unwrap();
    let upstream = |name: &String| LINKS.iter().position(|link| link == name).unwrap();
    Ok(rankings.iter().map(|(prefix, names)| (*prefix, names.iter().map(upstream).collect())).collect())
}

/// Runs the daemon until the router holds its plan and has fed that back for ten cycles, then kills it.
fn close_the_loop(lab: &Lab, router: Router, border: &Border) -> (Plan, Metrics) {
    let rows: String = border.demand.iter().map(|(prefix, rate)| format!("{prefix},{rate}\n")).collect();
    fs::write(lab.folder().join("demand.csv"), format!("prefix,bps\n{rows}")).unwrap();
    let _dumps = (router == Router::Bird).then(|| bird::keep_dumping(lab));
    if router != Router::Frr {
        let last_dump = format!("{DUMP_FOLDER}/{}.mrt", if router == Router::Bird { "master6" } else { "table" });
        let start = std::time::SystemTime::now();
        let written = || fs::metadata(lab.folder().join(&last_dump)).and_then(|file| file.modified());
        wait_until("a dump of the full table", || written().is_ok_and(|time| time > start));
    }
    let _daemon = lab.start_daemon(&settings(router));
    eventually(|| get(&lab.router, "/readyz"));
    let plan = eventually(|| published_plan(lab));
    eventually(|| same(&marks(lab), &border.expected_marks(&plan, &[])));

    let cycles = || lab.metrics().sum("evenkeel_cycles_total", &[]).unwrap();
    wait_until("the feed to show the plan", || lab.metrics().sum("evenkeel_applied_ratio", &[]) == Some(1.0));
    let applied_at = cycles();
    wait_until("ten more cycles", || cycles() >= applied_at + 10.0);
    let metrics = lab.metrics();
    assert_eq!(metrics.sum("evenkeel_publishes_total", &[]), Some(2.0), "each of the two files is published once");
    assert_eq!(lab.sessions_established(), 8, "a session was reset");
    (plan, metrics)
}

fn assert_as_exported(results: &[(String, Balance)], metrics: &Metrics, policy: &str) {
    assert_eq!(results.len(), 11);
    let mut largest_error: f64 = 0.0;
    for (failed, Balance { delta, omega, unreachable }) in results {
        for (figure, real) in [("delta", delta), ("omega", omega), ("unreachable_bps", unreachable)] {
            let labels = [("failed", failed.as_str()), ("policy", policy)];
            let exported = metrics.sum(&format!("evenkeel_scenario_{figure}"), &labels).unwrap();
            let error = (exported - real).abs() / real.max(1e-9);
            assert!(error <= 0.01, "{policy}, {failed} down: {figure} is {real}, but {exported} was exported");
            largest_error = largest_error.max(error);
        }
    }
    println!("{policy}: the largest relative error is {largest_error:.0e}");
}

fn lands_as_planned(router: Router) {
    let border = Border::generate();
    let mut lab = Lab::start(Setup { bmp: true, ..hooked(router) });
    (0..4).for_each(|upstream| lab.announce(upstream, border.routes[upstream].clone()));
    border.measure(&lab, &Plan::new(), &[]);

    let (plan, metrics) = close_the_loop(&lab, router, &border);
    let robust = border.measure_every_failure(&mut lab, &plan);
    Desk::new(&lab, router, commands(router, ROUTER_CONFIG), "").publish(&Plan::new());
    let default = border.measure_every_failure(&mut lab, &Plan::new());

    let mut table = format!("{router:?}, {} prefixes steered\n", plan.len());
    for ((failed, default), (_, robust)) in default.iter().zip(&robust) {
        let figures = [default.delta, robust.delta, default.omega, robust.omega].map(|figure| format!("{figure:.3}"));
        writeln!(table, "| {failed} | {} |", figures.join(" | ")).unwrap();
    }
    println!("{table}");
    assert_as_exported(&robust, &metrics, "robust");
    assert_as_exported(&default, &metrics, "default");
    let worst = |results: &[(String, Balance)]| results.iter().map(|(_, balance)| balance.omega).fold(0.0, f64::max);
    assert!(worst(&robust) < worst(&default) && robust[0].1.delta < default[0].1.delta);
}

#[test]
#[ignore = "needs root and BIRD"]
fn bird_lands_as_planned() {
    lands_as_planned(Router::Bird);
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frr_lands_as_planned() {
    lands_as_planned(Router::Frr);
}

#[test]
#[ignore = "needs root, BIRD and OpenBGPD"]
fn openbgpd_lands_as_planned() {
    lands_as_planned(Router::Openbgpd);
}
