//! The best plan that a bounded search finds.

use super::{evaluate, greedy};
use crate::model::{Plan, Problem};

/// How hard to search, and within what.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Search {
    /// Scales the work; 1 is normal.
    pub effort: f64,
    /// No ranking is longer than this.
    pub max_ranks: Option<usize>,
}

/// The greedy plan, unless BGP's default is better.
pub fn refine(problem: &Problem, search: &Search) -> Plan {
    let mut plan = greedy(problem);
    plan.rankings.values_mut().for_each(|ranking| ranking.truncate(search.max_ranks.unwrap_or(usize::MAX)));
    let [found, default] = [&plan, &Plan::default()].map(|plan| evaluate(problem, plan).summary());
    if found.score() < default.score() && found.worst.omega <= default.worst.omega { plan } else { Plan::default() }
}
