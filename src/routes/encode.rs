//! Writers of BMP messages and MRT dumps, for the demo's simulated routers and for tests.

use std::net::{IpAddr, Ipv4Addr};

use bytes::BufMut;
use ipnet::IpNet;

use super::View;
use crate::model::Family;

/// Keeps an UPDATE within 4096 bytes.
const PREFIXES_PER_UPDATE: usize = 200;

/// One side of a BGP session.
#[derive(Clone, Copy, Debug)]
pub struct Speaker {
    pub address: IpAddr,
    pub asn: u32,
    pub router_id: Ipv4Addr,
}

/// A route's attributes. Its origin is IGP, and its next hop is the neighbour.
#[derive(Clone, Debug, Default)]
pub struct Route {
    pub as_path: Vec<u32>,
    pub local_pref: Option<u32>,
    pub med: Option<u32>,
    pub communities: Vec<u32>,
    pub large_communities: Vec<[u32; 3]>,
}

impl Speaker {
    /// Its BGP identifier is the last four bytes of its address.
    pub fn new(address: IpAddr, asn: u32) -> Speaker {
        let router_id = Ipv4Addr::from(u128::from_be_bytes(padded(address)) as u32);
        Speaker { address, asn, router_id }
    }

    /// Peer Up for `router`'s session with this neighbour.
    pub fn peer_up(&self, router: &Speaker, families: &[Family]) -> Vec<u8> {
        let body = [&padded(router.address)[..], &[0, 179, 0, 179], &router.open(families), &self.open(families)];
        self.message(3, View::PrePolicy, &body.concat())
    }

    pub fn peer_down(&self) -> Vec<u8> {
        self.message(2, View::PrePolicy, &[4])
    }

    /// As many messages as the prefixes need; they may be of both families.
    pub fn announce(&self, view: View, route: &Route, prefixes: &[IpNet]) -> Vec<u8> {
        self.for_each_list(view, prefixes, |family, list| {
            let mut attributes = route.attributes();
            match (family, self.address) {
                (Family::Ipv4, IpAddr::V4(next_hop)) => {
                    put_attribute(&mut attributes, 0x40, 3, &next_hop.octets());
                    update(&[], &attributes, list)
                }
                _ => {
                    let reach = [&[0, afi(family), 1, 16], &padded(self.address)[..], &[0], list].concat();
                    put_attribute(&mut attributes, 0x80, 14, &reach);
                    update(&[], &attributes, &[])
                }
            }
        })
    }

    #[cfg(feature = "internals")]
    pub fn withdraw(&self, view: View, prefixes: &[IpNet]) -> Vec<u8> {
        self.for_each_list(view, prefixes, withdrawal)
    }

    pub fn end_of_rib(&self, view: View, family: Family) -> Vec<u8> {
        self.monitor(view, &withdrawal(family, &[]))
    }

    /// Route Monitoring around the body of an UPDATE.
    pub fn monitor(&self, view: View, update: &[u8]) -> Vec<u8> {
        self.message(0, view, &bgp_message(2, update))
    }

    fn for_each_list(&self, view: View, prefixes: &[IpNet], update: impl Fn(Family, &[u8]) -> Vec<u8>) -> Vec<u8> {
        let runs = prefixes.chunk_by(|a, b| a.addr().is_ipv4() == b.addr().is_ipv4());
        let messages = runs.flat_map(|run| run.chunks(PREFIXES_PER_UPDATE)).map(|chunk| {
            let mut list = Vec::new();
            chunk.iter().for_each(|prefix| put_prefix(&mut list, prefix));
            self.monitor(view, &update(Family::of(chunk[0].addr()), &list))
        });
        messages.collect::<Vec<_>>().concat()
    }

    fn message(&self, kind: u8, view: View, body: &[u8]) -> Vec<u8> {
        let flags = u8::from(self.address.is_ipv6()) << 7 | u8::from(view == View::PostPolicy) << 6;
        let (address, asn, id) = (padded(self.address), self.asn.to_be_bytes(), self.router_id.octets());
        bmp_message(kind, &[&[0, flags][..], &[0; 8], &address, &asn, &id, &[0; 8], body].concat())
    }

    fn open(&self, families: &[Family]) -> Vec<u8> {
        let mut capabilities = [[65, 4].as_slice(), &self.asn.to_be_bytes()].concat();
        capabilities.extend(families.iter().flat_map(|&family| [1, 4, 0, afi(family), 0, 1]));
        let (asn, length) = (u16::try_from(self.asn).unwrap_or(23456).to_be_bytes(), capabilities.len() as u8);
        let id = self.router_id.octets();
        bgp_message(1, &[&[4][..], &asn, &[0, 90], &id, &[length + 2, 2, length], &capabilities].concat())
    }
}

impl Route {
    /// All attributes but the next hop.
    pub fn attributes(&self) -> Vec<u8> {
        let words = |numbers: &[u32]| numbers.iter().flat_map(|number| number.to_be_bytes()).collect::<Vec<u8>>();
        let segments = self.as_path.chunks(255).flat_map(|run| [vec![2, run.len() as u8], words(run)].concat());
        let mut out = Vec::new();
        put_attribute(&mut out, 0x40, 1, &[0]);
        put_attribute(&mut out, 0x40, 2, &segments.collect::<Vec<u8>>());
        for (flags, code, numbers) in [
            (0x80, 4, self.med.as_slice()),
            (0x40, 5, self.local_pref.as_slice()),
            (0xc0, 8, self.communities.as_slice()),
            (0xc0, 32, self.large_communities.as_flattened()),
        ] {
            if !numbers.is_empty() {
                put_attribute(&mut out, flags, code, &words(numbers));
            }
        }
        out
    }
}

/// The first message of a BMP session.
pub fn initiation(sys_name: &str) -> Vec<u8> {
    let mut body = Vec::new();
    for (kind, text) in [(1, "evenkeel"), (2, sys_name)] {
        body.put_u16(kind);
        put_block(&mut body, text.as_bytes());
    }
    bmp_message(4, &body)
}

/// The body of an UPDATE.
pub fn update(withdrawn: &[u8], attributes: &[u8], announced: &[u8]) -> Vec<u8> {
    let mut body = Vec::new();
    put_block(&mut body, withdrawn);
    put_block(&mut body, attributes);
    body.put_slice(announced);
    body
}

/// A TABLE_DUMP_V2 file. Each route gives its neighbour's position in `neighbors`.
#[cfg(feature = "internals")]
pub fn table_dump(
    router_id: Ipv4Addr,
    time: u32,
    neighbors: &[Speaker],
    prefixes: impl IntoIterator<Item = (IpNet, Vec<(u16, Route)>)>,
) -> Vec<u8> {
    let mut file = Vec::new();
    let mut put_record = |subtype: u8, body: &[u8]| {
        file.extend([&time.to_be_bytes(), &[0, 13, 0, subtype], &(body.len() as u32).to_be_bytes(), body].concat());
    };
    let mut index = [&router_id.octets()[..], &[0, 0], &(neighbors.len() as u16).to_be_bytes()].concat();
    for Speaker { address, asn, router_id } in neighbors {
        let (kind, skipped) = if address.is_ipv4() { (2, 12) } else { (3, 0) };
        index.extend([&[kind][..], &router_id.octets(), &padded(*address)[skipped..], &asn.to_be_bytes()].concat());
    }
    put_record(1, &index);
    for (sequence, (prefix, routes)) in (0u32..).zip(prefixes) {
        let mut body = sequence.to_be_bytes().to_vec();
        put_prefix(&mut body, &prefix);
        body.put_u16(routes.len() as u16);
        for (neighbor, route) in routes {
            body.put_u16(neighbor);
            body.put_u32(time);
            put_block(&mut body, &route.attributes());
        }
        put_record(2 * afi(Family::of(prefix.addr())), &body);
    }
    file
}

fn withdrawal(family: Family, list: &[u8]) -> Vec<u8> {
    if family == Family::Ipv4 {
        return update(list, &[], &[]);
    }
    let mut attributes = Vec::new();
    put_attribute(&mut attributes, 0x80, 15, &[&[0, afi(family), 1], list].concat());
    update(&[], &attributes, &[])
}

fn afi(family: Family) -> u8 {
    family.index() as u8 + 1
}

fn padded(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => address.to_ipv6_compatible().octets(),
        IpAddr::V6(address) => address.octets(),
    }
}

fn bmp_message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[3][..], &(body.len() as u32 + 6).to_be_bytes(), &[kind], body].concat()
}

fn bgp_message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &(body.len() as u16 + 19).to_be_bytes(), &[kind], body].concat()
}

fn put_block(out: &mut Vec<u8>, block: &[u8]) {
    out.put_u16(block.len() as u16);
    out.put_slice(block);
}

fn put_attribute(out: &mut Vec<u8>, flags: u8, code: u8, value: &[u8]) {
    match u8::try_from(value.len()) {
        Ok(length) => out.extend([flags, code, length].iter().chain(value)),
        Err(_) => {
            out.extend([flags | 0x10, code]);
            put_block(out, value);
        }
    }
}

fn put_prefix(out: &mut Vec<u8>, prefix: &IpNet) {
    let start = if prefix.addr().is_ipv4() { 12 } else { 0 };
    out.put_u8(prefix.prefix_len());
    out.put_slice(&padded(prefix.addr())[start..][..prefix.prefix_len().div_ceil(8).into()]);
}
