//! Twenty full tables and five hundred small peers on two routers: loaded, planned from, churned and flushed.

use std::io::{BufWriter, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::{Duration, Instant};

use evenkeel::internals::routes::encode::{Speaker, initiation};
use fastrand::Rng;
use ipnet::IpNet;

use crate::process::Daemon;
use crate::rivals::{Cost, SmallCase};
use crate::tables::{VIEW, announce, end_of_rib, neighbor, peer_up};

const FULL: usize = 20;
const SMALL: usize = 500;
const SMALL_TABLE: usize = 2000;
const CHURN_ROUNDS: u32 = 10;
/// In each round, each full table replaces this many routes, and swaps this many prefixes for ones never seen before.
const CHURN: u32 = 20_000;

/// Runs `work` while scraping, and prints how the scrapes fared.
fn phase(name: &str, daemon: &Daemon, work: impl FnOnce() + Send) {
    let mut waits = Vec::new();
    std::thread::scope(|scope| {
        let worker = scope.spawn(work);
        while !worker.is_finished() {
            let start = Instant::now();
            daemon.scrape();
            waits.push(start.elapsed());
            std::thread::sleep(Duration::from_millis(50));
        }
    });
    let (slowest, megabytes) = (waits.iter().max().unwrap().as_millis(), daemon.process.memory("VmRSS") / 1e6);
    println!("{name:12}{megabytes:6.0} MB   slowest of {:4} scrapes {slowest:4} ms", waits.len());
}

pub fn run(prefixes: &[IpNet]) {
    let [small_case, _] = SmallCase::new(prefixes).through_evenkeel();
    let mut rng = Rng::with_seed(3);
    let neighbors: Vec<Speaker> = (0..(FULL + SMALL) as u32).map(neighbor).collect();
    let (transits, exchange) = neighbors.split_at(FULL);
    let links: Vec<_> = transits.chunks(1).chain([exchange]).map(<[_]>::to_vec).collect();
    let daemon = Daemon::start(&links, prefixes.iter().copied().step_by(20), "5s");
    let total = FULL * prefixes.len() + SMALL * SMALL_TABLE;
    println!("{FULL} tables of {} prefixes and {SMALL} of {SMALL_TABLE}: {total} routes", prefixes.len());

    let mut routers = [0, 1].map(|_| BufWriter::with_capacity(1 << 16, TcpStream::connect(daemon.bmp).unwrap()));
    let mut send = |number: usize, write: &mut dyn FnMut(&mut BufWriter<TcpStream>)| {
        write(&mut routers[number % 2]);
        routers[number % 2].flush().unwrap();
    };
    phase("load", &daemon, || {
        (0..2)
            .for_each(|router| send(router, &mut |out| out.write_all(&initiation(&format!("edge{router}"))).unwrap()));
        for (number, from) in neighbors.iter().enumerate() {
            send(number, &mut |out| out.write_all(&peer_up(from, 1 + number as u8 % 2)).unwrap());
        }
        for (number, from) in neighbors.iter().enumerate() {
            let stride = if number < FULL { 1 } else { prefixes.len() / SMALL_TABLE };
            let table = prefixes.iter().copied().skip(rng.usize(..stride)).step_by(stride);
            let table: Vec<_> = table.take(if number < FULL { usize::MAX } else { SMALL_TABLE }).collect();
            send(number, &mut |out| announce(from, &table, &mut rng, out));
        }
        daemon.wait_until("routes", |routes| routes == total);
    });
    let cost = Cost::so_far(&daemon.process, total);
    phase("solve", &daemon, || {
        (0..)
            .zip(&neighbors)
            .for_each(|(number, from)| send(number, &mut |out| out.write_all(&end_of_rib(from)).unwrap()));
        daemon.wait_until("steered_prefixes", |steered| steered > 0);
    });
    let novel = |round: u32| {
        let hosts = (round * CHURN..(round + 1) * CHURN).map(|host| Ipv4Addr::from(0xf000_0000 + host));
        hosts.map(|host| IpNet::new(host.into(), 32).unwrap()).collect::<Vec<_>>()
    };
    for round in 1..=CHURN_ROUNDS {
        phase(&format!("churn {round}"), &daemon, || {
            for (number, from) in transits.iter().enumerate() {
                let replaced: Vec<_> = (0..CHURN).map(|_| prefixes[rng.usize(..prefixes.len())]).collect();
                send(number, &mut |out| {
                    out.write_all(&from.withdraw(VIEW, &novel(round - 1))).unwrap();
                    announce(from, &[novel(round), replaced.clone()].concat(), &mut rng, out);
                });
            }
            let cycles = daemon.metric("cycles_total");
            daemon.wait_until("cycles_total", |now| now > cycles);
        });
    }
    phase("flush", &daemon, || {
        let lost = neighbors.iter().enumerate().skip(1);
        lost.for_each(|(number, from)| send(number, &mut |out| out.write_all(&from.peer_down()).unwrap()));
        daemon.wait_until("routes", |routes| routes == prefixes.len() + CHURN as usize);
        let cycles = daemon.metric("cycles_total");
        daemon.wait_until("cycles_total", |now| now > cycles + 1);
    });
    println!("peak memory {:.0} MB", daemon.process.memory("VmHWM") / 1e6);
    for (name, Cost { seconds, bytes }) in [("4 x 500000", &small_case), ("this load", &cost)] {
        println!("{name:12}{:6.0} ns and {bytes:.1} bytes a route", seconds * 1e9);
    }
}
