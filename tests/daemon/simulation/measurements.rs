//! A verdict against what the links are measured to carry.

use std::time::Duration;

use evenkeel::internals::controller::Event;
use evenkeel::internals::http::api::{Level, Status};

use super::checks::Simulation;
use super::host::Host;
use super::world::{CAPACITIES, LINKS, PREFIXES, World};

#[test]
fn nothing_is_called_safe_while_a_link_is_measured_to_be_full_or_too_full_for_a_failure() {
    let mut simulation = Simulation::new(0, Host::new(World::new(true, [15.0; PREFIXES])));
    simulation.settle();
    let utilizations = simulation.host.world.utilizations(&simulation.host.world.applied());
    let verdict_with = |simulation: &mut Simulation, measured: f64| {
        let mut status = simulation.host.world.status();
        status.demand.measured_bps = vec![None; LINKS];
        status.demand.measured_bps[0] = Some(measured * CAPACITIES[0]);
        simulation.host.tell(Event::Inputs(status));
        Status::new(&simulation.host.controller.view()).verdict
    };
    let full = verdict_with(&mut simulation, 0.99);
    let headline = format!("Cannot tell: a is measured at 99%, but predicted at {:.0}%", utilizations[0] * 100.0);
    assert_eq!((full.level, full.headline), (Level::Unknown, headline));
    assert_eq!(verdict_with(&mut simulation, 0.94).level, Level::Safe, "that may be from before the new plan");

    for _ in 0..3 {
        simulation.tick(Duration::from_secs(300));
        simulation.settle();
    }
    assert_eq!(verdict_with(&mut simulation, 0.94).level, Level::Unknown);
    assert_eq!(verdict_with(&mut simulation, utilizations[0] + 0.1).level, Level::Safe, "there is room for that");
}
