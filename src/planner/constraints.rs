//! Drains, preferences and ties, expressed as a narrower problem for the solver.
//!
//! Each calls for some prefixes to be steered whatever the score, and those hold reserved slots. In the narrower
//! problem a drained link does not exist, preferred links have tiers of their own, and a reserved prefix has no ties.

use super::link_order::{LinkOrder, tier_of};
use super::settling::{barred_from_last_rank, draw_order, meets_tie, outlast_groups};
use super::slots::SlotAllotment;
use super::{PlanError, PosedProblem};
use crate::model::{LinkId, LinkSet, Plan, PrefixEntry, Problem, ProblemBuilder, Ranking, Rankings};
use crate::solver::{allowed_order, may_overtake};

/// Added to a tier's number, it puts that tier after all others.
const BEHIND_DRAINED: u16 = 256;

/// The narrower problem. Its prefixes have the same ids as the whole problem's.
pub(super) struct ConstrainedProblem<'a> {
    posed: &'a PosedProblem,
    pub problem: Problem,
    /// The whole problem's id for each of the narrower problem's links.
    kept: Vec<LinkId>,
    drained: LinkSet,
}

impl<'a> ConstrainedProblem<'a> {
    /// `drained` and `in_force` have the whole problem's link ids.
    pub fn new(
        posed: &'a PosedProblem,
        drained: LinkSet,
        slots: &SlotAllotment,
        in_force: &Plan,
    ) -> Result<ConstrainedProblem<'a>, PlanError> {
        let whole = &posed.problem;
        let kept: Vec<LinkId> = LinkId::first(whole.links().len()).filter(|&link| !drained.contains(link)).collect();
        if kept.is_empty() {
            return Err(PlanError::AllDrained);
        }
        let narrow = |link: LinkId| kept.binary_search(&link).ok().map(|position| LinkId(position as u8));
        let mut network = whole.network().clone();
        network.links = kept.iter().map(|link| whole.links()[link.index()].clone()).collect();
        network.risk_groups.iter_mut().for_each(|group| group.links = group.links.iter().filter_map(narrow).collect());
        network.max_steered = Some(slots.for_search);
        let mut builder = ProblemBuilder::new(network)?;
        for (id, entry) in whole.entries() {
            let (mut choices, need) = wanted_order(posed, &entry, drained);
            let (is_reserved, is_tied) = (slots.reserved.contains(&id), meets_tie(whole, &entry));
            let mut demand = entry.demand;
            if !is_reserved && (need != Need::Nothing || is_tied) {
                choices = LinkOrder::of(&entry);
                choices.pin();
                // What stays on a drained link loads none of the others.
                let exits = entry.exits(&[], LinkSet::EMPTY).into_iter();
                demand *= exits.filter(|&(link, _)| !drained.contains(link)).fold(0.0, |sum, (_, share)| sum + share);
            } else if is_tied {
                let barred = barred_from_last_rank(in_force.ranking(id), whole, &entry);
                choices.split(|link| !barred.contains(link));
                draw_order(&mut choices, &entry);
            } else {
                choices.untie();
            }
            choices.renumber(narrow);
            choices.add_to(&mut builder, entry.prefix, demand, is_reserved)?;
        }
        Ok(ConstrainedProblem { posed, problem: builder.finish()?, kept, drained })
    }

    /// The previous plan as a starting point, less the prefixes that may no longer be ranked at all.
    pub fn starting_point(&self, previous: &Rankings) -> Plan {
        let mut plan = Plan::from_names(&self.problem, previous);
        plan.rankings
            .retain(|&id, _| self.problem.entry(id).reserved || has_freedom(&self.problem, &self.problem.entry(id)));
        plan
    }

    /// The solver's plan in the whole problem's terms: reserved prefixes are ranked, and drained links come as late as they can.
    ///
    /// It also says whether a ranking had to be amended, so that the loads are not quite those that the solver saw.
    pub fn widen(&self, plan: &Plan) -> (Plan, bool) {
        let mut amended = false;
        let ranks = self.posed.settings.planner.ranks();
        let ranked = self.problem.entries().filter(|(id, entry)| entry.reserved || plan.rankings.contains_key(id));
        let rankings = ranked.map(|(id, entry)| {
            let whole = self.posed.problem.entry(id);
            let chosen = plan.ranking(id);
            let rest = entry.default.iter().filter(|link| !chosen.contains(link));
            let mut order: Ranking = chosen.iter().chain(rest).map(|link| self.kept[link.index()]).collect();
            let last_chosen = order[..chosen.len()].last().copied();
            order.extend(whole.default.iter().copied().filter(|&link| self.drained.contains(link)));
            let mut order = allowed_order(&self.posed.problem, &whole, &order);
            let needed = order.iter().position(|&link| Some(link) == last_chosen).filter(|_| !entry.reserved);
            if whole.is_tied() {
                amended |= outlast_groups(&mut order, ranks, &self.posed.problem, &whole);
            }
            order.truncate(needed.map_or(ranks, |position| ranks.min(position + 1)));
            (id, order)
        });
        let widened = Plan { rankings: rankings.collect() };
        (widened, amended)
    }
}

pub(super) fn has_freedom(problem: &Problem, entry: &PrefixEntry<'_>) -> bool {
    entry.tiers().any(|tier| tier.len() > 1)
        || entry.default.iter().skip(1).any(|&link| may_overtake(problem, entry, link))
}

/// What drains and preferences ask of a prefix.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    Nothing,
    Ranking,
    /// Its whole first tier is drained, and it may not spill.
    Impossible,
}

/// A prefix's order without drained links and with preferred ones first, and what it takes to get there.
pub(super) fn wanted_order(posed: &PosedProblem, entry: &PrefixEntry<'_>, drained: LinkSet) -> (LinkOrder, Need) {
    let mut choices = LinkOrder::of(entry);
    choices.0.retain(|ordered| !drained.contains(ordered.link));
    let ranks = posed.settings.planner.ranks();
    let unaided: Ranking = choices.links().take(ranks).collect();
    // A link that cannot be lifted over a drained one of a better tier comes after all that can.
    let best_drained_tier = drained.iter().filter_map(|link| tier_of(entry, link)).min();
    for ordered in &mut choices.0 {
        let is_behind = best_drained_tier.is_some_and(|tier| ordered.tier > tier.into());
        if is_behind && !may_overtake(&posed.problem, entry, ordered.link) {
            ordered.tier += BEHIND_DRAINED;
        }
    }
    choices.0.sort_by_key(|ordered| ordered.tier);
    if choices.0.first().is_none_or(|first| first.tier >= BEHIND_DRAINED) {
        return (choices, Need::Impossible);
    }
    let preferred = posed.rules.preferred_links(entry.prefix);
    choices.split(|link| preferred.contains(&posed.problem.links()[link.index()].name));
    let may_use = |link: LinkId| {
        let first = choices.0[0];
        choices.0.iter().any(|ordered| ordered.link == link && ordered.tier == first.tier)
    };
    // A tie may send part of the traffic to a drained link, or to one that is not preferred.
    let strays = entry.division(&[], LinkSet::EMPTY).iter().any(|portion| portion.most > 0.0 && !may_use(portion.link));
    let is_free = has_freedom(&posed.problem, entry);
    let differs = (strays && is_free) || !choices.links().take(ranks).eq(unaided);
    (choices, if differs { Need::Ranking } else { Need::Nothing })
}
