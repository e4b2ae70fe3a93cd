//! The API, the commands that ask it, and the page, against the real daemon.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../support/mod.rs"]
mod support;

mod api;
mod browser;
mod explain;
mod hardening;
mod page;
mod status;
mod ties;
mod what_if;

use std::process::Command;

use serde_json::Value;
use support::{Running, evenkeel, succeed};

/// The status and JSON of a GET below `/api/v1/`.
#[track_caller]
fn request(daemon: &Running, path: &str) -> (u16, Value) {
    let (status, body) = daemon.get(&format!("/api/v1/{path}"));
    (status, serde_json::from_str(&body).unwrap_or_else(|error| panic!("{path}: {error}: {body}")))
}

#[track_caller]
fn get(daemon: &Running, path: &str) -> Value {
    let (status, body) = request(daemon, path);
    assert_eq!(status, 200, "{path}: {body}");
    body
}

/// Waits for a verdict whose headline contains `text`, and returns the whole status.
#[track_caller]
fn wait_verdict(daemon: &Running, text: &str) -> Value {
    let mut last = Value::Null;
    let found = support::poll(|| {
        last = get(daemon, "status");
        last["verdict"]["headline"].as_str().unwrap().contains(text).then_some(())
    });
    assert!(found.is_some(), "no verdict with {text:?}: {last}");
    last
}

/// `evenkeel ARGUMENTS --url` this daemon.
fn ask(daemon: &Running, arguments: &[&str]) -> Command {
    let mut command = evenkeel();
    command.args(arguments).args(["--url", &daemon.url]);
    command
}

#[track_caller]
fn json_of(command: &mut Command) -> Value {
    serde_json::from_str(&succeed(command.args(["--format", "json"]))).unwrap()
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
fn assert_close(value: &Value, expected: f64) {
    assert!((number(value) - expected).abs() <= 1e-9 * expected.abs(), "{value} is not {expected}");
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// The same traffic to each of the site's prefixes.
fn write_even_demand(site: &support::site::Site, total_bps: f64) {
    let prefixes = support::site::prefixes();
    let rows = prefixes.iter().map(|prefix| format!("{prefix},{}\n", total_bps / prefixes.len() as f64));
    site.write("demand.csv", format!("prefix,bps\n{}", rows.collect::<String>()));
}
