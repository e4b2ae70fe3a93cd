//! One cycle, as a job: pose the problem, propose a plan, and score it. It changes nothing.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use super::{Hold, HoldCause};
use crate::clock::Moment;
use crate::demand::{DemandSnapshot, Doubt, DoubtCause};
use crate::model::{LinkName, Rankings};
use crate::planner::{LinksByFamily, ObservedDefaults, PosedProblem, Proposal, RoutesAndDemand, ScoredPlan, propose};
use crate::routes::RouteSnapshot;
use crate::settings::Settings;

/// What the solver starts from.
#[derive(Clone)]
pub(super) struct PlanBasis {
    pub current: Option<Arc<Rankings>>,
    pub drained: BTreeSet<LinkName>,
    pub usable: LinksByFamily,
}

impl PlanBasis {
    /// `present` has every link with routes, also those that are back but not yet trusted.
    pub fn propose(&self, present: &PosedProblem) -> Result<Proposal, Hold> {
        if self.usable.iter().zip(present.usable).any(|(&usable, present)| !(usable - present).is_empty()) {
            return Err(Hold::new(HoldCause::LinkChange, "a link has just come or gone"));
        }
        if present.shares.routed_bps <= 0.0 {
            return Err(Hold::new(
                HoldCause::Demand(DoubtCause::NoDemand),
                "none of the demand has a route over a link",
            ));
        }
        let current = self.current.as_deref();
        if self.usable == present.usable {
            return Ok(propose(present, current, &self.drained)?);
        }
        let steered = self.current.clone().unwrap_or_default();
        let trusted = PosedProblem::new(present.settings.clone(), present.inputs.clone(), self.usable, &steered)?;
        Ok(propose(&trusted, current, &self.drained)?)
    }
}

pub struct Cycle {
    pub(super) epoch: u64,
    pub(super) settings: Arc<Settings>,
    pub(super) observed_defaults: Arc<ObservedDefaults>,
    /// When a link last failed or returned.
    pub(super) disturbed: Option<Instant>,
    pub(super) basis: PlanBasis,
    /// Why this cycle only scores the current plan.
    pub(super) hold: Option<Hold>,
}

/// The snapshot that a cycle works on.
pub struct CycleInputs {
    pub taken_at: Moment,
    pub routes: RouteSnapshot,
    pub demand: DemandSnapshot,
    /// Those from just before the snapshot and just after it, since one may clear or arise meanwhile.
    pub doubts: Vec<Doubt>,
}

pub struct CycleResult {
    pub(super) epoch: u64,
    pub(super) observed_defaults: Arc<ObservedDefaults>,
    /// The proposal scored, or else the current plan. `None` if there is nothing to score on.
    pub(super) scored: Option<Arc<ScoredPlan>>,
    pub(super) proposal: Result<Proposal, Hold>,
}

impl Cycle {
    pub fn run(mut self, inputs: CycleInputs) -> CycleResult {
        let doubt = inputs.doubts.first();
        let lacks_demand =
            doubt.is_some_and(|doubt| matches!(doubt.cause, DoubtCause::NoDemand | DoubtCause::WarmingUp));
        let hold = self.hold.take().or(doubt.map(Hold::from));
        let current = self.basis.current.clone().unwrap_or_default();
        let inputs = Arc::new(self.attribute_demand(inputs, &current));
        let posed = PosedProblem::new(self.settings.clone(), inputs.clone(), inputs.routes.links(), &current);
        let (scored, proposal) = match (hold, posed) {
            (Some(hold), _) if lacks_demand => (None, Err(hold)),
            (hold, Err(error)) => (None, Err(hold.unwrap_or(error.into()))),
            (hold, Ok(posed)) => {
                let proposal = hold.map_or_else(|| self.basis.propose(&posed), Err);
                let rankings = proposal.as_ref().map_or(current, |proposal| proposal.rankings.clone());
                (Some(Arc::new(ScoredPlan::new(Arc::new(posed), rankings))), proposal)
            }
        };
        CycleResult { epoch: self.epoch, observed_defaults: self.observed_defaults, scored, proposal }
    }

    fn attribute_demand(&mut self, snapshot: CycleInputs, current: &Rankings) -> RoutesAndDemand {
        let CycleInputs { taken_at, routes, demand, .. } = snapshot;
        let mut inputs = RoutesAndDemand::new(routes, &demand.rates, demand.unrouted_bps);
        inputs.taken_at = taken_at.unix;
        let links = &self.settings.links;
        let observed =
            demand.observed.iter().filter_map(|&(prefix, link)| Some((prefix, links.get(link.index())?.name.clone())));
        let unsteered = Rankings::new();
        let steered = if self.settings.policies.is_empty() { &unsteered } else { current };
        let defaults = Arc::make_mut(&mut self.observed_defaults);
        inputs.observed =
            defaults.update(observed, demand.observed_over, steered, self.disturbed, taken_at.instant).clone();
        inputs
    }
}
