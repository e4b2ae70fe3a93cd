//! What the daemon is to the controller, with a simulated clock, disk and publisher.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use evenkeel::internals::clock::Moment;
use evenkeel::internals::controller::{Action, Controller, Cycle, CycleInputs, Event, Order, Reply, Ticket};
use evenkeel::internals::model::Rankings;
use evenkeel::internals::state::{Controls, PlanRecord, StoredState};

use super::world::World;

#[derive(Default)]
pub struct Disk {
    pub is_full: bool,
    pub controls: Controls,
    plans: BTreeMap<u64, PlanRecord>,
}

impl Disk {
    fn open(&self) -> StoredState {
        let mut stored = StoredState { controls: self.controls.clone(), ..StoredState::default() };
        self.plans.values().for_each(|plan| stored.remember(plan.clone()));
        stored.current.iter_mut().for_each(|plan| self.controls.roster.update_names(plan));
        stored
    }
}

pub struct Host {
    pub world: World,
    pub controller: Controller,
    pub now: Moment,
    pub disk: Disk,
    /// Running cycles, each with its snapshot and whether the demand in that was faulty.
    pub cycles: VecDeque<(Box<Cycle>, CycleInputs, bool)>,
    pub published: Option<Arc<Rankings>>,
    /// Publications that have been tried, and of which the controller has not been told.
    tried: Vec<u64>,
    pub unanswered: Vec<(Ticket, Order)>,
    pub replies: Vec<(Order, Reply)>,
    tickets: u64,
}

impl Host {
    pub fn new(world: World) -> Host {
        let now = Moment::now();
        Host {
            controller: Controller::new(world.settings.clone(), StoredState::default(), now),
            disk: Disk::default(),
            cycles: VecDeque::new(),
            published: None,
            tried: Vec::new(),
            unanswered: Vec::new(),
            replies: Vec::new(),
            tickets: 0,
            world,
            now,
        }
    }

    /// `kill -9`, and a new start. Feeds that are away are now unheard of.
    pub fn restart(&mut self) {
        (self.cycles, self.published, self.tried, self.unanswered) = Default::default();
        self.world.forget_targets();
        self.world.routers.iter_mut().for_each(|router| router.away = router.away.map(|_| None));
        self.world.settings = World::settings_for(&self.world.names);
        self.controller = Controller::new(self.world.settings.clone(), self.disk.open(), self.now);
    }

    pub fn order(&mut self, order: Order) {
        self.tickets += 1;
        self.unanswered.push((Ticket(self.tickets), order.clone()));
        self.tell(Event::Order(Ticket(self.tickets), order));
    }

    /// Lets time pass, in which the publisher tries again, and tells the controller how things are.
    pub fn tick(&mut self, passing: Duration) {
        self.now = self.now + passing;
        self.published.iter().for_each(|rankings| self.world.deliver(rankings));
        self.tell(Event::Inputs(self.world.status()));
        for serial in std::mem::take(&mut self.tried) {
            self.tell(Event::Inputs(self.world.status()));
            self.tell(Event::Published { serial });
        }
    }

    /// Ends the oldest running cycle, and says whether its demand was faulty.
    pub fn finish_cycle(&mut self) -> Option<bool> {
        let (cycle, inputs, was_faulty) = self.cycles.pop_front()?;
        self.tell(Event::CycleEnded(Box::new(cycle.run(inputs))));
        Some(was_faulty)
    }

    pub fn tell(&mut self, event: Event) {
        let mut events = VecDeque::from([event]);
        while let Some(event) = events.pop_front() {
            for action in self.controller.handle(event, self.now) {
                match action {
                    Action::WorkOutLoads(job) => events.push_back(Event::LoadsWorkedOut(job.run())),
                    action => self.carry_out(action).into_iter().for_each(|answer| events.push_front(answer)),
                }
            }
        }
    }

    fn carry_out(&mut self, action: Action) -> Option<Event> {
        match action {
            Action::Save { .. } if self.disk.is_full => return Some(Event::Saved(Err("no space left".to_owned()))),
            Action::Save { controls, plan } => {
                controls.into_iter().for_each(|controls| self.disk.controls = controls);
                self.disk.plans.extend(plan.map(|plan| (plan.summary.id, plan)));
                return Some(Event::Saved(Ok(())));
            }
            Action::ReadPlan(id) => {
                return Some(Event::PlanRead(self.disk.plans.get(&id).cloned().ok_or("no such plan".to_owned())));
            }
            Action::Reload => {
                self.world.settings = World::settings_for(&self.world.names);
                return Some(Event::Reloaded(Ok((self.world.settings.clone(), self.world.status()))));
            }
            Action::RunCycle(cycle) => {
                self.cycles.push_back((cycle, self.world.snapshot(self.now), self.world.demand_fault.is_some()));
            }
            Action::Publish { serial, publication, .. } => {
                self.published = Some(publication.rankings);
                self.tried.push(serial);
            }
            Action::Retarget(_, publication) => self.published = publication.map(|one| one.rankings),
            Action::Reapply { .. } => {}
            Action::Diff(ticket, job) => self.answer(ticket, job.run()),
            Action::Reply(ticket, reply) => self.answer(ticket, reply),
            Action::WorkOutLoads(_) => unreachable!(),
        }
        None
    }

    fn answer(&mut self, ticket: Ticket, reply: Reply) {
        let position = self.unanswered.iter().position(|(open, _)| *open == ticket).expect("one reply for each order");
        self.replies.push((self.unanswered.remove(position).1, reply));
    }
}
