//! What the search minimises besides the score, and the limits that it keeps.

use super::space::{Item, Space};
use crate::model::{LinkId, Ranking, Summary};

/// Rounding may raise the worst ω by this share.
const ROUNDING: f64 = 1e-10;
/// What each unit of ω above the ceiling adds to the objective.
const BREACH: f64 = 1000.0;

/// Things other than score that rankings use up, or a price for each.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Steering slots.
    pub slots: f64,
    /// The share of demand whose first choice differs from the plan in force.
    pub moved: f64,
    /// Rankings that differ from the plan in force.
    pub changes: f64,
}

impl Usage {
    /// The usage once `old` has given way to `new`.
    pub fn replacing(self, old: Usage, new: Usage) -> Usage {
        Usage {
            slots: self.slots + (new.slots - old.slots),
            moved: self.moved + (new.moved - old.moved),
            changes: self.changes + (new.changes - old.changes),
        }
    }

    pub fn cost(&self, prices: &Usage) -> f64 {
        self.slots * prices.slots + self.moved * prices.moved + self.changes * prices.changes
    }
}

pub struct Terms {
    /// Each item's trimmed ranking in the plan in force.
    pub anchor: Vec<Ranking>,
    /// In units of score.
    pub prices: Usage,
    pub max_slots: f64,
    pub max_moved: f64,
    /// A prefix with more than this share of demand keeps its first choice.
    pub max_share: f64,
    /// The highest worst ω allowed.
    pub ceiling: f64,
}

impl Terms {
    pub fn usage(&self, space: &Space<'_>, position: usize, ranking: &[LinkId]) -> Usage {
        let (item, anchor) = (&space.items[position], &self.anchor[position]);
        Usage {
            slots: f64::from(!ranking.is_empty() && !item.entry.reserved),
            moved: if first_choice(item, ranking) == first_choice(item, anchor) { 0.0 } else { item.share },
            changes: f64::from(ranking != anchor.as_slice()),
        }
    }

    pub fn total_usage(&self, space: &Space<'_>, rankings: &[Ranking]) -> Usage {
        let each = rankings.iter().enumerate().map(|(position, ranking)| self.usage(space, position, ranking));
        each.fold(Usage::default(), |total, usage| total.replacing(Usage::default(), usage))
    }

    pub fn allows(&self, total: &Usage) -> bool {
        total.slots <= self.max_slots && total.moved <= self.max_moved
    }

    pub fn objective(&self, summary: &Summary, usage: &Usage) -> f64 {
        merit(summary, self.ceiling) + usage.cost(&self.prices)
    }

    /// Whether an item must keep its first choice.
    pub fn pins(&self, item: &Item<'_>) -> bool {
        item.share > self.max_share
    }
}

/// The score, except that a plan whose worst ω is above the ceiling ranks behind all that keep to it.
pub fn merit(summary: &Summary, ceiling: f64) -> f64 {
    let breach = breach(summary, ceiling);
    // None of the score's six terms exceeds the worst ω.
    summary.score() + if breach > 0.0 { 6.0 * ceiling + BREACH * breach } else { 0.0 }
}

/// How far the worst ω is above the ceiling.
pub fn breach(summary: &Summary, ceiling: f64) -> f64 {
    (summary.worst.omega - ceiling * (1.0 + ROUNDING)).max(0.0)
}

pub fn first_choice(item: &Item<'_>, ranking: &[LinkId]) -> Option<LinkId> {
    ranking.first().or(item.entry.default.first()).copied()
}
