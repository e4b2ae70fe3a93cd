//! Asking for the state to be saved, and going on from the answer.

use std::sync::Arc;

use super::{Action, Controller, Order, Ticket};
use crate::planner::ScoredPlan;
use crate::state::PlanRecord;

/// What a save was for.
pub(super) enum AfterSaving {
    Adopt(PlanRecord, Arc<ScoredPlan>),
    Answer(Ticket, Order),
}

#[derive(Default)]
pub(super) struct Saving {
    purpose: Option<AfterSaving>,
    /// The controls in memory differ from those on disk.
    pub has_new_controls: bool,
}

impl Controller {
    pub(super) fn save(&mut self, plan: Option<PlanRecord>, purpose: AfterSaving) {
        self.saving.purpose = Some(purpose);
        let controls = self.saving.has_new_controls.then(|| self.stored.controls.clone());
        self.actions.push(Action::Save { controls, plan });
    }

    pub(super) fn finish_saving(&mut self, saved: Result<(), String>) {
        self.saving.has_new_controls = false;
        match self.saving.purpose.take() {
            Some(AfterSaving::Adopt(plan, scored)) => self.adopt(plan, scored, saved),
            Some(AfterSaving::Answer(ticket, order)) => self.finish_order(ticket, order, saved),
            None => {}
        }
    }
}
