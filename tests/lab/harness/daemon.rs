//! The real daemon, beside the router.

use std::fs;
use std::path::Path;

use super::{Lab, Namespace, Process, eventually};
pub use crate::support::Metrics;

/// The daemon's settings file, in the lab's folder.
pub const SETTINGS_FILE: &str = "evenkeel.toml";

/// A running daemon. Dropping it is `kill -9`.
pub struct Daemon {
    _process: Process,
}

impl Daemon {
    /// Returns once it answers at its default HTTP address.
    pub fn start(namespace: &Namespace, folder: &Path, settings: &str) -> Daemon {
        fs::write(folder.join(SETTINGS_FILE), settings).unwrap();
        let process = namespace.spawn("evenkeel", &[env!("CARGO_BIN_EXE_evenkeel"), "run", "--config", SETTINGS_FILE]);
        eventually(|| get(namespace, "/healthz"));
        Daemon { _process: process }
    }
}

impl Lab {
    /// Starts the daemon in the router's namespace.
    pub fn start_daemon(&self, settings: &str) -> Daemon {
        Daemon::start(&self.router, self.folder(), settings)
    }

    pub fn metrics(&self) -> Metrics {
        Metrics(get(&self.router, "/metrics").unwrap())
    }
}

/// Fetches a path from the daemon; any status but success is an error.
pub fn get(namespace: &Namespace, path: &str) -> Result<String, String> {
    namespace.try_run(&["curl", "-fsS", "--noproxy", "*", "--max-time", "60", &format!("http://127.0.0.1:9790{path}")])
}
