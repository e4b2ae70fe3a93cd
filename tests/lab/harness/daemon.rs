//! The real daemon, beside the router.

use std::fs;

use super::{Lab, Namespace, Process, eventually};

/// The daemon's settings file, in the lab's folder.
pub const SETTINGS_FILE: &str = "evenkeel.toml";

/// A running daemon. Dropping it is `kill -9`.
pub struct Daemon {
    _process: Process,
}

/// One scrape of `/metrics`.
pub struct Metrics(String);

impl Lab {
    /// Starts the daemon in the router's namespace, and waits until it answers at its default HTTP address.
    pub fn start_daemon(&self, settings: &str) -> Daemon {
        fs::write(self.folder().join(SETTINGS_FILE), settings).unwrap();
        let process =
            self.router.spawn("evenkeel", &[env!("CARGO_BIN_EXE_evenkeel"), "run", "--config", SETTINGS_FILE]);
        eventually(|| get(&self.router, "/healthz"));
        Daemon { _process: process }
    }

    pub fn metrics(&self) -> Metrics {
        Metrics(get(&self.router, "/metrics").unwrap())
    }
}

/// Fetches a path from the daemon; any status but success is an error.
pub fn get(namespace: &Namespace, path: &str) -> Result<String, String> {
    namespace.try_run(&["curl", "-fsS", "--noproxy", "*", "--max-time", "60", &format!("http://127.0.0.1:9790{path}")])
}

impl Metrics {
    /// The sum of the series with this name and these labels, or `None` if there is none.
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let matches = |series: &str| {
            let (series_name, series_labels) = series.trim_end_matches('}').split_once('{').unwrap_or((series, ""));
            let has = |(key, value): &(&str, &str)| {
                series_labels.split(',').any(|label| label == format!("{key}=\"{value}\""))
            };
            series_name == name && labels.iter().all(has)
        };
        let samples = self.0.lines().filter_map(|line| line.rsplit_once(' ')).filter(|(series, _)| matches(series));
        samples.map(|(_, value)| value.parse::<f64>().unwrap()).reduce(|sum, value| sum + value)
    }
}
