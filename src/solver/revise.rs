//! Changing the plan in force only when that pays.

use std::cmp::Reverse;

use super::ranking::{allowed_order, stated};
use super::search::{Leeway, Search, Searcher};
use super::{economy, moved_share};
use crate::model::{Plan, PrefixId, Problem};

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

/// Repairs what is invalid in the plan in force, and improves on it if that gains enough.
///
/// It is the whole way to the better plan that must gain `min_gain`. If that moves too much traffic, the result is the
/// best step that the cap allows, however little the step itself gains.
pub fn revise(problem: &Problem, previous: &Plan, search: &Search, calm: &Calm) -> Revision {
    let plan = repair(problem, previous, search.max_ranks.unwrap_or(usize::MAX));
    let repaired = previous.rankings.iter().filter(|&(id, ranking)| plan.rankings.get(id) != Some(ranking)).count();
    if problem.network().objective.is_economy() {
        let moved_by_repair = moved_share(problem, previous, &plan);
        return Revision { repaired, ..economy::revise(problem, plan, moved_by_repair, search, calm) };
    }
    let revision = |plan, improved, limited| Revision { plan, repaired, improved, limited };
    let mut searcher = Searcher::new(problem, search);
    let Some(goal) = searcher.settle(&plan, Leeway::FREE, calm.min_gain) else { return revision(plan, false, false) };
    if calm.max_moved_share >= 1.0 || moved_share(problem, previous, &goal) <= calm.max_moved_share {
        return revision(goal, true, false);
    }

    // A prefix larger than the cap can never move, so what it would gain justifies no step.
    let reachable = Leeway { in_one_prefix: calm.max_moved_share, ..Leeway::FREE };
    if searcher.oversteps(&plan, &goal, reachable) && searcher.settle(&plan, reachable, calm.min_gain).is_none() {
        return revision(plan, false, true);
    }
    let left = (calm.max_moved_share * (1.0 - 1e-9) - moved_share(problem, previous, &plan)).max(0.0);
    let next = searcher.step(&plan, Leeway { in_all: left, in_one_prefix: left });
    if next.gain > 1e-9 { revision(next.plan, true, true) } else { revision(plan, false, true) }
}

/// The nearest plan that keeps to the tiers and the limits, and leaves tied prefixes alone.
pub fn repair(problem: &Problem, previous: &Plan, max_ranks: usize) -> Plan {
    let rankings = previous.rankings.iter().filter_map(|(&id, ranking)| {
        let entry = Some(problem.entry(id)).filter(|entry| !entry.is_tied())?;
        let order = allowed_order(problem, &entry, ranking);
        let valid = (1..=max_ranks).contains(&ranking.len()) && order.starts_with(ranking);
        if valid { Some((id, ranking.clone())) } else { stated(problem, id, order, max_ranks) }
    });
    let mut plan = Plan { rankings: rankings.collect() };
    let mut holders: Vec<PrefixId> = plan.rankings.keys().copied().filter(|&id| !problem.entry(id).reserved).collect();
    if let Some(limit) = problem.network().max_steered.filter(|&limit| limit < holders.len()) {
        holders.sort_by_key(|&id| Reverse(problem.entry(id).demand.to_bits()));
        holders[limit..].iter().for_each(|id| drop(plan.rankings.remove(id)));
    }
    plan
}
