//! Dumps and demand files in; policies and metrics out.

use evenkeel::internals::routes::encode::table_dump;

use crate::support::site::{FROM_DUMP, POLICIES, Site, neighbor, prefixes, route};
use crate::support::{evenkeel, fail, succeed};
use crate::{wait_at_rest, wait_held};

#[test]
fn the_policy_and_metrics_follow_a_changed_file_without_waiting_for_the_interval() {
    let site = Site::new(FROM_DUMP, &format!("interval = '1h'\n{POLICIES}"));
    let total = site.write_demand(0);
    let daemon = site.run();
    let metrics = daemon.wait_ready();
    let policy = site.read("out/bird.conf");
    // Unaided, everything leaves by the 10G link `a`, then by `b`, then by the 20G link `c`.
    for (failed, failures, capacity) in [("none", "0", 10e9), ("a", "1", 10e9), ("a+b", "2", 20e9)] {
        let labels = [("failed", failed), ("failures", failures), ("policy", "default")];
        assert_eq!(metrics.get("evenkeel_scenario_omega", &labels), total / capacity);
        assert_eq!(metrics.get("evenkeel_scenario_delta", &labels), total / capacity);
    }
    let robust = metrics.get("evenkeel_scenario_omega", &[("failed", "none"), ("policy", "robust")]);
    assert!(robust < 1.1 * total / 80e9, "{robust}");
    assert_eq!(site.plan()["scenarios"][0]["omega"], robust);
    assert_eq!(metrics.all("evenkeel_scenario_unreachable_bps", &[]), [0.0; 22]);
    assert_eq!(metrics.get("evenkeel_link_routes", &[("link", "a"), ("family", "ipv6")]), 8.0);
    assert_eq!(
        metrics.get("evenkeel_steered_prefixes", &[]),
        site.plan()["rankings"].as_object().unwrap().len() as f64
    );

    let total = site.write_demand(1);
    let metrics = daemon.wait_metric("evenkeel_demand_bps", &[], |demand| demand == total);
    daemon.wait("a new policy", || (site.read("out/bird.conf") != policy).then_some(()));
    assert!(metrics.get("evenkeel_moved_share_total", &[]) <= 1.25, "the first plan, then max_moved_share at most");
    assert!(daemon.stop().success());
    assert!(site.path("out/bird.conf").exists() && !site.path("state/control.sock").exists());
}

#[test]
fn steady_input_publishes_once() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let daemon = site.run();
    daemon.wait_ready();
    let metrics = daemon.wait_cycles(10);
    assert_eq!(metrics.all("evenkeel_publishes_total", &[]), [1.0, 1.0]);
    assert_eq!(metrics.get("evenkeel_cycles_total", &[("outcome", "changed")]), 1.0);
}

#[test]
fn a_bad_file_is_refused_by_name_and_everything_holds() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let daemon = site.run();
    let scenarios = daemon.wait_ready().all("evenkeel_scenario_omega", &[]);
    let policy = wait_at_rest(&site, &daemon);
    let dump = Site::dump(|_, _| true);
    let cases = [
        ("routes", "table.mrt", Some(dump[..dump.len() - 7].to_vec())),
        ("routes", "table.mrt", Some(b"this is no dump at all".to_vec())),
        ("routes", "table.mrt", Some(Vec::new())),
        ("routes", "table.mrt", None),
        ("demand", "demand.csv", Some(b"prefix,bps\n".to_vec())),
        ("demand", "demand.csv", None),
    ];
    for (source, name, contents) in cases {
        let good = std::fs::read(site.path(name)).unwrap();
        let (logged, errors) =
            (daemon.output().len(), daemon.metrics().get("evenkeel_file_errors_total", &[("source", source)]));
        match contents {
            Some(contents) => site.write(name, contents),
            None => std::fs::remove_file(site.path(name)).unwrap(),
        }
        wait_held(&daemon, "bad_file");
        let metrics = daemon.wait_cycles(2);
        assert_eq!(metrics.get("evenkeel_file_errors_total", &[("source", source)]), errors + 1.0);
        assert_eq!(metrics.all("evenkeel_scenario_omega", &[]), scenarios);
        assert!(daemon.output()[logged..].contains(name) && fail(&mut site.command(&["plan"]), 65).contains(name));
        assert_eq!((daemon.get("/readyz").0, site.read("out/bird.conf")), (200, policy.clone()));
        site.write(name, good);
        daemon.wait_metric("evenkeel_policy_held", &[], |held| held == 0.0);
    }
    assert_eq!(wait_at_rest(&site, &daemon), policy);
}

#[test]
fn http_answers_before_there_is_a_plan_and_an_observer_writes_no_policy() {
    let site = Site::new(FROM_DUMP, "");
    std::fs::remove_file(site.path("table.mrt")).unwrap();
    let daemon = site.run();
    assert_eq!(daemon.get("/healthz").0, 200);
    assert_eq!(daemon.metrics().all("evenkeel_link_up", &[]), [0.0; 4]);
    wait_held(&daemon, "bad_file");
    let (status, why) = daemon.get("/readyz");
    assert!(status == 503 && why.contains("table.mrt"), "{status} {why}");
    site.write("table.mrt", Site::dump(|_, _| true));
    assert_eq!(daemon.wait_ready().get("evenkeel_policy_in_force", &[("policy", "default")]), 1.0);
    assert!(!site.path("out").exists());
}

#[test]
fn a_ranking_that_names_a_withdrawn_route_is_repaired() {
    let site = Site::new(FROM_DUMP, &format!("min_gain = 1\nmax_moved_share = 0\n{POLICIES}"));
    let daemon = site.run();
    daemon.wait_ready();
    let on_d = |prefix: &ipnet::IpNet| site.plan()["rankings"][prefix.to_string()][0] == "d";
    let withdrawn = prefixes().into_iter().find(on_d).unwrap();
    site.write("table.mrt", Site::dump(|link, prefix| (link, prefix) != (3, withdrawn)));
    daemon.wait("the repair", || (!on_d(&withdrawn)).then_some(()));
    assert!(succeed(&mut site.command(&["history"])).contains("repaired"));
}

#[test]
fn plan_reports_unrouted_demand_emits_its_problem_and_publishes_nothing() {
    let site = Site::new(FROM_DUMP, POLICIES);
    site.write("demand.csv", site.read("demand.csv") + "203.0.113.9,5000\n");
    let problem = site.path("problem.json");
    let json = |text: String| serde_json::from_str::<serde_json::Value>(&text).unwrap();
    let plan = json(succeed(site.command(&["plan", "--format", "json"]).arg("--emit-problem").arg(&problem)));
    assert_eq!(plan["demand"]["unrouted_bps"], 5000.0);
    let solved = json(succeed(evenkeel().args(["solve", "--algorithm", "greedy", "--format", "json"]).arg(&problem)));
    assert_eq!(solved["summary"]["default"], plan["summary"]["default"]);
    assert!(succeed(&mut site.command(&["plan"])).contains("5 kbit/s unrouted"));
    assert!(!site.path("out").exists() && !site.path("state").exists());
}

#[test]
fn what_init_prints_for_a_dump_can_be_planned_with() {
    let site = Site::new("", "");
    site.write("evenkeel.toml", succeed(evenkeel().arg("init").arg(site.path("table.mrt"))));
    assert!(succeed(&mut site.command(&["plan"])).contains("Scenarios: 11."));
}

#[test]
fn a_router_whose_dump_is_missing_does_not_stop_anothers_from_being_read() {
    let site = Site::new("mrt = ['east.mrt', 'west*.mrt']", "");
    let dump = |router: u8, links: [usize; 2], count| {
        let routes = vec![(0, route(links[0])), (1, route(links[1]))];
        let table = prefixes().into_iter().take(count).map(|prefix| (prefix, routes.clone()));
        table_dump([10, 255, 0, router].into(), 1_700_000_000, &links.map(neighbor), table)
    };
    site.write("demand.csv", "prefix,bps\n10.0.0.0/24,1000\n");
    site.write("east.mrt", dump(1, [0, 1], 40));
    site.write("west1.mrt", dump(2, [2, 3], 40));
    let daemon = site.run();
    daemon.wait_ready();
    std::fs::remove_file(site.path("west1.mrt")).unwrap();
    wait_held(&daemon, "bad_file");
    site.write("east.mrt", dump(1, [0, 1], 30));
    let metrics = daemon.wait_metric("evenkeel_link_routes", &[("link", "a")], |routes| routes == 30.0);
    assert_eq!(metrics.all("evenkeel_link_routes", &[("family", "ipv4")]), [30.0, 30.0, 40.0, 40.0]);
    daemon.wait("the verdict", || daemon.get("/api/v1/status").1.contains("are in doubt").then_some(()));
}
