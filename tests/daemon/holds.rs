//! Scoring never stops, and a hold is as narrow as its cause.

use evenkeel::internals::routes::encode::table_dump;
use serde_json::{Value, json};

use crate::border::{self, edge, status, swell};
use crate::support::site::{BmpRouter, FROM_BMP, FROM_DUMP, LINKS, POLICIES, Site, neighbor, prefixes, route};
use crate::support::{Running, fail, succeed};
use crate::{rankings_with, wait_at_rest, wait_held};

fn wait_load(daemon: &Running, link: &str, holds: impl Fn(f64) -> bool) -> f64 {
    let labels = [("link", link)];
    daemon
        .wait_metric("evenkeel_link_actual_utilization", &labels, holds)
        .get("evenkeel_link_actual_utilization", &labels)
}

fn wait_reason(daemon: &Running, reason: &str) -> Value {
    daemon.wait(reason, || Some(status(daemon)["plan"].clone()).filter(|plan| plan["reason"] == reason))
}

#[test]
fn while_a_feed_is_away_figures_go_on_and_the_other_router_is_relieved_and_drained() {
    let (site, daemon, [_edge0, edge1]) = border::start("stale_time = '200ms'");
    succeed(&mut site.command(&["freeze"]));
    drop(edge1);
    wait_held(&daemon, "routes");
    let said = status(&daemon);
    assert_eq!(said["verdict"]["level"], "unknown");
    assert!(said["caveats"].to_string().contains("Routers are assumed to have the plan"), "{said}");
    assert!(said["caveats"].to_string().contains("last known routes of edge1"), "{said}");
    assert_eq!(daemon.metrics().all("evenkeel_link_routes_current", &[]), [1.0, 0.0, 0.0, 1.0]);

    swell(&site, "a", |_| true, 11.7e9);
    wait_load(&daemon, "a", |load| (load - 1.17).abs() < 1e-6);
    assert_eq!(status(&daemon)["verdict"]["headline"], "a is overloaded now, at 117%");
    let away = ["b", "c"].map(|link| wait_load(&daemon, link, |_| true));
    assert!(succeed(&mut site.command(&["resume"])).contains("still held: edge1 has been away"));
    wait_reason(&daemon, "relief");
    wait_load(&daemon, "a", |load| load <= 1.0);
    assert_eq!(["b", "c"].map(|link| wait_load(&daemon, link, |_| true)), away, "nothing goes to the doubted links");

    assert!(succeed(&mut site.command(&["drain", "a"])).contains("No traffic remains"));
    wait_load(&daemon, "a", |load| load == 0.0);
    assert!(succeed(&mut site.command(&["history"])).lines().nth(1).unwrap().contains(" drain "));
    assert!(fail(&mut site.command(&["drain", "b"]), 1).contains("not in force"));
}

#[test]
fn after_a_restart_the_old_dump_of_a_silent_router_does_not_stop_a_drain_on_the_other() {
    let routers = [0, 1].map(|number| format!("{{name = 'edge{number}', mrt = 'edge{number}.mrt'}}")).join(", ");
    let site = Site::new(&format!("max_dump_age = '1h'\nrouters = [{routers}]"), POLICIES);
    let mut settings = site.read("evenkeel.toml");
    for (number, links) in border::LINKS_OF.into_iter().enumerate() {
        let routes = vec![(0, route(links[0])), (1, route(links[1]))];
        let table = prefixes().into_iter().map(|prefix| (prefix, routes.clone()));
        site.write(
            &format!("edge{number}.mrt"),
            table_dump([10, 255, 0, number as u8 + 1].into(), 1, &links.map(neighbor), table),
        );
        for name in links.map(|link| format!("name = '{}'\n", LINKS[link])) {
            settings = settings.replace(&name, &format!("{name}router = 'edge{number}'\n"));
        }
    }
    site.write("evenkeel.toml", settings);
    wait_at_rest(&site, &site.run());
    std::fs::File::open(site.path("edge1.mrt")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();

    let daemon = site.run();
    wait_held(&daemon, "routes");
    assert!(succeed(&mut site.command(&["drain", "a"])).contains("No traffic remains"));
    assert!(prefixes().iter().all(|prefix| site.plan()["rankings"][prefix.to_string()][0] != "a"));
}

#[test]
fn a_router_that_the_others_have_lost_too_is_planned_without() {
    let (site, daemon, [mut edge0, edge1]) = border::start("hold_down = '300ms'");
    drop(edge1);
    edge0.send(&edge(1).peer_down());
    daemon.wait("a plan without edge1", || (rankings_with(&site, "b") + rankings_with(&site, "c") == 0).then_some(()));
    wait_at_rest(&site, &daemon);
    assert_eq!(daemon.metrics().all("evenkeel_link_up", &[]), [1.0, 0.0, 0.0, 1.0]);
    assert!(status(&daemon)["caveats"].to_string().contains("Gone"));
}

#[test]
fn an_overload_in_a_hold_down_is_relieved_at_once_and_by_no_more_than_it_takes() {
    let (site, daemon, [_edge0, mut edge1]) = border::start("hold_down = '1h'");
    edge1.link_down(2);
    wait_held(&daemon, "link_change");
    let before = site.plan();
    let total = swell(&site, "a", |link| link != "c", 13.7e9);
    let moved_bps = wait_reason(&daemon, "relief")["moved_share"].as_f64().unwrap() * total;
    let load = wait_load(&daemon, "a", |load| load <= 1.0 && load > 0.5);
    assert!((moved_bps - (1.37 - load) * 10e9).abs() < 1e3, "only a's traffic moves");
    assert!(moved_bps < 1.5 * 3.7e9, "{moved_bps}");
    let first_on_c =
        |plan: &Value| prefixes().into_iter().filter(|one| plan["rankings"][one.to_string()][0] == "c").count();
    assert_eq!(first_on_c(&site.plan()), first_on_c(&before), "c gets its traffic back when it returns");
    wait_held(&daemon, "link_change");
}

#[test]
fn on_a_disk_that_takes_nothing_figures_stay_true_and_a_drain_takes_effect() {
    let (site, daemon, _routers) = border::start("");
    // A folder in a draft's place makes the write fail, as a full disk would, and needs no root.
    let drafts =
        (1..20).map(|id| format!("state/.plan-{id:08}.json.draft")).chain(["state/.controls.json.draft".into()]);
    let drafts: Vec<_> = drafts.map(|name| site.path(&name)).collect();
    drafts.iter().for_each(|draft| std::fs::create_dir(draft).unwrap());
    swell(&site, "a", |_| true, 9e9);
    wait_held(&daemon, "state");
    wait_load(&daemon, "a", |load| (load - 0.9).abs() < 1e-6);
    swell(&site, "a", |_| true, 12.2e9);
    wait_reason(&daemon, "relief");

    let error = fail(&mut site.command(&["drain", "a"]), 1);
    assert!(error.contains("a is drained.") && error.contains("; it will not survive a restart"), "{error}");
    wait_load(&daemon, "a", |load| load == 0.0);
    drafts.iter().for_each(|draft| std::fs::remove_dir(draft).unwrap());
    wait_at_rest(&site, &daemon);
    daemon.wait("the drain to be saved", || {
        site.read("state/controls.json").contains(r#""drained":["a"]"#).then_some(())
    });
}

#[test]
fn the_load_now_is_that_of_what_routers_show_and_follows_them_between_cycles() {
    let site = Site::new(FROM_BMP, &format!("interval = '1h'\n{POLICIES}"));
    let total = site.write_demand(0);
    let daemon = site.run();
    let mut router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge1", &[0, 1, 2, 3]);
    let metrics = daemon.wait_ready();
    let planned = metrics.get("evenkeel_live_omega", &[("policy", "robust")]);
    assert_eq!(metrics.get("evenkeel_actual_omega", &[]), total / 10e9);
    assert_eq!(status(&daemon)["verdict"]["level"], "failing");

    router.apply(&site.plan()["rankings"]);
    daemon.wait_metric("evenkeel_actual_omega", &[], |omega| omega == planned);
    assert_eq!(status(&daemon)["verdict"]["level"], "safe");
    router.apply(&json!({}));
    daemon.wait_metric("evenkeel_actual_omega", &[], |omega| omega == total / 10e9);
}

#[test]
fn the_verdict_does_not_flap_while_a_new_plan_is_on_its_way() {
    let site = Site::new(FROM_BMP, &format!("interval = '1h'\n{POLICIES}"));
    let write_quiet_demand = |seed| {
        site.write_demand(seed);
        site.write(
            "demand.csv",
            site.read("demand.csv").replace("bps", "kbps").replace('\n', "e-4\n").replacen("e-4", "", 1),
        );
    };
    write_quiet_demand(0);
    let daemon = site.run();
    let mut router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge1", &[0, 1, 2, 3]);
    daemon.wait_ready();
    router.apply(&site.plan()["rankings"]);
    let uptake_while_safe = || {
        assert_eq!(status(&daemon)["verdict"]["level"], "safe");
        daemon.metrics().get("evenkeel_applied_ratio", &[])
    };
    daemon.wait("the first plan to show", || (uptake_while_safe() == 1.0).then_some(()));
    let first = site.plan();
    write_quiet_demand(1);
    daemon.wait("a second plan", || (uptake_while_safe() < 1.0 && site.plan() != first).then_some(()));
    router.apply(&site.plan()["rankings"]);
    daemon.wait("the second plan to show", || (uptake_while_safe() == 1.0).then_some(()));
}

#[test]
fn demand_that_lost_half_its_rows_or_dwarfs_the_links_is_not_planned_from() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let daemon = site.run();
    let (policy, whole) = (wait_at_rest(&site, &daemon), site.read("demand.csv"));
    let half = whole.lines().take(25).map(|row| format!("{row}\n")).collect();
    for (faulty, cause) in [(half, "collapse"), (whole.replace("bps", "Mbps"), "implausible")] {
        site.write("demand.csv", faulty);
        wait_held(&daemon, cause);
        daemon.wait_cycles(2);
        assert_eq!(
            (site.read("out/bird.conf"), &status(&daemon)["verdict"]["level"]),
            (policy.clone(), &json!("unknown"))
        );
        site.write("demand.csv", &whole);
        assert_eq!(wait_at_rest(&site, &daemon), policy);
    }
}

#[test]
fn orders_say_what_really_happened() {
    let site = Site::new(FROM_DUMP, "");
    let daemon = site.run();
    daemon.wait_ready();
    let said = succeed(&mut site.command(&["drain", "a"]));
    assert!(said.contains("No traffic moves") && !said.contains("is drained"), "{said}");
    assert!(succeed(&mut site.command(&["resume"])).contains("was not frozen"));

    let (site, daemon, _routers) = border::start("");
    succeed(&mut site.command(&["neutral"]));
    let said = daemon.wait("figures of the neutral plan", || {
        let said = succeed(crate::support::evenkeel().args(["status", "--url", &daemon.url]));
        said.contains("No prefix is steered").then_some(said)
    });
    assert!(said.contains("went neutral") && !said.contains("% with the plan,"), "{said}");
}

#[test]
fn a_drain_that_overloads_a_link_says_so_and_so_does_an_order_that_undoes_one() {
    let site = Site::new(FROM_BMP, POLICIES);
    site.write("demand.csv", "prefix,bps\n10.0.0.0/24,30e9\n");
    let daemon = site.run();
    let _router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge1", &[0, 3]);
    wait_at_rest(&site, &daemon);
    let said = succeed(&mut site.command(&["drain", "d"]));
    assert!(said.contains("d is drained. Warning: a is overloaded, at 300%."), "{said}");

    succeed(&mut site.command(&["undrain", "d"]));
    succeed(&mut site.command(&["drain", "a"]));
    let said = succeed(&mut site.command(&["neutral"]));
    assert!(said.contains("traffic may return to the drained a. No policy has an `apply`"), "{said}");
    let caveat = "Drained, but still carrying traffic: a.";
    daemon.wait(caveat, || status(&daemon)["caveats"].to_string().contains(caveat).then_some(()));
}

#[test]
fn dumps_that_came_regularly_and_have_stopped_are_a_feed_that_is_away() {
    let site = Site::new(FROM_DUMP, "");
    site.write("demand.csv", "prefix,bps\n10.0.0.0/24,1000\n");
    let daemon = site.run();
    daemon.wait_ready();
    let links = [0, 1, 2, 3].map(|link| (link as u16, route(link)));
    for second in (1..100).take_while(|_| !site.path("state/dump-periods.json").exists()) {
        std::thread::sleep(std::time::Duration::from_secs(1));
        let table = prefixes().into_iter().map(|prefix| (prefix, links.to_vec()));
        site.write(
            "table.mrt",
            table_dump([10, 255, 0, 1].into(), 1_700_000_000 + second, &[0, 1, 2, 3].map(neighbor), table),
        );
    }
    wait_held(&daemon, "routes");
    let said = status(&daemon);
    assert!(
        said["verdict"]["level"] == "unknown" && said["caveats"].to_string().contains("last known routes"),
        "{said}"
    );
}
