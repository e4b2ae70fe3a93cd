//! What to say of figures that rest on guessed ties.

use crate::model::{Bps, Evaluation};
use crate::planner::{ScoredPlan, TieGuess};
use crate::text::percent;

/// A guess about less of the demand than this is not worth a remark, unless it may overload a link.
const NOTABLE_SHARE: f64 = 0.001;

/// How much is guessed, the pessimistic figure beside the likely one, and the settings that would end the guess.
pub fn guess_remark(scored: &ScoredPlan, likely: &Evaluation, guess: &TieGuess) -> Option<String> {
    let (summary, likely) = (&guess.summary, likely.summary().worst.omega);
    let hides_overload = summary.pessimistic_omega > 1.0 && likely <= 1.0;
    (hides_overload || summary.demand_bps >= NOTABLE_SHARE * scored.posed.shares.routed_bps).then(|| {
        format!(
            "The exit of {} is a guess, since its routes tie. At worst the busiest link likely reaches {}, and at most \
             {}. {}",
            Bps(summary.demand_bps),
            percent(likely),
            percent(summary.pessimistic_omega),
            summary.advice()
        )
    })
}

/// By what factor guessed ties may raise the worst ω, under what the routers have applied.
pub(super) fn pessimism(scored: &ScoredPlan) -> f64 {
    scored.actual_guess().map_or(1.0, |guess| guess.summary.pessimistic_omega / scored.actual().summary().worst.omega)
}

/// The fewest failed links with which the guessed ties may overload a link.
pub(super) fn fewest_failures_in_doubt(scored: &ScoredPlan, guess: &TieGuess) -> Option<usize> {
    let scenarios = scored.posed.problem.scenarios().iter().enumerate();
    scenarios.filter(|&(scenario, _)| guess.omega(scenario) > 1.0).map(|(_, failed)| failed.len()).min()
}
