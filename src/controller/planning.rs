//! Starting cycles, and what becomes of their results.

use std::sync::Arc;

use super::cycle::{Cycle, CycleResult, Finding, Mandate, PlanBasis};
use super::links::RouteKnowledge;
use super::pacing::Advance;
use super::saving::AfterSaving;
use super::schedule::Turn;
use super::{Action, Confidence, Controller, CycleOutcome};
use crate::model::Rankings;
use crate::planner::{Proposal, ReliefScope, ScoredPlan};
use crate::state::{PlanRecord, Reason};

/// A new plan on its way to being the current one.
pub(super) struct Adoption {
    plan: PlanRecord,
    scored: Arc<ScoredPlan>,
    /// It waits for no rate limit, and goes ahead even if it cannot be saved.
    is_relief: bool,
    advance: Advance,
    /// What was in transit before, for if it cannot be saved.
    earlier_transit: Option<Arc<Rankings>>,
}

impl Controller {
    pub(super) fn basis(&self) -> PlanBasis {
        PlanBasis {
            current: self.stored.current.as_ref().map(|plan| plan.rankings.clone()),
            drained: self.stored.controls.drained.clone(),
            scope: ReliefScope {
                current: self.links.known_as(RouteKnowledge::Current),
                in_service: self.links.service.usable(&self.settings),
            },
        }
    }

    pub(super) fn start_cycle_if_due(&mut self) {
        if self.inputs.is_loading_files() {
            return;
        }
        let Some(turn) = self.schedule.take_turn(self.now.instant, self.settings.planner.interval) else { return };
        if !self.inputs.routes.has_table {
            return self.end_cycle((turn == Turn::Regular).then_some(CycleOutcome::Held));
        }
        let most = if turn == Turn::Regular { Mandate::Plan } else { Mandate::Relieve };
        let reason = self.stored.current.as_ref().map(|plan| plan.summary.reason);
        let cycle = Cycle {
            epoch: self.schedule.start(turn, self.now.instant),
            mandate: self.holds.mandate().min(most),
            settings: self.settings.clone(),
            basis: self.basis(),
            confidence: self.holds.standing_confidence(),
            pacing: self.pacing(),
            is_relief_pending: matches!(reason, Some(Reason::Relief | Reason::Drain)),
            wants_probe: self.wants_probe(),
            bills: self.inputs.bills.clone(),
            gone: self.links.gone,
            gone_exporters: self.links.gone_exporters.clone(),
            observed_defaults: self.figures.observed_defaults.clone(),
            disturbed: self.links.disturbed,
            last_review: self.figures.last_review.clone(),
            scores_busy_time: true,
        };
        self.actions.push(Action::RunCycle(Box::new(cycle)));
    }

    pub(super) fn finish_cycle(&mut self, result: CycleResult) {
        let Some((turn, duration)) = self.schedule.finish(result.epoch, self.now.instant) else { return };
        let is_regular = turn == Turn::Regular;
        if is_regular {
            self.counters.last_cycle_seconds = duration.as_secs_f64();
        }
        // A rescoring does not meet all that a regular cycle can, so it clears nothing.
        if is_regular || result.hold.is_some() {
            self.holds.from_cycle = result.hold;
        }
        if result.scored.is_some() && self.time_since_link_change() >= duration {
            self.figures.lacks_link_change = false;
        }
        self.figures.observed_defaults = result.observed_defaults;
        self.reapply_to_bare_routers(&result.uptake);
        result.probe.into_iter().for_each(|probe| self.publish_probe(probe));
        let advance = result.advance;
        match (result.finding, result.scored) {
            (Finding::Planned(proposal), Some(scored)) => self.consider(&proposal, scored, advance),
            (Finding::Relieved(_), Some(scored)) => self.save_plan(Reason::Relief, scored, advance),
            (_, scored) => {
                // After a start or a reload, the targets are brought up to the plan as soon as the inputs are whole.
                let is_whole = self.holds.confidence() != Confidence::Doubted;
                if let Some(scored) = scored {
                    let has_advanced = self.take_advance(advance);
                    let is_urgent = has_advanced
                        && self.stored.current.as_ref().is_some_and(|plan| plan.summary.reason == Reason::Relief);
                    self.take_figures(scored, has_advanced || is_whole && !self.publishing.has_figures, is_urgent);
                }
                self.end_cycle(is_regular.then_some(CycleOutcome::Held));
            }
        }
    }

    fn consider(&mut self, proposal: &Proposal, scored: Arc<ScoredPlan>, advance: Advance) {
        if proposal.limited && !self.counters.limited {
            tracing::info!("planner.max_moved_share is holding back part of a better plan");
        }
        self.counters.limited = proposal.limited;
        self.figures.last_review.clone_from(&proposal.review);
        match &self.stored.current {
            Some(current) if current.rankings == proposal.rankings => {
                self.note_nothing_to_save();
                // A link that is up but not trusted changes the figures with every flap, and must not reach the files.
                let is_steady = scored.posed.usable == self.links.service.usable(&self.settings);
                self.take_figures(scored, is_steady || !self.publishing.has_figures, false);
                self.end_cycle(Some(CycleOutcome::Unchanged));
            }
            Some(_) if proposal.improved => self.save_plan(Reason::Improved, scored, advance),
            Some(_) => self.save_plan(Reason::Repaired, scored, advance),
            None => self.save_plan(Reason::First, scored, advance),
        }
    }

    fn save_plan(&mut self, reason: Reason, scored: Arc<ScoredPlan>, advance: Advance) {
        let is_relief = reason == Reason::Relief;
        let drained = &self.stored.controls.drained;
        let is_drain = self.stored.current.as_ref().is_some_and(|old| scored.takes_traffic_off(drained, &old.rankings));
        let reason = if is_drain { Reason::Drain } else { reason };
        let mut plan =
            self.stored.next_plan(scored.rankings.clone(), reason, Some(&scored.posed.problem), self.now.unix);
        if !is_relief {
            plan.served = self.links.service.served(&self.settings);
        }
        // Saved before the plan, so that a restart never publishes at once what should go in steps.
        let earlier_transit = self.stored.controls.in_transit.clone();
        if !matches!(advance, Advance::Finish) {
            self.set_transit(Some(self.given().unwrap_or_default()));
        }
        self.save(
            Some(plan.clone()),
            AfterSaving::Adopt(Adoption { plan, scored, is_relief, advance, earlier_transit }),
        );
    }

    /// A plan becomes current once it is saved, so that a restart finds what the routers hold.
    pub(super) fn adopt(&mut self, adoption: Adoption, is_saved: bool) {
        let Adoption { plan, scored, is_relief, advance, earlier_transit } = adoption;
        if !is_saved && !is_relief {
            self.set_transit(earlier_transit);
            // The figures in hand are those of a plan that will not be, and the old plan may need relief.
            self.schedule.rescore_first(self.now.instant, self.settings.planner.interval);
            return self.count_cycle(CycleOutcome::Failed);
        }
        let summary = &plan.summary;
        tracing::info!(
            plan = summary.id,
            reason = summary.reason.name(),
            steered = summary.steered,
            changed = summary.changed,
            "new plan moves {:.1}% of traffic; at worst the busiest link reaches {:.1}%, against {:.1}% with BGP alone",
            summary.moved_share * 100.0,
            scored.report.summary.robust.worst.omega * 100.0,
            scored.report.summary.default.worst.omega * 100.0,
        );
        self.make_current(plan);
        self.saving.has_new_plan = !is_saved;
        self.take_advance(advance);
        let is_overloaded = scored.actual().outcomes[0].balance.omega > 1.0 && scored.is_shown_at_all();
        self.take_figures(scored, true, is_relief || is_overloaded);
        self.end_cycle(Some(CycleOutcome::Changed));
    }

    pub(super) fn make_current(&mut self, plan: PlanRecord) {
        self.counters.changed_rankings += plan.summary.changed as u64;
        self.counters.moved_share += plan.summary.moved_share;
        self.stored.remember(plan);
    }

    /// `scored` must be of the current plan.
    fn take_figures(&mut self, scored: Arc<ScoredPlan>, is_worth_publishing: bool, is_urgent: bool) {
        if is_worth_publishing {
            self.publish(Some(&scored), is_urgent || self.orders.awaits_routers());
        }
        self.figures.take_scored(scored);
    }

    /// A rescoring that changes nothing has no outcome to count.
    fn end_cycle(&mut self, outcome: Option<CycleOutcome>) {
        outcome.into_iter().for_each(|outcome| self.count_cycle(outcome));
        self.answer_orders_after_cycle();
    }

    fn count_cycle(&mut self, outcome: CycleOutcome) {
        self.counters.cycles[outcome as usize] += 1;
        self.counters.last_cycle_at = Some(self.now.unix);
    }
}
