//! Longest match for many addresses at once.
//!
//! One look-up in a full table waits on memory several times in a row. Here the table is cut into ranges that do not
//! overlap, and a whole batch takes each step of the binary search together, so that those waits overlap.

use std::hint::select_unpredictable;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::model::{PrefixId, PrefixIndex};

const UNROUTED: u32 = u32::MAX;

/// An address as a number. Those that share their first 16 bits form a *block*.
trait AddressBits: Copy + Default + Ord {
    fn block(self) -> u16;
}

impl AddressBits for u32 {
    fn block(self) -> u16 {
        (self >> 16) as u16
    }
}

impl AddressBits for u128 {
    fn block(self) -> u16 {
        (self >> 112) as u16
    }
}

pub(super) struct AddressRanges {
    ipv4: FamilyRanges<u32>,
    ipv6: FamilyRanges<u128>,
}

/// Each range's first address, from zero up, and its prefix.
struct FamilyRanges<A> {
    starts: Vec<A>,
    prefixes: Vec<u32>,
    /// For each block, the range from which the search for its addresses begins.
    first_in_block: Vec<u32>,
    /// The most ranges that such a search must cover.
    widest_block: u32,
}

impl AddressRanges {
    pub fn new(index: &PrefixIndex) -> AddressRanges {
        let ids = || index.prefixes().iter().zip(0..);
        let ipv4 = ids().filter_map(|(prefix, id)| match prefix {
            IpNet::V4(net) => Some((net.addr().to_bits(), net.broadcast().to_bits().checked_add(1), id)),
            IpNet::V6(_) => None,
        });
        let ipv6 = ids().filter_map(|(prefix, id)| match prefix {
            IpNet::V6(net) => Some((net.addr().to_bits(), net.broadcast().to_bits().checked_add(1), id)),
            IpNet::V4(_) => None,
        });
        AddressRanges { ipv4: FamilyRanges::new(ipv4), ipv6: FamilyRanges::new(ipv6) }
    }

    pub fn longest_matches(&self, addresses: impl ExactSizeIterator<Item = IpAddr>) -> Vec<Option<PrefixId>> {
        let mut matches = vec![None; addresses.len()];
        let (mut ipv4, mut ipv6) = (Vec::with_capacity(matches.len()), Vec::new());
        for (position, address) in (0..).zip(addresses) {
            match address {
                IpAddr::V4(address) => ipv4.push(RangeSearch { address: address.to_bits(), position, range: 0 }),
                IpAddr::V6(address) => ipv6.push(RangeSearch { address: address.to_bits(), position, range: 0 }),
            }
        }
        self.ipv4.search(&mut ipv4, &mut matches);
        self.ipv6.search(&mut ipv6, &mut matches);
        matches
    }
}

struct RangeSearch<A> {
    address: A,
    position: u32,
    range: u32,
}

impl<A: AddressBits> FamilyRanges<A> {
    /// Takes each prefix's first address, the one after its last, and its id, with covering prefixes first.
    fn new(prefixes: impl Iterator<Item = (A, Option<A>, u32)>) -> FamilyRanges<A> {
        let (starts, first_in_block) = (vec![A::default()], Vec::new());
        let mut table = FamilyRanges { starts, prefixes: vec![UNROUTED], first_in_block, widest_block: 1 };
        let mut covering = Vec::new();
        for (start, end, id) in prefixes {
            table.leave(&mut covering, |end| end <= start);
            table.begin(start, id);
            covering.push((end, id));
        }
        table.leave(&mut covering, |_| true);
        table.find_blocks();
        table
    }

    fn find_blocks(&mut self) {
        let mut earlier: u32 = 0;
        for block in 0..=u16::MAX {
            let own = self.starts[earlier as usize..].iter().take_while(|start| start.block() == block).count() as u32;
            // The last range of the earlier blocks may reach into this one.
            self.first_in_block.push(earlier.saturating_sub(1));
            self.widest_block = self.widest_block.max(own + 1);
            earlier += own;
        }
    }

    /// After each prefix that has ended, the one that covers it takes over.
    fn leave(&mut self, covering: &mut Vec<(Option<A>, u32)>, has_ended: impl Fn(A) -> bool) {
        while let Some((Some(end), _)) = covering.pop_if(|(end, _)| end.is_some_and(&has_ended)) {
            self.begin(end, covering.last().map_or(UNROUTED, |&(_, id)| id));
        }
    }

    fn begin(&mut self, start: A, id: u32) {
        if self.starts.pop_if(|last| *last == start).is_some() {
            self.prefixes.pop();
        }
        self.starts.push(start);
        self.prefixes.push(id);
    }

    fn search(&self, searches: &mut [RangeSearch<A>], matches: &mut [Option<PrefixId>]) {
        for search in searches.iter_mut() {
            search.range = self.first_in_block[usize::from(search.address.block())];
        }
        let (mut candidates, last) = (self.widest_block, self.starts.len() as u32 - 1);
        while candidates > 1 {
            let half = candidates / 2;
            for search in searches.iter_mut() {
                let middle = last.min(search.range + half);
                search.range =
                    select_unpredictable(self.starts[middle as usize] <= search.address, middle, search.range);
            }
            candidates -= half;
        }
        for search in searches {
            let id = self.prefixes[search.range as usize];
            matches[search.position as usize] = (id != UNROUTED).then_some(PrefixId(id));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use super::*;

    #[test]
    fn a_batch_matches_as_single_look_ups_do() {
        let mut rng = fastrand::Rng::with_seed(3);
        // Few free bits, so that prefixes nest and touch both ends of the address space.
        let address = |rng: &mut fastrand::Rng| -> IpAddr {
            let bits = (rng.u128(..) & (0xe001_0003 << 96 | 3)) ^ if rng.bool() { u128::MAX } else { 0 };
            if rng.bool() { Ipv4Addr::from((bits >> 96) as u32).into() } else { Ipv6Addr::from(bits).into() }
        };
        for size in 0..80 {
            let prefix = |_| {
                let address = address(&mut rng);
                IpNet::new(address, rng.u8(..=IpNet::from(address).prefix_len())).unwrap().trunc()
            };
            let index = PrefixIndex::new((0..size).map(prefix).collect());
            let addresses: Vec<IpAddr> = (0..300).map(|_| address(&mut rng)).collect();
            let expected: Vec<_> = addresses.iter().map(|&address| index.longest_match(address.into())).collect();
            assert_eq!(AddressRanges::new(&index).longest_matches(addresses.into_iter()), expected);
        }
    }
}
