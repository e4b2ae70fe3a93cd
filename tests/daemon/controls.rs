//! The operator's controls.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::support::site::{FROM_DUMP, POLICIES, Site, prefixes};
use crate::support::{fail, succeed};
use crate::{wait_at_rest, wait_held};

fn order(site: &Site, arguments: &[&str]) -> Value {
    serde_json::from_str(&succeed(site.command(arguments).args(["--format", "json"]))).unwrap()
}

#[test]
fn a_freeze_survives_a_restart_and_diff_shows_what_resuming_will_do() {
    let site = Site::new(FROM_DUMP, &format!("max_moved_share = 1\n{POLICIES}"));
    let daemon = site.run();
    let policy = wait_at_rest(&site, &daemon);
    assert_eq!(std::fs::metadata(site.path("state/control.sock")).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(succeed(&mut site.command(&["diff"])).contains("the same as the published one"));
    order(&site, &["freeze"]);
    drop(daemon);
    assert!(fail(&mut site.command(&["resume"]), 1).contains("no daemon is running"));

    let total = site.write_demand(1);
    let daemon = site.run();
    daemon.wait_metric("evenkeel_demand_bps", &[], |demand| demand == total);
    wait_held(&daemon, "frozen");
    daemon.wait_cycles(2);
    assert_eq!(site.read("out/bird.conf"), policy);
    let (before, difference) = (site.plan(), order(&site, &["diff"])["next"]["difference"].clone());
    order(&site, &["resume"]);
    wait_at_rest(&site, &daemon);

    let (after, demand) = (site.plan(), site.read("demand.csv"));
    let first = |plan: &Value, prefix: &str| plan["rankings"][prefix][0].as_str().unwrap_or("a").to_owned();
    let rows = demand.lines().skip(1).map(|row| row.split_once(',').unwrap());
    let moved: f64 = rows
        .filter(|(prefix, _)| first(&before, prefix) != first(&after, prefix))
        .map(|(_, bps)| bps.parse::<f64>().unwrap())
        .sum();
    assert!(moved > 0.0);
    assert_eq!(difference["moved_bps"], moved);
}

#[test]
fn under_economy_diff_gives_the_terms_that_decide() {
    let site = Site::new(FROM_DUMP, &format!("objective = 'economy'\nmax_moved_share = 1\n{POLICIES}"));
    site.write("evenkeel.toml", site.read("evenkeel.toml").replace("name = 'a'", "name = 'a'\nprice = 2"));
    site.write("demand.csv", "prefix,bps\n10.0.0.0/24,1e9\n");
    succeed(&mut site.command(&["neutral"]));
    let daemon = site.run();
    daemon.wait_metric("evenkeel_demand_bps", &[], |demand| demand == 1e9);
    let said = succeed(&mut site.command(&["diff"]));
    assert!(said.contains("cost 2000 to 0; detour 0.0% to 100.0%"), "{said}");
}

#[test]
fn each_rollback_goes_one_plan_further_back_and_freezes() {
    let site = Site::new(FROM_DUMP, &format!("max_moved_share = 1\n{POLICIES}"));
    let daemon = site.run();
    let policies = [0, 1, 2].map(|seed| {
        let total = site.write_demand(seed);
        daemon.wait_metric("evenkeel_demand_bps", &[], |demand| demand == total);
        wait_at_rest(&site, &daemon)
    });
    for policy in [&policies[1], &policies[0]] {
        order(&site, &["rollback"]);
        assert_eq!(&site.read("out/bird.conf"), policy);
    }
    assert!(fail(&mut site.command(&["rollback"]), 1).contains("no earlier plan"));
    assert!(fail(&mut site.command(&["rollback", "99"]), 1).contains("plan 99 is not in the history"));
    daemon.wait_cycles(3);
    assert_eq!(site.read("out/bird.conf"), policies[0]);
    order(&site, &["rollback", "3"]);
    assert_eq!(site.read("out/bird.conf"), policies[2]);
    assert_eq!(order(&site, &["history"])["history"].as_array().unwrap().len(), 6);
}

#[test]
fn going_neutral_works_with_the_daemon_up_or_down_and_lasts() {
    for daemon_is_up in [true, false] {
        let site = Site::new(FROM_DUMP, POLICIES);
        let daemon = site.run();
        wait_at_rest(&site, &daemon);
        let daemon = daemon_is_up.then_some(daemon);
        order(&site, &["neutral"]);
        assert!(!site.read("out/bird.conf").contains("/24") && site.plan()["rankings"] == json!({}));
        drop(daemon);

        let daemon = site.run();
        wait_held(&daemon, "frozen");
        let metrics = daemon.wait_cycles(3);
        assert_eq!(
            metrics.get("evenkeel_score", &[("policy", "robust")]),
            metrics.get("evenkeel_score", &[("policy", "default")])
        );
        assert_eq!(site.plan()["rankings"], json!({}));
        order(&site, &["resume"]);
        assert!(wait_at_rest(&site, &daemon).contains("/24"));
    }
}

#[test]
fn a_drain_moves_what_it_can_names_the_rest_and_survives_a_restart() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let only_on_a = prefixes()[0];
    site.write("table.mrt", Site::dump(|link, prefix| link == 0 || prefix != only_on_a));
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    assert!(fail(&mut site.command(&["drain", "A"]), 1).contains("did you mean `a`?"));
    let remainder = order(&site, &["drain", "a"])["remainder"].clone();
    assert_eq!((&remainder["remaining_prefixes"], &remainder["largest"][0]["prefix"]), (&json!(1), &json!(only_on_a)));
    assert_eq!(site.plan()["rankings"].as_object().unwrap().values().filter(|ranking| ranking[0] != "a").count(), 47);
    drop(daemon);

    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    let (metrics, a) = (daemon.metrics(), [("link", "a"), ("policy", "robust")]);
    let stuck = remainder["remaining_bps"].as_f64().unwrap() / 10e9;
    assert_eq!(
        (metrics.get("evenkeel_link_utilization", &a), metrics.get("evenkeel_link_drained", &a[..1])),
        (stuck, 1.0)
    );
    order(&site, &["drain", "b"]);
    order(&site, &["drain", "c"]);
    assert!(fail(&mut site.command(&["drain", "d"]), 1).contains("the last link"));
    order(&site, &["undrain", "a"]);
    daemon.wait_metric("evenkeel_link_utilization", &a, |utilization| utilization > stuck);
    order(&site, &["freeze"]);
    assert!(fail(&mut site.command(&["drain", "a"]), 1).contains("not in force"));
}

#[test]
fn an_order_whose_apply_fails_says_so() {
    let site = Site::new(FROM_DUMP, "[[policies]]\nformat = 'bird'\npath = 'bird.conf'\napply = ['false']");
    let daemon = site.run();
    daemon.wait_ready();
    assert!(fail(&mut site.command(&["neutral"]), 1).contains("publishing failed"));
    let said = succeed(&mut site.command(&["freeze"]));
    assert!(said.contains("still on its way to") && said.contains("bird.conf"), "{said}");
}

#[test]
fn two_daemons_cannot_share_a_state_directory_however_deep() {
    let site = Site::new(FROM_DUMP, "");
    site.write("evenkeel.toml", format!("state_dir = '{}'\n{}", "deep/".repeat(40), site.read("evenkeel.toml")));
    let daemon = site.run();
    daemon.wait_ready();
    assert!(fail(&mut site.command(&["run"]), 1).contains("is in use"));
    assert_eq!(order(&site, &["history"])["history"][0]["reason"], "first");
}
