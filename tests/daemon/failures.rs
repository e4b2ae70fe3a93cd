//! Links and feeds that fail, over BMP.

use evenkeel::internals::routes::View;

use crate::support::Running;
use crate::support::site::{BmpRouter, FROM_BMP, POLICIES, Site, neighbor, prefixes};
use crate::{rankings_with, wait_at_rest, wait_held};

fn start(routes: &str) -> (Site, Running, BmpRouter, String) {
    let site = Site::new(&format!("{FROM_BMP}\n{routes}"), POLICIES);
    let daemon = site.run();
    let router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge1", &[0, 1, 2, 3]);
    let policy = wait_at_rest(&site, &daemon);
    (site, daemon, router, policy)
}

#[test]
fn a_short_failure_shows_at_once_as_foreseen_and_changes_no_file() {
    let (site, daemon, mut router, policy) = start("hold_down = '1h'\nhold_up = '1s'");
    let foreseen = daemon.metrics().get("evenkeel_scenario_omega", &[("failed", "d"), ("policy", "robust")]);
    router.link_down(3);
    let metrics = daemon.wait_metric("evenkeel_link_up", &[("link", "d")], |up| up == 0.0);
    assert_eq!(metrics.get("evenkeel_live_omega", &[("policy", "robust")]), foreseen);
    wait_held(&daemon, "link_change");
    let metrics = daemon.wait_cycles(3);
    assert_eq!(metrics.get("evenkeel_scenario_omega", &[("failed", "none"), ("policy", "robust")]), foreseen);
    router.link_up(3);
    assert_eq!(wait_at_rest(&site, &daemon), policy);
    assert_eq!(daemon.metrics().all("evenkeel_publishes_total", &[]), [1.0, 1.0]);
}

#[test]
fn a_long_failure_is_planned_around_until_the_link_has_stayed_up() {
    let (site, daemon, mut router, _) = start("hold_down = '500ms'\nhold_up = '2s'");
    router.link_down(3);
    daemon.wait("a plan without d", || (rankings_with(&site, "d") == 0).then_some(()));
    wait_at_rest(&site, &daemon);
    assert_eq!(site.plan()["scenarios"].as_array().unwrap().len(), 7, "any two of the three that are left");
    let returned = std::time::Instant::now();
    router.link_up(3);
    daemon.wait("a plan with d", || (rankings_with(&site, "d") > 0).then_some(()));
    assert!(returned.elapsed().as_secs() >= 2);
}

#[test]
fn a_flapping_link_changes_the_files_once() {
    let (site, daemon, mut router, _) = start("hold_down = '500ms'\nhold_up = '1h'");
    router.link_down(3);
    daemon.wait("a plan without d", || (rankings_with(&site, "d") == 0).then_some(()));
    wait_at_rest(&site, &daemon);
    let published = daemon.metrics().all("evenkeel_publishes_total", &[]);
    for _ in 0..2 {
        router.link_up(3);
        daemon.wait_metric("evenkeel_scenarios", &[], |scenarios| scenarios == 11.0);
        router.link_down(3);
        daemon.wait_metric("evenkeel_scenarios", &[], |scenarios| scenarios == 7.0);
    }
    wait_at_rest(&site, &daemon);
    assert_eq!(daemon.metrics().all("evenkeel_publishes_total", &[]), published);
}

#[test]
fn a_failure_before_the_first_plan_is_not_waited_out() {
    let site = Site::new(&format!("{FROM_BMP}\nhold_down = '1h'"), POLICIES);
    std::fs::remove_file(site.path("demand.csv")).unwrap();
    let daemon = site.run();
    let mut router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge1", &[0, 1, 2, 3]);
    daemon.wait_metric("evenkeel_link_in_service", &[], |used| used == 8.0);
    router.link_down(3);
    daemon.wait_metric("evenkeel_link_up", &[], |up| up == 3.0);
    site.write_demand(0);
    assert_eq!(daemon.wait_ready().get("evenkeel_scenarios", &[]), 7.0);
}

#[test]
fn one_family_can_fail_alone() {
    let (site, daemon, mut router, _) = start("hold_down = '500ms'");
    router.send(&neighbor(3).withdraw(View::PostPolicy, &prefixes()[40..]));
    daemon.wait_metric("evenkeel_link_in_service", &[("link", "d"), ("family", "ipv6")], |used| used == 0.0);
    wait_at_rest(&site, &daemon);
    let metrics = daemon.metrics();
    assert_eq!(metrics.all("evenkeel_link_routes", &[("link", "d")]), [40.0, 0.0]);
    assert_eq!(metrics.get("evenkeel_link_up", &[("link", "d")]), 1.0);
    let plan = site.plan();
    let with_d = plan["rankings"].as_object().unwrap().iter().filter(|(_, ranking)| ranking.to_string().contains('d'));
    let families: std::collections::BTreeSet<bool> = with_d.map(|(prefix, _)| prefix.contains(':')).collect();
    assert_eq!(families, [false].into());
}

#[test]
fn a_lost_feed_is_no_link_failure_however_long_it_lasts() {
    let (site, daemon, router, policy) = start("hold_down = '200ms'\nstale_time = '1s'");
    drop(router);
    let metrics = wait_held(&daemon, "routes");
    assert_eq!(metrics.all("evenkeel_link_up", &[]), [1.0; 4]);
    daemon.wait_cycles(4);
    let _router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge1", &[0, 1, 2, 3]);
    assert_eq!(wait_at_rest(&site, &daemon), policy);
    assert_eq!(daemon.metrics().all("evenkeel_publishes_total", &[]), [1.0, 1.0]);
}

#[test]
fn after_a_restart_nothing_changes_until_every_router_is_back() {
    let site = Site::new(&format!("{FROM_BMP}\nhold_down = '200ms'"), POLICIES);
    let daemon = site.run();
    let connect = |daemon: &Running, name, links| BmpRouter::connect(daemon.address("routes.bmp_listen"), name, links);
    let _routers = [connect(&daemon, "edge1", &[0, 1]), connect(&daemon, "edge2", &[2, 3])];
    daemon.wait_metric("evenkeel_link_in_service", &[], |used| used == 8.0);
    let policy = wait_at_rest(&site, &daemon);
    drop(daemon);

    let daemon = site.run();
    assert!(daemon.wait_ready().get("evenkeel_steered_prefixes", &[]) > 0.0);
    let _first = connect(&daemon, "edge1", &[0, 1]);
    wait_held(&daemon, "link_change");
    daemon.wait_cycles(4);
    assert!(daemon.output().contains("edge2"));
    let _second = connect(&daemon, "edge2", &[2, 3]);
    assert_eq!(wait_at_rest(&site, &daemon), policy);
    assert_eq!(daemon.metrics().all("evenkeel_publishes_total", &[]), [0.0, 0.0]);
}

#[test]
fn our_own_preference_shows_as_applied_and_feeds_nothing_back() {
    let (site, daemon, mut router, policy) = start("");
    let before = daemon.metrics();
    assert_eq!(before.get("evenkeel_applied_ratio", &[]), 0.0);
    router.apply(&site.plan()["rankings"]);
    let after = daemon.wait_metric("evenkeel_applied_ratio", &[], |applied| applied == 1.0);
    assert_eq!(after.all("evenkeel_scenario_omega", &[]), before.all("evenkeel_scenario_omega", &[]));
    assert_eq!(wait_at_rest(&site, &daemon), policy);
}
