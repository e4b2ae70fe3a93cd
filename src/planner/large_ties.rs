//! Tied prefixes so large that they may fit their links only while they are split.

use std::collections::HashSet;

use super::constraints::has_freedom;
use super::settling::meets_tie;
use crate::model::{Plan, PrefixId, Problem};
use crate::solver::{evaluate, evaluate_pessimistic};

/// A prefix is large if it alone fills this share of the largest link in its first tier.
const LARGE: f64 = 0.1;
/// The share by which an overload must shrink before large prefixes are ranked or released for it.
const MARGIN: f64 = 0.02;

pub(super) fn large_ties(problem: &Problem) -> HashSet<PrefixId> {
    let large = problem.entries().filter(|(_, entry)| {
        let capacities = entry.tiers().take(1).flatten().map(|link| problem.links()[link.index()].capacity);
        entry.is_tied()
            && entry.demand > LARGE * capacities.fold(0.0, f64::max)
            && has_freedom(problem, entry)
            && meets_tie(problem, entry)
    });
    large.map(|(id, _)| id).collect()
}

/// How far a plan overloads links. Each figure is an ω, or 1 if that is less.
#[derive(Clone, Copy)]
pub(super) struct OverloadLevels {
    likely_with_no_failure: f64,
    at_worst: f64,
}

impl OverloadLevels {
    pub fn of(problem: &Problem, plan: &Plan) -> OverloadLevels {
        OverloadLevels {
            likely_with_no_failure: evaluate(problem, plan).summary().normal.omega.max(1.0),
            at_worst: evaluate_pessimistic(problem, plan).summary().worst.omega.max(1.0),
        }
    }

    pub fn is_none(&self) -> bool {
        self.at_worst <= 1.0
    }

    /// An overload with no failure counts first.
    pub fn is_clearly_below(&self, other: &OverloadLevels) -> bool {
        let is_below = |own: f64, other: f64| own * (1.0 + MARGIN) < other;
        let (own, others) = (self.likely_with_no_failure, other.likely_with_no_failure);
        is_below(own, others) || (!is_below(others, own) && is_below(self.at_worst, other.at_worst))
    }
}
