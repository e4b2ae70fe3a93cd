//! The check of the hooks, on a feed that shows them only when its next dump is written.

use std::time::Duration;

use evenkeel::internals::controller::Order;

use super::checks::Simulation;
use super::host::Host;
use super::world::World;

#[test]
fn a_dump_that_comes_late_is_read_before_the_hooks_are_judged() {
    let mut simulation = Simulation::new(0, Host::new(World::new(false, [40.0, 0.0, 0.0, 0.0, 0.0])));
    simulation.settle();
    simulation.order(Order::Neutral { now: true });
    simulation.settle();

    let host = &mut simulation.host;
    host.world.has_old_dumps = true;
    host.order(Order::GoLive);
    while host.published.as_ref().is_some_and(|rankings| rankings.is_empty()) {
        host.finish_cycle().unwrap();
    }
    for seconds in [0, 60] {
        host.tick(Duration::from_secs(seconds));
    }
    host.world.has_old_dumps = false;
    for _ in 0..40 {
        host.tick(Duration::from_secs(1));
        host.finish_cycle();
    }
    let (order, reply) = host.replies.last().unwrap();
    assert!(matches!(order, Order::GoLive) && reply.ok, "{reply:?}");
}
