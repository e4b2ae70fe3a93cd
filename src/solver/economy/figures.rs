//! The economy objective's terms for one plan, and what capacity is short.

use serde::{Deserialize, Serialize};

use super::spill::SpillScale;
use crate::model::{Evaluation, Link, LinkName, Plan, Problem};

/// Sums of demands may pass a limit by this share through rounding alone.
pub(super) const ROUNDING: f64 = 1e-11;

/// The four terms, the weightiest first. All but the cost are shares of demand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct EconomyFigures {
    /// Traffic above the links' limits: with no failure, plus the mean scenario, plus the worst.
    pub excess: f64,
    /// Traffic that leaves outside its best live tier: with no failure, plus the mean scenario.
    pub spill: f64,
    /// The bill, if the loads with no failure lasted all month.
    pub cost: f64,
    /// Traffic whose first choice is not BGP's.
    pub detour: f64,
}

impl EconomyFigures {
    pub fn of(problem: &Problem, plan: &Plan, evaluation: &Evaluation) -> EconomyFigures {
        let total = problem.total_demand().max(f64::MIN_POSITIVE);
        let excesses: Vec<f64> =
            evaluation.outcomes.iter().map(|outcome| excess_in(problem.links(), &outcome.loads)).collect();
        let (scale, mut spill, mut detour) = (SpillScale::new(problem), 0.0, 0.0);
        for (&id, ranking) in &plan.rankings {
            let entry = problem.entry(id);
            spill += entry.demand * scale.of_ranking(&entry, ranking);
            detour += entry.demand * f64::from(plan.first_choice(id, &entry) != entry.default.first().copied());
        }
        EconomyFigures {
            excess: in_three_views(&excesses) / total,
            spill: spill / total,
            cost: problem.network().cost(&evaluation.outcomes[0].loads),
            detour: detour / total,
        }
    }
}

/// The traffic above the links' limits, given each one's load.
pub fn excess_in(links: &[Link], loads: &[f64]) -> f64 {
    links.iter().zip(loads).fold(0.0, |sum, (link, &load)| sum + excess(load, link.limit()))
}

fn excess(load: f64, limit: f64) -> f64 {
    if load > limit * (1.0 + ROUNDING) { load - limit } else { 0.0 }
}

/// The first scenario's value, plus the mean, plus the highest.
pub(super) fn in_three_views(values: &[f64]) -> f64 {
    values[0] + values.iter().sum::<f64>() / values.len() as f64 + values.iter().copied().fold(0.0, f64::max)
}

/// A link that passes its limit, in the scenario where it does so the most.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shortfall {
    pub link: LinkName,
    pub failed: Vec<LinkName>,
    pub utilization: f64,
    pub max_utilization: f64,
    /// The capacity that the link lacks for this load.
    pub missing_capacity: f64,
}

/// The links that pass their limits, those that lack the most first.
pub fn shortfalls(problem: &Problem, evaluation: &Evaluation) -> Vec<Shortfall> {
    let mut shortfalls = Vec::new();
    for (position, link) in problem.links().iter().enumerate() {
        let loads = evaluation.outcomes.iter().map(|outcome| outcome.loads[position]).zip(problem.scenarios());
        // Among equals the last wins, so backwards it is the one with the fewest failures.
        let worst = loads.rev().max_by(|a, b| a.0.total_cmp(&b.0));
        shortfalls.extend(worst.filter(|&(load, _)| excess(load, link.limit()) > 0.0).map(|(load, failed)| {
            Shortfall {
                link: link.name.clone(),
                failed: problem.network().names(failed.iter()),
                utilization: load / link.capacity,
                max_utilization: link.max_utilization,
                missing_capacity: load / link.max_utilization - link.capacity,
            }
        }));
    }
    shortfalls.sort_by(|a, b| b.missing_capacity.total_cmp(&a.missing_capacity));
    shortfalls
}
