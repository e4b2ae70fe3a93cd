//! Following the links as they come and go, and how far each one's routes can be trusted.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::gone::{exporters_only_of, gone_links, links_with_dead_ports, take_as_down};
use super::{Controller, FileKind, InputStatus};
use crate::model::{LinkId, LinkSet};
use crate::planner::{LinkService, is_available};
use crate::routes::FamilyStatus;
use crate::state::PlanRecord;

/// What is known of one link's routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteKnowledge {
    Current,
    /// Its feed is away, and these are its last routes.
    LastKnown,
    /// Its feed has not told of it, so traffic that seems to take other links may really take this one.
    Missing,
}

/// All by the settings' ids.
pub(super) struct LinkWatch {
    pub service: LinkService,
    pub knowledge: Vec<RouteKnowledge>,
    /// Those that are down on other evidence than their feed. Their last routes do not count.
    pub gone: LinkSet,
    /// Of those, the ones whose whole router is gone.
    pub gone_with_router: LinkSet,
    /// The exporters of those routers. Their silence is no cause for doubt.
    pub gone_exporters: Vec<IpAddr>,
    /// For each link and family, whether it had routes at the last look.
    availability: Vec<[bool; 2]>,
    /// When a link last failed or returned.
    pub disturbed: Option<Instant>,
}

impl LinkWatch {
    pub fn resuming(plan: Option<&PlanRecord>) -> LinkWatch {
        LinkWatch {
            service: LinkService::resuming(plan.map_or(&[], |plan| &plan.served)),
            knowledge: Vec::new(),
            gone: LinkSet::EMPTY,
            gone_with_router: LinkSet::EMPTY,
            gone_exporters: Vec::new(),
            availability: Vec::new(),
            disturbed: None,
        }
    }

    pub fn known_as(&self, knowledge: RouteKnowledge) -> LinkSet {
        LinkId::first(self.knowledge.len()).filter(|link| self.knowledge[link.index()] == knowledge).collect()
    }

    /// The links that are known to have no routes now.
    pub fn down(&self) -> LinkSet {
        let is_down = |link: &LinkId| self.availability.get(link.index()) == Some(&[false; 2]);
        self.known_as(RouteKnowledge::Current).iter().filter(is_down).collect()
    }
}

impl Controller {
    pub(super) fn time_since_link_change(&self) -> Duration {
        self.links.disturbed.map_or(Duration::MAX, |then| self.now.instant.saturating_duration_since(then))
    }

    /// Weighs the feeds' word, moves the hold-down timers, and asks for a cycle if anything has changed.
    pub(super) fn follow_links(&mut self) {
        let (settings, links, now) = (&*self.settings, &mut self.links, self.now.instant);
        let terms = |links: &LinkWatch| (links.service.usable(settings), links.gone, links.knowledge.clone());
        let terms_before = terms(links);

        doubt_unread_dumps(&mut self.inputs);
        links.gone = gone_links(settings, &self.inputs);
        links.gone_exporters = exporters_only_of(links.gone, settings);
        links.gone_with_router = links.gone;
        links.gone = links.gone.iter().chain(links_with_dead_ports(&self.inputs)).collect();
        take_as_down(links.gone, &links.gone_exporters, &mut self.inputs);
        if self.stored.current.is_none() {
            // With no plan, routers have no backups to wait on, so the first plan uses whichever links are up.
            links.service = LinkService::default();
        }
        if !self.inputs.is_loading_files() {
            links.service.update(settings, &self.inputs.routes, now);
        }
        let statuses = settings.links.iter().zip(&self.inputs.routes.links);
        let knowledge = statuses.map(|(link, families)| match () {
            () if self.inputs.is_loading_files() => RouteKnowledge::Missing,
            () if links.service.is_unheard_of(&link.name, families) => RouteKnowledge::Missing,
            () => knowledge_of(families),
        });
        links.knowledge = knowledge.collect();
        if terms(links) != terms_before {
            self.schedule.restart();
        }

        let families = self.inputs.routes.links.iter();
        let availability: Vec<_> = families.map(|families| families.each_ref().map(is_available)).collect();
        if availability != links.availability {
            links.disturbed = self.figures.scored.is_some().then_some(now);
            links.availability = availability;
            self.figures.lacks_link_change = links.disturbed.is_some();
            self.schedule.hasten();
        }
    }
}

fn knowledge_of(families: &[FamilyStatus; 2]) -> RouteKnowledge {
    let is_known_down =
        families.iter().any(|family| family.feed.is_some()) && !families.iter().any(|one| one.session_up);
    match () {
        () if families.iter().all(|family| family.doubt.is_none()) => RouteKnowledge::Current,
        () if is_known_down || families.iter().any(is_available) => RouteKnowledge::LastKnown,
        () => RouteKnowledge::Missing,
    }
}

/// If dumps were refused and no router owns the fault, any link that depends on a dump may be out of date.
fn doubt_unread_dumps(inputs: &mut InputStatus) {
    let routes = &mut inputs.routes;
    let Some(error) = inputs.files[FileKind::Routes as usize].error.as_ref().filter(|_| routes.doubt.is_none()) else {
        return;
    };
    let is_live = |name: &String| routes.feeds.iter().any(|feed| feed.name == *name && feed.kind != "mrt");
    for families in
        routes.links.iter_mut().filter(|link| !link.iter().any(|one| one.feed.as_ref().is_some_and(is_live)))
    {
        families.iter_mut().for_each(|family| family.doubt = Some(error.clone()));
    }
}
