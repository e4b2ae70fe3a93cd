//! What it takes for a router whose feed is lost to count as gone.

use std::sync::Arc;

use evenkeel::internals::clock::Moment;
use evenkeel::internals::controller::{Controller, Event, InputStatus};
use evenkeel::internals::demand::{Doubt, DoubtCause, ExporterStatus, LinkReading};
use evenkeel::internals::routes::Witness;
use evenkeel::internals::state::StoredState;

use super::world::{LINKS, PREFIXES, World, router_of};

/// Which links count as down, and whether demand is in doubt, after `evidence` about the second router.
fn judged(is_feed_lost: bool, evidence: impl Fn(&mut InputStatus)) -> (Vec<bool>, bool) {
    let mut world = World::new(false, [1.0; PREFIXES]);
    let mut settings = (*world.settings).clone();
    for (link, settings) in settings.links.iter_mut().enumerate() {
        settings.exporter = Some([10, 0, 0, router_of(link) as u8].into());
    }
    if is_feed_lost {
        world.lose_feed(1);
    }
    let mut status = world.status();
    let exporter = |router| ExporterStatus {
        address: [10, 0, 0, router].into(),
        datagrams: 1,
        records: 1,
        unknown_rate_records: 0,
        silent: false,
        sends_datagrams: true,
        lost_share: 0.0,
        age_seconds: 0.0,
    };
    status.demand.exporters = vec![exporter(0), exporter(1)];
    status.demand.links = vec![LinkReading::default(); LINKS];
    evidence(&mut status);
    let mut controller = Controller::new(Arc::new(settings), StoredState::default(), Moment::now());
    controller.handle(Event::Inputs(status), Moment::now());
    let view = controller.view();
    (view.links.iter().map(|link| !link.up).collect(), !view.demand.doubts.is_empty())
}

fn stop_flows(status: &mut InputStatus, router: usize) {
    let exporter = &mut status.demand.exporters[router];
    (exporter.silent, exporter.sends_datagrams) = (true, false);
    let doubt = Doubt { cause: DoubtCause::ExporterSilent, detail: String::new(), exporter: Some(exporter.address) };
    status.demand.doubts.push(doubt);
}

#[test]
fn a_router_is_gone_on_a_second_sign_beside_its_feed_and_never_against_a_sign_of_life() {
    let (gone, there) = (vec![false, false, true, true], vec![false; LINKS]);
    assert_eq!(judged(true, |_| {}), (there.clone(), false));
    assert_eq!(judged(false, |status| stop_flows(status, 1)), (there.clone(), true));
    assert_eq!(judged(true, |status| stop_flows(status, 1)), (gone.clone(), false));
    assert_eq!(judged(true, |status| (0..2).for_each(|router| stop_flows(status, router))), (there.clone(), true));

    let is_seen_alive = |status: &mut InputStatus| {
        stop_flows(status, 1);
        status.routes.links[2..].iter_mut().flatten().for_each(|family| family.witness = Witness::SeenAlive);
    };
    assert_eq!(judged(true, is_seen_alive), (there.clone(), true));
    let counters_go_on = |status: &mut InputStatus| {
        stop_flows(status, 1);
        status.demand.links[3].out_bps = Some(1.0);
    };
    assert_eq!(judged(true, counters_go_on), (there, true));
    let counters_stop = |status: &mut InputStatus| {
        status.demand.exporters.clear();
        (status.demand.links[0].out_bps, status.demand.links[2].is_silent) = (Some(1.0), true);
    };
    assert_eq!(judged(true, counters_stop), (gone, false));
    assert_eq!(judged(true, |status| status.demand.links[2].up = Some(false)).0, [false, false, true, false]);
}
