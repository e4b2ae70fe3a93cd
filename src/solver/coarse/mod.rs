//! Section III of Qiu and Gao: equal demands, equal capacities, and every prefix on every link.
//!
//! Here n is the number of prefixes and m that of links, and δ counts prefixes.

mod proof;
mod schemes;
mod spread;

use std::fmt;

use serde::Serialize;

use super::evaluate;
use super::greedy::complete;
use crate::model::{LinkId, Plan, PrefixId, Problem};
pub use proof::{Obstacle, obstacle};
pub use schemes::{circulant, two_block};

/// Why the coarse constructions do not fit a problem.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum NotCoarse {
    #[error("the coarse algorithm needs equal capacities, but links {0:?} and {1:?} differ")]
    Capacities(String, String),
    #[error("the coarse algorithm needs equal demands, but prefixes {0} and {1} differ")]
    Demands(ipnet::IpNet, ipnet::IpNet),
    #[error("the coarse algorithm needs every prefix on every link in one tier, but {0} is not")]
    Routes(ipnet::IpNet),
    #[error("the coarse algorithm would steer {needed} prefixes, but max_steered is {limit}")]
    Limit { needed: usize, limit: usize },
}

/// A 2/1-robust plan for n = m, and otherwise one that is at least 2/2-robust.
///
/// Ranks that only three or more failures reach are filled by the greedy algorithm.
pub fn plan(problem: &Problem) -> Result<Plan, NotCoarse> {
    unit(problem)?;
    let (n, m) = (problem.prefix_count(), problem.links().len());
    let ranks = problem.network().max_failures.saturating_add(1);
    let build = |columns: Vec<Vec<usize>>| {
        let rankings =
            columns.into_iter().map(|column| column.into_iter().take(ranks).map(|link| LinkId(link as u8)).collect());
        complete(problem, &Plan { rankings: (0..).map(PrefixId).zip(rankings).collect() }, None)
    };
    let plan = if n == m && m >= 3 {
        // Both are 2/1-robust; they differ beyond two failures and in how many prefixes they steer.
        let [first, second] = [circulant(m), two_block(m)].map(build);
        let score = |plan| evaluate(problem, plan).summary().score();
        if score(&second) < score(&first) { second } else { first }
    } else {
        build(spread::first_two_ranks(n, m))
    };
    let needed = plan.rankings.keys().filter(|&&id| !problem.entry(id).reserved).count();
    match problem.network().max_steered {
        Some(limit) if needed > limit => Err(NotCoarse::Limit { needed, limit }),
        _ => Ok(plan),
    }
}

/// The utilisation that one prefix puts on one link, if the problem is a coarse one.
fn unit(problem: &Problem) -> Result<f64, NotCoarse> {
    let (links, first_link) = (problem.links(), &problem.links()[0]);
    if let Some(other) = links.iter().find(|link| link.capacity != first_link.capacity) {
        return Err(NotCoarse::Capacities(first_link.name.to_string(), other.name.to_string()));
    }
    let Some((_, first)) = problem.entries().next() else { return Ok(0.0) };
    for (_, entry) in problem.entries() {
        if entry.demand != first.demand {
            return Err(NotCoarse::Demands(first.prefix, entry.prefix));
        }
        if entry.default.len() != links.len() || entry.tier_at.last() != Some(&0) || entry.is_tied() {
            return Err(NotCoarse::Routes(entry.prefix));
        }
    }
    Ok(first.demand / first_link.capacity)
}

/// Definition 1: the least δ, as a utilisation, for which a plan is `failures`/δ-robust.
///
/// There is none if the problem's scenarios do not go that far.
pub fn robustness(problem: &Problem, plan: &Plan, failures: usize) -> Option<f64> {
    let covered = failures.min(problem.links().len() - 1) <= problem.network().max_failures;
    let outcomes = problem.scenarios().iter().zip(evaluate(problem, plan).outcomes);
    let deltas = outcomes.filter(|(failed, _)| failed.len() <= failures).map(|(_, outcome)| outcome.balance.delta);
    covered.then(|| deltas.fold(0.0, f64::max))
}

/// How robust a plan for a coarse problem is, in the paper's terms.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Robustness {
    pub failures: usize,
    /// In prefixes.
    pub delta: u64,
    pub obstacle: Option<Obstacle>,
}

impl Robustness {
    /// There is none unless the problem is a coarse one with traffic.
    pub fn of(problem: &Problem, plan: &Plan) -> Option<Robustness> {
        let unit = unit(problem).ok().filter(|&unit| unit > 0.0)?;
        let failures = problem.network().max_failures.min(problem.links().len() - 1);
        let delta = (robustness(problem, plan, failures)? / unit).round() as u64;
        Some(Robustness {
            failures,
            delta,
            obstacle: obstacle(problem.prefix_count(), problem.links().len(), failures),
        })
    }
}

impl fmt::Display for Robustness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "The plan is {}/{}-robust, with δ counted in prefixes.", self.failures, self.delta)?;
        self.obstacle.map_or(Ok(()), |obstacle| write!(f, " {obstacle}"))
    }
}

/// Whether the links of a coarse problem differ by at most one prefix in every scenario, which no plan can beat.
pub fn is_even(problem: &Problem, plan: &Plan) -> bool {
    unit(problem).is_ok_and(|unit| evaluate(problem, plan).summary().worst.delta <= unit * 1.5)
}
