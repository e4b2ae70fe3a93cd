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
/// The live daemon gets a period in this time, in so many exports.
const LIVE_PERIOD: Duration = Duration::from_secs(1);
const EXPORTS_IN_A_PERIOD: u32 = 10;
const PERIODS_IN_A_DAY: usize = 288;
const LIVE_DAYS: usize = 4;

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

/// Sends the first days as IPFIX, with `kill -9` after the first, and judges the daemon's plans beside a replay's.
fn live() {
    let folder = site(SEEDS[0]);
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    let write = |name, text: String| fs::write(folder.path().join(name), text).unwrap();
    let flows = format!(
        "flow_listen = '127.0.0.1:0'\nwindow = '{LIVE_PERIOD:?}'\nwarm_up = '{LIVE_PERIOD:?}'\nsilent_after = '1m'\n\
         [http]\nlisten = '127.0.0.1:0'\n[planner]\ninterval = '200ms'"
    );
    write("live.toml", read("balance.toml").replace("files = [\"history.csv\"]", &flows));
    let series = read("history.csv");
    let rows: Vec<Vec<&str>> = series.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let periods: Vec<_> = rows.chunk_by(|a, b| a[0] == b[0]).take(LIVE_DAYS * PERIODS_IN_A_DAY).collect();
    let sent = periods.iter().copied().flatten().map(|row| row.join(",") + "\n");
    write("history.csv", format!("time,prefix,bps\n{}", String::from_iter(sent)));

    let mut plans = String::new();
    let (first_day, other_days) = periods.split_at(PERIODS_IN_A_DAY);
    for stretch in [first_day, other_days] {
        let daemon = Running::start(evenkeel().current_dir(&folder).args(["run", "--config", "live.toml"]));
        let (exporter, mut due) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Instant::now());
        exporter.connect(daemon.address("demand.flow_listen")).unwrap();
        for period in stretch {
            plans.extend(
                rankings_of(&daemon).map(|rankings| format!("{{\"time\":{},\"rankings\":{rankings}}}\n", period[0][0])),
            );
            send(period, &exporter, &mut due);
        }
        println!("{} periods remembered", daemon.metrics().get("evenkeel_history_periods", &[]));
    }
    write("live.jsonl", plans);
    succeed(evenkeel().current_dir(&folder).args([
        "replay",
        "--config",
        "balance.toml",
        "--emit-plans",
        "plans.jsonl",
    ]));
    println!("{:18}{}", format!("{LIVE_DAYS} days"), FIGURES.map(|key| format!("{key:>18}")).concat());
    println!("{:18}{}", "replay", judged(folder.path(), Some("plans.jsonl")));
    println!("{:18}{}", "daemon", judged(folder.path(), Some("live.jsonl")));
}

/// The daemon's plan as a replay would write it, once it has one.
fn rankings_of(daemon: &Running) -> Option<Value> {
    serde_json::from_str::<Value>(&daemon.get("/api/v1/plan").1).unwrap().get("rankings").cloned()
}

/// Spreads one period's rows over [`LIVE_PERIOD`].
fn send(rows: &[Vec<&str>], exporter: &UdpSocket, due: &mut Instant) {
    let duration = LIVE_PERIOD / EXPORTS_IN_A_PERIOD;
    let flow = |row: &Vec<&str>| {
        let (prefix, bps): (IpNet, f64) = (row[1].parse().unwrap(), row[2].parse().unwrap());
        let bytes = (bps / 8.0 * duration.as_secs_f64()) as u64;
        Flow { destination: prefix.addr(), bytes, duration, input: 1, output: 2 }
    };
    for _ in 0..EXPORTS_IN_A_PERIOD {
        for datagram in ipfix(&Vec::from_iter(rows.iter().map(flow)), 1) {
            exporter.send(&datagram).unwrap();
        }
        *due += duration;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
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
