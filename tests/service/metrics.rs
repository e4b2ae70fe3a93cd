//! `/metrics` against its reference.

use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::time::Duration;

use evenkeel::internals::demand::encode::{Flow, ipfix};
use rustix::process::Signal;

use crate::project_file;
use crate::support::Running;
use crate::support::server::{response, serve};
use crate::support::site::{BmpRouter, FROM_BMP, FROM_DUMP, POLICIES, Site, prefixes};

/// A daemon that exports every metric: it has a dump, a demand file, flows, policies and a neighbour on no link.
pub fn daemon_with_every_metric() -> (Running, Site) {
    let site = Site::new(FROM_DUMP, POLICIES);
    remove_last_link(&site);
    let flows = "[demand]\nflow_listen = ['127.0.0.1:0']\nwarm_up = '1s'";
    let series = r#"{"data": {"result": [{"value": [0, "1e9"]}]}}"#;
    let prometheus = serve(|_| response(200, series));
    let counters = format!(
        "router = 'edge'\ninterfaces = [2]\nprice = 0.2\ncommit = 1e9\ncounters = 'a=\"b\"'\n[demand.counters]\nurl = 'http://{prometheus}'\nspeed = ''\noutbound = ''\n"
    );
    let economy = site.read("evenkeel.toml").replace("[planner]", "[planner]\nobjective = 'economy'");
    site.write("evenkeel.toml", economy.replace("[demand]", flows) + &counters);
    let daemon = site.run();
    let (exporter, collector) = (UdpSocket::bind("127.0.0.1:0").unwrap(), daemon.address("demand.flow_listen"));
    for name in ["evenkeel_link_prediction_error", "evenkeel_applied_ratio", "evenkeel_publish_timestamp_seconds"] {
        daemon.wait(name, || {
            let destination = prefixes()[0].addr();
            let flow = Flow { destination, bytes: 1500, duration: Duration::ZERO, input: 1, output: 2 };
            for datagram in ipfix(&[flow], 1000) {
                exporter.send_to(&datagram, collector).unwrap();
            }
            daemon.metrics().sum(name, &[])
        });
    }
    (daemon, site)
}

fn remove_last_link(site: &Site) {
    site.write("evenkeel.toml", site.read("evenkeel.toml").rsplit_once("[[links]]").unwrap().0);
}

/// A metric's name, type and sorted label names.
type Shape = (String, String, Vec<String>);

fn exported(scrape: &str) -> impl Iterator<Item = Shape> {
    scrape.split("# TYPE ").skip(1).map(|family| {
        let mut lines = family.lines();
        let (name, kind) = lines.next().unwrap().split_once(' ').unwrap();
        let labels = lines.next().unwrap().split_once('{').map_or("", |(_, labels)| labels);
        let names = labels.split("\",").filter_map(|label| Some(label.split_once("=\"")?.0.to_owned()));
        (name.to_owned(), kind.to_owned(), BTreeSet::from_iter(names).into_iter().collect())
    })
}

/// The reference says that names which end in `_total` are counters, and the rest gauges.
fn documented(reference: &str) -> impl Iterator<Item = Shape> {
    reference.lines().filter(|line| line.starts_with("| `evenkeel_") || line.starts_with("| `process_")).map(|row| {
        let quoted = |cell: usize| row.split('|').nth(cell).unwrap().split('`').skip(1).step_by(2).map(str::to_owned);
        let name: String = quoted(1).collect();
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        (name, kind.to_owned(), BTreeSet::from_iter(quoted(2)).into_iter().collect())
    })
}

#[test]
fn the_reference_lists_exactly_what_is_exported() {
    let (daemon, _site) = daemon_with_every_metric();
    let scrape = daemon.metrics().0;
    let reference = project_file("docs/metrics.md");
    let (exported, documented) = (BTreeSet::from_iter(exported(&scrape)), BTreeSet::from_iter(documented(&reference)));
    let (undocumented, unexported) = (&exported - &documented, &documented - &exported);
    assert!(undocumented.is_empty(), "add to docs/metrics.md: {undocumented:#?}");
    assert!(unexported.is_empty(), "in docs/metrics.md, but not exported: {unexported:#?}");

    // The causes of a hold are explained where the operator looks for them.
    let reference = reference + &project_file("docs/operating.md");
    for label in ["cause", "outcome", "stage", "source", "view"] {
        let marker = format!("{label}=\"");
        let values = scrape.split(&marker).skip(1).map(|rest| rest.split('"').next().unwrap());
        let missing = BTreeSet::from_iter(values.filter(|value| !reference.contains(&format!("`{value}`"))));
        assert!(missing.is_empty(), "add these values of {label} to docs/metrics.md: {missing:?}");
    }
}

#[test]
fn a_removed_link_takes_its_series_along_even_while_nothing_can_be_scored() {
    let site = Site::new(&format!("{FROM_BMP}\nstale_time = '100ms'"), POLICIES);
    let daemon = site.run();
    let router = BmpRouter::connect(daemon.address("routes.bmp_listen"), "edge", &[0, 1, 2, 3]);
    daemon.wait_metric("evenkeel_scenario_omega", &[("failed", "a+d")], |_| true);
    drop(router);
    daemon.wait_metric("evenkeel_policy_held", &[("cause", "routes")], |held| held == 1.0);

    remove_last_link(&site);
    daemon.signal(Signal::HUP);
    let scrape = daemon.wait_metric("evenkeel_reloads_total", &[("outcome", "accepted")], |count| count == 1.0).0;
    let left = Vec::from_iter(scrape.lines().filter(|line| line.contains("\"d\"") || line.contains("+d\"")));
    assert!(left.is_empty(), "{left:#?}");
}
