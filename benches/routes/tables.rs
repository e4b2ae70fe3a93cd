//! Generated neighbours and their tables.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::Ipv4Addr;
use std::path::Path;

use evenkeel::internals::model::Family;
use evenkeel::internals::routes::View;
use evenkeel::internals::routes::encode::{Route, Speaker};
use fastrand::Rng;
use ipnet::IpNet;

pub const VIEW: View = View::PostPolicy;

/// In order, IPv4 first.
pub fn full_table() -> Vec<IpNet> {
    let mut prefixes: Vec<IpNet> = match std::env::var_os("EVENKEEL_CORPUS") {
        Some(corpus) => {
            let file = File::open(Path::new(&corpus).join("prefixes/fulltable-bart.txt.gz")).unwrap();
            let lines = BufReader::new(flate2::read::GzDecoder::new(file)).lines();
            lines.map(|line| line.unwrap().parse().unwrap()).collect()
        }
        None => {
            println!("EVENKEEL_CORPUS is not set, so the prefixes are generated\n");
            let ipv4 = (0..900_000).map(|n| IpNet::new(Ipv4Addr::from((1 << 24) + n * 2048).into(), 24).unwrap());
            let ipv6 = (0..160_000).map(|n| format!("2001:{:x}:{:x}::/48", n / 100, n % 100).parse().unwrap());
            ipv4.chain(ipv6).collect()
        }
    };
    prefixes.sort();
    prefixes
}

pub fn neighbor(number: u32) -> Speaker {
    Speaker::new(Ipv4Addr::from(0x0a00_0001 + number).into(), 1000 + number)
}

pub fn peer_up(from: &Speaker, router: u8) -> Vec<u8> {
    from.peer_up(&Speaker::new([10, 255, 0, router].into(), 64496), &Family::ALL)
}

pub fn end_of_rib(from: &Speaker) -> Vec<u8> {
    Family::ALL.map(|family| from.end_of_rib(VIEW, family)).concat()
}

/// Two to six hops and up to four communities; a third have a MED.
pub fn route(from: &Speaker, rng: &mut Rng) -> Route {
    let (hops, tags) = (rng.usize(1..6), rng.usize(..5));
    Route {
        as_path: [from.asn].into_iter().chain((0..hops).map(|_| rng.u32(2000..60_000))).collect(),
        local_pref: Some(100),
        med: (rng.u8(..3) == 0).then(|| rng.u32(..1000)),
        communities: (0..tags).map(|_| from.asn << 16 | rng.u32(..100)).collect(),
        large_communities: Vec::new(),
    }
}

/// Announces the prefixes in random order, one to seven in an update.
pub fn announce(from: &Speaker, mut prefixes: &[IpNet], rng: &mut Rng, out: &mut impl Write) {
    let mut groups = Vec::new();
    while !prefixes.is_empty() {
        groups.extend(prefixes.split_off(..rng.usize(1..8).min(prefixes.len())));
    }
    rng.shuffle(&mut groups);
    for group in groups {
        out.write_all(&from.announce(VIEW, &route(from, rng), group)).unwrap();
    }
}
