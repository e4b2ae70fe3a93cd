//! The next rankings for a posed problem.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::constraints::ConstrainedProblem;
use super::large_ties::{OverloadLevels, large_ties};
use super::outlook::RememberedDemand;
use super::slots::SlotAllotment;
use super::{PlanError, PosedProblem, Review};
use crate::model::{LinkName, LinkSet, Plan, PrefixId, Problem, Rankings};
use crate::solver::sampled::{ExpectedBalance, ExpectedEconomy, SampledObjective, SampledSearch};
use crate::solver::{Calm, Search, moved_share, refine, repair, revise};

/// How often a search goes on from a plan that was amended after it.
const MOST_FOLLOW_UPS: usize = 4;

/// What the solver would publish next.
#[derive(Clone, Debug)]
pub struct Proposal {
    pub rankings: Arc<Rankings>,
    /// It gains enough to be worth publishing. Any other change is a repair.
    pub improved: bool,
    /// `max_moved_share` held something back.
    pub limited: bool,
    /// For the next cycle's inputs, so that it need not search again. There is none without a history.
    pub review: Option<Arc<Review>>,
}

/// Starts from `previous` and changes little; with no previous plan, solves freely. With a history, it plans for the
/// traffic to come, and otherwise for the present demand.
pub fn propose(
    posed: &PosedProblem,
    previous: Option<&Rankings>,
    drained: &BTreeSet<LinkName>,
) -> Result<Proposal, PlanError> {
    let whole = &posed.problem;
    let drained: LinkSet = drained.iter().filter_map(|name| whole.network().link_id(name)).collect();
    let remembered = RememberedDemand::new(posed, whole);
    let standing_review = posed.inputs.outlook.as_ref().and_then(|outlook| {
        let review = outlook.last_review.as_ref()?;
        review.stands(posed, remembered.as_ref()?, previous?, drained).then(|| review.clone())
    });
    let request = PlanRequest { posed, previous, drained, only_repairs: standing_review.is_some() };
    let FoundPlan { plan, improved, limited, .. } =
        if drained.is_empty() && posed.settings.planner.prefer.is_empty() && !whole.has_ties() {
            request.search(whole, previous.map(|previous| Plan::from_names(whole, previous)), 0.0)
        } else {
            request.at_rest()?
        };
    let rankings = Arc::new(posed.for_routers(plan.to_names(whole)));
    let new_review =
        || remembered.filter(|_| !limited).map(|remembered| Review::of(posed, &remembered, &rankings, drained));
    let review = standing_review.or_else(|| new_review().map(Arc::new));
    Ok(Proposal { rankings, improved, limited, review })
}

struct PlanRequest<'a> {
    posed: &'a PosedProblem,
    previous: Option<&'a Rankings>,
    drained: LinkSet,
    /// The last search still holds.
    only_repairs: bool,
}

struct FoundPlan {
    plan: Plan,
    improved: bool,
    limited: bool,
    /// It differs from what the search found, so the search may have more to say.
    amended: bool,
}

impl PlanRequest<'_> {
    /// `problem` is the posed one or a narrower one. `moving_anyway` is a share of demand that counts against no limit.
    fn search(&self, problem: &Problem, start: Option<Plan>, moving_anyway: f64) -> FoundPlan {
        let planner = &self.posed.settings.planner;
        let search = Search { effort: planner.effort, max_ranks: Some(planner.ranks()) };
        let found = |plan, improved, limited| FoundPlan { plan, improved, limited, amended: false };
        let remembered = (!self.only_repairs).then(|| RememberedDemand::new(self.posed, problem)).flatten();
        let forecast = remembered.as_ref().map(RememberedDemand::forecast);
        let for_economy = forecast.as_ref().filter(|_| problem.network().objective.is_economy());
        let economy =
            for_economy.map(|forecast| ExpectedEconomy::new(problem, &forecast.to_fit, &self.posed.inputs.months));
        let objective = economy.as_ref().map_or(&ExpectedBalance as &dyn SampledObjective, |economy| economy);
        let sampled = forecast.as_ref().map(|forecast| SampledSearch { problem, forecast, objective, search: &search });
        let Some(mut start) = start else {
            return found(
                sampled.map_or_else(|| refine(problem, &search), |sampled| sampled.first_plan()),
                true,
                false,
            );
        };
        start.rankings.retain(|&id, _| !self.posed.rules.never_steers(problem.entry(id).prefix));
        let max_moved_share = (planner.max_moved_share + moving_anyway).min(1.0);
        let calm = Calm { min_gain: planner.min_gain, max_moved_share };
        let revision = match sampled {
            _ if self.only_repairs => return found(repair(problem, &start, planner.ranks()), false, false),
            Some(sampled) => sampled.revise(&start, &calm),
            None => revise(problem, &start, &search, &calm),
        };
        found(revision.plan, revision.improved, revision.limited)
    }

    /// Makes at once the changes that amending a plan would call for in the next cycles, if they move little enough.
    fn at_rest(&self) -> Result<FoundPlan, PlanError> {
        let whole = &self.posed.problem;
        let in_force = self.previous.map(|previous| Plan::from_names(whole, previous));
        let moved = |plan: &Plan| in_force.as_ref().map_or(0.0, |in_force| moved_share(whole, in_force, plan));
        let mut found = self.constrained()?;
        for _ in 0..MOST_FOLLOW_UPS {
            if !found.amended {
                break;
            }
            let next = PlanRequest { previous: Some(&found.plan.to_names(whole)), ..*self }.constrained()?;
            if moved(&next.plan) > moved(&found.plan).max(self.posed.settings.planner.max_moved_share) {
                break;
            }
            found = FoundPlan { improved: found.improved || next.improved, ..next };
        }
        Ok(found)
    }

    /// Ranks tied prefixes, but leaves the large ones split if moving them whole would overload a link.
    fn constrained(&self) -> Result<FoundPlan, PlanError> {
        let whole = &self.posed.problem;
        let ranked = self.sharing_slots(&HashSet::new())?;
        let large = large_ties(whole);
        if large.is_empty() {
            return Ok(ranked);
        }
        let when_ranked = OverloadLevels::of(whole, &ranked.plan);
        if when_ranked.is_none() {
            return Ok(ranked);
        }
        let split = self.sharing_slots(&large)?;
        let when_split = OverloadLevels::of(whole, &split.plan);
        let is_split_now = self.previous.is_some_and(|previous| {
            !previous.is_empty() && large.iter().all(|&id| !previous.contains_key(&whole.entry(id).prefix))
        });
        let splits = if is_split_now {
            !when_ranked.is_clearly_below(&when_split)
        } else {
            when_split.is_clearly_below(&when_ranked)
        };
        Ok(if splits { split } else { ranked })
    }

    /// Tied prefixes borrow the slots that the search has not used so far. If it wants some back, it runs again.
    fn sharing_slots(&self, left_split: &HashSet<PrefixId>) -> Result<FoundPlan, PlanError> {
        let mut slots = SlotAllotment::new(self.posed, self.drained, self.previous, left_split);
        let found = self.within(&slots)?;
        let wanted = found.plan.rankings.keys().filter(|id| !slots.reserved.contains(id)).count();
        if slots.give_back(wanted) { self.within(&slots) } else { Ok(found) }
    }

    fn within(&self, slots: &SlotAllotment) -> Result<FoundPlan, PlanError> {
        let whole = &self.posed.problem;
        let in_force = self.previous.map(|previous| Plan::from_names(whole, previous)).unwrap_or_default();
        let constrained = ConstrainedProblem::new(self.posed, self.drained, slots, &in_force)?;
        let evicted = demand_leaving(whole, &constrained.problem, &in_force, self.drained);
        let moving_anyway = (evicted + slots.newly_settled) / whole.total_demand().max(f64::MIN_POSITIVE);
        let start = self.previous.map(|previous| constrained.starting_point(previous));
        let found = self.search(&constrained.problem, start, moving_anyway);
        let (plan, amended) = constrained.widen(&found.plan);
        Ok(FoundPlan { plan, amended, ..found })
    }
}

/// The demand of the prefixes that are about to be moved off `drained`. What cannot move has no demand in `narrow`.
fn demand_leaving(whole: &Problem, narrow: &Problem, in_force: &Plan, drained: LinkSet) -> f64 {
    if drained.is_empty() {
        return 0.0;
    }
    let on_drained = whole.entries().filter(|(id, entry)| {
        entry.exits(in_force.ranking(*id), LinkSet::EMPTY).iter().any(|&(link, _)| drained.contains(link))
    });
    on_drained.map(|(id, _)| narrow.entry(id).demand).sum()
}
