//! Starting cycles, and what becomes of their results.

use std::sync::Arc;
use std::time::Instant;

use super::cycle::{Cycle, CycleResult, PlanBasis};
use super::{Daemon, Event};
use crate::clock::unix_now;
use crate::http::{CycleOutcome, Hold};
use crate::planner::{Proposal, ScoredPlan};
use crate::policy::Publication;
use crate::state::{PlanRecord, Reason};

impl Daemon {
    /// Why the plan must stay as it is, as far as can be told without a cycle.
    pub(super) fn standing_hold(&self) -> Option<Hold> {
        (self.inputs.hold())
            .or_else(|| self.service.hold(&self.settings).map(|detail| Hold::new("link_change", detail)))
            .or_else(|| self.store.controls().frozen.then(|| Hold::new("frozen", "the operator froze the plan")))
    }

    pub(super) fn basis(&self) -> PlanBasis {
        PlanBasis {
            current: self.store.current().map(|plan| plan.rankings.clone()),
            drained: self.store.controls().drained.clone(),
            usable: self.service.usable(&self.settings),
        }
    }

    pub(super) fn start_cycle_if_due(&mut self) {
        if self.inputs.is_loading_files() || !self.schedule.take_turn(self.settings.planner.interval) {
            return;
        }
        if !self.inputs.has_routes() {
            return self.end_cycle(CycleOutcome::Held);
        }
        let cycle = Cycle {
            settings: self.settings.clone(),
            routes: self.inputs.routes.clone(),
            demand: self.inputs.demand.clone(),
            observed_defaults: self.observed_defaults.clone(),
            disturbed: self.disturbed,
            basis: self.basis(),
            hold: self.standing_hold(),
        };
        let events = self.events.clone();
        self.schedule.run(move |epoch| _ = events.send(Event::CycleEnded(epoch, Box::new(cycle.run()))));
    }

    pub(super) fn finish_cycle(&mut self, epoch: u64, result: CycleResult) {
        // A link may have failed since the last look.
        self.look_at_inputs(Instant::now());
        let Some(duration) = self.schedule.finish(epoch) else { return };
        self.counters.last_cycle_seconds = duration.as_secs_f64();
        let scored = result.scored.map(Arc::new);
        let outcome = match (result.proposal, &scored) {
            (Ok(proposal), Some(scored)) => self.adopt(&proposal, scored),
            (proposal, _) => {
                self.cycle_hold = proposal.err().filter(|_| self.standing_hold().is_none());
                CycleOutcome::Held
            }
        };
        if let Some(scored) = scored.filter(|_| outcome != CycleOutcome::Failed) {
            // Only when it appears or doubles; the metric has the running figure.
            if scored.posed.warn_of_unrouted(self.unrouted_warned * 2.0) {
                self.unrouted_warned = scored.posed.shares.unrouted_bps;
            }
            let has_news = match outcome {
                CycleOutcome::Changed => true,
                // A link that is up but not trusted changes the figures with every flap, and must not reach the files.
                CycleOutcome::Unchanged => {
                    !self.has_published_figures || scored.posed.usable == self.service.usable(&self.settings)
                }
                _ => !self.has_published_figures && self.standing_hold().is_some_and(|hold| hold.cause == "frozen"),
            };
            if has_news {
                self.publish(Some(&scored), !self.waiting_orders.is_empty());
            }
            self.scored = Some(scored);
        }
        self.end_cycle(outcome);
    }

    fn adopt(&mut self, proposal: &Proposal, scored: &ScoredPlan) -> CycleOutcome {
        self.cycle_hold = None;
        self.counters.limited = proposal.limited;
        let reason = match self.store.current() {
            Some(current) if current.rankings == proposal.rankings => return CycleOutcome::Unchanged,
            Some(_) if proposal.improved => Reason::Improved,
            Some(_) => Reason::Repaired,
            None => Reason::First,
        };
        let mut plan = PlanRecord::next(&self.store, proposal.rankings.clone(), reason, Some(&scored.posed.problem));
        plan.served = self.service.served(&self.settings);
        let summary = plan.summary.clone();
        if let Err(error) = self.store.adopt(plan) {
            self.cycle_hold = Some(Hold::new("state", format!("the new plan cannot be saved: {error}")));
            return CycleOutcome::Failed;
        }
        self.counters.count_plan(&summary);
        tracing::info!(
            plan = summary.id,
            reason = reason.name(),
            steered = summary.steered,
            changed = summary.changed,
            "new plan moves {:.1}% of traffic; worst ω {:.3}, against {:.3} by default",
            summary.moved_share * 100.0,
            scored.report.summary.robust.worst.omega,
            scored.report.summary.default.worst.omega,
        );
        CycleOutcome::Changed
    }

    /// Hands the current plan to the publisher. `scored` must be of that plan.
    pub(super) fn publish(&mut self, scored: Option<&ScoredPlan>, urgent: bool) {
        let Some(plan) = self.store.current() else { return };
        let report = scored.map(|scored| scored.report.clone());
        self.has_published_figures = report.is_some();
        self.first_published.get_or_insert_with(Instant::now);
        self.publisher.publish(Publication { report, ..Publication::of(plan.rankings.clone()) }, urgent);
    }

    fn end_cycle(&mut self, outcome: CycleOutcome) {
        self.counters.cycles[outcome as usize] += 1;
        self.counters.last_cycle_at = Some(unix_now());
        self.answer_waiting_orders();
    }
}
