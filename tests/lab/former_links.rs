//! One link is renamed and one removed, while the router's filters still call both by their old names.

use evenkeel::internals::model::FormerLink;

use crate::harness::{LINKS, Lab, ROUTER_CONFIG, Router};
use crate::publishing::{Command, Desk, Plan, commands, hooked, lab_with_routes, numbered_prefix, wait_for_plan};

const PREFIXES: usize = 8;
const NEW_NAMES: [&str; 4] = ["renamed", LINKS[1], LINKS[2], ""];

fn plan(ranking: &[usize]) -> Plan {
    (0..PREFIXES).map(|number| (numbered_prefix(number), ranking.to_vec())).collect()
}

fn former(name: &str, successor: Option<&str>) -> FormerLink {
    FormerLink { name: name.into(), router: None, successor: successor.map(Into::into) }
}

fn old_hooks_keep_working(router: Router, commands: Vec<Command>) -> (Lab, Desk) {
    let lab = lab_with_routes(hooked(router), PREFIXES);
    let desk = Desk::new(&lab, router, commands, "");
    desk.publish(&plan(&[3, 0, 1]));
    wait_for_plan(&lab, PREFIXES, &plan(&[3, 0, 1]));
    let former_links = [former(LINKS[0], Some(NEW_NAMES[0])), former(LINKS[3], None)];
    let status = desk.publish_renamed(&plan(&[0, 2, 1]), NEW_NAMES, &former_links);
    assert!(status.current, "{status:?}");
    wait_for_plan(&lab, PREFIXES, &plan(&[0, 2, 1]));

    let status = desk.publish_renamed(&plan(&[1, 3, 0]), LINKS, &[former(NEW_NAMES[0], Some(LINKS[0]))]);
    assert!(status.current, "{status:?}");
    wait_for_plan(&lab, PREFIXES, &plan(&[1, 3, 0]));
    (lab, desk)
}

#[test]
#[ignore = "needs root and BIRD"]
fn bird_keeps_old_hooks_and_refuses_to_lose_one_that_it_calls() {
    let (_lab, desk) = old_hooks_keep_working(Router::Bird, commands(Router::Bird, ROUTER_CONFIG));
    assert!(desk.publish_renamed(&plan(&[1]), NEW_NAMES, &[]).error.unwrap().starts_with("check"));
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frr_keeps_old_hooks_in_whole_files() {
    let without_show = commands(Router::Frr, ROUTER_CONFIG).into_iter().filter(|(key, _)| *key != "show");
    old_hooks_keep_working(Router::Frr, without_show.collect());
}

#[test]
#[ignore = "needs root, BIRD and FRR"]
fn frr_loses_a_retired_route_map_only_when_nothing_calls_it() {
    let (lab, desk) = old_hooks_keep_working(Router::Frr, commands(Router::Frr, ROUTER_CONFIG));
    let status = desk.publish_renamed(&plan(&[1, 2]), ["", LINKS[1], LINKS[2], LINKS[3]], &[]);
    assert!(status.current, "{status:?}");
    wait_for_plan(&lab, PREFIXES, &plan(&[1, 2]));
    let running = lab.router.run(&["vtysh", "-d", "bgpd", "-c", "show running-config"]);
    assert!(running.contains("route-map evenkeel-transit-a permit") && !running.contains("renamed"), "{running}");
}
