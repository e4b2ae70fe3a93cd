//! Prefixes: their families, their canonical form, and longest match over a fixed set.

use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net};
use serde::{Deserialize, Serialize};

/// An address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    Ipv4,
    Ipv6,
}

impl Family {
    /// Both families, in the order of [`Family::index`].
    pub const ALL: [Family; 2] = [Family::Ipv4, Family::Ipv6];

    pub fn of(address: IpAddr) -> Family {
        if address.is_ipv4() { Family::Ipv4 } else { Family::Ipv6 }
    }

    pub fn index(self) -> usize {
        self as usize
    }

    pub fn name(self) -> &'static str {
        ["ipv4", "ipv6"][self.index()]
    }
}

/// Reads a prefix or a single address. Host bits are cleared, and `::ffff:a.b.c.d` becomes IPv4.
pub fn canonical_prefix(text: &str) -> Option<IpNet> {
    let prefix = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok()?.trunc();
    match (prefix.addr().to_canonical(), prefix) {
        (IpAddr::V4(mapped), IpNet::V6(_)) => {
            Ipv4Net::new(mapped, prefix.prefix_len().checked_sub(96)?).ok().map(IpNet::V4)
        }
        _ => Some(prefix),
    }
}

/// A position in one list of prefixes: a problem's, or an index's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PrefixId(pub u32);

impl PrefixId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

const NO_PARENT: u32 = u32::MAX;
const MAX_BUCKET_BITS: u32 = 16;

/// An immutable set of prefixes with longest match.
///
/// It is a sorted array rather than a trie, since it is built once and then read millions of times a second: the
/// match is the last prefix that starts at or before the address, or one of that prefix's ancestors.
#[derive(Debug, Default)]
pub struct PrefixIndex {
    prefixes: Vec<IpNet>,
    parents: Vec<u32>,
    /// For each IPv4 prefix of length `bucket_bits`, and one past the last, how many prefixes start before it.
    buckets: Vec<u32>,
    /// Fewer for a small index, so that it is quick to build.
    bucket_bits: u32,
}

impl PrefixIndex {
    /// Indexes prefixes that have no host bits set, in any order and with any repeats.
    pub fn new(mut prefixes: Vec<IpNet>) -> PrefixIndex {
        prefixes.sort_unstable_by_key(sort_key);
        prefixes.dedup();
        prefixes.shrink_to_fit();
        let bucket_bits = (prefixes.len().max(1).ilog2() + 3).min(MAX_BUCKET_BITS);
        let mut index =
            PrefixIndex { parents: Vec::with_capacity(prefixes.len()), prefixes, buckets: Vec::new(), bucket_bits };
        for position in 0..index.prefixes.len() {
            let parent = index.cover_from(position, index.prefixes[position]);
            index.parents.push(parent.map_or(NO_PARENT, |id| id.0));
        }
        index.buckets = vec![0; (1 << bucket_bits) + 1];
        for bucket in index.prefixes.iter().map_while(|prefix| bucket_of(prefix, bucket_bits)) {
            index.buckets[bucket + 1] += 1;
        }
        for bucket in 1..index.buckets.len() {
            index.buckets[bucket] += index.buckets[bucket - 1];
        }
        index
    }

    /// The prefixes in id order: IPv4 first, by address, and each before those it covers.
    pub fn prefixes(&self) -> &[IpNet] {
        &self.prefixes
    }

    pub fn prefix(&self, id: PrefixId) -> IpNet {
        self.prefixes[id.index()]
    }

    /// The longest other prefix that covers this one.
    pub fn parent(&self, id: PrefixId) -> Option<PrefixId> {
        Some(self.parents[id.index()]).filter(|&parent| parent != NO_PARENT).map(PrefixId)
    }

    /// The longest prefix that covers all of `target`, which may be `target` itself.
    pub fn longest_match(&self, target: IpNet) -> Option<PrefixId> {
        let (start, end) = match bucket_of(&target, self.bucket_bits) {
            Some(bucket) => (*self.buckets.get(bucket)? as usize, self.buckets[bucket + 1] as usize),
            None => (*self.buckets.last()? as usize, self.prefixes.len()),
        };
        let key = sort_key(&target);
        let after = start + self.prefixes[start..end].partition_point(|prefix| sort_key(prefix) <= key);
        self.cover_from(after, target)
    }

    /// The id of exactly this prefix.
    pub fn find(&self, prefix: IpNet) -> Option<PrefixId> {
        self.longest_match(prefix).filter(|&id| self.prefix(id) == prefix)
    }

    /// As [`Self::longest_match`] for each target. It is quickest when many come in order and are in the index.
    pub fn longest_matches(&self, targets: impl Iterator<Item = IpNet>) -> impl Iterator<Item = Option<PrefixId>> {
        let mut next = 0;
        targets.map(move |target| {
            let is_next = self.prefixes.get(next) == Some(&target);
            let found = if is_next { Some(PrefixId(next as u32)) } else { self.longest_match(target) };
            next = found.map_or(next, |id| id.index() + 1);
            found
        })
    }

    /// The ids of a prefix and of all that it covers, which follow it.
    pub fn ids_within(&self, id: PrefixId) -> impl Iterator<Item = PrefixId> {
        let outer = self.prefix(id);
        let covered = self.prefixes[id.index()..].iter().take_while(move |prefix| outer.contains(*prefix));
        (id.0..).zip(covered).map(|(id, _)| PrefixId(id))
    }

    fn cover_from(&self, after: usize, target: IpNet) -> Option<PrefixId> {
        let mut candidate = PrefixId(after.checked_sub(1)? as u32);
        while !self.prefix(candidate).contains(&target) {
            candidate = self.parent(candidate)?;
        }
        Some(candidate)
    }
}

fn sort_key(prefix: &IpNet) -> (bool, u128, u8) {
    match prefix {
        IpNet::V4(net) => (false, net.addr().to_bits().into(), net.prefix_len()),
        IpNet::V6(net) => (true, net.addr().to_bits(), net.prefix_len()),
    }
}

fn bucket_of(prefix: &IpNet, bits: u32) -> Option<usize> {
    match prefix {
        IpNet::V4(net) => Some((u64::from(net.addr().to_bits()) >> (32 - bits)) as usize),
        IpNet::V6(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use super::*;

    fn random_prefix(rng: &mut fastrand::Rng) -> IpNet {
        // Few free bits, so that prefixes nest.
        let bits = rng.u32(..) & 0x8103_0301;
        let address =
            if rng.bool() { Ipv4Addr::from(bits).into() } else { Ipv6Addr::from(u128::from(bits) << 96).into() };
        IpNet::new(address, rng.u8(..=32)).unwrap().trunc()
    }

    #[test]
    fn longest_match_agrees_with_a_scan() {
        let mut rng = fastrand::Rng::with_seed(1);
        for size in 0..60 {
            let prefixes: Vec<_> = (0..size).map(|_| random_prefix(&mut rng)).collect();
            let index = PrefixIndex::new(prefixes.clone());
            let targets = [index.prefixes(), &Vec::from_iter((0..200).map(|_| random_prefix(&mut rng)))].concat();
            for (&target, found) in targets.iter().zip(index.longest_matches(targets.iter().copied())) {
                let expected = prefixes.iter().filter(|p| p.contains(&target)).max_by_key(|p| p.prefix_len());
                assert_eq!(found.map(|id| index.prefix(id)), expected.copied());
                assert_eq!(index.longest_match(target), found);
            }
            for (id, outer) in (0..).map(PrefixId).zip(index.prefixes()) {
                let covered = index.prefixes().iter().copied().filter(|prefix| outer.contains(prefix));
                assert!(index.ids_within(id).map(|id| index.prefix(id)).eq(covered));
            }
        }
        assert_eq!(PrefixIndex::default().longest_match(random_prefix(&mut rng)), None);
    }

    #[test]
    fn prefixes_are_made_canonical() {
        for (text, canonical) in [
            ("192.0.2.7/24", "192.0.2.0/24"),
            ("192.0.2.7", "192.0.2.7/32"),
            ("::ffff:192.0.2.7", "192.0.2.7/32"),
            ("::ffff:192.0.2.0/120", "192.0.2.0/24"),
            ("2001:DB8:0::1/32", "2001:db8::/32"),
        ] {
            assert_eq!(canonical_prefix(text).unwrap().to_string(), canonical);
        }
        assert_eq!(canonical_prefix("192.0.2.0/33"), None);
    }
}
