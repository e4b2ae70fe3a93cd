//! One planning cycle, run on a thread of its own. It changes nothing that routers see.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use crate::demand::Demand;
use crate::http::Hold;
use crate::model::{LinkName, Rankings};
use crate::planner::{
    LinksByFamily, ObservedDefaults, PlanError, PosedProblem, Proposal, RoutesAndDemand, ScoredPlan, propose,
};
use crate::routes::Routes;
use crate::settings::Settings;

/// What the solver starts from.
#[derive(Clone)]
pub struct PlanBasis {
    pub current: Option<Arc<Rankings>>,
    pub drained: BTreeSet<LinkName>,
    pub usable: LinksByFamily,
}

impl PlanBasis {
    /// `actual` has every link with routes, also those that are back but not yet trusted.
    pub fn propose(&self, actual: &PosedProblem) -> Result<Proposal, Hold> {
        if self
            .usable
            .iter()
            .zip(actual.usable)
            .any(|(usable, actual)| usable.iter().any(|link| !actual.contains(link)))
        {
            return Err(Hold::new("link_change", "a link has just come or gone"));
        }
        if actual.shares.routed_bps <= 0.0 {
            return Err(Hold::new("no_demand", "none of the demand has a route over a link"));
        }
        let current = self.current.as_deref();
        if self.usable == actual.usable {
            return Ok(propose(actual, current, &self.drained)?);
        }
        let steered = self.current.clone().unwrap_or_default();
        let trusted = PosedProblem::new(actual.settings.clone(), actual.inputs.clone(), self.usable, &steered)?;
        Ok(propose(&trusted, current, &self.drained)?)
    }
}

impl From<PlanError> for Hold {
    fn from(error: PlanError) -> Hold {
        Hold::new("no_links", error)
    }
}

pub struct Cycle {
    pub settings: Arc<Settings>,
    pub routes: Arc<Routes>,
    pub demand: Arc<Demand>,
    pub observed_defaults: Arc<Mutex<ObservedDefaults>>,
    /// When a link last failed or returned.
    pub disturbed: Option<Instant>,
    pub basis: PlanBasis,
    /// Why this cycle only scores the current plan.
    pub hold: Option<Hold>,
}

pub struct CycleResult {
    /// The proposal scored, or else the current plan. `None` if there is nothing to score on.
    pub scored: Option<ScoredPlan>,
    pub proposal: Result<Proposal, Hold>,
}

impl Cycle {
    pub fn run(self) -> CycleResult {
        let current = self.basis.current.clone().unwrap_or_default();
        // Before and after, since a doubt may clear or arise while the snapshot is taken.
        let doubt_now = || self.demand.status(Instant::now()).doubts.into_iter().next();
        let (earlier_doubt, inputs) = (doubt_now(), self.inputs(&current));
        let doubt = doubt_now().or(earlier_doubt);
        let has_demand = !doubt.as_ref().is_some_and(|doubt| ["no_demand", "warming_up"].contains(&doubt.cause.name()));
        let hold = self.hold.or(doubt.map(Hold::from));
        let links = inputs.routes.links();
        let posed = match (hold.clone(), PosedProblem::new(self.settings, Arc::new(inputs), links, &current)) {
            (Some(hold), _) if !has_demand => return CycleResult { scored: None, proposal: Err(hold) },
            (hold, Err(error)) => return CycleResult { scored: None, proposal: Err(hold.unwrap_or(error.into())) },
            (_, Ok(posed)) => Arc::new(posed),
        };
        let proposal = hold.map_or_else(|| self.basis.propose(&posed), Err);
        let rankings = proposal.as_ref().map_or(current, |proposal| proposal.rankings.clone());
        CycleResult { scored: Some(ScoredPlan::new(posed, rankings)), proposal }
    }

    fn inputs(&self, current: &Rankings) -> RoutesAndDemand {
        let routes = self.routes.snapshot(Instant::now());
        self.demand.set_routes(routes.prefixes().clone());
        let now = Instant::now();
        let demand = self.demand.snapshot(now);
        let mut inputs = RoutesAndDemand::new(routes, &demand.rates, demand.unrouted_bps);
        let links = &self.settings.links;
        let observed =
            demand.observed.iter().filter_map(|&(prefix, link)| Some((prefix, links.get(link.index())?.name.clone())));
        let unsteered = Rankings::new();
        let steered = if self.settings.policies.is_empty() { &unsteered } else { current };
        inputs.observed =
            self.observed_defaults.lock().update(observed, demand.observed_over, steered, self.disturbed, now).clone();
        inputs
    }
}
