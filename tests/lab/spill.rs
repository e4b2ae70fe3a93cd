//! Spill on real routers, with transit at 100, a peer at 200 and a customer at 300.

use std::collections::BTreeMap;
use std::fs;

use ipnet::IpNet;

use crate::harness::{
    BMP_ADDRESS, DUMP_FOLDER, LAST_RESORT, LINKS, Lab, ROUTER_CONFIG, Route, Router, SETTINGS_FILE, Setup, bird,
    eventually, frr, neighbors, upstream_as, wait_until,
};
use crate::publishing::{commands, hooked, numbered_prefix, policy_settings};

const PEER: usize = 2;
/// It is on no link.
const CUSTOMER: usize = 3;
const CAPACITIES: [f64; 3] = [40e9, 40e9, 10e9];
const PREFIXES: usize = 80;
/// The peer offers the first of them.
const PEERED: usize = 52;
/// Of each prefix, which makes 130% of the peer's port.
const BUSY_RATE: f64 = 250e6;

/// Gives the peer's routes 200 and the customer's 300. Each line occurs only in one router's configuration.
fn with_bands(config: String) -> String {
    let by_as = |upstream, band| format!("match from AS {} set localpref {band}\n", upstream_as(upstream));
    config
        .replace(bird::HOOKS[PEER], &format!("bgp_local_pref = 200; {}", bird::HOOKS[PEER]))
        .replace(bird::HOOKS[CUSTOMER], "bgp_local_pref = 300;")
        .replace(&frr::hook(LINKS[PEER], 100), &frr::hook(LINKS[PEER], 200))
        .replace(&frr::hook(LINKS[CUSTOMER], 100), " set local-preference 300\n")
        .replace("allow from ebgp\n", &format!("allow from ebgp\n{}{}", by_as(PEER, 200), by_as(CUSTOMER, 300)))
}

fn settings(router: Router) -> String {
    let routes = match router {
        Router::Frr => format!("bmp_listen = '{}:{}'", BMP_ADDRESS.0, BMP_ADDRESS.1),
        _ => format!("mrt = '{DUMP_FOLDER}/*.mrt'"),
    };
    let link = |(upstream, terms): (usize, &str)| {
        let (name, capacity, [v4, v6]) = (LINKS[upstream], CAPACITIES[upstream], neighbors(upstream));
        format!("[[links]]\nname = '{name}'\ncapacity = {capacity}\nneighbors = ['{v4}', '{v6}']\n{terms}\n")
    };
    let links: String = ["price = 0.3", "price = 0.2", "local_pref = 200"].into_iter().enumerate().map(link).collect();
    let planner = "[planner]\ninterval = '500ms'\nobjective = 'economy'\nspill = true\neffort = 0.05\n";
    let policy = policy_settings(router, &commands(router, ROUTER_CONFIG));
    format!("routes.{routes}\ndemand.files = 'demand.csv'\n{planner}{links}{policy}")
}

fn write_demand(lab: &Lab, rate: f64) {
    let rows: String = (0..PREFIXES).map(|number| format!("{},{rate}\n", numbered_prefix(number))).collect();
    fs::write(lab.folder().join("demand.csv"), format!("prefix,bps\n{rows}")).unwrap();
}

/// How many prefixes the router sends to an upstream.
fn sent_to(best: &BTreeMap<IpNet, usize>, upstream: usize) -> usize {
    best.values().filter(|&&chosen| chosen == upstream).count()
}

fn utilizations(lab: &Lab) -> [f64; 3] {
    let best = lab.best_paths();
    std::array::from_fn(|link| sent_to(&best, link) as f64 * BUSY_RATE / CAPACITIES[link])
}

fn spills_safely(router: Router) {
    let mut lab = Lab::start(Setup { bmp: true, edit_config: with_bands, ..hooked(router) });
    for (upstream, count) in [PREFIXES, PREFIXES, PEERED].into_iter().enumerate() {
        lab.announce(
            upstream,
            (0..count).map(|number| Route { extra_hops: upstream % 2, ..Route::to(numbered_prefix(number)) }),
        );
    }
    wait_until("the peer's port to be outgrown", || utilizations(&lab)[PEER] == 1.3);
    write_demand(&lab, BUSY_RATE);
    let _dumps = (router == Router::Bird).then(|| bird::keep_dumping(&lab));
    let daemon = lab.start_daemon(&settings(router));
    let is_applied = |lab: &Lab| lab.metrics().sum("evenkeel_applied_ratio", &[]) == Some(1.0);
    wait_until("the peer to be at its limit", || (0.85..=0.9).contains(&utilizations(&lab)[PEER]) && is_applied(&lab));
    let cycles = |lab: &Lab| lab.metrics().sum("evenkeel_cycles_total", &[]).unwrap();
    let applied_at = cycles(&lab);
    wait_until("five more cycles", || cycles(&lab) >= applied_at + 5.0);
    let predicted = lab.metrics();
    drop(daemon);
    let omega =
        |failed: &str, policy| predicted.sum("evenkeel_scenario_omega", &[("failed", failed), ("policy", policy)]);
    assert_eq!(omega("none", "default"), Some(1.3), "the lift comes out of the feed");

    for failed in [&[][..], &[0], &[1], &[2], &[0, 2], &[1, 2], &[0, 1]] {
        failed.iter().for_each(|&link| lab.set_link(link, false));
        let label = failed.iter().map(|&link| LINKS[link]).collect::<Vec<_>>().join("+");
        let expected = omega(if failed.is_empty() { "none" } else { &label }, "robust").unwrap();
        eventually(|| {
            let real = utilizations(&lab);
            let highest = real.into_iter().fold(0.0, f64::max);
            let has_settled = failed.iter().all(|&link| real[link] == 0.0) && (highest - expected).abs() < 1e-9;
            has_settled.then_some(()).ok_or(format!("{label} down: {real:?}, but ω was to be {expected}"))
        });
        failed.iter().for_each(|&link| lab.set_link(link, true));
    }
    wait_until("every route to be back", || lab.paths().len() == 2 * PREFIXES + PEERED);

    let mut best = lab.best_paths();
    let spilled: Vec<IpNet> = (0..PEERED).map(numbered_prefix).filter(|prefix| best[prefix] != PEER).take(3).collect();
    lab.announce(CUSTOMER, [Route { extra_hops: 5, ..Route::to(spilled[0]) }]);
    for transit in 0..2 {
        let marked = |prefix, community| Route { communities: vec![community], ..Route::to(prefix) };
        lab.announce(transit, [marked(spilled[1], (65535, 0)), marked(spilled[2], LAST_RESORT)]);
    }
    best.extend(spilled.iter().copied().zip([CUSTOMER, PEER, PEER]));
    lab.wait_for_best(&best);
    lab.withdraw(CUSTOMER, &spilled[..1]);

    write_demand(&lab, BUSY_RATE * 0.6);
    let _daemon = lab.start_daemon(&settings(router));
    wait_until("all traffic to return to the peer", || sent_to(&lab.best_paths(), PEER) == PEERED);
    lab.router.run(&[env!("CARGO_BIN_EXE_evenkeel"), "drain", LINKS[PEER], "--config", SETTINGS_FILE]);
    wait_until("a drain to move all but the two marked routes", || sent_to(&lab.best_paths(), PEER) == 2);
}

#[test]
#[ignore = "needs root and BIRD"]
fn bird_spills_safely() {
    spills_safely(Router::Bird);
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frr_spills_safely() {
    spills_safely(Router::Frr);
}

#[test]
#[ignore = "needs root, BIRD and OpenBGPD"]
fn openbgpd_spills_safely() {
    spills_safely(Router::Openbgpd);
}
