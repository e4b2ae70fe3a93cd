//! The search for the economy objective: no excess, then least spill, least cost, least detour, and then balance.
//!
//! Each link in each scenario has a price that rises until its load fits, and each contract has one around its commit.
//! Every prefix in turn takes its cheapest ranking at those prices. Rounds on the true terms finish the plan.

mod choice;
mod draft;
mod figures;
mod market;
mod rounds;
mod spill;
mod standing;
mod threshold;
mod weights;

use rayon::prelude::*;

pub use figures::{EconomyFigures, Shortfall, excess_in, shortfalls};
pub use spill::{SpillScale, scenario_weight};

use super::revise::Revision;
use super::search::{Search, Space};
use super::{Calm, evaluate, moved_share};
use crate::model::{Plan, Problem};
use draft::{EconomyDraft, SearchBounds};
use market::Market;
use standing::PlanStanding;
use weights::{Purpose, TermWeights};

/// A change to the plan in force leaves this share of each limit free, so that noise does not push a link back over.
const CALM_MARGIN: f64 = 0.02;

/// Two runs go side by side. Their ramps start this wide, as shares of the capacity.
const FIRST_WIDTHS: [f64; 2] = [0.2, 0.05];

// Work is counted in loads read, never timed, so the same input always gives the same plan.
const BASE_WORK: f64 = 3.6e7;
const WORK_PER_PREFIX: f64 = 1.6e3;
const WORK_PER_LOAD: f64 = 600.0;
/// The share of that work for a search from the plan in force.
const CALM_WORK: f64 = 0.4;

/// The best plan that a bounded search finds from BGP's default.
pub fn solve(problem: &Problem, search: &Search) -> Plan {
    search_from(problem, &Plan::default(), search, Purpose::FirstPlan, f64::INFINITY)
}

/// Improves on a valid plan if that gains enough. `moved_by_repair` counts against the limit on moved traffic.
///
/// An excess is taken off by moving little. Any more change must gain `min_gain` by itself.
pub fn revise(problem: &Problem, plan: Plan, moved_by_repair: f64, search: &Search, calm: &Calm) -> Revision {
    let unlimited = calm.max_moved_share >= 1.0;
    let allowance =
        if unlimited { f64::INFINITY } else { (calm.max_moved_share * (1.0 - 1e-9) - moved_by_repair).max(0.0) };
    let find = |purpose, max_moved| {
        let found = search_from(problem, &plan, search, purpose, max_moved);
        (PlanStanding::of(problem, &found), found)
    };
    let before = PlanStanding::of(problem, &plan);
    let relief = before.has_excess().then(|| find(Purpose::Relief, allowance));
    let relief = relief.filter(|(relieved, _)| relieved.is_safer_than(&before, calm.min_gain));
    let to_beat = relief.as_ref().map_or(&before, |(relieved, _)| relieved);

    let (at_goal, goal) = find(Purpose::Improvement, f64::INFINITY);
    let is_worthwhile = at_goal.gains_on(to_beat, calm.min_gain) && !to_beat.is_safer_than(&at_goal, calm.min_gain);
    let limited = is_worthwhile && moved_share(problem, &plan, &goal) > allowance;
    let improvement = if limited {
        // A step towards a goal that is worth reaching need gain only its part.
        let (after_step, step) = find(Purpose::Improvement, allowance);
        let is_progress = after_step.gains_on(to_beat, calm.min_gain * allowance);
        (is_progress && !to_beat.is_safer_than(&after_step, calm.min_gain)).then_some(step)
    } else {
        is_worthwhile.then_some(goal)
    };
    let next = improvement.or(relief.map(|(_, relieved)| relieved));
    Revision { improved: next.is_some(), plan: next.unwrap_or(plan), repaired: 0, limited }
}

/// The best plan found that gives at most `max_moved` of the demand another first choice than `start` does.
fn search_from(problem: &Problem, start: &Plan, search: &Search, purpose: Purpose, max_moved: f64) -> Plan {
    let mut space = Space::new(problem, search.max_ranks.unwrap_or(usize::MAX));
    space.admit(std::slice::from_ref(start));
    let items = space.items.len();
    if items == 0 || !space.total_demand.is_normal() {
        return start.clone();
    }
    let (margin, work_share) = if purpose == Purpose::FirstPlan { (0.0, 1.0) } else { (CALM_MARGIN, CALM_WORK) };
    let loads = problem.links().len() * problem.scenarios().len();
    let work = search.effort * work_share * (BASE_WORK + WORK_PER_PREFIX * items as f64 + WORK_PER_LOAD * loads as f64);
    let (graded, strict) = (TermWeights::graded(problem, items, purpose), TermWeights::strict(problem, items, purpose));
    let bounds =
        SearchBounds { space: &space, spill: SpillScale::new(problem), in_force: space.rankings(start), max_moved };
    let unchanged = EconomyDraft::new(&bounds, Market::new(&space, &evaluate(problem, start), graded, margin));
    let run = |(seed, first_width): (usize, f64)| {
        let mut draft = unchanged.clone();
        rounds::relax(&mut draft, &graded, first_width, work * 0.7);
        rounds::settle(&mut draft, &strict, work * 0.3, seed as u64);
        (draft.true_cost(&strict), draft.rankings)
    };
    let runs: Vec<_> = FIRST_WIDTHS.into_par_iter().enumerate().map(run).collect();
    let to_beat = unchanged.true_cost(&strict);
    let best = runs.into_iter().filter(|(cost, _)| *cost < to_beat).min_by(|a, b| a.0.total_cmp(&b.0));
    best.map_or_else(|| start.clone(), |(_, rankings)| space.plan(rankings, &bounds.in_force, start))
}
