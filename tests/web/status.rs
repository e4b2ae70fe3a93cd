//! The verdict in each state of the daemon, and `evenkeel status`.

use std::io::{Read, Write};
use std::net::TcpListener;

use evenkeel::internals::model::Family;
use evenkeel::internals::routes::View;
use evenkeel::internals::routes::encode::{Speaker, table_dump};
use serde_json::json;

use crate::support::site::{BmpRouter, FROM_BMP, FROM_DUMP, POLICIES, Site, neighbor, prefixes, route};
use crate::support::{evenkeel, fail, succeed};
use crate::{ask, assert_close, assert_has, get, json_of, request, wait_verdict, write_even_demand};

#[test]
fn the_verdict_follows_demand_from_safe_to_overloaded() {
    let site = Site::new(FROM_BMP, &format!("max_moved_share = 1.0\n{POLICIES}"));
    let daemon = site.run();
    let mut router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge", &[0, 1, 2, 3]);
    daemon.wait_ready();
    // The links have 10, 10, 20 and 40 Gbit/s: 20 are left after the worst two failures, and 40 after the worst one.
    for (gigabits, level, headline) in [
        (12.0, "safe", "Safe against any one or two failures"),
        (24.0, "at_risk", "Safe against any one failure, but two can overload a link"),
        (48.0, "at_risk", "One failure can overload a link"),
        (96.0, "failing", "is overloaded now"),
    ] {
        write_even_demand(&site, gigabits * 1e9);
        daemon.wait_metric("evenkeel_demand_bps", &[], |demand| demand == gigabits * 1e9);
        daemon.wait_cycles(2);
        router.apply(&site.plan()["rankings"]);
        daemon.wait_metric("evenkeel_applied_ratio", &[], |applied| applied == 1.0);
        let status = wait_verdict(&daemon, headline);
        assert_eq!(status["verdict"]["level"], level);
        let double = &status["figures"]["exposure"][1];
        assert_eq!((&double["failures"], &double["scenarios"]), (&json!(2), &json!(6)));
        assert!((crate::number(&double["floor_omega"]) - gigabits / 20.0).abs() < 1e-3);
        assert_close(&double["outcome"]["default"]["omega"], gigabits / 10.0);
    }
    site.write("demand.csv", "prefix,bps\n");
    assert_eq!(wait_verdict(&daemon, "in doubt")["verdict"]["level"], "unknown");
}

#[test]
fn stranded_traffic_and_lost_groups_are_not_safe_and_observing_judges_the_default() {
    let site = Site::new(FROM_DUMP, "max_failures = 1\n[[risk_groups]]\nname = 'duct'\nlinks = ['b', 'c', 'd']");
    write_even_demand(&site, 12e9);
    let daemon = site.run();
    let status = wait_verdict(&daemon, "a is overloaded now, at 120%");
    assert_eq!(status["policy_in_force"], "default");
    assert_has(&succeed(&mut ask(&daemon, &["status"])), "Note: Observing only");

    write_even_demand(&site, 9e9);
    assert_eq!(wait_verdict(&daemon, "Safe against any one failure")["verdict"]["level"], "safe");
    site.write("table.mrt", Site::dump(|link, prefix| link > 0 || prefix.addr().is_ipv4()));
    wait_verdict(&daemon, "one link failure, but losing a router or risk group can strand traffic");
    site.write("table.mrt", Site::dump(|link, prefix| link == 3 || prefix.addr().is_ipv4()));
    let single =
        &wait_verdict(&daemon, "One failure can strand traffic")["figures"]["exposure"][0]["outcome"]["default"];
    assert_eq!((&single["worst"], &single["stranding"]), (&json!(["d"]), &json!(1)));
    assert_close(&single["unreachable_bps"], 1.5e9);
}

#[test]
fn status_tells_of_waiting_failed_links_drains_and_lost_feeds() {
    let site = Site::new(FROM_BMP, POLICIES);
    write_even_demand(&site, 4.8e9);
    let daemon = site.run();
    assert_eq!(wait_verdict(&daemon, "No figures yet")["links"][0]["state"], "unknown");
    for path in ["plan", "scenarios", "heatmap", "what-if", "explain?address=::1"] {
        assert_eq!(request(&daemon, path).1["error"], "not_ready", "{path}");
    }
    assert_has(&fail(&mut ask(&daemon, &["explain", "10.0.0.1"]), 1), "there are no figures yet");

    let mut router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge\u{1b}[2J", &[0, 1, 2, 3]);
    daemon.wait_ready();
    succeed(&mut site.command(&["drain", "b"]));
    router.link_down(2);
    wait_verdict(&daemon, "Safe against any one or two more failures");
    let text = succeed(&mut ask(&daemon, &["status"]));
    for part in ["Note: Down: c.", "Note: Drained: b.", "Note: The plan is held: c", "up, drained"] {
        assert_has(&text, part);
    }
    assert!(!text.contains('\u{1b}'));
    assert_eq!(json_of(&mut ask(&daemon, &["status"]))["hold"]["cause"], "link_change");
    let map = get(&daemon, "heatmap");
    assert_eq!((&map["down"], &map["omega"]["robust"][2]), (&json!(["c"]), &json!([null, null, null])));

    router.link_down(0);
    router.link_down(1);
    wait_verdict(&daemon, "Only d has routes");
    drop(router);
    daemon.wait("a stale feed", || (get(&daemon, "status")["health"][0]["state"] == "stale").then_some(()));
}

#[test]
fn a_plan_that_cannot_be_published_is_not_called_safe() {
    let refused = "[[policies]]\nformat = 'bird'\npath = 'out/bird.conf'\ncheck = ['false']";
    let site = Site::new(FROM_DUMP, &format!("interval = '1h'\n{refused}"));
    write_even_demand(&site, 9e9);
    let status = wait_verdict(&site.run(), "once routers have the plan");
    assert_has(&status["caveats"].to_string(), "cannot be published");
    assert_eq!(status["verdict"]["level"], "unknown");
}

#[test]
fn the_client_skips_proxies_on_loopback_and_says_when_no_daemon_answers() {
    let site = Site::new(FROM_DUMP, "interval = '1h'");
    let daemon = site.run();
    let stranger = TcpListener::bind("127.0.0.1:0").unwrap();
    let stranger_url = format!("http://{}", stranger.local_addr().unwrap());
    let mut through_proxy = evenkeel();
    through_proxy.args(["status", "--url", daemon.url.trim_start_matches("http://")]);
    succeed(through_proxy.env("ALL_PROXY", &stranger_url).env_remove("NO_PROXY").env_remove("no_proxy"));

    let replies = std::thread::spawn(move || {
        for reply in ["HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nhi", ""] {
            let (mut stream, _) = stranger.accept().unwrap();
            assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
            stream.write_all(reply.as_bytes()).unwrap();
        }
    });
    assert_has(&fail(evenkeel().args(["status", "--url", &stranger_url]), 1), "not as evenkeel does");
    assert_has(&fail(evenkeel().args(["status", "--url", &stranger_url]), 1), "is the daemon running");
    replies.join().unwrap();
    assert_has(&fail(evenkeel().args(["status", "--url", "ftp://127.0.0.1"]), 2), "plain HTTP");
}

#[test]
fn default_routes_alone_leave_nothing_to_steer_and_show_no_floor() {
    let site = Site::new(FROM_DUMP, "");
    let dump = |specifics: usize| {
        let defaults = ["0.0.0.0/0", "::/0"].map(|text| text.parse().unwrap());
        let routes: Vec<_> = (0..4).map(|link| (link as u16, route(link))).collect();
        let table = defaults.into_iter().chain(prefixes().into_iter().take(specifics));
        table_dump([10, 255, 0, 1].into(), 1, &[0, 1, 2, 3].map(neighbor), table.map(|prefix| (prefix, routes.clone())))
    };
    write_even_demand(&site, 9e9);
    site.write("table.mrt", dump(12));
    let plan = succeed(&mut site.command(&["plan"]));
    assert!(plan.contains("75% of the traffic follows a default route") && plan.contains("Best possible"), "{plan}");

    site.write("table.mrt", dump(0));
    let plan = succeed(&mut site.command(&["plan"]));
    assert!(
        plan.contains("nothing to steer") && plan.contains("90% with BGP alone") && !plan.contains("Best possible"),
        "{plan}"
    );
    let daemon = site.run();
    wait_verdict(&daemon, "Safe against");
    let status = succeed(&mut ask(&daemon, &["status"]));
    assert_has(&status, "Note: There is nothing to steer");
    let single_failures = status.lines().find(|line| line.starts_with("1 ")).unwrap();
    assert_eq!(single_failures.split_whitespace().nth(4), Some("-"), "{status}");
    assert_has(&daemon.get("/api/v1/scenarios/a").1, "\"nothing_to_steer\":true");
}

#[test]
fn nothing_is_called_safe_on_an_assumed_local_preference() {
    let site = Site::new(FROM_BMP, "");
    write_even_demand(&site, 1e9);
    let daemon = site.run();
    let table = |link| {
        let (peer, local) = (neighbor(link), Speaker::new([10, 255, 0, 1].into(), 64500));
        let ends = Family::ALL.map(|family| peer.end_of_rib(View::PrePolicy, family)).concat();
        [peer.peer_up(&local, &Family::ALL), peer.announce(View::PrePolicy, &route(link), &prefixes()), ends].concat()
    };
    let _router = BmpRouter::open(daemon.address("routes.bmp_listen"), &[0, 1, 2, 3].map(table).concat());
    let verdict = &wait_verdict(&daemon, "local preference is only assumed")["verdict"];
    assert_eq!(verdict["level"], "unknown");
    assert_has(verdict["detail"].as_str().unwrap(), "Check `local_pref` on a, b, c, d.");

    site.write("evenkeel.toml", site.read("evenkeel.toml").replace("capacity =", "local_pref = 100\ncapacity ="));
    daemon.signal(rustix::process::Signal::HUP);
    assert_eq!(wait_verdict(&daemon, "Safe against")["verdict"]["level"], "safe");
}

#[test]
fn nothing_is_called_safe_while_much_of_the_demand_has_no_route() {
    let site = Site::new(FROM_DUMP, "");
    site.write("demand.csv", "prefix,bps\n10.0.0.0/24,1e9\n172.16.0.0/24,1e7\n");
    let daemon = site.run();
    assert_eq!(wait_verdict(&daemon, "Safe against")["verdict"]["level"], "safe");
    site.write("demand.csv", "prefix,bps\n10.0.0.0/24,1e9\n172.16.0.0/24,2e9\n");
    assert_eq!(wait_verdict(&daemon, "Cannot tell: 2 Gbit/s of demand has no route")["verdict"]["level"], "unknown");

    // With two links, two failures strand it, and one is no longer called safe.
    site.write("table.mrt", Site::dump(|link, prefix| link < 2 || prefix != prefixes()[0]));
    assert_eq!(wait_verdict(&daemon, "At risk, and perhaps worse: 2 Gbit/s")["verdict"]["level"], "at_risk");
}

#[test]
fn every_answer_says_when_routers_do_not_show_the_plan() {
    let site = Site::new(FROM_BMP, POLICIES);
    let daemon = site.run();
    let _router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge", &[0, 1, 2, 3]);
    daemon.wait_ready();
    for path in ["status", "what-if?fail=b&replan=false", "scenarios", "heatmap"] {
        assert_has(&get(&daemon, path)["caveats"].to_string(), "Routers show the plan on only 0 of");
    }
}
