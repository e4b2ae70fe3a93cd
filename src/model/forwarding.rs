//! Where a prefix's traffic leaves, given its ranking and the links that have failed.

use std::iter::successors;

use smallvec::{SmallVec, smallvec};

use super::tie::{divide, first_split};
use super::{Division, LinkId, LinkSet, Plan, Portion, PrefixEntry, PrefixId, Problem};

/// The links that carry a prefix's traffic, each with its share. The shares add up to 1, unless no link is left.
pub type Exits = SmallVec<[(LinkId, f64); 4]>;

impl PrefixEntry<'_> {
    /// Whether its default splits traffic, at once or after some failure.
    pub fn is_tied(&self) -> bool {
        !self.ties.is_empty()
    }

    /// The position in `default` of the first link that could share traffic with another.
    pub fn first_tie(&self) -> Option<usize> {
        first_split(self.ties)
    }

    /// The first live link of the ranking takes all. After the ranking, the default may split.
    pub fn exits(&self, ranking: &[LinkId], failed: LinkSet) -> Exits {
        exits_of(&self.division(ranking, failed))
    }

    /// The same as [`Self::exits`], with what is a guess about them.
    pub fn division(&self, ranking: &[LinkId], failed: LinkSet) -> Division {
        if let Some(&ranked) = ranking.iter().find(|&&link| !failed.contains(link)) {
            return smallvec![Portion::certain(ranked, 1.0)];
        }
        let Some(first) = self.default.iter().position(|&link| !failed.contains(link)) else { return Division::new() };
        let marks = self.ties.get(first..).unwrap_or_default();
        match marks.iter().take_while(|mark| mark.level == marks[0].level).count() {
            0 | 1 => smallvec![Portion::certain(self.default[first], 1.0)],
            equals => divide(&self.default[first..first + equals], &marks[..equals], failed),
        }
    }
}

impl Problem {
    /// A prefix, then each prefix that covers it, longest first.
    pub fn chain(&self, id: PrefixId) -> impl Iterator<Item = PrefixId> {
        successors(Some(id), |&id| self.cover(id))
    }

    /// Where a prefix's traffic leaves, by way of a covering prefix if all its own links are down.
    pub fn exits(&self, plan: &Plan, id: PrefixId, failed: LinkSet) -> Exits {
        exits_of(&self.division(plan, id, failed))
    }

    /// The same as [`Self::exits`], with what is a guess about them.
    pub fn division(&self, plan: &Plan, id: PrefixId, failed: LinkSet) -> Division {
        let mut divisions = self.chain(id).map(|id| self.entry(id).division(plan.ranking(id), failed));
        divisions.find(|division| !division.is_empty()).unwrap_or_default()
    }

    /// Whether this prefix's traffic can meet a tie, its own or a covering prefix's.
    pub fn may_split(&self, id: PrefixId) -> bool {
        self.has_ties() && self.chain(id).any(|id| self.entry(id).is_tied())
    }

    /// The share of a prefix's traffic that changes link from one plan to the other, when nothing has failed.
    pub fn moved_part(&self, from: &Plan, to: &Plan, id: PrefixId) -> f64 {
        if self.chain(id).all(|id| from.ranking(id).first() == to.ranking(id).first()) {
            return 0.0;
        }
        let [before, after] = [from, to].map(|plan| self.exits(plan, id, LinkSet::EMPTY));
        before.iter().fold(0.0, |moved, &(link, share)| moved + (share - share_on(&after, link)).max(0.0))
    }
}

/// One link's share among these exits.
pub fn share_on(exits: &Exits, link: LinkId) -> f64 {
    exits.iter().find(|&&(exit, _)| exit == link).map_or(0.0, |&(_, share)| share)
}

fn exits_of(division: &Division) -> Exits {
    division.iter().filter(|portion| portion.likely > 0.0).map(|portion| (portion.link, portion.likely)).collect()
}
