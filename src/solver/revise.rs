//! Changing the plan in force only when that pays.

use super::ranking::full_order;
use super::{Search, evaluate, moved_share, refine};
use crate::model::{Plan, Problem};

/// When a plan may change, and by how much.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Calm {
    /// The share of the score that a change must gain.
    pub min_gain: f64,
    /// The share of demand whose first choice may change in one step.
    pub max_moved_share: f64,
}

/// The next plan, and how it came about.
#[derive(Clone, Debug, PartialEq)]
pub struct Revision {
    pub plan: Plan,
    /// How many rankings broke a tier or a limit.
    pub repaired: usize,
    /// Rankings changed for the sake of the score.
    pub improved: bool,
    /// `max_moved_share` held something back.
    pub limited: bool,
}

/// Drops invalid rankings, then moves towards a fresh plan if that gains enough.
pub fn revise(problem: &Problem, previous: &Plan, search: &Search, calm: &Calm) -> Revision {
    let (mut plan, mut slots) = (previous.clone(), 0);
    plan.rankings.retain(|&id, ranking| {
        let entry = problem.entry(id);
        let order = full_order(&entry, ranking);
        let mut links = order.iter();
        let valid = entry.tiers().all(|tier| links.by_ref().take(tier.len()).all(|link| tier.contains(link)))
            && search.max_ranks.is_none_or(|most| ranking.len() <= most);
        slots += usize::from(valid && !entry.reserved);
        valid && (entry.reserved || problem.network().max_steered.is_none_or(|limit| slots <= limit))
    });
    let repaired = previous.rankings.len() - plan.rankings.len();
    let fresh = refine(problem, search);
    let [now, then] = [&plan, &fresh].map(|plan| evaluate(problem, plan).summary().score());
    let pays = then < now * (1.0 - calm.min_gain);
    let limited = pays && moved_share(problem, &plan, &fresh) > calm.max_moved_share;
    let improved = pays && !limited;
    Revision { plan: if improved { fresh } else { plan }, repaired, improved, limited }
}
