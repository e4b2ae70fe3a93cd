//! Plans that take effect while nothing can be saved.

use evenkeel::internals::controller::{Event, Order};

use super::checks::Simulation;
use super::host::Host;
use super::world::{Additions, PREFIXES, World};

fn plan(simulation: &Simulation) -> Additions {
    simulation.host.world.additions_of(&simulation.host.controller.view().rankings.unwrap())
}

/// The current plan is a drain that is not on the disk.
fn drained_on_a_full_disk() -> Simulation {
    let mut simulation = Simulation::new(0, Host::new(World::new(false, [15.0; PREFIXES])));
    simulation.settle();
    simulation.host.disk.is_full = true;
    simulation.order(Order::Drain { link: "a".into() });
    simulation.settle();
    assert_eq!(simulation.host.controller.view().plan.unwrap().id, 2);
    simulation
}

#[test]
fn a_plan_that_was_never_saved_can_be_rolled_back_to() {
    let mut simulation = drained_on_a_full_disk();
    let drain = plan(&simulation);
    simulation.order(Order::Neutral { now: true });
    simulation.order(Order::Rollback { plan: None, now: true });
    assert_eq!(plan(&simulation), drain);
}

#[test]
fn a_plan_that_is_saved_only_after_a_rename_is_not_renamed_again() {
    let mut simulation = drained_on_a_full_disk();
    simulation.order(Order::Freeze);
    let drain = plan(&simulation);
    simulation.rename(1, |host| host.tell(Event::ReloadWanted));
    simulation.host.disk.is_full = false;
    simulation.settle();
    simulation.restart();
    assert!(drain.iter().any(|additions| additions[1] > 0));
    assert_eq!(plan(&simulation), drain);
}
