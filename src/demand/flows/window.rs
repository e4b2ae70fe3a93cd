//! Each routed prefix's traffic over the window.
//!
//! With a full table nearly every step of attributing a record waits on memory, so records are gathered and taken
//! through each step a batch at a time.

use std::hint::black_box;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::ranges::AddressRanges;
use super::rows::PrefixRows;
use super::rules::Booking;
use super::series::{SLOTS, SlotClock, SlotSeries};
use super::unrouted::UnroutedLeaders;
use crate::demand::statistic::summarise;
use crate::demand::status::DemandSnapshot;
use crate::model::{ObservedExits, PrefixIndex};
use crate::settings::Statistic;

/// Exits are judged from the current round of this many slots and the one before.
const ROUND_SLOTS: u64 = SLOTS / 4;
/// Beyond this many prefixes, the exits of those with very few records are left out.
const FEW_OBSERVED: usize = 20_000;
const BATCH: usize = 2048;

pub(super) struct PrefixWindow {
    ranges: AddressRanges,
    rows: PrefixRows,
    unrouted: SlotSeries,
    unrouted_leaders: UnroutedLeaders,
    clock: Option<SlotClock>,
    current: u64,
    /// Not yet attributed, each with how far into the current slot it came.
    batch: Vec<(Booking, f64)>,
}

impl PrefixWindow {
    pub fn new() -> PrefixWindow {
        PrefixWindow {
            ranges: AddressRanges::new(&PrefixIndex::default()),
            rows: PrefixRows::default(),
            unrouted: SlotSeries::default(),
            unrouted_leaders: UnroutedLeaders::default(),
            clock: None,
            current: 0,
            batch: Vec::new(),
        }
    }

    pub fn has_routes(&self, routes: &Arc<PrefixIndex>) -> bool {
        Arc::ptr_eq(self.rows.routes(), routes)
    }

    /// `ranges` are those of `routes`, which take too long to build under the lock.
    pub fn set_routes(&mut self, routes: Arc<PrefixIndex>, ranges: AddressRanges) {
        self.attribute();
        self.ranges = ranges;
        self.rows.set_routes(routes);
    }

    /// For when link ids change their meaning.
    pub fn forget_exits(&mut self) {
        self.attribute();
        self.rows.forget_exits();
    }

    pub fn add(&mut self, bookings: &[Booking], clock: SlotClock, now: Instant) {
        self.advance(Some(clock), clock.at(now) as u64);
        let offset = (clock.at(now) - self.current as f64).max(0.0);
        self.batch.extend(bookings.iter().map(|&booking| (booking, offset)));
        if self.batch.len() >= BATCH {
            self.attribute();
        }
    }

    fn attribute(&mut self) {
        let Some(clock) = self.clock else { return };
        let slots_per_second = clock.slot.as_secs_f64().recip();
        let matches = self.ranges.longest_matches(self.batch.iter().map(|(booking, _)| booking.destination));
        let rows = self.rows.find(&matches.iter().flatten().copied().collect::<Vec<_>>());
        // Reading the rows in a tight loop brings them into the cache together.
        for &row in &rows {
            black_box(self.rows.live[row as usize].exits);
        }
        let mut rows = rows.into_iter();
        for ((Booking { destination, bytes, seconds, link }, offset), id) in self.batch.drain(..).zip(matches) {
            let upcoming = match id.and_then(|_| rows.next()) {
                Some(row) => {
                    let live = &mut self.rows.live[row as usize];
                    live.exits.add(link, bytes as f32, &mut self.rows.further_exits);
                    &mut live.upcoming
                }
                None => {
                    self.unrouted_leaders.add(destination, bytes);
                    &mut self.unrouted.upcoming
                }
            };
            upcoming.add(bytes, offset, seconds * slots_per_second);
        }
    }

    /// Closes the slots before `slot`. Another clock than the last begins an empty window.
    pub fn advance(&mut self, clock: Option<SlotClock>, slot: u64) {
        if clock != self.clock {
            self.batch.clear();
            self.rows.clear();
            (self.unrouted, self.clock, self.current) = (SlotSeries::default(), clock, 0);
        }
        while self.current < slot {
            self.attribute();
            self.unrouted.close(self.current);
            self.unrouted_leaders.fade();
            self.rows.close(self.current, (self.current + 1).is_multiple_of(ROUND_SLOTS));
            self.current += 1;
        }
    }

    /// The statistic over `slots`, unsorted. `delay` is how much older than its arrival a typical flow is.
    pub fn snapshot(&mut self, slots: Range<u64>, statistic: Statistic, delay: Duration) -> DemandSnapshot {
        let Some(clock) = self.clock else { return DemandSnapshot::default() };
        self.attribute();
        // A datagram may have closed another slot since `slots` was chosen.
        let slots = slots.start.max(self.current.saturating_sub(SLOTS))..slots.end;
        let bps = |values: &mut [f64]| clock.bps(summarise(statistic, values, values.len()));
        let mut values: Vec<f64> = slots.clone().map(|slot| self.unrouted.bytes(slot)).collect();
        let mut snapshot = DemandSnapshot {
            unrouted_bps: bps(&mut values),
            unrouted_examples: self.unrouted_leaders.largest_first(),
            observed_over: clock.slot * 2 * ROUND_SLOTS as u32 + delay,
            ..DemandSnapshot::default()
        };
        for (row, prefix) in self.rows.iter() {
            values.iter_mut().zip(slots.clone()).for_each(|(value, slot)| *value = self.rows.bytes(row, slot));
            let rate = bps(&mut values);
            snapshot.rates.extend((rate > 0.0).then_some((prefix, rate)));
            let fewest_records = if snapshot.observed.len() < FEW_OBSERVED { 1 } else { ObservedExits::FEWEST_RECORDS };
            snapshot.observed.extend(self.rows.exits(row, fewest_records).map(|exits| (prefix, exits)));
        }
        snapshot
    }
}
