//! The controller, driven through random histories and checked at every step. `EVENKEEL_SEED` runs one history alone.

mod checks;
mod evidence;
mod full_disk;
mod going_live;
mod host;
mod measurements;
mod world;

use std::collections::BTreeMap;
use std::time::Duration;

use evenkeel::internals::controller::{Event, Order};
use fastrand::Rng;

use checks::Simulation;
use host::Host;
use world::{DemandFault, LINKS, PREFIXES, World};

const HISTORIES: u64 = 1000;
const MISHAPS: usize = 7;

#[test]
fn the_controller_keeps_its_promises_through_a_thousand_random_histories() {
    let seeds = std::env::var("EVENKEEL_SEED").map_or(0..HISTORIES, |seed| {
        let seed = seed.parse().unwrap();
        seed..seed + 1
    });
    let half = |parity| {
        let mut reached = BTreeMap::new();
        for sight in seeds.clone().filter(|seed| seed % 2 == parity).flat_map(run_history) {
            *reached.entry(sight).or_insert(0) += 1;
        }
        reached
    };
    let reached = std::thread::scope(|scope| {
        let odd = scope.spawn(|| half(1));
        [half(0), odd.join().unwrap()]
    });
    println!("{reached:?}");
    // A check that is never reached cannot fail.
    for sight in checks::SIGHTS.into_iter().filter(|_| seeds.clone().count() > 1) {
        assert!(reached.iter().filter_map(|half| half.get(sight)).sum::<u32>() >= 5, "too few histories have: {sight}");
    }
}

fn run_history(seed: u64) -> impl Iterator<Item = &'static str> {
    let mut rng = Rng::with_seed(seed);
    let world = World::new(rng.u8(..4) == 0, random_demand(&mut rng));
    let mut simulation = Simulation::new(seed, Host::new(world));
    simulation.settle();
    for _ in 0..MISHAPS {
        let story = mishap(&mut simulation, &mut rng);
        simulation.story.push(story);
        simulation.tick(Duration::from_millis(200));
        // Otherwise the next mishap comes in the middle of a cycle.
        if rng.u8(..4) > 0 {
            simulation.settle();
        }
        if rng.u8(..5) == 0 {
            simulation.story.push("four minutes pass".to_owned());
            simulation.tick(Duration::from_secs(240));
        }
    }
    simulation.recover();
    simulation.sights.into_iter()
}

fn random_demand(rng: &mut Rng) -> [f64; PREFIXES] {
    let scale = [15.0, 35.0, 55.0][rng.usize(..3)];
    std::array::from_fn(|_| scale * (0.3 + rng.f64()))
}

/// Makes one thing happen, and says what.
fn mishap(simulation: &mut Simulation, rng: &mut Rng) -> String {
    let host = &mut simulation.host;
    let (link, number) = (rng.usize(..LINKS), rng.usize(..2));
    let world = &mut host.world;
    match rng.u8(..22) {
        0..=3 => {
            world.sessions[link] ^= true;
            format!("link {link} is up: {}", world.sessions[link])
        }
        4..=7 => {
            world.demand = random_demand(rng);
            (world.reported, world.demand_fault, world.file_loads) = (world.demand, None, world.file_loads + 1);
            simulation.has_unseen_change = true;
            format!("demand is {:.0?}", world.demand)
        }
        8 => {
            let fault = [DemandFault::RefusedFile, DemandFault::LostRows, DemandFault::WrongUnit][rng.usize(..3)];
            (world.demand, world.demand_fault, world.file_loads) =
                (random_demand(rng), Some(fault), world.file_loads + 1);
            match fault {
                DemandFault::RefusedFile => {}
                DemandFault::LostRows => world.reported[..3].fill(0.0),
                DemandFault::WrongUnit => world.reported = world.demand.map(|rate| rate * 1e5),
            }
            simulation.has_unseen_change = true;
            format!("demand is faulty: {fault:?}")
        }
        9..=11 if world.routers[number].away.is_some() => {
            (world.routers[number].away, world.routers[number].is_dead) = (None, false);
            simulation.has_unseen_change = true;
            format!("router {number} is back")
        }
        9..=11 => {
            world.lose_feed(number);
            world.routers[number].is_dead = rng.u8(..3) == 0;
            format!("router {number}'s feed is lost; it is dead: {}", world.routers[number].is_dead)
        }
        12 | 13 => {
            host.disk.is_full ^= true;
            format!("the disk is full: {}", host.disk.is_full)
        }
        14 => {
            world.routers[number].refuses_policy ^= true;
            simulation.has_unseen_change = true;
            format!("router {number} refuses policies: {}", world.routers[number].refuses_policy)
        }
        15 => simulation.rename(link, |host| host.tell(Event::ReloadWanted)),
        16 if rng.bool() => simulation.rename(link, Host::restart) + ", by a restart",
        16 => {
            simulation.restart();
            "a restart".to_owned()
        }
        _ => {
            let link = || world.names[link].as_str().into();
            let order = match rng.u8(..10) {
                0 => Order::Freeze,
                1 | 2 => Order::Resume,
                3 => Order::Neutral { now: rng.bool() },
                4 => Order::Rollback { plan: None, now: rng.bool() },
                5 => Order::Diff,
                6 => Order::Undrain { link: link() },
                _ => Order::Drain { link: link() },
            };
            simulation.order(order.clone());
            format!("{order:?}")
        }
    }
}
