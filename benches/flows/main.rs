//! What flows cost against a million-prefix table: in one thread, and over loopback beside pmacct's `nfacctd`.
//!
//! The table is the real one in `EVENKEEL_CORPUS` if that is set, and a generated one otherwise.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod replay;
mod traffic;

use std::hint::black_box;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use evenkeel::internals::demand::{Decoder, Demand, encode};
use evenkeel::internals::model::PrefixIndex;
use evenkeel::internals::settings::Settings;
use rustix::time::{ClockId, clock_gettime};

use traffic::{Popularity, SAMPLING_RATE};

const RECORDS: usize = 2_000_000;
/// The datagrams are taken again and again, spread over one window of simulated time.
const PASSES: u32 = 5;
const WINDOW: Duration = Duration::from_secs(300);

fn cpu_seconds(clock: ClockId) -> f64 {
    Duration::try_from(clock_gettime(clock)).unwrap().as_secs_f64()
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = cpu_seconds(ClockId::ThreadCPUTime);
    (work(), cpu_seconds(ClockId::ThreadCPUTime) - start)
}

fn resident_megabytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with("VmRSS:")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

fn demand(table: &Arc<PrefixIndex>) -> Demand {
    let link =
        |n| format!("[[links]]\nname = 'l{n}'\ncapacity = '100G'\nneighbors = '192.0.2.{n}'\ninterfaces = {n}\n");
    let links: String = (1..=traffic::LINKS).map(link).collect();
    let text = format!("[routes]\nmrt = 'x'\n[demand]\nflow_listen = '127.0.0.1:0'\n{links}");
    let demand = Demand::new(&Settings::parse(&text, Path::new("/")).unwrap());
    demand.set_routes(Arc::clone(table));
    demand
}

fn attribute(name: &str, table: &Arc<PrefixIndex>, datagrams: &[Vec<u8>]) {
    let (demand, source) = (demand(table), SocketAddr::from(([127, 0, 0, 1], 4739)));
    let (before, step) = (resident_megabytes(), WINDOW / PASSES / datagrams.len() as u32);
    let mut now = Instant::now();
    let ((), seconds) = timed(|| {
        for datagram in (0..PASSES).flat_map(|_| datagrams) {
            now += step;
            demand.receive(source, datagram, now);
        }
    });
    let megabytes = resident_megabytes() - before;
    let (snapshot, snapshot_seconds) = timed(|| demand.snapshot(now));
    let status = demand.status(now);
    assert_eq!(status.exporters[0].records, RECORDS as u64 * u64::from(PASSES));
    assert_eq!((status.skipped.values().sum::<u64>(), snapshot.unrouted_bps, status.doubts), (0, 0.0, vec![]));
    let (rate, prefixes) = (status.exporters[0].records as f64 / seconds / 1e6, snapshot.rates.len());
    println!("{name:<16}{rate:>13.2}{prefixes:>17}{megabytes:>12.0}{:>14.0}", snapshot_seconds * 1e3);
}

fn decode_sflow(datagrams: &[Vec<u8>]) {
    let (mut decoder, now) = (Decoder::default(), Instant::now());
    let rate = |decode: &mut dyn FnMut(&Vec<u8>) -> usize| {
        let (samples, seconds) = timed(|| datagrams.iter().map(decode).sum::<usize>());
        assert_eq!(samples, RECORDS);
        samples as f64 / seconds / 1e6
    };
    let ours = rate(&mut |datagram| black_box(decoder.decode(datagram, 0, now)).records.len());
    let theirs = rate(&mut |datagram| black_box(sflow_parser::parse_datagram(datagram).unwrap()).samples.len());
    println!("\nsFlow decoding alone, M samples/s: evenkeel {ours:.1}, sflow-parser {theirs:.1}");
}

fn main() {
    let table = Arc::new(traffic::table());
    println!("{} prefixes; rates are per CPU second of one thread\n", table.prefixes().len());
    println!("{:<16}{:>13}{:>17}{:>12}{:>14}", "", "M records/s", "active prefixes", "window MB", "snapshot ms");
    let uniform = traffic::flows(&table, Popularity::Uniform, RECORDS);
    let zipf = traffic::flows(&table, Popularity::Zipf, RECORDS);
    for (name, flows) in [("uniform", &uniform), ("Zipf", &zipf)] {
        attribute(&format!("IPFIX, {name}"), &table, &encode::ipfix(flows, SAMPLING_RATE));
        attribute(&format!("sFlow, {name}"), &table, &encode::sflow(flows, SAMPLING_RATE));
    }
    decode_sflow(&encode::sflow(&zipf, SAMPLING_RATE));
    replay::compare(&table, &zipf);
}
