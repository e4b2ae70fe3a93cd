//! The one-line answer to "are we safe?", shared by the page and `evenkeel status`.

use serde::{Deserialize, Serialize};

use super::answer::{is_of_earlier_plan, is_unpublished, operating_state, uptake, waiting_for};
use super::exposure::{Exposure, Worst};
use crate::controller::{ControllerView, HoldCause};
use crate::model::Bps;
use crate::planner::{Figures, ScoredPlan};

/// Holds under which routes and demand are still to be trusted.
const SOUND_HOLDS: [HoldCause; 3] = [HoldCause::LinkChange, HoldCause::Frozen, HoldCause::State];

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
        let unknown = |headline: &str, detail| Verdict { level: Level::Unknown, headline: headline.to_owned(), detail };
        let Some(scored) = &view.scored else {
            return unknown("No figures yet", format!("Waiting: {}.", waiting_for(view)));
        };
        let last = |headline| unknown(headline, format!("On the last figures: {}", comparison(view, scored)));
        if view.stuck {
            return last("Cannot tell: the planner is stuck");
        }
        if view.hold.as_ref().is_some_and(|hold| !SOUND_HOLDS.contains(&hold.cause)) {
            return last("Cannot tell: routes or demand are in doubt");
        }
        let down = operating_state(view).down;
        let mut verdict = match failing_now(view) {
            Some(headline) => Verdict { level: Level::Failing, headline, detail: comparison(view, scored) },
            None if !scored.link_set(&down).is_empty() => return last("A link has just failed; scoring again"),
            None if is_of_earlier_plan(view) => return last("The plan has just changed; scoring again"),
            None => {
                let (level, headline) = outlook(view, scored, exposure, !down.is_empty());
                Verdict { level, headline, detail: comparison(view, scored) }
            }
        };
        // Feeds lag behind a change, so a few missing routes are only a caveat.
        let is_missing = is_unpublished(view) || uptake(view).is_some_and(|(shown, all)| shown * 2 < all);
        if verdict.level == Level::Safe && is_missing {
            verdict.level = Level::Unknown;
            verdict.headline += ", once routers have the plan";
        }
        verdict
    }
}

fn failing_now(view: &ControllerView) -> Option<String> {
    let live = view.live.as_ref()?;
    let outcome = view.in_force(&live.outcomes);
    let utilizations = live.links.iter().zip(&outcome.loads).map(|(link, load)| (&link.name, load / link.capacity));
    let (fullest, _) = utilizations.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let figures = Figures::of(outcome);
    if figures.overloads() {
        return Some(format!("{fullest} is overloaded now, at {}", percent(figures.omega)));
    }
    figures.strands().then(|| format!("{} has no route now", Bps(figures.unreachable_bps)))
}

fn outlook(view: &ControllerView, scored: &ScoredPlan, exposure: &[Exposure], some_down: bool) -> (Level, String) {
    let more = if some_down { " more" } else { "" };
    let harm = |kind: &Exposure| harm(view.in_force(&kind.outcome));
    // Losing a router is one failure too, so the claim must then be narrower.
    let link = if exposure.iter().any(|kind| kind.failures.is_none() && harm(kind).is_some()) { " link" } else { "" };
    let safe_against = |failures: usize| match failures {
        0 => "Safe now".to_owned(),
        1 => format!("Safe against any one{more}{link} failure"),
        2 => format!("Safe against any one or two{more}{link} failures"),
        _ => format!("Safe against any {failures}{more}{link} failures"),
    };
    let mut survived = 0;
    for kind in exposure {
        let Some(harm) = harm(kind) else {
            survived = kind.failures.unwrap_or(survived);
            continue;
        };
        let headline = match kind.failures {
            Some(1) => format!("One{more} failure can {harm}"),
            Some(2) => format!("{}, but two can {harm}", safe_against(survived)),
            Some(failures) => format!("{}, but {failures} can {harm}", safe_against(survived)),
            None => format!("{}, but losing a router or risk group can {harm}", safe_against(survived)),
        };
        return (Level::AtRisk, headline);
    }
    match scored.posed.problem.links() {
        [only] => (Level::AtRisk, format!("Only {} has routes, so one failure strands all traffic", only.name)),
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
    } else {
        format!("At worst the busiest link reaches {robust} with the plan, against {default} with BGP alone.")
    }
}
