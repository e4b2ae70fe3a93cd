//! Every reason that `explain` can give.

use std::net::UdpSocket;
use std::time::Duration;

use evenkeel::internals::demand::encode::{Flow, ipfix};
use evenkeel::internals::routes::encode::{Route, table_dump};
use serde_json::{Value, json};

use crate::support::site::{FROM_DUMP, POLICIES, Site, neighbor};
use crate::support::{Running, fail, succeed};
use crate::{ask, assert_has, get, json_of};

/// Link `a`'s path is the shortest of one tier.
const ALL: &[(usize, usize)] = &[(0, 2), (1, 3), (2, 3), (3, 3)];
const ON_NO_LINK: usize = 4;

/// A prefix, its demand in Gbit/s, and each neighbour's path length.
type Row<'a> = (&'a str, f64, &'a [(usize, usize)]);

fn dump(table: &[Row]) -> Vec<u8> {
    let route = |&(link, hops): &(usize, usize)| {
        (link as u16, Route { as_path: vec![neighbor(link).asn; hops], ..Route::default() })
    };
    let routes = table.iter().map(|(prefix, _, offers)| (prefix.parse().unwrap(), offers.iter().map(route).collect()));
    table_dump([10, 255, 0, 1].into(), 1_700_000_000, &[0, 1, 2, 3, 4].map(neighbor), routes)
}

fn site(settings: &str, table: &[Row]) -> Site {
    let site = Site::new(FROM_DUMP, &format!("max_moved_share = 1.0\n{settings}\n{POLICIES}"));
    site.write("table.mrt", dump(table));
    let rows: String = table.iter().map(|(prefix, demand, _)| format!("{prefix},{}\n", demand * 1e9)).collect();
    site.write("demand.csv", format!("prefix,bps\n{rows}"));
    site
}

#[track_caller]
fn wait_reason(daemon: &Running, address: &str, reason: &str) -> Value {
    daemon.wait_ready();
    let mut last = Value::Null;
    crate::support::poll(|| {
        last = get(daemon, &format!("explain?address={address}"));
        (last["reason"] == reason).then_some(())
    });
    assert_eq!(last["reason"], reason, "{last}");
    last
}

#[test]
fn each_unsteered_route_has_its_reason_and_its_fallback() {
    let site = site(
        "never_steer = ['10.4.0.0/16']",
        &[
            ("10.0.0.0/8", 0.0, &[(0, 2), (1, 3)]),
            ("10.1.0.0/16", 0.1, &[(0, 2)]),
            ("172.16.0.0/16", 0.0, ALL),
            ("10.2.0.0/16", 0.1, &[(0, 9), (1, 2)]),
            ("10.3.0.0/16", 0.1, &[(0, 3), (ON_NO_LINK, 1)]),
            ("10.3.3.0/24", 0.1, &[(2, 2)]),
            ("10.4.0.0/16", 0.1, ALL),
            ("2001:db8::/32", 5.0, &[(0, 3), (3, 2)]),
        ],
    );
    let daemon = site.run();
    let explained = |address, reason| {
        let explanation = wait_reason(&daemon, address, reason);
        assert_eq!(explanation["steered"], false);
        explanation
    };
    assert_has(&explained("10.0.0.0/7", "no_route")["notes"].to_string(), "6, starting with 10.0.0.0/8");
    assert_eq!(explained("::ffff:172.16.0.1", "no_demand")["route"], "172.16.0.0/16");
    assert_eq!(explained("10.1.0.1", "one_choice")["fallbacks"], json!([{"route": "10.0.0.0/8", "links": ["b"]}]));
    assert_eq!(explained("10.2.0.1", "one_choice")["tiers"], json!([["b"], ["a"]]));
    assert_eq!(explained("10.3.0.1", "not_egress")["leaves_by"], json!({"robust": null, "default": null}));
    assert_eq!(explained("10.3.3.1", "one_choice")["fallbacks"], json!([{"route": "10.3.0.0/16", "links": []}]));
    assert_eq!(explained("10.4.0.1", "never_steer")["tiers"], json!([["a", "b", "c", "d"]]));
    assert_eq!(explained("2001:db8::1", "default_suffices")["leaves_by"]["robust"], "d");
    succeed(&mut site.command(&["freeze"]));
    explained("2001:db8::1", "held");

    let text = succeed(&mut ask(&daemon, &["explain", "10.1.2.3"]));
    assert_has(
        &text,
        "10.1.2.3/32 follows 10.1.0.0/16, which carries 100 Mbit/s and leaves by a.\nNot steered. Only a",
    );
    assert_has(&text, "If all of these are down, it follows 10.0.0.0/8 over b.");
    assert_has(&fail(&mut ask(&daemon, &["explain", "example.net"]), 2), "not an address");
}

#[test]
fn each_steered_route_has_its_reason_and_the_published_ranking() {
    let site = site(
        "[[planner.prefer]]\nprefixes = ['10.2.0.0/16']\nlinks = ['b']",
        &[
            ("10.1.0.0/16", 8.0, &[(0, 2), (3, 3)]),
            ("10.2.0.0/16", 0.1, ALL),
            ("10.3.0.0/16", 0.1, &[(2, 2), (3, 2)]),
            ("172.16.0.0/12", 0.0, &[(0, 2), (3, 3)]),
            ("172.16.0.0/16", 8.0, &[(1, 2)]),
        ],
    );
    let daemon = site.run();
    let moved = wait_reason(&daemon, "10.1.0.1", "balance");
    assert_eq!(moved["leaves_by"], json!({"default": "a", "robust": "d"}));
    assert_eq!(moved["ranking"], site.plan()["rankings"]["10.1.0.0/16"]);
    let offer = &json_of(&mut ask(&daemon, &["explain", "10.1.0.0/16"]))["offers"][1];
    assert_eq!(
        ["link", "neighbor", "rank", "planned_addition"].map(|field| offer[field].to_string()),
        ["\"d\"", "\"192.0.2.4\"", "1", "3"]
    );
    assert_eq!(wait_reason(&daemon, "10.2.0.1", "preference")["leaves_by"]["robust"], "b");
    succeed(&mut site.command(&["drain", "c"]));
    assert_eq!(wait_reason(&daemon, "10.3.0.1", "drain")["leaves_by"]["robust"], "d");
    wait_reason(&daemon, "172.17.0.1", "cover");

    succeed(&mut site.command(&["freeze"]));
    site.write("demand.csv", site.read("demand.csv").replace("10.1.0.0/16,", "10.2.0.0/16,"));
    wait_reason(&daemon, "10.1.0.1", "quiet");
    site.write(
        "table.mrt",
        dump(&[
            ("10.1.0.0/16", 0.0, &[(1, 2)]),
            ("10.2.0.0/16", 0.0, ALL),
            ("10.3.0.0/16", 0.0, ALL),
            ("172.16.0.0/16", 0.0, ALL),
        ]),
    );
    assert_eq!(wait_reason(&daemon, "10.1.0.1", "ranked_links_down")["leaves_by"]["robust"], "b");
}

#[test]
fn the_steering_limit_and_a_ranking_for_failures_only_are_named() {
    let site = site("max_steered = 1", &[("10.1.0.0/16", 8.0, &[(3, 2), (0, 3), (2, 4)]), ("10.2.0.0/16", 0.01, ALL)]);
    let daemon = site.run();
    assert_eq!(wait_reason(&daemon, "10.1.0.1", "backup")["ranking"][1], "c");
    wait_reason(&daemon, "10.2.0.1", "steering_limit");
}

#[test]
fn a_default_that_flows_contradict_is_explained() {
    let site = site("", &[("10.1.0.0/16", 1.0, &[(0, 2), (1, 2), (2, 9)])]);
    let settings =
        site.read("evenkeel.toml").replace(POLICIES, "").replace("name = 'c'", "name = 'c'\ninterfaces = [7]");
    site.write(
        "evenkeel.toml",
        settings.replace("[demand]", "[demand]\nflow_listen = ['127.0.0.1:0']\nwindow = '20s'"),
    );
    let daemon = site.run();
    let (exporter, collector) = (UdpSocket::bind("127.0.0.1:0").unwrap(), daemon.address("demand.flow_listen"));
    let duration = Duration::from_millis(25);
    let flows = [Flow { destination: [10, 1, 0, 1].into(), bytes: 100_000, duration, input: 1, output: 7 }];
    let explanation = daemon.wait("a corrected default", || {
        ipfix(&flows, 1).iter().for_each(|datagram| drop(exporter.send_to(datagram, collector)));
        Some(crate::request(&daemon, "explain?address=10.1.0.1").1).filter(|one| one["reason"] == "unexplained_default")
    });
    assert_eq!(explanation["default"], json!(["c", "a", "b"]));
    assert_has(&explanation["notes"].to_string(), "routes predict a, flows show c");
}
