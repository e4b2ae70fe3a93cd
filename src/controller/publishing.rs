//! Handing the current plan to the publisher, and knowing how far that has come.

use std::time::{Duration, Instant};

use super::{Action, Controller, CycleOutcome};
use crate::planner::ScoredPlan;
use crate::policy::Publication;

/// Readiness waits this long at most for the first policy files.
const FIRST_PUBLICATION_WAIT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Publishing {
    /// The number of the latest publication.
    pub serial: u64,
    /// The number of the latest that every target has tried.
    pub tried: u64,
    /// The latest publication had figures, scored under the present settings.
    pub has_figures: bool,
    first_at: Option<Instant>,
    pub is_ready: bool,
}

impl Publishing {
    pub fn note_tried(&mut self, serial: u64) {
        self.tried = self.tried.max(serial);
    }
}

impl Controller {
    /// `scored` must be of the current plan.
    pub(super) fn publish(&mut self, scored: Option<&ScoredPlan>, is_urgent: bool) {
        let Some(plan) = &self.stored.current else { return };
        let report = scored.map(|scored| scored.report.clone());
        self.publishing.has_figures = report.is_some();
        self.publishing.first_at.get_or_insert(self.now.instant);
        self.publishing.serial += 1;
        let publication = Publication { report, ..Publication::of(plan.rankings.clone()) };
        self.actions.push(Action::Publish { serial: self.publishing.serial, publication, is_urgent });
    }

    pub(super) fn reconfigure_publishing(&mut self) {
        self.publishing.has_figures = false;
        self.actions.push(Action::Retarget(self.settings.clone()));
    }

    /// Ready means that a plan exists, and has been written or is known to be held back.
    pub(super) fn update_readiness(&mut self) {
        let cycles = |outcome: CycleOutcome| self.counters.cycles[outcome as usize];
        let is_out = match self.publishing.first_at {
            Some(first_at) => self.publishing.tried > 0 || self.now.instant > first_at + FIRST_PUBLICATION_WAIT,
            None => cycles(CycleOutcome::Held) + cycles(CycleOutcome::Failed) > 0,
        };
        self.publishing.is_ready |= self.stored.current.is_some() && is_out;
    }
}
