//! What a ranking means for one prefix, and which rankings it may have.

use std::iter::successors;

use crate::model::{LinkId, LinkSet, Plan, PrefixEntry, PrefixId, Problem, Ranking};

/// A prefix, then each prefix that covers it, longest first.
pub fn chain(problem: &Problem, id: PrefixId) -> impl Iterator<Item = PrefixId> {
    successors(Some(id), |&id| problem.cover(id))
}

/// The links that a prefix's traffic tries, in order, with repeats.
pub fn forwarding_order<'a>(problem: &'a Problem, plan: &'a Plan, id: PrefixId) -> impl Iterator<Item = LinkId> + 'a {
    chain(problem, id).flat_map(|id| plan.ranking(id).iter().chain(problem.entry(id).default)).copied()
}

/// The tiers that a prefix's traffic tries, in order.
pub fn forwarding_tiers(problem: &Problem, id: PrefixId) -> impl Iterator<Item = &[LinkId]> {
    chain(problem, id).flat_map(|id| problem.entry(id).tiers())
}

/// All of a prefix's links: its ranking, then the rest of its default.
pub fn full_order(entry: &PrefixEntry<'_>, ranking: &[LinkId]) -> Ranking {
    let mut seen = LinkSet::EMPTY;
    ranking.iter().chain(entry.default).copied().filter(|&link| seen.insert(link)).collect()
}

/// Whether some tier leaves a choice.
pub fn has_choice(entry: &PrefixEntry<'_>) -> bool {
    entry.tier_at.windows(2).any(|pair| pair[0] == pair[1])
}

/// Shortens a ranking as far as its default then gives the same order; to nothing if it changes nothing.
pub fn trim(entry: &PrefixEntry<'_>, ranking: &mut Ranking) {
    while let Some((last, before)) = ranking.split_last()
        && entry.default.iter().find(|link| !before.contains(link)) == Some(last)
    {
        ranking.pop();
    }
}

/// A ranking as a plan states it, or none if it changes nothing.
///
/// It names a link for each of `max_failures` failures even where the default would pick the same one, so that a
/// steered prefix does not depend on the router's tie-breaks.
pub fn stated(problem: &Problem, id: PrefixId, mut ranking: Ranking, max_ranks: usize) -> Option<(PrefixId, Ranking)> {
    let entry = problem.entry(id);
    ranking.truncate(max_ranks);
    trim(&entry, &mut ranking);
    let length = problem.network().max_failures.saturating_add(1).clamp(ranking.len(), max_ranks);
    (!ranking.is_empty()).then(|| (id, full_order(&entry, &ranking).into_iter().take(length).collect()))
}
