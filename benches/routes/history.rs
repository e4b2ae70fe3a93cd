//! What a full history costs a daemon with demand on every prefix of eight full tables.

use std::io::{BufWriter, Write};
use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;

use evenkeel::internals::clock::unix_now;
use evenkeel::internals::demand::Period;
use evenkeel::internals::demand::history::{HistoryKeeper, MAX_PREFIXES};
use evenkeel::internals::routes::encode::initiation;
use evenkeel::internals::settings::Settings;
use fastrand::Rng;
use ipnet::IpNet;

use crate::process::Daemon;
use crate::tables::{announce, end_of_rib, neighbor, peer_up};

const LINKS: u32 = 8;
/// As many as a history holds.
const PERIODS: u32 = 2304;
const CYCLES: usize = 4;

/// Writes the history of `by_rank`, whose largest prefixes have the daemon's Zipf demand with a daily cycle and noise.
fn write_history(state_dir: &Path, by_rank: &[IpNet]) {
    let text =
        "routes.mrt = 'x'\ndemand.files = 'y'\n[[links]]\nname = 'a'\ncapacity = '800G'\nneighbors = '192.0.2.1'";
    let (settings, mut rng, now) = (Settings::parse(text, state_dir).unwrap(), Rng::with_seed(4), unix_now());
    let mut period = |back: u32| {
        let start = now - 260.0 * f64::from(back);
        let daily = 1.0 + 0.3 * (start / 86_400.0 * std::f64::consts::TAU).sin();
        let rate = |(&prefix, rank): (&IpNet, u32)| (prefix, 20e9 / f64::from(rank) * daily * (0.5 + rng.f64()));
        let mut rates: Vec<_> = by_rank.iter().zip(10..).take(MAX_PREFIXES).map(rate).collect();
        // Rows too small for a column stand for the tail, which has about half of the traffic.
        rates.extend(by_rank[MAX_PREFIXES..].iter().take(25_000).map(|&prefix| (prefix, 4e6 * daily)));
        rates.sort_unstable_by_key(|&(prefix, _)| prefix);
        Period { start, rates }
    };
    let mut keeper = HistoryKeeper::in_folder(state_dir);
    for back in (1..=PERIODS).rev() {
        keeper.update(&settings, &Arc::new(vec![period(back)]), Some(&[]), now);
    }
}

pub fn at_full_size(prefixes: &[IpNet]) {
    let mut by_rank = prefixes.to_vec();
    Rng::with_seed(4).shuffle(&mut by_rank);
    println!("{} prefixes on {LINKS} links", prefixes.len());
    println!(
        "{:>8}{:>9}{:>13}{:>14}{:>30}",
        "periods", "disk MB", "memory MB", "at most MB", "CPU seconds a cycle, at most"
    );
    for has_history in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let mut disk_bytes = 0;
        if has_history {
            write_history(&folder.path().join("state"), &by_rank);
            let files = folder.path().join("state/demand-history").read_dir().unwrap();
            disk_bytes = files.map(|file| file.unwrap().metadata().unwrap().len().next_multiple_of(4096)).sum();
        }
        let links: Vec<_> = (0..LINKS).map(|number| vec![neighbor(number)]).collect();
        let daemon = Daemon::start_in(folder, &links, by_rank.iter().copied(), "10s");
        let (mut router, mut rng) = (BufWriter::new(TcpStream::connect(daemon.bmp).unwrap()), Rng::with_seed(5));
        router.write_all(&initiation("edge")).unwrap();
        links.iter().flatten().for_each(|from| router.write_all(&peer_up(from, 1)).unwrap());
        links.iter().flatten().for_each(|from| announce(from, prefixes, &mut rng, &mut router));
        links.iter().flatten().for_each(|from| router.write_all(&end_of_rib(from)).unwrap());
        router.flush().unwrap();
        daemon.wait_until("steered_prefixes", |steered| steered > 0);

        // One of the largest prefixes loses a route before each cycle, so each has to search.
        let mut cycle_seconds = Vec::new();
        for &prefix in &by_rank[..CYCLES] {
            router
                .write_all(&links[0][0].withdraw(crate::tables::VIEW, &[prefix]))
                .and_then(|()| router.flush())
                .unwrap();
            cycle_seconds.push(daemon.cpu_seconds_of_a_cycle());
        }
        let [now, most] = ["VmRSS", "VmHWM"].map(|field| daemon.process.memory(field) / 1e6);
        let (periods, slowest) = (daemon.metric("history_periods"), cycle_seconds.into_iter().fold(0.0, f64::max));
        println!("{periods:8}{:9.0}{now:13.0}{most:14.0}{slowest:30.2}", disk_bytes as f64 / 1e6);
    }
}
