//! Starting cycles, and what becomes of their results.

use std::sync::Arc;

use super::cycle::{Cycle, CycleResult, PlanBasis};
use super::saving::AfterSaving;
use super::{Action, Controller, CycleOutcome, Hold, HoldCause};
use crate::planner::{Proposal, ScoredPlan};
use crate::state::{PlanRecord, Reason};

impl Controller {
    pub(super) fn basis(&self) -> PlanBasis {
        PlanBasis {
            current: self.stored.current.as_ref().map(|plan| plan.rankings.clone()),
            drained: self.stored.controls.drained.clone(),
            usable: self.links.service.usable(&self.settings),
        }
    }

    pub(super) fn start_cycle_if_due(&mut self) {
        if self.inputs.is_loading_files() || !self.schedule.take_turn(self.now.instant, self.settings.planner.interval)
        {
            return;
        }
        if self.inputs.routes.doubt.is_some() {
            return self.end_cycle(CycleOutcome::Held);
        }
        let cycle = Cycle {
            epoch: self.schedule.start(self.now.instant),
            settings: self.settings.clone(),
            observed_defaults: self.figures.observed_defaults.clone(),
            disturbed: self.links.disturbed,
            basis: self.basis(),
            hold: self.holds.standing.clone(),
        };
        self.actions.push(Action::RunCycle(Box::new(cycle)));
    }

    pub(super) fn finish_cycle(&mut self, result: CycleResult) {
        let Some(duration) = self.schedule.finish(result.epoch, self.now.instant) else { return };
        self.counters.last_cycle_seconds = duration.as_secs_f64();
        self.figures.observed_defaults = result.observed_defaults;
        match (result.proposal, result.scored) {
            (Ok(proposal), Some(scored)) => self.consider(&proposal, scored),
            (proposal, scored) => {
                self.holds.from_cycle = proposal.err().filter(|_| self.holds.standing.is_none());
                let is_only_frozen = self.holds.standing.as_ref().is_some_and(|hold| hold.cause == HoldCause::Frozen);
                if let Some(scored) = scored {
                    self.take_figures(scored, is_only_frozen && !self.publishing.has_figures);
                }
                self.end_cycle(CycleOutcome::Held);
            }
        }
    }

    fn consider(&mut self, proposal: &Proposal, scored: Arc<ScoredPlan>) {
        self.holds.from_cycle = None;
        if proposal.limited && !self.counters.limited {
            tracing::info!("planner.max_moved_share is holding back part of a better plan");
        }
        self.counters.limited = proposal.limited;
        let reason = match &self.stored.current {
            Some(current) if current.rankings == proposal.rankings => {
                // A link that is up but not trusted changes the figures with every flap, and must not reach the files.
                let is_steady = scored.posed.usable == self.links.service.usable(&self.settings);
                self.take_figures(scored, is_steady || !self.publishing.has_figures);
                return self.end_cycle(CycleOutcome::Unchanged);
            }
            Some(_) if proposal.improved => Reason::Improved,
            Some(_) => Reason::Repaired,
            None => Reason::First,
        };
        let problem = Some(&scored.posed.problem);
        let mut plan = self.stored.next_plan(proposal.rankings.clone(), reason, problem, self.now.unix);
        plan.served = self.links.service.served(&self.settings);
        self.save(Some(plan.clone()), AfterSaving::Adopt(plan, scored));
    }

    /// A plan becomes current only once it is saved, so that a restart finds what the routers hold.
    pub(super) fn adopt(&mut self, plan: PlanRecord, scored: Arc<ScoredPlan>, saved: Result<(), String>) {
        if let Err(error) = saved {
            self.holds.from_cycle = Some(Hold::new(HoldCause::State, format!("the new plan cannot be saved: {error}")));
            return self.end_cycle(CycleOutcome::Failed);
        }
        let summary = &plan.summary;
        tracing::info!(
            plan = summary.id,
            reason = summary.reason.name(),
            steered = summary.steered,
            changed = summary.changed,
            "new plan moves {:.1}% of traffic; worst ω {:.3}, against {:.3} by default",
            summary.moved_share * 100.0,
            scored.report.summary.robust.worst.omega,
            scored.report.summary.default.worst.omega,
        );
        self.make_current(plan);
        self.take_figures(scored, true);
        self.end_cycle(CycleOutcome::Changed);
    }

    pub(super) fn make_current(&mut self, plan: PlanRecord) {
        self.counters.changed_rankings += plan.summary.changed as u64;
        self.counters.moved_share += plan.summary.moved_share;
        self.stored.remember(plan);
    }

    /// `scored` must be of the current plan.
    fn take_figures(&mut self, scored: Arc<ScoredPlan>, is_worth_publishing: bool) {
        if is_worth_publishing {
            self.publish(Some(&scored), self.orders.awaits_a_cycle());
        }
        self.figures.take_scored(scored);
    }

    fn end_cycle(&mut self, outcome: CycleOutcome) {
        self.counters.cycles[outcome as usize] += 1;
        self.counters.last_cycle_at = Some(self.now.unix);
        self.answer_orders_after_cycle();
    }
}
