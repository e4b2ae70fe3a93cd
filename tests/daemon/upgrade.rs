//! Taking over from the first release.
//!
//! `first_release/` holds a site's inputs, and what that release's daemon made of them: its state directory, after a
//! drain and a freeze; its policy; and the metrics and JSON keys that it gave. These files must never change.

use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use evenkeel::internals::demand::encode::{Flow, ipfix};
use serde_json::{Value, json};

use crate::border::status;
use crate::support::site::{FROM_DUMP, Site, prefixes};
use crate::support::succeed;
use crate::{wait_at_rest, wait_held};

/// Every key in `value`, as a path such as `.links[].name`.
fn keys(value: &Value, path: &str, found: &mut BTreeSet<String>) {
    for (key, inner) in value.as_object().into_iter().flatten() {
        found.insert(format!("{path}.{key}"));
        keys(inner, &format!("{path}.{key}"), found);
    }
    value.as_array().into_iter().flatten().for_each(|inner| keys(inner, &format!("{path}[]"), found));
}

#[test]
fn the_first_release_s_state_is_resumed_whole_and_all_that_it_told_is_still_told() {
    let site = Site::new(FROM_DUMP, "");
    let recorded = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/daemon/first_release/.");
    succeed(Command::new("cp").arg("-r").arg(recorded).arg(site.path(".")));
    let stored = |id: u64| std::fs::read(site.path(&format!("state/plan-{id:08}.json"))).ok();
    let plans: Vec<Value> = (1..).map_while(stored).map(|bytes| serde_json::from_slice(&bytes).unwrap()).collect();
    let daemon = site.run();

    // Only the first datagram of the two has templates, and it is never sent.
    let flow = Flow { destination: prefixes()[0].addr(), bytes: 50, duration: Duration::ZERO, input: 1, output: 2 };
    let (exporter, collector) = (UdpSocket::bind("127.0.0.1:0").unwrap(), daemon.address("demand.flow_listen"));
    let without_templates = ipfix(&[flow; 31], 1000).remove(1);
    let (stop, stopped) = std::sync::mpsc::channel::<()>();
    let sender = std::thread::spawn(move || {
        while stopped.recv_timeout(Duration::from_millis(50)) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
            exporter.send_to(&without_templates, collector).unwrap();
        }
    });
    wait_held(&daemon, "frozen");
    daemon.wait_metric("evenkeel_link_prediction_error", &[], |_| true);
    let metrics = daemon.wait_metric("evenkeel_publish_timestamp_seconds", &[], |_| true);
    assert!(metrics.get("evenkeel_exporter_records_total", &[]) > 0.0);
    assert_eq!(metrics.get("evenkeel_exporter_unknown_rate_records_total", &[]), 0.0);
    assert_eq!(metrics.get("evenkeel_damaged_state_files", &[]), 0.0);
    assert_eq!(metrics.all("evenkeel_link_drained", &[]), [0.0, 1.0, 0.0, 0.0]);
    assert_eq!(site.read("out/bird.conf"), site.read("bird.conf"), "routers get the very same policy");

    let shape = |line: &str| {
        let (name, labels) = line.split_once(['{', ' ']).unwrap();
        let labels = labels.split("\",").filter_map(|label| Some(label.split_once("=\"")?.0));
        format!("{name} {}", Vec::from_iter(BTreeSet::from_iter(labels)).join(",")).trim_end().to_owned()
    };
    let exported = BTreeSet::from_iter(metrics.0.lines().map(shape));
    let lost =
        Vec::from_iter(site.read("metrics.txt").lines().map(str::to_owned).filter(|one| !exported.contains(one)));
    assert!(lost.is_empty(), "{lost:#?}");

    let answer = |source: &str| -> Value {
        let text = if source.starts_with('/') {
            daemon.get(source).1
        } else {
            succeed(&mut site.command(&[source, "--format", "json"]))
        };
        serde_json::from_str(&text).unwrap()
    };
    let (released, mut told) = (site.read("json-keys.txt"), BTreeSet::new());
    for source in BTreeSet::from_iter(released.lines().map(|line| line.split_once(' ').unwrap().0)) {
        keys(&answer(source), &format!("{source} "), &mut told);
    }
    let lost = Vec::from_iter(released.lines().filter(|&key| !told.contains(key)));
    assert!(lost.is_empty(), "{lost:#?}");

    let summaries = Vec::from_iter(plans.iter().map(|plan| &plan["summary"]));
    assert_eq!(answer("history")["history"], json!(summaries));
    succeed(&mut site.command(&["rollback", "1"]));
    assert_eq!(answer("/api/v1/plan")["rankings"], plans[0]["rankings"]);
    succeed(&mut site.command(&["resume"]));
    wait_at_rest(&site, &daemon);
    assert_eq!(status(&daemon)["links"][1]["utilization"]["robust"], 0.0, "the drain still holds");
    drop(stop);
    sender.join().unwrap();
}
