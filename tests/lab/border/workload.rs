//! The border's links, their routes, and the demand. All are generated.

use ipnet::Ipv4Net;

use crate::harness::{Route, upstream_as};

pub const PREFIXES: usize = 300;
/// One round of about this many packets stands for the whole demand.
const PACKETS: f64 = 2000.0;

#[derive(Clone)]
pub struct Workload {
    /// In Gbit/s, like `total`.
    pub capacities: [f64; 4],
    pub total: f64,
    pub upstream_ases: [u32; 4],
    pub routes: [Vec<Route>; 4],
    /// Each prefix's packets in a round, by Zipf's law.
    pub packets: Vec<(Ipv4Net, u32)>,
}

impl Workload {
    /// Each prefix is on three links or all four. Paths have one of two lengths, so most prefixes tie between the edges.
    pub fn new(capacities: [f64; 4], total: f64) -> Workload {
        let mut rng = fastrand::Rng::with_seed(11);
        let weight = |number: usize| 1.0 / (number + 5) as f64;
        let sum: f64 = (0..PREFIXES).map(weight).sum();
        let (mut routes, mut packets) = (<[Vec<Route>; 4]>::default(), Vec::new());
        for number in 0..PREFIXES {
            let prefix: Ipv4Net = format!("100.{}.{}.0/24", 64 + number / 256, number % 256).parse().unwrap();
            let missing_link = rng.usize(..16);
            for link in (0..4).filter(|&link| link != missing_link) {
                routes[link].push(Route { extra_hops: 1 + rng.usize(..3) / 2, ..Route::to(prefix.into()) });
            }
            packets.push((prefix, (PACKETS * weight(number) / sum).round() as u32));
        }
        Workload { capacities, total, upstream_ases: [0, 1, 2, 3].map(upstream_as), routes, packets }
    }

    pub fn packets_in_a_round(&self) -> f64 {
        self.packets.iter().map(|&(_, packets)| f64::from(packets)).sum()
    }

    pub fn demand_file(&self) -> String {
        let bps_per_packet = self.total * 1e9 / self.packets_in_a_round();
        let row =
            |&(prefix, packets): &(Ipv4Net, u32)| format!("{prefix},{:.0}\n", f64::from(packets) * bps_per_packet);
        format!("prefix,bps\n{}", self.packets.iter().map(row).collect::<String>())
    }
}
