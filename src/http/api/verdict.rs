//! The one-line answer to "are we safe?", shared by the page and `evenkeel status`.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::answer::{
    has_unnamed_routers, is_of_earlier_plan, is_unpublished, operating_state, out_of_contact, waiting_for,
};
use super::exposure::{Exposure, Worst};
use super::misgivings::Misgiving;
use super::ties::fewest_failures_in_doubt;
use crate::controller::{Confidence, ControllerView};
use crate::model::Bps;
use crate::planner::{Figures, ScoredPlan, TieGuess};
use crate::text::percent;

/// A safe verdict is about every scenario, whole routers and risk groups among them.
const ANY_SCENARIO: usize = usize::MAX;

#[derive(Debug, Serialize, Deserialize)]
pub struct Verdict {
    pub level: Level,
    pub headline: String,
    pub detail: String,
    /// The most failed links that the headline calls safe, if it calls anything so.
    #[serde(skip)]
    pub(super) safe_against: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Safe,
    /// Some scored failure would overload a link or strand traffic.
    AtRisk,
    /// That is so now.
    Failing,
    Unknown,
}

impl Verdict {
    pub(super) fn new(view: &ControllerView, exposure: &[Exposure]) -> Verdict {
        let verdict = Verdict::of_figures(view, exposure).at_busy_time(view);
        let claim = view.scored.as_ref().zip(verdict.safe_against);
        match claim.and_then(|(scored, failures)| Misgiving::find(view, scored, failures)) {
            Some(Misgiving { what, advice }) => {
                Verdict { detail: format!("{advice} {}", verdict.detail), ..verdict }.doubted(&what)
            }
            None => verdict,
        }
    }

    /// One that calls nothing safe.
    pub(super) fn warning(level: Level, headline: impl Into<String>, detail: String) -> Verdict {
        Verdict { level, headline: headline.into(), detail, safe_against: None }
    }

    /// Takes back what the headline calls safe. A known risk stays one.
    pub(super) fn doubted(self, why: &str) -> Verdict {
        match self.level {
            Level::AtRisk => Verdict::warning(Level::AtRisk, format!("At risk, and perhaps worse: {why}"), self.detail),
            _ => Verdict::warning(Level::Unknown, format!("Cannot tell: {why}"), self.detail),
        }
    }

    fn of_figures(view: &ControllerView, exposure: &[Exposure]) -> Verdict {
        let unknown = |headline: &str, detail| Verdict::warning(Level::Unknown, headline, detail);
        let Some(scored) = &view.scored else {
            return unknown("No figures yet", format!("Waiting: {}.", waiting_for(view)));
        };
        let last = |headline: &str| unknown(headline, format!("On the last figures: {}", comparison(view, scored)));
        if view.stuck {
            return last("Cannot tell: the planner is stuck");
        }
        if view.confidence == Confidence::Doubted {
            return last("Cannot tell: routes or demand are in doubt");
        }
        if !Arc::ptr_eq(&scored.posed.settings, &view.settings) {
            return last("The settings have just changed; scoring again");
        }
        let (down, detail) = (operating_state(view).down, comparison(view, scored));
        if let Some(headline) = failing_now(view) {
            return Verdict::warning(Level::Failing, headline, detail);
        }
        if let Some(names) = out_of_contact(view) {
            return last(&format!("Cannot tell: the routes of {names} are in doubt"));
        }
        if !scored.link_set(&down).is_empty() {
            return last("A link has just failed; scoring again");
        }
        if view.lacks_link_change {
            return last("A link has just come or gone; scoring again");
        }
        if is_of_earlier_plan(view) {
            return last("The plan has just changed; scoring again");
        }
        let judge = |worst, guess| Verdict {
            detail: detail.clone(),
            ..outlook(scored, exposure, worst, guess, !down.is_empty())
        };
        let actual = judge(|kind| &kind.actual, scored.actual_guess());
        if view.settings.policies.is_empty() {
            return actual;
        }
        // A feed lags behind its router, which may have the plan already. So only what is safe both ways counts.
        let planned = judge(|kind| &kind.outcome.robust, scored.guesses.robust.as_ref());
        if planned.safe_against >= actual.safe_against && !(actual.level == Level::Safe && is_unpublished(view)) {
            return actual;
        }
        let level = if [actual.level, planned.level].contains(&Level::AtRisk) { Level::AtRisk } else { Level::Unknown };
        Verdict { level, headline: planned.headline + ", once routers have the plan", ..planned }
    }
}

fn failing_now(view: &ControllerView) -> Option<String> {
    let live = view.live.as_ref()?;
    let outcome = &live.actual;
    let utilizations = live.links.iter().zip(&outcome.loads).map(|(link, load)| (&link.name, load / link.capacity));
    let (fullest, _) = utilizations.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let figures = Figures::of(outcome);
    if figures.overloads() {
        return Some(format!("{fullest} is overloaded now, at {}", percent(figures.omega)));
    }
    figures.strands().then(|| format!("{} has no route now", Bps(figures.unreachable_bps)))
}

/// What further failures would do. It has no detail.
fn outlook(
    scored: &ScoredPlan,
    exposure: &[Exposure],
    judged: fn(&Exposure) -> &Worst,
    guess: Option<&TieGuess>,
    some_down: bool,
) -> Verdict {
    let verdict = |level, headline, safe_against| Verdict { level, headline, detail: String::new(), safe_against };
    let more = if some_down { " more" } else { "" };
    let harm = |kind: &Exposure| harm(judged(kind));
    // Losing a router is one failure too, so the claim must then be narrower.
    let is_risky = |kind: &Exposure| harm(kind).is_some() || kind.pessimistic_omega > Some(1.0);
    let is_group_risky = exposure.iter().any(|kind| kind.failures.is_none() && is_risky(kind));
    let link = if is_group_risky || has_unnamed_routers(scored) { " link" } else { "" };
    let safe_against = |failures: usize| match failures {
        0 => "Safe now".to_owned(),
        1 => format!("Safe against any one{more}{link} failure"),
        2 => format!("Safe against any one or two{more}{link} failures"),
        _ => format!("Safe against any {failures}{more}{link} failures"),
    };
    let in_doubt_from = guess.and_then(|guess| fewest_failures_in_doubt(scored, guess));
    let mut survived = 0;
    for kind in exposure {
        let Some(harm) = harm(kind) else {
            survived = kind.failures.unwrap_or(survived);
            continue;
        };
        let (headline, claim) = match kind.failures {
            Some(1) => (format!("One{more} failure can {harm}"), None),
            _ if in_doubt_from.is_some_and(|failures| failures <= survived) => {
                (format!("Several failures at once can {harm}, and fewer may if ties fall badly"), None)
            }
            failures => {
                let cause = match failures {
                    Some(2) => "two".to_owned(),
                    Some(failures) => failures.to_string(),
                    None => "losing a router or risk group".to_owned(),
                };
                (format!("{}, but {cause} can {harm}", safe_against(survived)), Some(survived))
            }
        };
        return verdict(Level::AtRisk, headline, claim);
    }
    if let [only] = scored.posed.problem.links() {
        verdict(Level::AtRisk, format!("Only {} has routes, so one failure strands all traffic", only.name), None)
    } else if in_doubt_from.is_some() {
        verdict(Level::Unknown, "Cannot tell: a link overloads if ties fall badly".to_owned(), None)
    } else if survived == 0 {
        verdict(Level::Unknown, "Safe now; planner.max_failures = 0 scores no link failure".to_owned(), Some(0))
    } else {
        verdict(Level::Safe, safe_against(survived), Some(ANY_SCENARIO))
    }
}

fn harm(worst: &Worst) -> Option<&'static str> {
    match (worst.overloaded, worst.stranding) {
        (0, 0) => None,
        (_, 0) => Some("overload a link"),
        (0, _) => Some("strand traffic"),
        _ => Some("overload a link or strand traffic"),
    }
}

/// The plan against BGP alone, in the worst scenario.
fn comparison(view: &ControllerView, scored: &ScoredPlan) -> String {
    let summary = scored.report.summary;
    let [robust, default] = [summary.robust, summary.default].map(|policy| percent(policy.worst.omega));
    if view.plan.is_none() {
        format!("At worst the busiest link reaches {default} with BGP alone.")
    } else if view.settings.policies.is_empty() {
        format!("At worst the busiest link reaches {default} with BGP alone; the plan would make that {robust}.")
    } else if !scored.is_followed() {
        let actual = percent(scored.actual().summary().worst.omega);
        format!(
            "Routers do not show all of the plan. At worst the busiest link reaches {actual} as they are, against \
             {robust} with the plan and {default} with BGP alone."
        )
    } else if scored.rankings.is_empty() {
        format!("No prefix is steered. At worst the busiest link reaches {default} with BGP alone.")
    } else {
        format!("At worst the busiest link reaches {robust} with the plan, against {default} with BGP alone.")
    }
}
