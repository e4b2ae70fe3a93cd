//! One prefix's links and tiers, in a form that is easy to rearrange.

use ipnet::IpNet;
use smallvec::SmallVec;

use crate::model::{LinkId, PrefixEntry, ProblemBuilder, ProblemError, Ranking};

/// Links in default order, each with a level. Neighbours with equal levels share a tier.
#[derive(Clone, Default)]
pub(super) struct LinkOrder(pub SmallVec<[(LinkId, u16); 16]>);

impl LinkOrder {
    pub fn of(entry: &PrefixEntry<'_>) -> LinkOrder {
        LinkOrder(entry.default.iter().copied().zip(entry.tier_at.iter().copied().map(u16::from)).collect())
    }

    pub fn links(&self) -> impl Iterator<Item = LinkId> {
        self.0.iter().map(|&(link, _)| link)
    }

    /// Leaves no freedom: each link gets a tier of its own.
    pub fn pin(&mut self) {
        self.0.iter_mut().zip(0..).for_each(|((_, level), position)| *level = position);
    }

    /// Splits each tier in two, with the chosen links first.
    pub fn split(&mut self, goes_first: impl Fn(LinkId) -> bool) {
        self.0.iter_mut().for_each(|(link, level)| *level = *level * 2 + u16::from(!goes_first(*link)));
        self.0.sort_by_key(|&(_, level)| level);
    }

    pub fn add_to(
        &self,
        builder: &mut ProblemBuilder,
        prefix: IpNet,
        demand: f64,
        reserved: bool,
    ) -> Result<(), ProblemError> {
        let links: Ranking = self.links().collect();
        let tiers = self.0.chunk_by(|a, b| a.1 == b.1).zip(0..=u8::MAX);
        let tier_at: SmallVec<[u8; 16]> = tiers.flat_map(|(run, tier)| std::iter::repeat_n(tier, run.len())).collect();
        builder.push(PrefixEntry { prefix, demand, default: &links, listed: &links, tier_at: &tier_at, reserved })
    }
}

/// A link's tier for this prefix.
pub(super) fn tier_of(entry: &PrefixEntry<'_>, link: LinkId) -> Option<u8> {
    entry.default.iter().position(|&offered| offered == link).map(|position| entry.tier_at[position])
}
