//! The next rankings for a posed problem.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::constraints::ConstrainedProblem;
use super::{PlanError, PosedProblem};
use crate::model::{LinkName, LinkSet, Plan, Problem, Rankings};
use crate::solver::{Calm, Search, refine, revise};

/// What the solver would publish next.
#[derive(Clone, Debug)]
pub struct Proposal {
    pub rankings: Arc<Rankings>,
    /// It gains enough to be worth publishing. Any other change is a repair.
    pub improved: bool,
    /// `max_moved_share` held something back.
    pub limited: bool,
}

/// Starts from `previous` and changes little; with no previous plan, solves freely.
pub fn propose(
    posed: &PosedProblem,
    previous: Option<&Rankings>,
    drained: &BTreeSet<LinkName>,
) -> Result<Proposal, PlanError> {
    let (whole, planner) = (&posed.problem, &posed.settings.planner);
    let drained: LinkSet = drained.iter().filter_map(|name| whole.network().link_id(name)).collect();
    let constrained = (!drained.is_empty() || !planner.prefer.is_empty())
        .then(|| ConstrainedProblem::new(posed, drained, previous.unwrap_or(&Rankings::new())))
        .transpose()?;
    let problem = constrained.as_ref().map_or(whole, |constrained| &constrained.problem);
    let search = Search { effort: planner.effort, max_ranks: Some(planner.ranks()) };
    let (plan, improved, limited) = match previous {
        None => (refine(problem, &search), true, false),
        Some(previous) => {
            let in_force = Plan::from_names(whole, previous);
            // Traffic that a drain moves anyway does not count against the limit.
            let evicted = share_leaving(whole, problem, &in_force, drained);
            let calm =
                Calm { min_gain: planner.min_gain, max_moved_share: (planner.max_moved_share + evicted).min(1.0) };
            let mut start = constrained.as_ref().map_or(in_force, |constrained| constrained.starting_point(previous));
            start.rankings.retain(|&id, _| !posed.rules.never_steers(problem.entry(id).prefix));
            let revision = revise(problem, &start, &search, &calm);
            (revision.plan, revision.improved, revision.limited)
        }
    };
    let plan = constrained.as_ref().map(|constrained| constrained.widen(&plan)).unwrap_or(plan);
    Ok(Proposal { rankings: Arc::new(plan.to_names(whole)), improved, limited })
}

/// The share of all traffic that is about to be moved off `drained`. What cannot move has no demand in `narrow`.
fn share_leaving(whole: &Problem, narrow: &Problem, in_force: &Plan, drained: LinkSet) -> f64 {
    let on_drained = whole
        .entries()
        .filter(|(id, entry)| in_force.first_choice(*id, entry).is_some_and(|first| drained.contains(first)));
    on_drained.map(|(id, _)| narrow.entry(id).demand).sum::<f64>() / whole.total_demand().max(f64::MIN_POSITIVE)
}
