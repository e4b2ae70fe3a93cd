//! The promises, checked against the world as it really is.

use std::collections::BTreeSet;
use std::time::Duration;

use evenkeel::internals::controller::{ControllerView, Order};
use evenkeel::internals::http::api::{Level, Status};
use evenkeel::internals::state::Reason;

use super::host::Host;
use super::world::{Additions, CAPACITIES, DemandFault, LINKS, router_of};

/// What the histories must reach between them, for the checks to mean something.
pub const SIGHTS: [&str; 9] =
    [SAFE, OVERLOADED, RELIEF, RELIEF_IN_THE_DARK, UNSAVED_PLAN, FROZEN, GONE, DRAINED, STEPS];
const STEPS: &str = "a plan that goes out in steps";
const SAFE: &str = "a safe verdict";
const OVERLOADED: &str = "an overload that the figures show";
const RELIEF: &str = "a relief";
const RELIEF_IN_THE_DARK: &str = "a relief or a drain while a feed is away";
const UNSAVED_PLAN: &str = "a relief or a drain on a full disk";
const FROZEN: &str = "a freeze that holds back a cycle";
const GONE: &str = "true figures without a dead router";
const DRAINED: &str = "a drain that is said to be done";

pub struct Simulation {
    pub host: Host,
    seed: u64,
    pub story: Vec<String>,
    pub sights: BTreeSet<&'static str>,
    /// Demand or a router's policy has changed, which only a cycle can find.
    pub has_unseen_change: bool,
    /// The plan that the operator froze, if they did.
    frozen: Option<Additions>,
}

impl Simulation {
    pub fn new(seed: u64, host: Host) -> Simulation {
        Simulation { host, seed, story: Vec::new(), sights: BTreeSet::new(), has_unseen_change: true, frozen: None }
    }

    #[track_caller]
    fn ensure(&self, holds: bool, promise: &str) {
        let status = || serde_json::to_string(&Status::new(&self.host.controller.view())).unwrap();
        let truth = || self.host.world.utilizations(&self.host.world.applied());
        assert!(holds, "{promise}\nseed {}: {:#?}\nreally {:.2?}\n{}", self.seed, self.story, truth(), status());
    }

    fn plan(&self, view: &ControllerView) -> Additions {
        self.host.world.additions_of(&view.rankings.clone().unwrap_or_default())
    }

    pub fn order(&mut self, order: Order) {
        self.host.order(order.clone());
        let view = self.host.controller.view();
        match order {
            Order::Resume => self.frozen = None,
            Order::Freeze | Order::Neutral { .. } => self.frozen = Some(self.plan(&view)),
            Order::Rollback { .. } if view.controls.frozen => self.frozen = Some(self.plan(&view)),
            _ => {}
        }
        self.has_unseen_change = true;
    }

    pub fn restart(&mut self) {
        self.host.restart();
        self.note_restart();
    }

    /// What could not be saved is lost, as the operator was told.
    fn note_restart(&mut self) {
        let view = self.host.controller.view();
        self.frozen = self.host.disk.controls.frozen.then(|| self.plan(&view));
        self.has_unseen_change = true;
    }

    pub fn rename(&mut self, link: usize, take_effect: fn(&mut Host)) -> String {
        self.settle();
        let meaning = |simulation: &Simulation| {
            let view = simulation.host.controller.view();
            let is_drained = |name: &String| view.controls.drained.contains(name.as_str());
            (simulation.plan(&view), simulation.host.world.names.each_ref().map(is_drained))
        };
        let (before, was_saved) = (meaning(self), self.host.controller.view().unsaved.is_none());
        self.host.world.names[link] += "x";
        take_effect(&mut self.host);
        if was_saved {
            self.ensure(meaning(self) == before, "a renamed link keeps its rankings and its drain");
        } else if self.host.published.is_none() {
            self.note_restart();
        }
        self.has_unseen_change = true;
        format!("link {link} is renamed")
    }

    pub fn tick(&mut self, passing: Duration) {
        let applied = self.host.world.applied();
        self.host.tick(passing);
        self.has_unseen_change |= applied != self.host.world.applied();
        self.check_step();
    }

    /// Runs cycles until the controller asks for no more.
    pub fn settle(&mut self) {
        for _ in 0..100 {
            // Longer than the pause between two rescorings.
            self.tick(Duration::from_secs(if self.host.cycles.is_empty() { 10 } else { 0 }));
            if !self.finish_cycle() {
                self.has_unseen_change = false;
                self.check_step();
                return self.check_at_rest();
            }
        }
        self.ensure(false, "the controller comes to rest");
    }

    fn finish_rollout(&mut self) {
        for _ in 0..60 {
            if self.host.controller.view().controls.in_transit.is_none() {
                return;
            }
            self.tick(Duration::from_secs(15));
            self.settle();
        }
    }

    fn finish_cycle(&mut self) -> bool {
        let before = self.host.controller.view();
        let Some(had_faulty_demand) = self.host.finish_cycle() else { return false };
        let after = self.host.controller.view();
        self.sights.extend(self.frozen.map(|_| FROZEN));
        let Some(plan) = after.plan.as_ref().filter(|&plan| Some(plan) != before.plan.as_ref()) else { return true };
        let world = &self.host.world;
        // Only a cycle can find a wrong unit, so that does not void one that began before it.
        let is_known_faulty = world.demand_fault.is_some_and(|fault| fault != DemandFault::WrongUnit);
        self.ensure(!had_faulty_demand && !is_known_faulty, "no plan comes from doubted demand");
        let is_narrow = matches!(plan.reason, Reason::Relief | Reason::Drain);
        if (0..2).any(|router| world.is_in_the_dark(router)) {
            self.ensure(is_narrow, "no whole plan comes from doubted routes");
            let [old, new] = [&before, &after].map(|view| world.utilizations(&self.plan(view)));
            let loads_the_dark = (0..LINKS).any(|link| world.is_in_the_dark(router_of(link)) && new[link] > old[link]);
            let is_dark_and_down = (0..LINKS)
                .any(|link| world.is_in_the_dark(router_of(link)) && after.links[link].up != world.is_up(link));
            let may_load_it = plan.reason == Reason::Drain || !after.controls.drained.is_empty() || is_dark_and_down;
            self.ensure(!loads_the_dark || may_load_it, "a relief sends nothing to a link in the dark");
            self.sights.insert(RELIEF_IN_THE_DARK);
        }
        if self.host.disk.is_full {
            self.ensure(is_narrow && after.unsaved.is_some(), "only a relief goes ahead unsaved, and says so");
            self.sights.insert(UNSAVED_PLAN);
        }
        self.sights.extend((plan.reason == Reason::Relief).then_some(RELIEF));
        true
    }

    fn check_step(&mut self) {
        let (view, world) = (self.host.controller.view(), &self.host.world);
        self.sights.extend(view.controls.in_transit.as_ref().map(|_| STEPS));
        if let Some(frozen) = self.frozen {
            self.ensure(self.plan(&view) == frozen, "a freeze holds");
        }
        for (order, reply) in std::mem::take(&mut self.host.replies) {
            if let (Order::Drain { .. }, Some(remainder), true) = (order, reply.remainder, reply.ok) {
                let link = world.names.iter().position(|name| **name == *remainder.link).unwrap();
                let load = world.utilizations(&world.applied())[link] * CAPACITIES[link];
                let is_known = !(0..2).any(|router| world.is_in_the_dark(router)) && self.host.cycles.is_empty();
                self.ensure(!is_known || load <= remainder.remaining_bps + 1e-6, "a drain that is said to be done, is");
                self.sights.insert(DRAINED);
            }
        }
        if self.has_unseen_change {
            return;
        }
        let status = Status::new(&view);
        let level = status.verdict.level;
        self.ensure(level != Level::Safe || world.omega() <= 1.0, "it is never safe while a link is overloaded");
        let is_true =
            status.figures.as_ref().is_some_and(|figures| (figures.actual.omega - world.omega()).abs() < 1e-9);
        let admits_it =
            |caveat: &String| caveat.contains("last known routes") || caveat.contains("may not show it yet");
        let owns_up = level == Level::Unknown || level != Level::Safe && status.caveats.iter().any(admits_it);
        self.ensure(is_true || owns_up, "figures are never stale without saying so");
        self.sights.extend((level == Level::Safe).then_some(SAFE));
        self.sights.extend((level == Level::Failing && is_true).then_some(OVERLOADED));
        self.sights.extend((is_true && !owns_up && world.routers.iter().any(|router| router.is_dead)).then_some(GONE));
    }

    fn check_at_rest(&mut self) {
        let (view, world) = (self.host.controller.view(), &self.host.world);
        let is_heard = |router: usize| world.routers[router].away.is_none() || world.is_seen_gone(router);
        let is_trusted =
            world.demand_fault.is_none() && (0..2).all(is_heard) && (0..LINKS).any(|link| world.is_up(link));
        if !is_trusted {
            return;
        }
        let actual = view.live.as_ref().map(|live| live.actual.balance.omega);
        let is_guessing = world.is_blind && world.routers.iter().any(|router| router.target.holds.is_none());
        self.ensure(
            is_guessing || actual.is_some_and(|omega| (omega - world.omega()).abs() < 1e-9),
            "scoring never stops",
        );
        // A plan that a failed router has stopped is not the one that a relief starts from.
        if self.frozen.is_some() || view.plan.is_none() || view.controls.in_transit.is_some() {
            return;
        }
        let (plan, is_drained) = (self.plan(&view), |link: usize| view.links[link].drained);
        let utilizations = world.utilizations(&plan);
        let is_in_service = |link: usize| serde_json::json!(view.links[link].standing[0]) == "in_service";
        for (additions, demand) in plan.iter().zip(world.demand) {
            let exit = world.exit(additions).unwrap();
            let mut others = (0..LINKS).filter(|&link| link != exit && world.is_up(link) && !is_drained(link));
            self.ensure(!is_drained(exit) || others.clone().next().is_none(), "a drain waits for no hold");
            let fits = others.any(|link| is_in_service(link) && utilizations[link] + demand / CAPACITIES[link] <= 1.0);
            self.ensure(utilizations[exit] <= 1.0 || !fits, "an overload that one move would ease is relieved");
        }
    }

    /// Ends all trouble, and waits out every timer.
    pub fn recover(&mut self) {
        self.story.push("all trouble ends".to_owned());
        let world = &mut self.host.world;
        (world.sessions, world.reported, world.demand_fault) = ([true; LINKS], world.demand, None);
        world.file_loads += 1;
        for router in &mut world.routers {
            (router.away, router.is_dead, router.refuses_policy) = (None, false, false);
        }
        self.host.disk.is_full = false;
        self.has_unseen_change = true;
        self.tick(Duration::from_secs(1));
        self.order(Order::Resume);
        self.tick(Duration::from_secs(3600));
        self.settle();
        self.finish_rollout();

        let view = self.host.controller.view();
        let has_drained_all = view.links.iter().all(|link| link.drained);
        self.ensure(view.hold.is_none() || has_drained_all, "once trouble ends, planning resumes");
        self.ensure(self.host.world.applied() == self.plan(&view), "routers get the plan in the end");
        self.ensure(view.unsaved.is_none() && self.host.disk.controls == view.controls, "all is saved in the end");
        self.ensure(self.host.unanswered.is_empty(), "every order is answered");
    }
}
