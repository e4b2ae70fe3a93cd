//! Handing the current plan to the publisher, and knowing how far that has come.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Action, Controller, CycleOutcome};
use crate::model::Rankings;
use crate::planner::{Delivered, ScoredPlan};
use crate::policy::{Publication, TargetStatus};
use crate::settings::LinkSettings;
use crate::solver::PlanReport;
use crate::state::Renaming;

/// Readiness waits this long at most for the first policy files.
const FIRST_PUBLICATION_WAIT: Duration = Duration::from_secs(5);

/// The first publication of some rankings.
struct FirstPublication {
    rankings: Arc<Rankings>,
    serial: u64,
    tried_at: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Publishing {
    /// The number of the latest publication.
    pub serial: u64,
    /// The number of the latest that every target has tried.
    pub tried: u64,
    /// The latest publication had figures, scored under the present settings.
    pub has_figures: bool,
    pub delivered: Delivered,
    /// The stored plan at the start. Routers are taken to hold it until a target says otherwise.
    pub inherited: Arc<Rankings>,
    /// What targets held at the last reload, and the same under today's link names.
    renamed: Vec<[Arc<Rankings>; 2]>,
    first_at: Option<Instant>,
    last_change: Option<FirstPublication>,
    pub is_ready: bool,
}

impl Publishing {
    /// A target that fails goes on holding rankings under the old names.
    pub fn rename(&mut self, renaming: &Renaming, targets: &[TargetStatus]) {
        let rename = |held: &Arc<Rankings>| {
            let mut renamed = self.under_todays_names(held);
            renaming.apply_to_rankings(&mut renamed);
            [held.clone(), renamed]
        };
        self.renamed = targets.iter().filter_map(|target| target.holds.as_ref()).map(rename).collect();
        renaming.apply_to_rankings(&mut self.inherited);
    }

    fn under_todays_names(&self, held: &Arc<Rankings>) -> Arc<Rankings> {
        self.renamed.iter().find(|[old, _]| Arc::ptr_eq(old, held)).map_or(held, |[_, renamed]| renamed).clone()
    }

    pub fn note_tried(&mut self, serial: u64, now: Instant) {
        self.tried = self.tried.max(serial);
        if let Some(change) = self.last_change.as_mut().filter(|change| change.serial <= serial) {
            change.tried_at.get_or_insert(now);
        }
    }

    /// How long ago every target had tried the latest rankings. With none since the start, that is long ago.
    pub fn waited(&self, now: Instant) -> Option<Duration> {
        self.last_change
            .as_ref()
            .map_or(Some(Duration::MAX), |change| Some(now.saturating_duration_since(change.tried_at?)))
    }
}

impl Controller {
    /// `scored` must be of the current plan.
    pub(super) fn publish(&mut self, scored: Option<&ScoredPlan>, is_urgent: bool) {
        let Some(publication) = self.publication(scored.map(|scored| scored.report.clone())) else { return };
        self.publishing.has_figures = scored.is_some();
        self.publishing.first_at.get_or_insert(self.now.instant);
        self.publishing.serial += 1;
        if self.publishing.last_change.as_ref().is_none_or(|change| change.rankings != publication.rankings) {
            let rankings = publication.rankings.clone();
            self.publishing.last_change =
                Some(FirstPublication { rankings, serial: self.publishing.serial, tried_at: None });
        }
        self.actions.push(Action::Publish { serial: self.publishing.serial, publication, is_urgent });
    }

    fn publication(&self, report: Option<Arc<PlanReport>>) -> Option<Publication> {
        let former_links = self.stored.controls.roster.former.as_slice().into();
        let probe = self.hook_check.as_ref().and_then(|check| Some(check.probe.as_ref()?.rankings.clone()));
        let report = report.filter(|_| probe.is_none() && !self.is_in_transit());
        Some(Publication { rankings: probe.or(self.given())?, report, former_links })
    }

    /// The figures of the plan under these very link names, if there are any.
    pub(super) fn scored_current_plan(&self) -> Option<Arc<ScoredPlan>> {
        let current = &self.stored.current.as_ref()?.rankings;
        self.figures.scored.clone().filter(|scored| scored.rankings == *current)
    }

    pub(super) fn reconfigure_publishing(&mut self) {
        self.publishing.has_figures = false;
        let report = self.scored_current_plan().map(|scored| scored.report.clone());
        let publication = self.publication(report).filter(|_| self.publishing.serial > 0);
        self.actions.push(Action::Retarget(self.settings.clone(), publication));
    }

    /// Asks for a rescoring if a router has been given other rankings.
    pub(super) fn follow_targets(&mut self) {
        let given_to = |link: &LinkSettings| {
            let covers = |target: &&TargetStatus| target.covers(link);
            // One that a router loads says more than one that is only written.
            let target =
                self.inputs.targets.iter().filter(covers).min_by_key(|one| (!one.applies, one.format == "json"))?;
            Some(self.publishing.under_todays_names(target.holds.as_ref().unwrap_or(&self.publishing.inherited)))
        };
        let delivered = Delivered(self.settings.links.iter().map(given_to).collect());
        if delivered != self.publishing.delivered {
            self.publishing.delivered = delivered;
            self.schedule.want_rescoring();
        }
    }

    /// Ready means that a plan exists, and has been written whole or is known to be held back.
    pub(super) fn update_readiness(&mut self) {
        let cycles = |outcome: CycleOutcome| self.counters.cycles[outcome as usize];
        let is_out = match self.publishing.first_at {
            Some(first_at) => self.publishing.tried > 0 || self.now.instant > first_at + FIRST_PUBLICATION_WAIT,
            None => cycles(CycleOutcome::Held) + cycles(CycleOutcome::Failed) > 0,
        };
        self.publishing.is_ready |=
            self.stored.current.is_some() && is_out && (!self.is_in_transit() || self.rollout.stall.is_some());
    }
}
