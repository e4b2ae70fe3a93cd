//! The one-line answer to "are we safe?", shared by the page and `evenkeel status`.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::answer::{is_of_earlier_plan, is_unpublished, operating_state, out_of_contact, waiting_for};
use super::exposure::{Exposure, Worst};
use super::ties::fewest_failures_in_doubt;
use crate::controller::{Confidence, ControllerView};
use crate::model::Bps;
use crate::planner::{Figures, ScoredPlan, TieGuess};

#[derive(Debug, Serialize, Deserialize)]
pub struct Verdict {
    pub level: Level,
    pub headline: String,
    pub detail: String,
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

/// A utilisation in whole percent. An overload never reads as 100%.
pub fn percent(utilization: f64) -> String {
    format!("{:.0}%", if utilization > 1.0 { utilization.max(1.01) } else { utilization } * 100.0)
}

impl Verdict {
    pub(super) fn new(view: &ControllerView, exposure: &[Exposure]) -> Verdict {
        let (verdict, guessed) =
            (Verdict::of_figures(view, exposure).at_busy_time(view), &view.routes.assumed_local_pref);
        if verdict.level != Level::Safe || guessed.is_empty() {
            return verdict;
        }
        // A wrong guess puts a link in the wrong tier, and then any figure can be wrong.
        Verdict {
            level: Level::Unknown,
            headline: "Cannot tell: local preference is only assumed".to_owned(),
            detail: format!("Check `local_pref` on {}. If it is right: {}", guessed.join(", "), verdict.detail),
        }
    }

    fn of_figures(view: &ControllerView, exposure: &[Exposure]) -> Verdict {
        let unknown = |headline: &str, detail| Verdict { level: Level::Unknown, headline: headline.to_owned(), detail };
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
            return Verdict { level: Level::Failing, headline, detail };
        }
        if let Some(names) = out_of_contact(view) {
            return last(&format!("Cannot tell: the routes of {names} are in doubt"));
        }
        if !scored.link_set(&down).is_empty() {
            return last("A link has just failed; scoring again");
        }
        if is_of_earlier_plan(view) {
            return last("The plan has just changed; scoring again");
        }
        let (level, headline) = outlook(scored, exposure, |kind| &kind.actual, scored.actual_guess(), !down.is_empty());
        if level != Level::Safe || view.settings.policies.is_empty() {
            return Verdict { level, headline, detail };
        }
        // A feed lags behind its router, which may have the plan already. So that must be safe too.
        match outlook(scored, exposure, |kind| &kind.outcome.robust, scored.guesses.robust.as_ref(), !down.is_empty()) {
            (Level::Safe, _) if !is_unpublished(view) => Verdict { level, headline, detail },
            (planned, headline) => {
                let level = if planned == Level::Safe { Level::Unknown } else { planned };
                Verdict { level, headline: headline + ", once routers have the plan", detail }
            }
        }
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

fn outlook(
    scored: &ScoredPlan,
    exposure: &[Exposure],
    judged: fn(&Exposure) -> &Worst,
    guess: Option<&TieGuess>,
    some_down: bool,
) -> (Level, String) {
    let more = if some_down { " more" } else { "" };
    let harm = |kind: &Exposure| harm(judged(kind));
    // Losing a router is one failure too, so the claim must then be narrower.
    let is_risky = |kind: &Exposure| harm(kind).is_some() || kind.pessimistic_omega > Some(1.0);
    let link = if exposure.iter().any(|kind| kind.failures.is_none() && is_risky(kind)) { " link" } else { "" };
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
        let headline = match kind.failures {
            Some(1) => format!("One{more} failure can {harm}"),
            _ if in_doubt_from.is_some_and(|failures| failures <= survived) => {
                format!("Several failures at once can {harm}, and fewer may if ties fall badly")
            }
            Some(2) => format!("{}, but two can {harm}", safe_against(survived)),
            Some(failures) => format!("{}, but {failures} can {harm}", safe_against(survived)),
            None => format!("{}, but losing a router or risk group can {harm}", safe_against(survived)),
        };
        return (Level::AtRisk, headline);
    }
    match scored.posed.problem.links() {
        [only] => (Level::AtRisk, format!("Only {} has routes, so one failure strands all traffic", only.name)),
        _ if in_doubt_from.is_some() => (Level::Unknown, "Cannot tell: a link overloads if ties fall badly".to_owned()),
        _ if survived == 0 => (Level::Unknown, "Safe now; planner.max_failures = 0 scores no link failure".to_owned()),
        _ => (Level::Safe, safe_against(survived)),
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
