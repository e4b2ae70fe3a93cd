//! Each routed prefix's traffic over the window.
//!
//! Rows are keyed by the prefix itself, not by its id, so a change of routes costs nothing here. A withdrawn prefix
//! keeps its row until its traffic ages out, and the planner gives that traffic to the route that now covers it.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use ipnet::IpNet;

use super::rules::Booking;
use super::series::{Clock, SLOTS, Series};
use crate::demand::statistic::summarise;
use crate::demand::status::DemandSnapshot;
use crate::model::{LinkId, PrefixIndex};
use crate::settings::Statistic;

/// Exits are judged from the current round of this many slots and the one before.
const ROUND_SLOTS: u64 = SLOTS / 4;
/// The share of a prefix's bytes by which one link must lead, as it does with 90% against 10%.
const CLEAR_LEAD: f32 = 0.8;
const FEWEST_RECORDS: u16 = 4;

#[derive(Default)]
pub(super) struct Window {
    routes: Arc<PrefixIndex>,
    clock: Option<Clock>,
    current: u64,
    rows: IndexMap<IpNet, Row, RandomState>,
    unrouted: Series,
}

#[derive(Default)]
struct Row {
    series: Series,
    /// This round's and the last.
    exits: [Exit; 2],
}

/// Boyer and Moore's majority vote, by bytes, on the link that a prefix leaves by.
#[derive(Clone, Copy, Default)]
struct Exit {
    link: LinkId,
    records: u8,
    lead: f32,
    bytes: f32,
}

impl Exit {
    fn vote(&mut self, link: Option<LinkId>, bytes: f32) {
        self.records = self.records.saturating_add(1);
        self.bytes += bytes;
        match link {
            Some(link) if link == self.link => self.lead += bytes,
            Some(link) if bytes > self.lead => (self.link, self.lead) = (link, bytes - self.lead),
            Some(_) => self.lead -= bytes,
            // It left by a link that names no interfaces, which only dilutes the lead.
            None => {}
        }
    }
}

impl Row {
    fn clear_exit(&self) -> Option<LinkId> {
        let [now, before] = self.exits;
        let link = if now.records > 0 { now.link } else { before.link };
        let lead = |exit: Exit| if exit.link == link { exit.lead } else { -exit.bytes };
        let enough = u16::from(now.records) + u16::from(before.records) >= FEWEST_RECORDS;
        (enough && lead(now) + lead(before) >= CLEAR_LEAD * (now.bytes + before.bytes)).then_some(link)
    }
}

impl Window {
    pub fn set_routes(&mut self, routes: Arc<PrefixIndex>) -> Arc<PrefixIndex> {
        std::mem::replace(&mut self.routes, routes)
    }

    /// For when link ids change their meaning.
    pub fn forget_exits(&mut self) {
        self.rows.values_mut().for_each(|row| row.exits = Default::default());
    }

    pub fn add(&mut self, bookings: &[Booking], clock: Clock, now: Instant) {
        self.advance(Some(clock), clock.at(now) as u64);
        let offset = (clock.at(now) - self.current as f64).max(0.0);
        let slots_per_second = clock.slot.as_secs_f64().recip();
        for &Booking { destination, bytes, seconds, link } in bookings {
            let series = match self.routes.longest_match(destination.into()) {
                Some(id) => {
                    let row = self.rows.entry(self.routes.prefix(id)).or_default();
                    row.exits[0].vote(link, bytes as f32);
                    &mut row.series
                }
                None => &mut self.unrouted,
            };
            series.add(bytes, offset, seconds * slots_per_second);
        }
    }

    /// Closes the slots before `slot`. Another clock than the last begins an empty window.
    pub fn advance(&mut self, clock: Option<Clock>, slot: u64) {
        if clock != self.clock {
            *self = Window { routes: Arc::clone(&self.routes), clock, ..Window::default() };
        }
        if slot <= self.current {
            return;
        }
        let (closing, rounds) = (self.current..slot, slot / ROUND_SLOTS - self.current / ROUND_SLOTS);
        self.current = slot;
        self.unrouted.close(closing.clone());
        self.rows.retain(|_, row| {
            row.series.close(closing.clone());
            for _ in 0..rounds.min(2) {
                row.exits = [Exit::default(), row.exits[0]];
            }
            !row.series.is_idle()
        });
    }

    /// The statistic over `slots`, unsorted. `delay` is how much older than its arrival a typical flow is.
    pub fn snapshot(&self, slots: Range<u64>, statistic: Statistic, delay: Duration) -> DemandSnapshot {
        let Some(clock) = self.clock else { return DemandSnapshot::default() };
        // A datagram may have closed another slot since `slots` was chosen.
        let slots = slots.start.max(self.current.saturating_sub(SLOTS))..slots.end;
        let mut values = Vec::new();
        let mut bps = |series: &Series| {
            values.clear();
            values.extend(slots.clone().map(|slot| series.bytes(slot)));
            let periods = values.len();
            clock.bps(summarise(statistic, &mut values, periods))
        };
        let rates = self.rows.iter().map(|(&prefix, row)| (prefix, bps(&row.series)));
        DemandSnapshot {
            rates: rates.filter(|&(_, rate)| rate > 0.0).collect(),
            unrouted_bps: bps(&self.unrouted),
            observed: self.rows.iter().filter_map(|(&prefix, row)| Some((prefix, row.clear_exit()?))).collect(),
            observed_over: clock.slot * 2 * ROUND_SLOTS as u32 + delay,
        }
    }
}
