//! Settings, a simulated clock, and the `inspect` command.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use evenkeel::internals::demand::encode::{self, Flow};
use evenkeel::internals::demand::{Demand, DemandSnapshot, DemandStatus};
use evenkeel::internals::model::PrefixIndex;
use evenkeel::internals::settings::Settings;
use serde_json::Value;

/// Settings with these keys in `[demand]`, and these in each of two links.
pub fn settings_text(demand: &str, [a, b]: [&str; 2]) -> String {
    format!(
        "[routes]\nmrt = 'dump'\n[demand]\n{demand}\n\
         [[links]]\nname = 'a'\ncapacity = '10G'\nneighbors = '192.0.2.1'\n{a}\n\
         [[links]]\nname = 'b'\ncapacity = '10G'\nneighbors = '192.0.2.2'\n{b}\n"
    )
}

pub fn settings(demand: &str, links: [&str; 2]) -> Settings {
    Settings::parse(&settings_text(demand, links), Path::new("/")).unwrap()
}

pub fn flow_settings(demand: &str, links: [&str; 2]) -> Settings {
    settings(&format!("flow_listen = '127.0.0.1:0'\n{demand}"), links)
}

pub fn routes(prefixes: &[&str]) -> Arc<PrefixIndex> {
    Arc::new(PrefixIndex::new(prefixes.iter().map(|prefix| prefix.parse().unwrap()).collect()))
}

/// A flow of `bps` for `seconds`, from interface 9 to interface 1.
pub fn flow(destination: &str, bps: f64, seconds: u64) -> Flow {
    let (destination, bytes) = (destination.parse().unwrap(), (bps / 8.0) as u64 * seconds);
    Flow { destination, bytes, duration: Duration::from_secs(seconds), input: 9, output: 1 }
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64) {
    assert!((actual - expected).abs() <= expected * 1e-3, "{actual} is not {expected}");
}

/// Flows into a [`Demand`], at times that the test chooses.
pub struct Border {
    pub demand: Demand,
    pub now: Instant,
}

impl Border {
    pub fn new(demand: &str, links: [&str; 2]) -> Border {
        let demand = Demand::new(&flow_settings(demand, links));
        demand.set_routes(routes(&["10.1.0.0/16", "10.2.0.0/16", "2001:db8::/32"]));
        Border { demand, now: Instant::now() }
    }

    /// Sends from 127.0.0.`exporter`.
    pub fn receive(&self, exporter: u8, datagram: &[u8]) {
        self.demand.receive(SocketAddr::from(([127, 0, 0, exporter], 4739)), datagram, self.now);
    }

    pub fn send(&self, exporter: u8, flows: &[Flow]) {
        encode::ipfix(flows, 1).iter().for_each(|datagram| self.receive(exporter, datagram));
    }

    /// Calls `each_second` at the start of each of these seconds, and polls the status as the daemon does.
    pub fn run(&mut self, seconds: u64, mut each_second: impl FnMut(&Border)) {
        for _ in 0..seconds {
            each_second(self);
            self.now += Duration::from_secs(1);
            self.status();
        }
    }

    pub fn steady(&mut self, seconds: u64, flows: &[Flow]) {
        self.run(seconds, |border| border.send(1, flows));
    }

    pub fn status(&self) -> DemandStatus {
        self.demand.status(self.now)
    }

    pub fn doubt(&self) -> Option<&'static str> {
        self.status().doubts.first().map(|doubt| doubt.cause.name())
    }

    pub fn snapshot(&self) -> DemandSnapshot {
        self.demand.snapshot(self.now)
    }

    pub fn rate(&self, prefix: &str) -> f64 {
        self.snapshot().rates.iter().find(|(known, _)| known.to_string() == prefix).map_or(0.0, |&(_, rate)| rate)
    }
}

/// The JSON and standard error of `inspect`, or the standard error of its refusal.
pub fn inspect(path: &Path, flags: &[&str]) -> Result<(Value, String), String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_evenkeel"));
    let output = command.args(["inspect", "--format", "json"]).args(flags).arg(path).output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    match output.status.code() {
        Some(0) => Ok((serde_json::from_slice(&output.stdout).unwrap(), stderr)),
        Some(65) => Err(stderr),
        other => panic!("exit code {other:?}: {stderr}"),
    }
}

pub fn inspect_bytes(bytes: &[u8], flags: &[&str]) -> Result<(Value, String), String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("input"), bytes).unwrap();
    inspect(&folder.path().join("input"), flags)
}

/// The block of code in a page of the manual that holds `marker`.
pub fn from_manual(page: &str, marker: &str) -> String {
    let text = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(page)).unwrap();
    let block = text.split("```").skip(1).step_by(2).find(|block| block.contains(marker)).unwrap();
    block.split_once('\n').unwrap().1.to_owned()
}
