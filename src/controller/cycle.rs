//! One cycle, as a job: pose the problem, find the next rankings, and score them. It changes nothing.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::pacing::{Advance, Pacing};
use super::{Confidence, Hold, HoldCause};
use crate::billing::RunningBills;
use crate::clock::Moment;
use crate::demand::history::History;
use crate::demand::{DemandSnapshot, Doubt, DoubtCause};
use crate::model::{Bps, LinkName, LinkSet, Rankings};
use crate::planner::{
    LinkConditions, ObservedDefaults, PosedProblem, Probe, Proposal, ReliefScope, Review, RouterUptake,
    RoutesAndDemand, ScoredPlan, propose, relieve,
};
use crate::routes::RouteSnapshot;
use crate::settings::Settings;

/// How much a cycle may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mandate {
    /// Nothing: it only scores the current plan.
    Score,
    /// What it takes to carry out a drain, or to end a present overload.
    Relieve,
    Plan,
}

/// What the solver starts from.
#[derive(Clone)]
pub(super) struct PlanBasis {
    pub current: Option<Arc<Rankings>>,
    pub drained: BTreeSet<LinkName>,
    pub scope: ReliefScope,
}

impl PlanBasis {
    /// `present` has every link with routes, also those that are back but not yet trusted.
    pub fn propose(&self, present: &PosedProblem) -> Result<Proposal, Hold> {
        let usable = self.scope.in_service;
        if usable.iter().zip(present.usable).any(|(&usable, present)| !(usable - present).is_empty()) {
            return Err(Hold::new(HoldCause::LinkChange, "a link has just come or gone"));
        }
        if present.shares.routed_bps <= 0.0 {
            return Err(Hold::new(
                HoldCause::Demand(DoubtCause::NoDemand),
                "none of the demand has a route over a link",
            ));
        }
        let current = self.current.as_deref();
        let mut proposal = if usable == present.usable {
            propose(present, current, &self.drained)?
        } else {
            let steered = self.current.clone().unwrap_or_default();
            let trusted = PosedProblem::new(present.settings.clone(), present.inputs.clone(), usable, &steered)?;
            propose(&trusted, current, &self.drained)?
        };
        // Calm may have held back what an overload needs.
        if let Some(relieved) = current.and_then(|_| self.relieve(present, &proposal.rankings)) {
            proposal.rankings = relieved;
            proposal.improved = true;
        }
        Ok(proposal)
    }

    fn relieve(&self, present: &PosedProblem, rankings: &Rankings) -> Option<Arc<Rankings>> {
        relieve(present, rankings, &self.drained, self.scope).map(Arc::new)
    }
}

pub struct Cycle {
    pub(super) epoch: u64,
    pub(super) mandate: Mandate,
    pub(super) confidence: Confidence,
    pub(super) settings: Arc<Settings>,
    pub(super) basis: PlanBasis,
    pub(super) pacing: Pacing,
    /// The current plan is a relief or a drain.
    pub(super) is_relief_pending: bool,
    pub(super) wants_probe: bool,
    pub(super) bills: Arc<RunningBills>,
    pub(super) gone: LinkSet,
    pub(super) gone_exporters: Vec<IpAddr>,
    pub(super) observed_defaults: Arc<ObservedDefaults>,
    /// When a link last failed or returned.
    pub(super) disturbed: Option<Instant>,
    pub(super) last_review: Option<Arc<Review>>,
    pub(super) scores_busy_time: bool,
}

/// The snapshot that a cycle works on.
pub struct CycleInputs {
    pub taken_at: Moment,
    pub routes: RouteSnapshot,
    pub demand: DemandSnapshot,
    /// Those from just before the snapshot and just after it, since one may clear or arise meanwhile.
    pub doubts: Vec<Doubt>,
    pub history: Arc<History>,
}

pub struct CycleResult {
    pub(super) epoch: u64,
    pub(super) observed_defaults: Arc<ObservedDefaults>,
    /// The next rankings scored, which may be the current ones. `None` if there is nothing to score on.
    pub(super) scored: Option<Arc<ScoredPlan>>,
    pub(super) finding: Finding,
    /// What the cycle found in its way, beyond what the controller knew.
    pub(super) hold: Option<Hold>,
    /// How much of the next rankings may go to the routers now.
    pub(super) advance: Advance,
    /// How much the routers show of what they were last given.
    pub(super) uptake: Vec<RouterUptake>,
    pub(super) probe: Option<Probe>,
}

/// Where the next rankings come from.
pub(super) enum Finding {
    Planned(Proposal),
    Relieved(Arc<Rankings>),
    Kept,
}

impl Cycle {
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether demand with these doubts may enter the history.
    pub fn trusts_demand(&self, doubts: &[Doubt]) -> bool {
        self.confidence != Confidence::Doubted && doubts.iter().all(|doubt| doubt.is_about(&self.gone_exporters))
    }

    /// Leaves out the figures at the busy time, on which no decision rests.
    pub fn skip_busy_time(&mut self) {
        self.scores_busy_time = false;
    }

    pub fn run(mut self, mut snapshot: CycleInputs) -> CycleResult {
        snapshot.doubts.retain(|doubt| !doubt.is_about(&self.gone_exporters));
        let doubt = snapshot.doubts.first().map(Hold::from);
        let lacks_demand = snapshot
            .doubts
            .first()
            .is_some_and(|doubt| matches!(doubt.cause, DoubtCause::NoDemand | DoubtCause::WarmingUp))
            || snapshot.doubts.iter().any(|doubt| doubt.cause == DoubtCause::NoDemand);
        let current = self.basis.current.clone().unwrap_or_default();
        let inputs = Arc::new(self.attribute_demand(snapshot, &current));
        let present = inputs.routes.links().map(|links| links - self.gone);
        let (scored, finding, hold) = match PosedProblem::new(self.settings.clone(), inputs, present, &current) {
            Ok(_) if lacks_demand => (None, Finding::Kept, doubt),
            Err(error) => (None, Finding::Kept, doubt.or(Some(error.into()))),
            Ok(posed) => {
                let (finding, hold) = self.decide(&posed, doubt.or_else(|| implausible_demand(&posed)));
                let rankings = match &finding {
                    Finding::Planned(Proposal { rankings, .. }) | Finding::Relieved(rankings) => rankings.clone(),
                    Finding::Kept => current,
                };
                let scored = ScoredPlan::new(Arc::new(posed), rankings).on_routers(&self.pacing.holdings.delivered);
                let scored = if self.scores_busy_time { scored.at_busy_time() } else { scored };
                (Some(Arc::new(scored)), finding, hold)
            }
        };
        let is_doubted = self.confidence == Confidence::Doubted
            || hold.as_ref().is_some_and(|hold| hold.confidence == Confidence::Doubted);
        let trusted = scored.as_deref().filter(|_| !is_doubted);
        let uptake = trusted.map_or(Vec::new(), |scored| self.pacing.holdings.uptake(&scored.posed));
        let is_relief =
            matches!(finding, Finding::Relieved(_)) || matches!(finding, Finding::Kept) && self.is_relief_pending;
        let advance = trusted.map_or(Advance::Wait, |scored| self.pacing.advance(scored, &uptake, is_relief));
        let probe = trusted.filter(|_| self.wants_probe).map(|scored| Probe::new(&scored.posed));
        CycleResult {
            epoch: self.epoch,
            observed_defaults: self.observed_defaults,
            scored,
            finding,
            hold,
            advance,
            uptake,
            probe,
        }
    }

    fn decide(&self, posed: &PosedProblem, doubt: Option<Hold>) -> (Finding, Option<Hold>) {
        let mut hold = doubt;
        if self.mandate == Mandate::Plan && hold.is_none() {
            match self.basis.propose(posed) {
                Ok(proposal) => return (Finding::Planned(proposal), None),
                Err(obstacle) => hold = Some(obstacle),
            }
        }
        let mandate = hold.as_ref().map_or(self.mandate, |hold| hold.mandate.min(self.mandate));
        let current = self.basis.current.as_ref().filter(|_| mandate >= Mandate::Relieve);
        // A plan that has stopped part-way may never arrive, so a relief starts from where the routers are.
        let stopped_at = Some(&self.pacing.holdings.given).filter(|_| self.pacing.is_stalled);
        let relieved = current.and_then(|current| {
            let relieved = self.basis.relieve(posed, stopped_at.unwrap_or(current));
            relieved.filter(|new| new != current)
        });
        (relieved.map_or(Finding::Kept, Finding::Relieved), hold)
    }

    fn attribute_demand(&mut self, snapshot: CycleInputs, current: &Rankings) -> RoutesAndDemand {
        let CycleInputs { taken_at, routes, demand, history, .. } = snapshot;
        let mut inputs = RoutesAndDemand::new(routes, &demand.rates, demand.unrouted_bps);
        inputs.taken_at = taken_at.unix;
        inputs.months = self.bills.so_far.clone();
        inputs.remember(history, &demand.rates, self.last_review.take());
        inputs.unrouted_examples.extend(&demand.unrouted_examples);
        let [ipv4, ipv6] = inputs.routes.links();
        let names = self.settings.links.iter().map(|link| link.name.clone()).collect();
        let links = LinkConditions { names, present: (ipv4 | ipv6) - self.gone, disturbed: self.disturbed };
        let unsteered = Rankings::new();
        let steered = if self.settings.policies.is_empty() { &unsteered } else { current };
        Arc::make_mut(&mut self.observed_defaults).update(&demand, steered, links, taken_at.instant);
        inputs.observed = self.observed_defaults.clone();
        inputs
    }
}

fn implausible_demand(posed: &PosedProblem) -> Option<Hold> {
    let capacity: f64 = posed.settings.links.iter().map(|link| link.capacity.0).sum();
    let demand = posed.shares.routed_bps;
    (!posed.settings.is_plausible_demand(demand)).then(|| {
        let advice = "check its unit, the sampling rates and each link's `capacity`";
        let (demand, capacity) = (Bps(demand), Bps(capacity));
        Hold::new(
            HoldCause::Implausible,
            format!("demand is {demand}, but all links together carry {capacity}; {advice}"),
        )
    })
}
