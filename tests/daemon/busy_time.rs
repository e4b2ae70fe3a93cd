//! The history in the daemon: the busy time, restarts, and `evenkeel advise`.

use std::net::UdpSocket;
use std::time::Duration;

use evenkeel::internals::demand::encode::{Flow, ipfix};
use serde_json::{Value, json};

use crate::series::Series;
use crate::support::site::{FROM_DUMP, POLICIES, Site, prefixes};
use crate::support::{Running, evenkeel, succeed};
use crate::wait_at_rest;

fn ask(daemon: &Running, endpoint: &str) -> Value {
    serde_json::from_str(&daemon.get(&format!("/api/v1/{endpoint}")).1).unwrap()
}

/// Two days that end at night, and whose noon has three times the traffic.
fn site_at_night(series: &Series) -> Site {
    let site = series.site(POLICIES);
    site.write("evenkeel.toml", site.read("evenkeel.toml").replace("[demand]", "[demand]\nwindow = '2h'"));
    site
}

fn assert_close(found: &Value, expected: f64) {
    assert!((found.as_f64().unwrap() - expected).abs() < 1e-4, "{found} for {expected}");
}

#[test]
fn a_border_that_is_safe_at_night_but_not_at_noon_is_not_called_safe() {
    let mut series = Series::daily(25, 0.0);
    series.scale(0..25, |_| 1.3);
    let site = site_at_night(&series);
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    let (metrics, rankings) = (daemon.metrics(), site.plan()["rankings"].take());
    assert_eq!(metrics.get("evenkeel_history_periods", &[]), 25.0);
    for (policy, rankings) in [("robust", &rankings), ("default", &Value::Null)] {
        let [now, peak] = ["evenkeel_worst_omega", "evenkeel_peak_omega"]
            .map(|name| metrics.get(name, &[("failures", "2"), ("policy", policy)]));
        assert_close(&json!(now), series.worst_omega(24, rankings, 2));
        assert_close(&json!(peak), series.worst_omega(18, rankings, 2));
    }

    let verdict = ask(&daemon, "status")["verdict"].take();
    assert_eq!(verdict["level"], "at_risk", "{verdict}");
    assert!(verdict["headline"].as_str().unwrap().contains("busy time"), "{verdict}");
    let days = ask(&daemon, "days");
    assert_eq!(days["times"][6], series.time(6) as f64);
    assert!((days["worst_omega"]["robust"][6].as_f64().unwrap() - series.worst_omega(6, &rankings, 2)).abs() < 0.002);
}

#[test]
fn a_risk_from_two_failures_now_does_not_hide_one_from_a_single_failure_at_noon() {
    let mut series = Series::daily(25, 0.0);
    let night: f64 = series.rates[24].iter().sum();
    series.scale(0..25, |_| 21e9 / night);
    // BGP picks `a`, then `b`, then `c`. Only the last is too small at night, and at noon `b` is too.
    let site = site_at_night(&series);
    let settings = site.read("evenkeel.toml").replacen("10000000000\n", "'100G'\n", 1);
    site.write("evenkeel.toml", settings.replacen("10000000000\n", "'30G'\n", 1));
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    let status = ask(&daemon, "status");
    assert_eq!(status["figures"]["exposure"][0]["actual"]["overloaded"], 0);
    assert_eq!(status["verdict"]["headline"], "At the busy time one failure can overload a link");
}

#[test]
fn advice_is_for_the_busy_time_and_its_upgrade_does_what_it_says() {
    let series = Series::daily(25, 0.0);
    let site = site_at_night(&series);
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    let (advice, rankings) = (ask(&daemon, "advise"), site.plan()["rankings"].take());
    let noon: f64 = series.rates[6].iter().sum();
    // What is left after the loss of the largest links.
    for (failures, capacity) in [(0, 80e9), (1, 40e9), (2, 20e9)] {
        let growth = &advice["headroom"][failures]["growth"];
        assert_close(&growth["robust"], 1.0 / series.worst_omega(6, &rankings, failures) - 1.0);
        assert_close(&growth["default"], 10e9 / noon - 1.0);
        assert_close(&growth["floor"], capacity / noon - 1.0);
    }
    // With links of 10, 10, 20 and 40, two failures leave 30 at best, once one of the smallest is doubled.
    let upgrade = &advice["headroom"][2]["upgrade"];
    assert!(upgrade["link"] == "a" || upgrade["link"] == "b", "{upgrade}");
    assert_eq!(upgrade["to_bps"], 20e9);
    assert!((0.85..=1.0001).contains(&((upgrade["growth"].as_f64().unwrap() + 1.0) * noon / 30e9)), "{upgrade}");

    for text in [succeed(evenkeel().args(["advise", "--url", &daemon.url])), succeed(&mut site.command(&["advise"]))] {
        assert!(text.contains("at the busy time") && text.contains("from 10 Gbit/s to 20 Gbit/s"), "{text}");
    }
}

#[test]
fn flows_make_a_history_that_outlives_kill_9_and_can_be_replayed() {
    let site = Site::new(FROM_DUMP, "");
    let flows = "flow_listen = ['127.0.0.1:0']\nwindow = '1s'\nsilent_after = '1h'\ncollapse_share = 0";
    site.write("evenkeel.toml", site.read("evenkeel.toml").replace("files = ['demand.csv']", flows));
    let exporter = UdpSocket::bind("127.0.0.1:0").unwrap();
    let flow = |prefix: ipnet::IpNet| Flow {
        destination: prefix.addr(),
        bytes: 1500,
        duration: Duration::from_secs(1),
        input: 1,
        output: 2,
    };
    let feed_until = |daemon: &Running, least: f64| {
        let collector = daemon.address("demand.flow_listen");
        daemon.wait("a history", || {
            for datagram in ipfix(&Vec::from_iter(prefixes().into_iter().take(8).map(flow)), 100) {
                exporter.send_to(&datagram, collector).unwrap();
            }
            daemon.metrics().sum("evenkeel_history_periods", &[]).filter(|&periods| periods >= least)
        })
    };
    let daemon = site.run();
    feed_until(&daemon, 4.0);
    let first = ask(&daemon, "days")["times"][0].take();
    drop(daemon);

    let replayed: Value =
        serde_json::from_str(&succeed(&mut site.command(&["replay", "--history", "--format", "json"]))).unwrap();
    assert!(replayed["start"] == first && replayed["periods"].as_u64() >= Some(4), "{replayed}");
    let daemon = site.run();
    assert!(feed_until(&daemon, 1.0) >= 4.0);
    assert_eq!(ask(&daemon, "days")["times"][0], first);
}
