//! Links that are renamed or removed.

use rustix::process::Signal;

use crate::border::status;
use crate::support::site::{FROM_DUMP, POLICIES, Site, prefixes};
use crate::support::{Running, fail, succeed};
use crate::{rankings_with, wait_at_rest};

fn rename(site: &Site, old: &str, new: &str) {
    site.write(
        "evenkeel.toml",
        site.read("evenkeel.toml").replace(&format!("name = '{old}'"), &format!("name = '{new}'")),
    );
}

/// A link's load under the plan, once that has been scored under the present settings.
fn planned_load(daemon: &Running, link: &str) -> f64 {
    let labels = [("link", link), ("policy", "robust")];
    daemon
        .wait_metric("evenkeel_scenario_omega", &[("failed", link)], |_| true)
        .get("evenkeel_link_utilization", &labels)
}

#[test]
fn a_renamed_link_stays_drained_across_a_reload_and_a_restart() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    succeed(&mut site.command(&["drain", "a"]));
    rename(&site, "a", "east");
    daemon.signal(Signal::HUP);
    daemon.wait_output("settings reloaded");
    wait_at_rest(&site, &daemon);
    assert_eq!(planned_load(&daemon, "east"), 0.0);
    drop(daemon);

    rename(&site, "east", "west");
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    assert_eq!(planned_load(&daemon, "west"), 0.0);
    succeed(&mut site.command(&["undrain", "west"]));
}

#[test]
fn a_link_renamed_while_frozen_keeps_its_traffic_under_both_names_and_in_older_plans() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    succeed(&mut site.command(&["freeze"]));
    let (load, ranked) = (planned_load(&daemon, "d"), rankings_with(&site, "d"));
    rename(&site, "d", "big");
    daemon.signal(Signal::HUP);
    assert_eq!(planned_load(&daemon, "big"), load);
    let policy =
        daemon.wait("the new name", || Some(site.read("out/bird.conf")).filter(|text| text.contains("evenkeel_big")));
    let body =
        |name: &str| policy.split_once(&format!("function evenkeel_{name}()")).unwrap().1.split_once("\n}").unwrap().0;
    assert!(
        body("big").contains("/24") && (body("d") == body("big") || body("d").contains("evenkeel_big()")),
        "{policy}"
    );

    succeed(&mut site.command(&["neutral"]));
    succeed(&mut site.command(&["rollback", "1"]));
    assert_eq!((rankings_with(&site, "big"), rankings_with(&site, "d")), (ranked, 0));
}

#[test]
fn a_frozen_plan_is_not_called_safe_while_it_keeps_traffic_from_a_removed_link_that_is_still_up() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let rows: String = prefixes().iter().map(|prefix| format!("{prefix},1e8\n")).collect();
    site.write("demand.csv", format!("prefix,bps\n{rows}"));
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    succeed(&mut site.command(&["freeze"]));
    let taken = site.plan()["rankings"].as_object().unwrap().len() as f64 / 10.0;
    // BGP picks `a`, whose neighbour is now on no link.
    site.write(
        "evenkeel.toml",
        site.read("evenkeel.toml").replace("name = 'a'", "name = 'e'").replace("192.0.2.1'", "192.0.2.9'"),
    );
    daemon.signal(Signal::HUP);
    let headline = format!("Cannot tell: the plan takes {taken} Gbit/s from a neighbour on no link");
    daemon.wait(&headline, || (status(&daemon)["verdict"]["headline"] == headline).then_some(()));
}

#[test]
fn a_removed_link_keeps_a_neutral_entry_point_until_it_is_retired() {
    let site = Site::new(FROM_DUMP, POLICIES);
    wait_at_rest(&site, &site.run());
    site.write("evenkeel.toml", site.read("evenkeel.toml").rsplit_once("[[links]]").unwrap().0);
    succeed(&mut site.command(&["neutral"]));
    assert!(site.read("out/bird.conf").contains("function evenkeel_d()"));

    let daemon = site.run();
    succeed(&mut site.command(&["resume"]));
    assert!(wait_at_rest(&site, &daemon).contains("function evenkeel_d()"));
    assert!(fail(&mut site.command(&["retire", "a"]), 1).contains("remove it there first"));
    succeed(&mut site.command(&["retire", "d"]));
    assert!(!site.read("out/bird.conf").contains("evenkeel_d"));
}
