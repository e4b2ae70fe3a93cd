//! Following the links as they come and go, and how far each one's routes can be trusted.

use std::net::IpAddr;
use std::time::Instant;

use super::{Controller, FileKind, InputStatus};
use crate::demand::LinkReading;
use crate::model::{LinkId, LinkSet};
use crate::planner::{LinkService, is_available};
use crate::routes::{FamilyStatus, Witness};
use crate::settings::{LinkSettings, Settings};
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
            () if self.inputs.is_loading_files() || links.service.is_unheard_of(&link.name) => RouteKnowledge::Missing,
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

/// A lost feed alone proves nothing. The other routers' iBGP sessions are the best witness; with none, flows or
/// counters that stop while another router's go on will do. Counters that go on show that a router is there.
fn gone_links(settings: &Settings, inputs: &InputStatus) -> LinkSet {
    let exporters = &inputs.demand.exporters;
    let have_flows_stopped = |link: &LinkSettings| {
        let addresses = exporters_of(link, settings);
        let mut own = exporters.iter().filter(|exporter| addresses.contains(&exporter.address)).peekable();
        own.peek().is_some()
            && own.all(|exporter| exporter.silent && !exporter.sends_datagrams)
            && exporters.iter().any(|other| !other.silent)
    };
    let counters_of_router = |link: &LinkSettings| -> Vec<&LinkReading> {
        let readings = settings.links.iter().zip(&inputs.demand.links);
        readings.filter(|(other, _)| share_a_router(link, other)).map(|(_, reading)| reading).collect()
    };
    let has_fallen_quiet = |link: &LinkSettings| {
        let (own, is_heard) =
            (counters_of_router(link), |reading: &LinkReading| reading.up.is_some() || reading.out_bps.is_some());
        let have_counters_stopped =
            own.iter().any(|reading| reading.is_silent) && inputs.demand.links.iter().any(is_heard);
        let do_flows_go_on =
            exporters.iter().any(|one| one.sends_datagrams && exporters_of(link, settings).contains(&one.address));
        !own.into_iter().any(is_heard) && (have_flows_stopped(link) || have_counters_stopped && !do_flows_go_on)
    };
    let is_another_feed_heard = inputs.routes.links.iter().flatten().any(|one| one.session_up && !one.feed_lost);
    let is_gone = |link: &LinkSettings, families: &[FamilyStatus; 2]| {
        let any_witness = |witness| families.iter().any(|family| family.witness == witness);
        let is_feed_lost = families.iter().any(|family| family.feed_lost) && is_another_feed_heard;
        !any_witness(Witness::SeenAlive) && (any_witness(Witness::SeenGone) || is_feed_lost && has_fallen_quiet(link))
    };
    let links = settings.numbered_links().zip(&inputs.routes.links);
    links.filter(|((_, link), families)| is_gone(link, families)).map(|((id, _), _)| id).collect()
}

/// Links whose feed is away while their counters say that they are down.
fn links_with_dead_ports(inputs: &InputStatus) -> impl Iterator<Item = LinkId> {
    let links = LinkId::first(inputs.routes.links.len()).zip(inputs.routes.links.iter().zip(&inputs.demand.links));
    links
        .filter(|(_, (families, reading))| reading.up == Some(false) && families.iter().any(|one| one.feed_lost))
        .map(|(id, _)| id)
}

fn share_a_router(link: &LinkSettings, other: &LinkSettings) -> bool {
    other.name == link.name || link.router.is_some() && other.router == link.router
}

/// The addresses that the flows of a link's router may come from.
fn exporters_of(link: &LinkSettings, settings: &Settings) -> Vec<IpAddr> {
    let routers = settings.routes.routers.iter().filter(|router| Some(&router.name) == link.router.as_ref());
    let named =
        settings.links.iter().filter(|other| share_a_router(link, other)).filter_map(|sibling| sibling.exporter);
    named.chain(routers.flat_map(|router| router.address.iter().copied())).collect()
}

fn exporters_only_of(gone: LinkSet, settings: &Settings) -> Vec<IpAddr> {
    let mut exporters = Vec::from_iter(gone.iter().flat_map(|id| exporters_of(&settings.links[id.index()], settings)));
    let others = settings.numbered_links().filter(|(id, _)| !gone.contains(*id));
    others.for_each(|(_, link)| exporters.retain(|&exporter| link.exporter != Some(exporter)));
    exporters
}

/// From here on, a gone router's links are like any others that have failed.
fn take_as_down(gone: LinkSet, exporters: &[IpAddr], inputs: &mut InputStatus) {
    for family in inputs
        .routes
        .links
        .iter_mut()
        .zip(0..=u8::MAX)
        .filter(|(_, id)| gone.contains(LinkId(*id)))
        .flat_map(|(families, _)| families)
    {
        *family = FamilyStatus { feed: family.feed.take(), witness: Witness::SeenGone, ..FamilyStatus::default() };
    }
    if !gone.is_empty() && inputs.routes.has_table {
        inputs.routes.doubt = inputs.routes.links.iter().flatten().find_map(|family| family.doubt.clone());
    }
    inputs.demand.doubts.retain(|doubt| !doubt.is_about(exporters));
}
