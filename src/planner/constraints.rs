//! Drains and preferences, expressed as a narrower problem for the solver.
//!
//! Both forbid orders that BGP may pick unaided, so some prefixes must be steered whatever the score. In the narrower
//! problem a drained link does not exist, preferred links have tiers of their own, and those prefixes hold reserved slots.

use std::collections::HashSet;

use super::link_order::{LinkOrder, tier_of};
use super::{PlanError, PosedProblem};
use crate::model::{LinkId, LinkSet, Plan, PrefixEntry, PrefixId, Problem, ProblemBuilder, Ranking, Rankings};

/// A prefix keeps its slot until another has this much more traffic, so that noise does not trade slots.
pub(super) const INCUMBENT_WEIGHT: f64 = 2.0;

/// The narrower problem. Its prefixes have the same ids as the whole problem's.
pub(super) struct ConstrainedProblem<'a> {
    posed: &'a PosedProblem,
    pub problem: Problem,
    /// The whole problem's id for each of the narrower problem's links.
    kept: Vec<LinkId>,
    drained: LinkSet,
}

impl<'a> ConstrainedProblem<'a> {
    /// `drained` has the whole problem's link ids.
    pub fn new(
        posed: &'a PosedProblem,
        drained: LinkSet,
        previous: &Rankings,
    ) -> Result<ConstrainedProblem<'a>, PlanError> {
        let whole = &posed.problem;
        let kept: Vec<LinkId> = LinkId::first(whole.links().len()).filter(|&link| !drained.contains(link)).collect();
        if kept.is_empty() {
            return Err(PlanError::AllDrained);
        }
        let narrow = |link: LinkId| kept.binary_search(&link).ok().map(|position| LinkId(position as u8));
        let reserved = reserve_slots(posed, drained, previous);
        let mut network = whole.network().clone();
        network.links = kept.iter().map(|link| whole.links()[link.index()].clone()).collect();
        network.risk_groups.iter_mut().for_each(|group| group.links = group.links.iter().filter_map(narrow).collect());
        network.max_steered = network.max_steered.map(|limit| limit - reserved.len());
        let mut builder = ProblemBuilder::new(network)?;
        for (id, entry) in whole.entries() {
            let (mut choices, need) = wanted_order(posed, &entry, drained);
            if need == Need::Impossible || (need == Need::Ranking && !reserved.contains(&id)) {
                choices = LinkOrder::of(&entry);
                choices.pin();
            }
            // What stays on a drained link loads none of the others.
            let stays = choices.links().next().is_some_and(|first| drained.contains(first));
            choices.renumber(narrow);
            choices.add_to(
                &mut builder,
                entry.prefix,
                if stays { 0.0 } else { entry.demand },
                reserved.contains(&id),
            )?;
        }
        Ok(ConstrainedProblem { posed, problem: builder.finish()?, kept, drained })
    }

    /// The previous plan as a starting point, less the prefixes that may no longer be ranked at all.
    pub fn starting_point(&self, previous: &Rankings) -> Plan {
        let mut plan = Plan::from_names(&self.problem, previous);
        plan.rankings.retain(|&id, _| self.problem.entry(id).reserved || has_freedom(&self.problem.entry(id)));
        plan
    }

    /// The solver's plan in the whole problem's terms: reserved prefixes are ranked, and drained links end their tiers.
    pub fn widen(&self, plan: &Plan) -> Plan {
        let ranks = self.posed.settings.planner.ranks();
        let ranked = self.problem.entries().filter(|(id, entry)| entry.reserved || plan.rankings.contains_key(id));
        let rankings = ranked.map(|(id, entry)| {
            let whole = self.posed.problem.entry(id);
            let chosen = plan.ranking(id);
            let rest = entry.default.iter().filter(|link| !chosen.contains(link));
            let mut order: Ranking = chosen.iter().chain(rest).map(|link| self.kept[link.index()]).collect();
            let last_chosen = order[..chosen.len()].last().copied();
            order.extend(whole.default.iter().copied().filter(|&link| self.drained.contains(link)));
            order.sort_by_key(|&link| tier_of(&whole, link));
            let needed = order.iter().position(|&link| Some(link) == last_chosen).filter(|_| !entry.reserved);
            order.truncate(needed.map_or(ranks, |position| ranks.min(position + 1)));
            (id, order)
        });
        Plan { rankings: rankings.collect() }
    }
}

fn has_freedom(entry: &PrefixEntry<'_>) -> bool {
    entry.tiers().any(|tier| tier.len() > 1)
}

#[derive(PartialEq)]
enum Need {
    Nothing,
    Ranking,
    /// Its whole first tier is drained.
    Impossible,
}

/// A prefix's order without drained links and with preferred ones first, and what it takes to get there.
fn wanted_order(posed: &PosedProblem, entry: &PrefixEntry<'_>, drained: LinkSet) -> (LinkOrder, Need) {
    let mut choices = LinkOrder::of(entry);
    choices.0.retain(|ordered| !drained.contains(ordered.link));
    if choices.0.first().is_none_or(|first| first.tier > 0) {
        return (choices, Need::Impossible);
    }
    let ranks = posed.settings.planner.ranks();
    let unaided: Ranking = choices.links().take(ranks).collect();
    let preferred = posed.rules.preferred_links(entry.prefix);
    choices.split(|link| preferred.contains(&posed.problem.links()[link.index()].name));
    let differs = unaided.first() != entry.default.first() || !choices.links().take(ranks).eq(unaided);
    (choices, if differs { Need::Ranking } else { Need::Nothing })
}

/// The prefixes that need a ranking and get a slot. They compete by traffic with each other and with the steered ones.
fn reserve_slots(posed: &PosedProblem, drained: LinkSet, previous: &Rankings) -> HashSet<PrefixId> {
    let mut claims = Vec::new();
    for (id, entry) in posed.problem.entries() {
        let needs = wanted_order(posed, &entry, drained).1 == Need::Ranking;
        if previous.contains_key(&entry.prefix) {
            claims.push((entry.demand * INCUMBENT_WEIGHT, id, needs));
        } else if needs && entry.demand > 0.0 {
            claims.push((entry.demand, id, needs));
        }
    }
    claims.sort_by(|a, b| b.0.total_cmp(&a.0));
    claims.truncate(posed.settings.planner.max_steered);
    claims.into_iter().filter(|&(_, _, needs)| needs).map(|(_, id, _)| id).collect()
}
