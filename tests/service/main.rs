//! evenkeel as a service: the package under systemd, and what Prometheus and Grafana make of its metrics.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../support/mod.rs"]
mod support;

mod machine;
mod manuals;
mod metrics;
mod monitoring;
mod routers;
mod unit;

use std::path::{Path, PathBuf};

fn project_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

fn project_file(name: &str) -> String {
    std::fs::read_to_string(project_path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}
