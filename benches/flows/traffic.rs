//! The routing table, and flows towards it.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::Duration;

use evenkeel::internals::demand::encode::Flow;
use evenkeel::internals::model::PrefixIndex;
use ipnet::IpNet;

pub const LINKS: u32 = 8;
pub const SAMPLING_RATE: u32 = 1000;

#[derive(Clone, Copy)]
pub enum Popularity {
    /// The worst case for the caches and for memory.
    Uniform,
    Zipf,
}

pub fn table() -> PrefixIndex {
    if let Some(corpus) = std::env::var_os("EVENKEEL_CORPUS") {
        let file = File::open(Path::new(&corpus).join("prefixes/fulltable-bart.txt.gz")).unwrap();
        let lines = BufReader::new(flate2::read::GzDecoder::new(file)).lines();
        return PrefixIndex::new(lines.map(|line| line.unwrap().parse::<IpNet>().unwrap().trunc()).collect());
    }
    let mut rng = fastrand::Rng::with_seed(1);
    let prefix = |_| {
        let (address, length): (IpAddr, _) = match rng.u8(..10) {
            0..2 => (Ipv6Addr::from(0x2a << 120 | rng.u128(..) >> 8).into(), rng.u8(32..=48)),
            2..4 => (Ipv4Addr::from(rng.u32(1 << 24..127 << 24)).into(), rng.u8(19..24)),
            _ => (Ipv4Addr::from(rng.u32(1 << 24..127 << 24)).into(), 24),
        };
        IpNet::new(address, length).unwrap().trunc()
    };
    PrefixIndex::new((0..1_060_000).map(prefix).collect())
}

pub fn flows(table: &PrefixIndex, popularity: Popularity, count: usize) -> Vec<Flow> {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut by_rank = table.prefixes().to_vec();
    rng.shuffle(&mut by_rank);
    let flow = |_| {
        let rank = match popularity {
            Popularity::Uniform => rng.usize(..by_rank.len()),
            Popularity::Zipf => (by_rank.len() as f64).powf(rng.f64()) as usize - 1,
        };
        let destination = match by_rank[rank] {
            IpNet::V4(prefix) => (prefix.addr() | Ipv4Addr::from(rng.u32(..)) & prefix.hostmask()).into(),
            IpNet::V6(prefix) => (prefix.addr() | Ipv6Addr::from(rng.u128(..)) & prefix.hostmask()).into(),
        };
        let (duration, output) = (Duration::from_millis(rng.u64(..60_000)), 1 + rank as u32 % LINKS);
        Flow { destination, bytes: rng.u64(64..1500), duration, input: 100, output }
    };
    (0..count).map(flow).collect()
}
