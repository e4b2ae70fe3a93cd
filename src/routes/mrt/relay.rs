//! Links told apart by next hop, among all the paths that a router sends over iBGP to the one that dumps them.
//!
//! Each entry of a link's `next_hops` gets a stand-in neighbour, which takes the routes with those next hops.

use std::net::{IpAddr, Ipv4Addr};

use foldhash::HashMap;
use ipnet::IpNet;

use crate::routes::bgp::Path;
use crate::routes::holding::Neighbor;
use crate::routes::rules::RouteRules;

/// For each relaying neighbour's position in a table's index, its stand-ins' next hops and positions.
#[derive(Default)]
pub struct StandIns(HashMap<usize, Vec<(IpNet, usize)>>);

impl StandIns {
    /// Adds them to the end of the index.
    pub fn add_to(neighbors: &mut Vec<Neighbor>, rules: &RouteRules) -> StandIns {
        let mut stand_ins = StandIns::default();
        let mut known = HashMap::<IpAddr, Vec<_>>::default();
        for position in 0..neighbors.len() {
            let relay = neighbors[position];
            if !rules.is_relay(relay.address) {
                continue;
            }
            neighbors[position].internal = true;
            let add = |next_hops: IpNet| {
                neighbors.push(Neighbor { next_hops: Some(next_hops), router_id: id_of(next_hops), ..relay });
                (next_hops, neighbors.len() - 1)
            };
            let own = known.entry(relay.address).or_insert_with(|| rules.next_hops(relay.address).map(add).collect());
            stand_ins.0.insert(position, own.clone());
        }
        stand_ins
    }

    /// Where a route belongs if it is a link's, and its path as the relaying router has it.
    pub fn place(
        &self,
        position: usize,
        path: Path,
        next_hop: impl FnOnce() -> Option<IpAddr>,
    ) -> Option<(usize, Path)> {
        let (stand_ins, next_hop) = (self.0.get(&position)?, next_hop()?);
        let &(_, position) = stand_ins.iter().find(|(next_hops, _)| next_hops.contains(&next_hop))?;
        Some((position, Path { internal: false, relayed: false, originator: 0, ..path }))
    }
}

/// iBGP does not carry the real neighbour's identifier, so the next hop breaks ties in its place.
fn id_of(next_hops: IpNet) -> Ipv4Addr {
    match next_hops.addr() {
        IpAddr::V4(address) => address,
        IpAddr::V6(_) => Ipv4Addr::UNSPECIFIED,
    }
}
