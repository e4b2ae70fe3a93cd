//! Telling a router that is gone from one whose feed is only lost.

use std::net::IpAddr;

use super::InputStatus;
use crate::demand::LinkReading;
use crate::model::{LinkId, LinkSet};
use crate::routes::{FamilyStatus, Witness};
use crate::settings::{LinkSettings, Settings};

/// A lost feed alone proves nothing. The other routers' iBGP sessions are the best witness; with none, flows or
/// counters that stop while another router's go on will do. Counters that go on show that a router is there.
pub(super) fn gone_links(settings: &Settings, inputs: &InputStatus) -> LinkSet {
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
pub(super) fn links_with_dead_ports(inputs: &InputStatus) -> impl Iterator<Item = LinkId> {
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

pub(super) fn exporters_only_of(gone: LinkSet, settings: &Settings) -> Vec<IpAddr> {
    let mut exporters = Vec::from_iter(gone.iter().flat_map(|id| exporters_of(&settings.links[id.index()], settings)));
    let others = settings.numbered_links().filter(|(id, _)| !gone.contains(*id));
    others.for_each(|(_, link)| exporters.retain(|&exporter| link.exporter != Some(exporter)));
    exporters
}

/// From here on, a gone router's links are like any others that have failed.
pub(super) fn take_as_down(gone: LinkSet, exporters: &[IpAddr], inputs: &mut InputStatus) {
    for link in gone.iter() {
        for family in inputs.routes.links.get_mut(link.index()).into_iter().flatten() {
            *family = FamilyStatus { feed: family.feed.take(), witness: Witness::SeenGone, ..FamilyStatus::default() };
        }
    }
    if !gone.is_empty() && inputs.routes.has_table {
        inputs.routes.doubt = inputs.routes.links.iter().flatten().find_map(|family| family.doubt.clone());
    }
    inputs.demand.doubts.retain(|doubt| !doubt.is_about(exporters));
}
