//! The best plan that a bounded search finds from scratch.

use rayon::prelude::*;

use super::ranking::stated;
use super::search::{LEAST_GAIN, Leeway, Search, Searcher};
use super::{coarse, economy, evaluate, greedy};
use crate::model::{Plan, Problem};

/// Searches for the plan with the lowest score among those that do not raise the default's worst ω.
///
/// The result is no worse than the default, nor than the greedy or the coarse plan where that is among those.
/// A problem with the economy objective goes to [`economy`] instead.
pub fn refine(problem: &Problem, search: &Search) -> Plan {
    if problem.network().objective.is_economy() {
        return economy::solve(problem, search);
    }
    let within_ranks = |plan: Plan| {
        let cut = |(id, ranking)| stated(problem, id, ranking, search.max_ranks.unwrap_or(usize::MAX));
        Plan { rankings: plan.rankings.into_iter().filter_map(cut).collect() }
    };
    let (mut searcher, greedy) = rayon::join(|| Searcher::new(problem, search), || within_ranks(greedy(problem)));
    let coarse = coarse::plan(problem).ok().map(within_ranks);
    if let Some(plan) = coarse.as_ref().filter(|plan| coarse::is_even(problem, plan)) {
        return plan.clone();
    }
    let mut plans: Vec<Plan> = coarse.into_iter().chain([greedy]).collect();
    plans.push(searcher.explore(&plans));

    plans.push(Plan::default());
    let best = best_safe(problem, &searcher, plans);
    match searcher.settle(&best, Leeway::FREE, LEAST_GAIN) {
        Some(settled) => best_safe(problem, &searcher, vec![settled, best]),
        None => best,
    }
}

/// The search's own sums gather rounding errors, so the evaluator has the last word. Among equals, the last plan wins.
fn best_safe(problem: &Problem, searcher: &Searcher<'_>, plans: Vec<Plan>) -> Plan {
    let rated: Vec<_> = plans.into_par_iter().map(|plan| (evaluate(problem, &plan).summary(), plan)).collect();
    let safe = rated.into_iter().rev().filter(|(summary, _)| searcher.is_safe(summary));
    safe.min_by(|a, b| a.0.score().total_cmp(&b.0.score())).map(|(_, plan)| plan).unwrap_or_default()
}
