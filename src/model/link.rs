//! Links, and small sets of them.

use std::ops::{BitAnd, BitOr, Sub};
use std::sync::Arc;

use super::Tariff;

/// The most links in one network; a [`LinkId`] is one byte.
pub const MAX_LINKS: usize = 256;

/// A link's name. Unlike a [`LinkId`], it means the same link across problems and restarts.
pub type LinkName = Arc<str>;

/// A position in one list of links: a problem's, or the settings'.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u8);

impl LinkId {
    pub fn index(self) -> usize {
        usize::from(self.0)
    }

    /// The ids of a list of `count` links.
    pub fn first(count: usize) -> impl Iterator<Item = LinkId> + Clone {
        (0..=u8::MAX).take(count).map(LinkId)
    }
}

/// Capacity towards one or more BGP neighbours.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub name: LinkName,
    pub capacity: f64,
    /// The share of the capacity that the economy objective keeps to.
    pub max_utilization: f64,
    pub tariff: Tariff,
}

impl Link {
    /// A free link with the usual limit.
    #[cfg(feature = "internals")]
    pub fn new(name: LinkName, capacity: f64) -> Link {
        Link { name, capacity, max_utilization: super::DEFAULT_MAX_UTILIZATION, tariff: Tariff::default() }
    }

    /// The name on its bill: its contract's, or else its own.
    pub fn bill(&self) -> &LinkName {
        self.tariff.contract.as_ref().unwrap_or(&self.name)
    }

    /// The load above which the economy objective counts traffic as excess.
    pub fn limit(&self) -> f64 {
        self.capacity * self.max_utilization
    }
}

/// A set of links, iterated in id order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkSet([u64; MAX_LINKS / 64]);

impl LinkSet {
    pub const EMPTY: LinkSet = LinkSet([0; MAX_LINKS / 64]);

    /// Adds a link, and says whether it was new.
    pub fn insert(&mut self, link: LinkId) -> bool {
        let new = !self.contains(link);
        self.0[link.index() / 64] |= 1 << (link.index() % 64);
        new
    }

    pub fn contains(&self, link: LinkId) -> bool {
        self.0[link.index() / 64] >> (link.index() % 64) & 1 == 1
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    pub fn iter(&self) -> impl Iterator<Item = LinkId> + use<> {
        self.0.into_iter().zip([0, 64, 128, 192]).flat_map(|(mut word, base): (u64, u8)| {
            std::iter::from_fn(move || {
                let bit = word.trailing_zeros();
                word &= word.checked_sub(1)?;
                Some(LinkId(base + bit as u8))
            })
        })
    }
}

impl BitAnd for LinkSet {
    type Output = LinkSet;

    #[inline]
    fn bitand(self, other: LinkSet) -> LinkSet {
        LinkSet(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl BitOr for LinkSet {
    type Output = LinkSet;

    #[inline]
    fn bitor(self, other: LinkSet) -> LinkSet {
        LinkSet(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl Sub for LinkSet {
    type Output = LinkSet;

    #[inline]
    fn sub(self, other: LinkSet) -> LinkSet {
        LinkSet(std::array::from_fn(|word| self.0[word] & !other.0[word]))
    }
}

impl FromIterator<LinkId> for LinkSet {
    fn from_iter<I: IntoIterator<Item = LinkId>>(links: I) -> Self {
        let mut set = Self::EMPTY;
        for link in links {
            set.insert(link);
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_spans_all_256_links() {
        let links = [0, 63, 64, 200, 255].map(LinkId);
        let set: LinkSet = links.into_iter().rev().collect();
        assert_eq!(set.iter().collect::<Vec<_>>(), links);
        assert_eq!(set.len(), 5);
        assert!(!set.contains(LinkId(254)));
        assert_eq!(LinkId::first(MAX_LINKS).collect::<LinkSet>().len(), MAX_LINKS);
    }
}
