//! The real binary, end to end.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../support/mod.rs"]
mod support;

mod border;
mod busy_time;
mod controls;
mod crashes;
mod demo;
mod failures;
mod files;
mod holds;
mod real_tables;
mod renames;
mod replay;
mod rollout;
mod series;
mod settings;
mod simulation;
mod upgrade;

use support::Running;
use support::site::Site;

/// Waits until the policy is held for this cause.
#[track_caller]
fn wait_held(daemon: &Running, cause: &str) -> support::Metrics {
    daemon.wait_metric("evenkeel_policy_held", &[("cause", cause)], |held| held == 1.0)
}

/// Waits until cycles change nothing and the files are current, and returns the BIRD policy.
#[track_caller]
fn wait_at_rest(site: &Site, daemon: &Running) -> String {
    let unchanged = [("outcome", "unchanged")];
    let before = daemon.metrics().get("evenkeel_cycles_total", &unchanged);
    daemon.wait_metric("evenkeel_cycles_total", &unchanged, |cycles| cycles > before + 1.0);
    daemon.wait("current files", || {
        daemon.metrics().all("evenkeel_publish_current", &[]).iter().all(|&is| is == 1.0).then_some(())
    });
    site.read("out/bird.conf")
}

/// How many rankings in the `json` policy name this link.
fn rankings_with(site: &Site, link: &str) -> usize {
    let names_it = |ranking: &&serde_json::Value| ranking.as_array().unwrap().contains(&link.into());
    site.plan()["rankings"].as_object().unwrap().values().filter(names_it).count()
}
