//! What the daemon is to the controller, with no clock, disk or router.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Replay;
use crate::billing::{BillLedger, BillingMonth, LinkRates, RunningBills};
use crate::clock::Moment;
use crate::controller::{Action, Controller, Cycle, CycleInputs, Event, FileKind, Hold, InputStatus};
use crate::demand::history::{History, doubted_periods};
use crate::demand::{DemandSnapshot, Doubt, DoubtCause, present_rates};
use crate::model::{LinkSet, Rankings};
use crate::routes::{FamilyStatus, RouteStatus};
use crate::settings::Settings;
use crate::state::StoredState;

/// No timer needs longer to run out, and an `Instant` cannot be moved by any amount.
const LONGEST_STEP: Duration = Duration::from_secs(366 * 86_400);

pub(super) struct ReplayHost<'a> {
    replay: &'a Replay<'a>,
    controller: Controller,
    now: Moment,
    history: Arc<History>,
    ledger: BillLedger,
    bills: Arc<RunningBills>,
    /// By period.
    doubted: Vec<bool>,
    /// With every link up.
    routes: RouteStatus,
    failed: LinkSet,
    /// How many periods the controller has been told of.
    periods_seen: u64,
    /// Cycles wait for the end of the period, when its demand is known.
    cycles: VecDeque<Box<Cycle>>,
    adopted: Option<Arc<Rankings>>,
}

impl<'a> ReplayHost<'a> {
    pub fn new(replay: &'a Replay<'a>) -> ReplayHost<'a> {
        let settings = Arc::new(Settings { policies: Vec::new(), ..Settings::clone(&replay.settings) });
        let now = Moment { instant: Instant::now(), unix: replay.periods.first().map_or(0.0, |first| first.start) };
        let mut routes = replay.routes.status(now.instant);
        // The dumps stand for the whole replay, however old they are.
        routes.doubt = None;
        routes.links.iter_mut().flatten().for_each(|family| (family.doubt, family.feed_lost) = (None, false));
        ReplayHost {
            controller: Controller::new(settings, StoredState::default(), now),
            history: Arc::default(),
            ledger: BillLedger::default(),
            bills: Arc::default(),
            doubted: doubted_periods(replay.periods, &replay.settings),
            failed: LinkSet::EMPTY,
            periods_seen: 0,
            cycles: VecDeque::new(),
            adopted: None,
            replay,
            now,
            routes,
        }
    }

    /// Lets a period pass with these links down, and gives the plan that the controller then adopts, if any.
    pub fn live_through(&mut self, position: usize, failed: LinkSet, end: f64) -> Option<Arc<Rankings>> {
        if failed != std::mem::replace(&mut self.failed, failed) {
            self.tell_inputs();
        }
        let passing = Duration::try_from_secs_f64(end - self.now.unix).unwrap_or_default().min(LONGEST_STEP);
        self.now = Moment { instant: self.now.instant + passing, unix: end };
        if !self.doubted[position] {
            let period = &self.replay.periods[position];
            Arc::make_mut(&mut self.history).add(period.start, &period.rates, period.total_bps());
        }
        self.periods_seen += 1;
        self.tell_inputs();
        while let Some(mut cycle) = self.cycles.pop_front() {
            cycle.skip_busy_time();
            let result = cycle.run(self.cycle_inputs(position));
            self.tell(Event::CycleEnded(Box::new(result)));
        }
        self.adopted.take()
    }

    /// Adds a period's loads to the bills. A month that the replay covers in part is only as long as that part.
    pub fn bill(&mut self, start: f64, loads: &[f64], period_seconds: f64) {
        let Replay { settings, periods, .. } = self.replay;
        let (Some(first), Some(last)) = (periods.first(), periods.last()) else { return };
        let whole = BillingMonth::around(start + period_seconds, settings.billing.first_day);
        let month =
            BillingMonth { start: whole.start.max(first.start), end: whole.end.min(last.start + period_seconds) };
        let (contracts, rates) =
            (settings.contracts(), |&outbound: &f64| LinkRates { outbound, ..LinkRates::default() });
        self.ledger.record(start, &contracts, &Vec::from_iter(loads.iter().map(rates)));
        self.ledger.keep_to(&month);
        let so_far = self.ledger.months_so_far(&contracts, (month.samples(period_seconds), period_seconds));
        self.bills = Arc::new(RunningBills { so_far, ..RunningBills::default() });
    }

    pub fn hold(&self) -> Option<Hold> {
        self.controller.view().hold
    }

    fn cycle_inputs(&self, position: usize) -> CycleInputs {
        let rates = present_rates(&self.replay.periods[..=position], &self.replay.settings.demand);
        let doubt = || Doubt::new(DoubtCause::Collapse, "a period's demand is far from that of the one before");
        CycleInputs {
            taken_at: self.now,
            routes: self.replay.routes.snapshot(Instant::now()).without(self.failed),
            demand: DemandSnapshot { rates, ..DemandSnapshot::default() },
            doubts: Vec::from_iter(self.doubted[position].then(doubt)),
            history: self.history.clone(),
        }
    }

    /// Each period counts as a new reading of the demand files, which asks for a cycle.
    fn tell_inputs(&mut self) {
        let mut status =
            InputStatus { routes: self.routes.clone(), bills: self.bills.clone(), ..InputStatus::default() };
        status.files.iter_mut().for_each(|files| files.loading = false);
        status.files[FileKind::Demand as usize].loads = self.periods_seen;
        for link in self.failed.iter() {
            for family in &mut status.routes.links[link.index()] {
                *family = FamilyStatus { feed: family.feed.take(), ..FamilyStatus::default() };
            }
        }
        self.tell(Event::Inputs(Box::new(status)));
    }

    fn tell(&mut self, event: Event) {
        let mut events = VecDeque::from([event]);
        while let Some(event) = events.pop_front() {
            for action in self.controller.handle(event, self.now) {
                match action {
                    Action::RunCycle(cycle) => self.cycles.push_back(cycle),
                    Action::WorkOutLoads(job) => events.push_back(Event::LoadsWorkedOut(job.run())),
                    Action::Publish { serial, .. } => events.push_back(Event::Published { serial }),
                    Action::Save { plan, .. } => {
                        self.adopted = plan.map(|plan| plan.rankings).or(self.adopted.take());
                        events.push_front(Event::Saved(Ok(())));
                    }
                    // The rest follow from orders, reloads and policy targets, and a replay has none.
                    _ => {}
                }
            }
        }
    }
}
