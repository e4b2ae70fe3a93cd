//! Whether one plan is enough better than another to replace it.

use super::EconomyFigures;
use crate::model::{Evaluation, Link, Plan, Problem};
use crate::solver::evaluate;
use crate::solver::search::LEAST_GAIN;

/// All that decides whether a plan is worth adopting.
pub struct PlanStanding {
    figures: EconomyFigures,
    /// How far each link's utilisation is above its limit, with no failure and at worst, added up.
    overshoot: f64,
    score: f64,
}

impl PlanStanding {
    pub fn of(problem: &Problem, plan: &Plan) -> PlanStanding {
        let evaluation = evaluate(problem, plan);
        let figures = EconomyFigures::of(problem, plan, &evaluation);
        PlanStanding { figures, overshoot: overshoot(problem, &evaluation), score: evaluation.summary().score() }
    }

    pub fn has_excess(&self) -> bool {
        self.figures.excess > 0.0
    }

    pub fn is_safer_than(&self, before: &PlanStanding, min_gain: f64) -> bool {
        share_falls(self.figures.excess, before.figures.excess, min_gain)
            || before.overshoot - self.overshoot >= 2.0 * min_gain.max(LEAST_GAIN)
    }

    /// Whether some term falls enough. The search has already weighed the terms against each other.
    pub fn gains_on(&self, before: &PlanStanding, min_gain: f64) -> bool {
        let (new, old, kept) = (&self.figures, &before.figures, 1.0 - min_gain.max(LEAST_GAIN));
        self.is_safer_than(before, min_gain)
            || share_falls(new.spill, old.spill, min_gain)
            || new.cost < old.cost * kept
            || share_falls(new.detour, old.detour, min_gain)
            || self.score < before.score * kept
    }
}

/// Whether a share of demand falls by `min_gain` of all demand, or by more than half of itself.
fn share_falls(new: f64, old: f64, min_gain: f64) -> bool {
    old - new >= min_gain.max(LEAST_GAIN) || new < old / 2.0
}

/// Unlike the excess, it is as large for a small link as for a large one, and falls when an overload is shared out.
fn overshoot(problem: &Problem, evaluation: &Evaluation) -> f64 {
    let of_link = |(position, link): (usize, &Link)| {
        let loads = evaluation.outcomes.iter().map(|outcome| outcome.loads[position]);
        let above = |load: f64| (load / link.capacity - link.max_utilization).max(0.0);
        let (normal, worst) = (above(evaluation.outcomes[0].loads[position]), above(loads.fold(0.0, f64::max)));
        normal * (1.0 + normal) + worst * (1.0 + worst)
    };
    problem.links().iter().enumerate().map(of_link).sum()
}
