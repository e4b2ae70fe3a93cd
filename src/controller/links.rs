//! Following the links as they come and go.

use std::time::Instant;

use super::Controller;
use crate::planner::{LinkService, is_available};
use crate::state::PlanRecord;

pub(super) struct LinkWatch {
    pub service: LinkService,
    /// For each link and family, whether it had routes at the last look.
    pub availability: Vec<[bool; 2]>,
    /// When a link last failed or returned.
    pub disturbed: Option<Instant>,
}

impl LinkWatch {
    pub fn resuming(plan: Option<&PlanRecord>) -> LinkWatch {
        let service = LinkService::resuming(plan.map_or(&[], |plan| &plan.served));
        LinkWatch { service, availability: Vec::new(), disturbed: None }
    }
}

impl Controller {
    /// Moves the hold-down timers, and asks for a cycle if a link has come or gone.
    pub(super) fn follow_links(&mut self) {
        let (links, now) = (&mut self.links, self.now.instant);
        let usable = links.service.usable(&self.settings);
        if self.stored.current.is_none() {
            // With no plan, routers have no backups to wait on, so the first plan uses whichever links are up.
            links.service = LinkService::default();
        }
        if !self.inputs.is_loading_files() {
            links.service.update(&self.settings, &self.inputs.routes, now);
        }
        if usable != links.service.usable(&self.settings) {
            self.schedule.restart();
        }
        let families = self.inputs.routes.links.iter();
        let availability: Vec<_> = families.map(|families| families.each_ref().map(is_available)).collect();
        if availability != links.availability {
            links.disturbed = self.figures.scored.is_some().then_some(now);
            links.availability = availability;
            self.schedule.hasten();
        }
    }
}
