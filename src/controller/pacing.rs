//! Whether a plan may go out now, and how much of it. This is the part of a rollout that a cycle works out.

use std::sync::Arc;
use std::time::Duration;

use crate::model::Rankings;
use crate::planner::{NextStep, RouterHoldings, RouterUptake, ScoredPlan, next_step};

/// How long a router is given to act on a policy that it has loaded. FRR alone waits five seconds.
pub(super) const SETTLING_TIME: Duration = Duration::from_secs(10);
/// After this long, a router that shows too little of a step has failed.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);
/// Some routes may never show, such as those that a filter lets in on another path.
const ENOUGH_SHOWN: f64 = 0.9;

/// How far the last publication had come when a cycle began.
#[derive(Clone)]
pub(super) struct Pacing {
    pub holdings: RouterHoldings,
    pub has_targets: bool,
    pub is_in_transit: bool,
    pub is_stalled: bool,
    pub is_first_plan: bool,
    /// Some target has an `apply` command, so a publication reaches a router at a known time.
    pub applies: bool,
    /// Since every target tried the present rankings. `None` until they have.
    pub waited: Option<Duration>,
    /// A target that could not take them, and why.
    pub failure: Option<String>,
}

pub(super) enum Advance {
    /// Publish the plan itself.
    Finish,
    Step(Arc<Rankings>),
    Wait,
    /// Go no further, for this reason.
    Stall(String),
}

impl Pacing {
    /// A relief goes as far as is safe even if some router never follows.
    pub fn advance(&self, scored: &ScoredPlan, uptake: &[RouterUptake], is_relief: bool) -> Advance {
        let may_routers_differ = self.has_targets && scored.posed.routers.are_several();
        if !may_routers_differ || self.holdings.given == scored.rankings || self.is_unhooked(scored, uptake) {
            return Advance::Finish;
        }
        let obstacle = self.obstacle(scored, uptake);
        let is_past_waiting = is_relief && (!self.is_in_transit || matches!(obstacle, Some(Advance::Stall(_))));
        match (next_step(&scored.posed, &self.holdings, &scored.rankings), obstacle) {
            (NextStep::Whole, _) if !self.is_in_transit || is_past_waiting => Advance::Finish,
            (NextStep::Partial(step), _) if is_past_waiting => Advance::Step(Arc::new(step)),
            (_, Some(obstacle)) => obstacle,
            (NextStep::Whole, None) => Advance::Finish,
            (NextStep::Partial(step) | NextStep::Forced(step), None) => Advance::Step(Arc::new(step)),
        }
    }

    /// Whether no router follows our policy yet, so that there is nothing to wait for.
    fn is_unhooked(&self, scored: &ScoredPlan, uptake: &[RouterUptake]) -> bool {
        if !scored.posed.marked.is_empty() {
            return false;
        }
        let had_time_to_show = !self.holdings.given.is_empty() && self.waited >= Some(SETTLING_TIME);
        let could_show = !uptake.is_empty() || !self.applies && !scored.applied.is_empty();
        self.is_first_plan && !self.applies || had_time_to_show && could_show && self.failure.is_none()
    }

    /// Why the routers cannot yet be taken to hold what they were given.
    fn obstacle(&self, scored: &ScoredPlan, uptake: &[RouterUptake]) -> Option<Advance> {
        if let Some(failure) = &self.failure {
            return Some(Advance::Stall(failure.clone()));
        }
        let Some(waited) = self.waited else { return Some(Advance::Wait) };
        let shown = |router: &RouterUptake| router.as_planned as f64 / router.routes as f64;
        match uptake.iter().min_by(|a, b| shown(a).total_cmp(&shown(b))) {
            Some(slowest) if shown(slowest) < 1.0 && waited < PATIENCE => Some(Advance::Wait),
            Some(RouterUptake { router, routes, as_planned, .. })
                if (*as_planned as f64) < *routes as f64 * ENOUGH_SHOWN =>
            {
                Some(Advance::Stall(format!(
                    "router {router:?} shows the last step on only {as_planned} of {routes} routes"
                )))
            }
            _ if waited < SETTLING_TIME && !self.holdings.is_all_visible(&scored.posed) => Some(Advance::Wait),
            _ => None,
        }
    }
}
