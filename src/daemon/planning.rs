//! Starting cycles, and what becomes of their results.

use std::sync::Arc;
use std::time::Instant;

use super::cycle::{Cycle, CycleResult, Footing};
use super::{Daemon, Event};
use crate::http::{CycleOutcome, Hold};
use crate::planner::{Assessment, Proposal};
use crate::policy::Publication;
use crate::state::{PlanRecord, Reason, unix_now};

impl Daemon {
    /// Why the plan must stay as it is, as far as can be told without a cycle.
    pub(super) fn standing_hold(&self) -> Option<Hold> {
        (self.inputs.hold())
            .or_else(|| self.service.hold(&self.settings).map(|detail| Hold::new("link_change", detail)))
            .or_else(|| self.store.controls().frozen.then(|| Hold::new("frozen", "the operator froze the plan")))
    }

    pub(super) fn footing(&self) -> Footing {
        Footing {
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
            beliefs: self.beliefs.clone(),
            disturbed: self.disturbed,
            footing: self.footing(),
            hold: self.standing_hold(),
        };
        let events = self.events.clone();
        self.schedule.run(move |epoch| _ = events.send(Event::CycleEnded(epoch, Box::new(cycle.run()))));
    }

    pub(super) fn finish_cycle(&mut self, epoch: u64, result: CycleResult) {
        // A link may have failed since the last look.
        self.look_at_inputs(Instant::now());
        let Some(duration) = self.schedule.finish(epoch) else { return };
        self.tally.last_cycle_seconds = duration.as_secs_f64();
        let assessment = result.assessment.map(Arc::new);
        let outcome = match (result.proposal, &assessment) {
            (Ok(proposal), Some(assessment)) => self.adopt(&proposal, assessment),
            (proposal, _) => {
                self.cycle_hold = proposal.err().filter(|_| self.standing_hold().is_none());
                CycleOutcome::Held
            }
        };
        if let Some(assessment) = assessment.filter(|_| outcome != CycleOutcome::Failed) {
            // Only when it appears or doubles; the metric has the running figure.
            if assessment.situation.warn_of_unrouted(self.unrouted_warned * 2.0) {
                self.unrouted_warned = assessment.situation.shares.unrouted_bps;
            }
            let has_news = match outcome {
                CycleOutcome::Changed => true,
                // A link that is up but not trusted changes the figures with every flap, and must not reach the files.
                CycleOutcome::Unchanged => {
                    !self.has_published_figures || assessment.situation.usable == self.service.usable(&self.settings)
                }
                _ => !self.has_published_figures && self.standing_hold().is_some_and(|hold| hold.cause == "frozen"),
            };
            if has_news {
                self.publish(Some(&assessment), !self.waiting_orders.is_empty());
            }
            self.assessment = Some(assessment);
        }
        self.end_cycle(outcome);
    }

    fn adopt(&mut self, proposal: &Proposal, assessment: &Assessment) -> CycleOutcome {
        self.cycle_hold = None;
        self.tally.limited = proposal.limited;
        let reason = match self.store.current() {
            Some(current) if current.rankings == proposal.rankings => return CycleOutcome::Unchanged,
            Some(_) if proposal.improved => Reason::Improved,
            Some(_) => Reason::Repaired,
            None => Reason::First,
        };
        let mut plan =
            PlanRecord::next(&self.store, proposal.rankings.clone(), reason, Some(&assessment.situation.problem));
        plan.served = self.service.served(&self.settings);
        let summary = plan.summary.clone();
        if let Err(error) = self.store.adopt(plan) {
            self.cycle_hold = Some(Hold::new("state", format!("the new plan cannot be saved: {error}")));
            return CycleOutcome::Failed;
        }
        self.tally.count_plan(&summary);
        tracing::info!(
            plan = summary.id,
            reason = reason.name(),
            steered = summary.steered,
            changed = summary.changed,
            "new plan moves {:.1}% of traffic; worst ω {:.3}, against {:.3} by default",
            summary.moved_share * 100.0,
            assessment.report.summary.robust.worst.omega,
            assessment.report.summary.default.worst.omega,
        );
        CycleOutcome::Changed
    }

    /// Hands the current plan to the publisher. `assessment` must be of that plan.
    pub(super) fn publish(&mut self, assessment: Option<&Assessment>, urgent: bool) {
        let Some(plan) = self.store.current() else { return };
        let report = assessment.map(|assessment| assessment.report.clone());
        self.has_published_figures = report.is_some();
        self.first_published.get_or_insert_with(Instant::now);
        self.publisher.publish(Publication { rankings: plan.rankings.clone(), report }, urgent);
    }

    fn end_cycle(&mut self, outcome: CycleOutcome) {
        self.tally.cycles[outcome as usize] += 1;
        self.tally.last_cycle_at = Some(unix_now());
        self.answer_waiting_orders();
    }
}
