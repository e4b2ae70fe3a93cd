//! What every answer from the last cycle's figures carries: when they were made, and what they leave out.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{ApiError, guess_remark};
use crate::controller::{ControllerView, LinkView, RouteKnowledge};
use crate::planner::{ByPolicy, OperatingState, ScoredPlan};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Policy {
    Robust,
    Default,
}

impl Policy {
    pub(super) fn in_force(view: &ControllerView) -> Policy {
        *view.in_force(&ByPolicy { robust: Policy::Robust, default: Policy::Default })
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Answer<T> {
    #[serde(flatten)]
    pub body: T,
    /// When routes and demand were read, in Unix seconds.
    pub scored_at: f64,
    pub policy_in_force: Policy,
    pub caveats: Vec<String>,
}

impl<T> Answer<T> {
    pub(super) fn new(
        view: &ControllerView,
        work: impl FnOnce(&ScoredPlan) -> Result<T, ApiError>,
    ) -> Result<Answer<T>, ApiError> {
        let not_ready = || ApiError::not_ready(format!("there are no figures yet: {}", waiting_for(view)));
        let scored = view.scored.as_ref().ok_or_else(not_ready)?;
        Ok(Answer {
            body: work(scored)?,
            scored_at: scored_at(scored),
            policy_in_force: Policy::in_force(view),
            caveats: caveats(view),
        })
    }

    /// An answer about a plan that no daemon holds.
    pub fn offline(body: T, scored: &ScoredPlan) -> Answer<T> {
        let caveats = vec!["Today's plan is one made afresh from the files; a daemon's may differ.".to_owned()];
        Answer { body, scored_at: scored_at(scored), policy_in_force: Policy::Robust, caveats }
    }
}

pub(super) fn scored_at(scored: &ScoredPlan) -> f64 {
    scored.posed.inputs.taken_at
}

/// Why there is no plan, or no figures.
pub(super) fn waiting_for(view: &ControllerView) -> &str {
    view.hold.as_ref().map_or("the first cycle is running", |hold| &hold.detail)
}

/// Whether an order or a reload has replaced the plan since it was scored.
pub(super) fn is_of_earlier_plan(view: &ControllerView) -> bool {
    let scored = view.scored.as_ref().map(|scored| &scored.rankings);
    scored.zip(view.rankings.as_ref()).is_some_and(|(scored, current)| scored != current)
}

/// The links whose figures rest on their last known routes, by router where they name one.
pub(super) fn out_of_contact(view: &ControllerView) -> Option<String> {
    let is_lost =
        |link: &&LinkView| link.knowledge == RouteKnowledge::LastKnown || link.is_feed_lost && link.routes != [0, 0];
    routers_of(view.links.iter().filter(is_lost))
}

fn routers_of<'a>(links: impl Iterator<Item = &'a LinkView>) -> Option<String> {
    let names = BTreeSet::from_iter(links.map(|link| link.router.as_deref().unwrap_or(&link.name)));
    (!names.is_empty()).then(|| Vec::from_iter(names).join(", "))
}

pub(super) fn operating_state(view: &ControllerView) -> OperatingState {
    let down = view.links.iter().filter(|link| link.routes == [0, 0] && link.knowledge == RouteKnowledge::Current);
    OperatingState {
        drained: view.controls.drained.clone(),
        down: down.map(|link| link.name.clone()).collect(),
        hold: view.hold.as_ref().map(|hold| hold.detail.clone()),
    }
}

/// Whether a policy file could not be brought up to the plan.
pub(super) fn is_unpublished(view: &ControllerView) -> bool {
    view.targets.iter().any(|target| target.error.is_some())
}

/// Whether links are on routers that only the feeds tell apart, and whose loss is therefore no scenario.
pub(super) fn has_unnamed_routers(scored: &ScoredPlan) -> bool {
    scored.posed.routers.are_several() && scored.posed.settings.routers().is_empty()
}

/// On how many ranked routes the feeds show the plan, if that is not all of them.
fn partial_uptake(scored: &ScoredPlan) -> Option<String> {
    let shown: usize = scored.applied.iter().map(|router| router.as_planned).sum();
    let routes: usize = scored.applied.iter().map(|router| router.routes).sum();
    (shown < routes).then(|| format!("Routers show the plan on only {shown} of {routes} ranked routes."))
}

/// Whether the policy is only written, and neither an `apply` nor a feed can confirm that a router has it.
fn is_unconfirmed(view: &ControllerView) -> bool {
    let is_unseen = |scored: &ScoredPlan| !scored.plan.rankings.is_empty() && scored.applied.is_empty();
    let is_only_written = !view.targets.is_empty() && !view.targets.iter().any(|target| target.applies);
    is_only_written && view.scored.as_deref().is_some_and(is_unseen)
}

/// Why the figures may not be what the routers do now, as sentences.
pub(super) fn caveats(view: &ControllerView) -> Vec<String> {
    let observing = view.settings.policies.is_empty();
    let fixed = [
        (view.stuck, "The planner is stuck: a cycle has run for longer than planner.stuck_after."),
        (observing, "Observing only: no [[policies]] are set, so routers follow BGP's default."),
        (is_unpublished(view), "A policy file cannot be published, so routers may not have the plan."),
        (is_of_earlier_plan(view), "The figures are those of an earlier plan."),
        (view.lacks_link_change, "A link has just come or gone, and the figures may not show it yet."),
        (is_unconfirmed(view), "Routers are assumed to have the plan: no `apply` loads it, and no feed can show it."),
    ];
    let held = view.hold.as_ref().filter(|_| view.scored.is_some()).map(|hold| match view.plan {
        Some(_) => format!("The plan is held: {}.", hold.detail),
        None => format!("There is no plan yet: {}.", hold.detail),
    });
    let lost =
        out_of_contact(view).map(|names| format!("Scored on the last known routes of {names}, whose feed is away."));
    let gone = routers_of(view.links.iter().filter(|link| link.is_router_gone));
    let gone = gone.map(|names| format!("Gone, by the other routers' sessions or by its flows or counters: {names}."));
    let fixed = fixed.into_iter().filter(|&(holds, _)| holds).map(|(_, caveat)| caveat.to_owned());
    let guessed = view.scored.as_ref().and_then(|scored| guess_remark(scored, scored.actual(), scored.actual_guess()?));
    let uptake = view.scored.as_deref().and_then(partial_uptake);
    fixed.chain(uptake).chain(held).chain(lost).chain(gone).chain(guessed).collect()
}
