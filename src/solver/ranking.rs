//! What a ranking means for one prefix, and which rankings it may have.

use crate::model::{LinkId, LinkSet, Plan, PrefixEntry, PrefixId, Problem, Ranking};

/// The links that a prefix's traffic tries, in order, with repeats. A tie counts as going to its first link.
pub fn forwarding_order<'a>(problem: &'a Problem, plan: &'a Plan, id: PrefixId) -> impl Iterator<Item = LinkId> + 'a {
    problem.chain(id).flat_map(|id| plan.ranking(id).iter().chain(problem.entry(id).default)).copied()
}

/// The tiers that a prefix's traffic tries, in order. Tiers that a tie spans count as one, since traffic uses both.
/// So do all of a prefix's tiers where the objective may spill.
pub fn forwarding_tiers(problem: &Problem, id: PrefixId) -> impl Iterator<Item = &[LinkId]> {
    let may_spill = problem.network().objective.may_spill();
    problem.chain(id).flat_map(move |id| {
        let PrefixEntry { listed, tier_at, ties, .. } = problem.entry(id);
        let is_tied_on = move |at: usize| ties.get(at).is_some_and(|mark| mark.level == ties[at - 1].level);
        let starts_tier = move |at: usize| tier_at[at] != tier_at[at - 1] && !is_tied_on(at) && !may_spill;
        let ends = (1..=listed.len()).filter(move |&at| at == listed.len() || starts_tier(at));
        ends.scan(0, move |start, end| Some(&listed[std::mem::replace(start, end)..end]))
    })
}

/// All of a prefix's links: its ranking, then the rest of its default.
pub fn full_order(entry: &PrefixEntry<'_>, ranking: &[LinkId]) -> Ranking {
    let mut seen = LinkSet::EMPTY;
    ranking.iter().chain(entry.default).copied().filter(|&link| seen.insert(link)).collect()
}

/// Whether a search may rank the prefix: some tier leaves a choice, and it is not tied.
///
/// The planner takes the tie out of each prefix that gets a slot. The others load the links as their ties split them.
pub fn has_choice(entry: &PrefixEntry<'_>) -> bool {
    !entry.is_tied() && entry.tier_at.windows(2).any(|pair| pair[0] == pair[1])
}

/// Whether a ranking may put this link ahead of one in a better tier.
#[inline]
pub fn may_overtake(problem: &Problem, entry: &PrefixEntry<'_>, link: LinkId) -> bool {
    problem.network().objective.may_spill() && !entry.held_back.contains(&link)
}

/// As [`has_choice`], but leaving a tier counts as a choice where the objective allows it.
pub fn may_rank(problem: &Problem, entry: &PrefixEntry<'_>) -> bool {
    let may_spill = || entry.default.iter().skip(1).any(|&link| may_overtake(problem, entry, link));
    has_choice(entry) || (!entry.is_tied() && may_spill())
}

/// All of a prefix's links in the order nearest to a ranking that the tiers allow.
pub fn allowed_order(problem: &Problem, entry: &PrefixEntry<'_>, ranking: &[LinkId]) -> Ranking {
    let tier = |link: LinkId| Some(entry.tier_at[entry.default.iter().position(|&other| other == link)?]);
    let mut left: Vec<(LinkId, u8)> =
        full_order(entry, ranking).into_iter().filter_map(|link| Some((link, tier(link)?))).collect();
    let mut order = Ranking::new();
    while let Some(best_tier) = left.iter().map(|&(_, tier)| tier).min()
        && let Some(next) =
            left.iter().position(|&(link, tier)| tier == best_tier || may_overtake(problem, entry, link))
    {
        order.push(left.remove(next).0);
    }
    order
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
