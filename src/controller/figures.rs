//! The latest figures: the last cycle's, and the loads with the links that have failed since.

use std::sync::Arc;

use super::{Action, Controller};
use crate::model::LinkSet;
use crate::planner::{LiveLoads, ObservedDefaults, Review, ScoredPlan};

#[derive(Default)]
pub(super) struct LatestFigures {
    pub scored: Option<Arc<ScoredPlan>>,
    pub live: Option<LiveLoads>,
    /// A link has gained or lost a family since `scored` was made.
    pub lacks_link_change: bool,
    /// What `live` is, or is about to be, worked out from.
    live_basis: Option<LoadsJob>,
    pub observed_defaults: Arc<ObservedDefaults>,
    pub last_review: Option<Arc<Review>>,
    unrouted_warned_bps: f64,
}

/// Works out the loads under a failure that is no scenario.
#[derive(Clone)]
pub struct LoadsJob {
    scored: Arc<ScoredPlan>,
    failed: LinkSet,
}

pub struct WorkedOutLoads(LoadsJob, LiveLoads);

impl LoadsJob {
    pub fn run(self) -> WorkedOutLoads {
        let loads = self.scored.under(self.failed);
        WorkedOutLoads(self, loads)
    }
}

impl PartialEq for LoadsJob {
    fn eq(&self, other: &LoadsJob) -> bool {
        Arc::ptr_eq(&self.scored, &other.scored) && self.failed == other.failed
    }
}

impl LatestFigures {
    pub fn take_scored(&mut self, scored: Arc<ScoredPlan>) {
        // Only when it appears or doubles; the metric has the running figure.
        if scored.posed.warn_of_unrouted(self.unrouted_warned_bps * 2.0) {
            self.unrouted_warned_bps = scored.posed.shares.unrouted_bps;
        }
        self.scored = Some(scored);
    }

    pub fn take_loads(&mut self, WorkedOutLoads(job, loads): WorkedOutLoads) {
        if self.live_basis.as_ref() == Some(&job) {
            self.live = Some(loads);
        }
    }
}

impl Controller {
    /// A failure shows at once from the last scored plan, long before a cycle has scored the new routes.
    pub(super) fn refresh_live_loads(&mut self) {
        let Some(scored) = self.figures.scored.clone() else { return };
        let down = self.links.down().iter().map(|link| &self.settings.links[link.index()].name);
        let job = LoadsJob { failed: scored.link_set(down), scored };
        if self.figures.live_basis.as_ref() == Some(&job) {
            return;
        }
        self.figures.live_basis = Some(job.clone());
        match job.scored.foreseen(job.failed) {
            Some(loads) => self.figures.live = Some(loads),
            None => self.actions.push(Action::WorkOutLoads(job)),
        }
    }
}
