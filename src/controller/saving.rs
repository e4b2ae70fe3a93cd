//! Asking for the state to be saved, and going on from the answer.

use std::time::{Duration, Instant};

use super::planning::Adoption;
use super::{Action, Controller, Hold, HoldCause, Order, Ticket};
use crate::state::PlanRecord;

const RETRY_AFTER: Duration = Duration::from_secs(5);

/// What a save was for.
pub(super) enum AfterSaving {
    Adopt(Adoption),
    Answer(Ticket, Order),
    Nothing,
}

#[derive(Default)]
pub(super) struct Saving {
    purpose: Option<AfterSaving>,
    /// The controls in memory differ from those on disk.
    pub has_new_controls: bool,
    /// The current plan is not on disk.
    pub has_new_plan: bool,
    retry_at: Option<Instant>,
}

impl Saving {
    /// Whether a restart now would lose something.
    pub fn is_behind(&self) -> bool {
        self.has_new_controls || self.has_new_plan
    }
}

impl Controller {
    /// Saves all that is new. A `next` plan takes the current one's place.
    pub(super) fn save(&mut self, next: Option<PlanRecord>, purpose: AfterSaving) {
        self.saving.purpose = Some(purpose);
        let controls = self.saving.has_new_controls.then(|| self.stored.controls.clone());
        let plan = next.or_else(|| self.stored.current.clone().filter(|_| self.saving.has_new_plan));
        self.actions.push(Action::Save { controls, plan });
    }

    /// Says whether it has asked for a save.
    pub(super) fn catch_up_on_saving(&mut self) -> bool {
        let is_due = self.saving.is_behind() && self.saving.retry_at.is_none_or(|at| self.now.instant >= at);
        if is_due {
            self.save(None, AfterSaving::Nothing);
        }
        is_due
    }

    pub(super) fn finish_saving(&mut self, saved: Result<(), String>) {
        let purpose = self.saving.purpose.take();
        match &saved {
            Ok(()) => self.saving = Saving::default(),
            Err(_) => self.saving.retry_at = Some(self.now.instant + RETRY_AFTER),
        }
        let hold = |error| Hold::new(HoldCause::State, format!("plans and orders cannot be saved: {error}"));
        self.holds.from_saving = saved.as_ref().err().map(hold);
        match purpose {
            Some(AfterSaving::Adopt(adoption)) => self.adopt(adoption, saved.is_ok()),
            Some(AfterSaving::Answer(ticket, order)) => self.finish_order(ticket, order),
            Some(AfterSaving::Nothing) | None => {}
        }
        if let Some(plan) = self.stored.current.as_ref().filter(|_| self.saving.has_new_plan) {
            self.unsaved_plans.insert(plan.summary.id, plan.rankings.clone());
        }
        self.unsaved_plans.retain(|&id, _| self.stored.history.iter().any(|plan| plan.id == id));
    }

    /// A plan that could not be saved is no longer wanted.
    pub(super) fn note_nothing_to_save(&mut self) {
        if !self.saving.is_behind() {
            self.holds.from_saving = None;
        }
    }
}
