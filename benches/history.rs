//! Real traffic through the real binary: `cargo bench --bench history [-- replay | live]`.
//!
//! It needs `EVENKEEL_CORPUS` and `EVENKEEL_JUDGE`. `routes` has a part on what a full history costs.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../tests/support/mod.rs"]
mod support;

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use evenkeel::internals::demand::encode::{Flow, ipfix};
use ipnet::IpNet;
use serde_json::Value;
use support::{Running, evenkeel, path_from, succeed};

const SEEDS: [&str; 3] = ["1", "2", "3"];
const FIGURES: [&str; 4] = ["mean_worst_omega", "at_risk_share", "plans_per_day", "moved_per_day"];
/// The live daemon gets a period in each second, in this many exports.
const EXPORTS_IN_A_PERIOD: u32 = 10;
const PERIODS_IN_A_DAY: usize = 288;

fn tool(name: &str) -> Command {
    let mut python = Command::new("python3");
    python.arg("-B").arg(path_from("EVENKEEL_JUDGE").with_file_name(name));
    python
}

fn site(seed: &str) -> tempfile::TempDir {
    let (folder, series) = (tempfile::tempdir().unwrap(), path_from("EVENKEEL_CORPUS").join("series/abilene.csv.gz"));
    succeed(tool("make_history.py").arg(series).arg(folder.path()).arg(seed));
    folder
}

fn judged(folder: &Path, plans: Option<&str>) -> String {
    let figures = succeed(tool("judge_history.py").current_dir(folder).args([".", "balance"]).args(plans));
    let figures: Value = serde_json::from_str(&figures).unwrap();
    FIGURES.map(|key| format!("{:18.4}", figures[key].as_f64().unwrap())).concat()
}

fn replay() {
    println!("{:18}{}{:>10}", "", FIGURES.map(|key| format!("{key:>18}")).concat(), "seconds");
    for seed in SEEDS {
        let (folder, arguments) = (site(seed), ["replay", "--config", "balance.toml", "--emit-plans", "plans.jsonl"]);
        let started = Instant::now();
        succeed(evenkeel().current_dir(&folder).args(arguments));
        let seconds = started.elapsed().as_secs_f64();
        println!("seed {seed}, BGP alone {}", judged(folder.path(), None));
        println!("seed {seed}, evenkeel  {}{seconds:10.1}", judged(folder.path(), Some("plans.jsonl")));
    }
}

/// Sends the first two days as IPFIX, with `kill -9` between them, and counts the second day's changes.
fn live() {
    let folder = site(SEEDS[0]);
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    let flows = "flow_listen = '127.0.0.1:0'\nwindow = '1s'\nwarm_up = '1s'\nsilent_after = '1m'\n\
                 [http]\nlisten = '127.0.0.1:0'\n[planner]\ninterval = '200ms'";
    fs::write(folder.path().join("live.toml"), read("balance.toml").replace("files = [\"history.csv\"]", flows))
        .unwrap();
    let series = read("history.csv");
    let rows: Vec<Vec<&str>> = series.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let periods: Vec<_> = rows.chunk_by(|a, b| a[0] == b[0]).collect();
    let (exporter, duration) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Duration::from_secs(1) / EXPORTS_IN_A_PERIOD);
    let flow = |row: &Vec<&str>| {
        let (prefix, bps): (IpNet, f64) = (row[1].parse().unwrap(), row[2].parse().unwrap());
        Flow {
            destination: prefix.addr(),
            bytes: (bps / 8.0 * duration.as_secs_f64()) as u64,
            duration,
            input: 1,
            output: 2,
        }
    };
    for (day, periods) in periods.chunks(PERIODS_IN_A_DAY).take(2).enumerate() {
        let daemon = Running::start(evenkeel().current_dir(&folder).args(["run", "--config", "live.toml"]));
        let (collector, mut due) = (daemon.address("demand.flow_listen"), Instant::now());
        for period in periods.iter().flat_map(|period| std::iter::repeat_n(period, EXPORTS_IN_A_PERIOD as usize)) {
            for datagram in ipfix(&Vec::from_iter(period.iter().map(flow)), 1) {
                exporter.send_to(&datagram, collector).unwrap();
            }
            due += duration;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        let metrics = daemon.metrics();
        let plans = metrics.get("evenkeel_cycles_total", &[("outcome", "changed")]);
        let [moved, remembered] =
            ["evenkeel_moved_share_total", "evenkeel_history_periods"].map(|name| metrics.get(name, &[]));
        println!("day {}: {plans} plans moved {moved:.2} of the traffic; {remembered} periods remembered", day + 1);
    }
}

fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, run) in [("replay", replay as fn()), ("live", live)] {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            run();
        }
    }
}
