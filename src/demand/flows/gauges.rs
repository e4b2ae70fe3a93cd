//! The total and each link's traffic over the window, and from the total whether the window can be trusted.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::handover::Handover;
use super::rules::Booking;
use super::series::{SLOTS, SlotClock, SlotSeries};
use crate::demand::counters::FlowTotal;
use crate::demand::status::{Doubt, DoubtCause, spoken};
use crate::model::{Bps, LinkId};
use crate::settings::DemandSettings;

/// The longest wait for the first reports of flows that were under way when the window began.
const LONGEST_RAMP: Duration = Duration::from_secs(120);
/// A total that grows by more than this from one slot to the next is still ramping up.
const RAMP_GROWTH: f64 = 1.05;
/// A collapse must last this many slots, so that an exporter that sends in batches does not look like one.
const COLLAPSE_SLOTS: u64 = SLOTS / 4;
const MEASURED_SLOTS: u64 = SLOTS / 2;

/// One unbroken run of flows.
pub(super) struct Gauges {
    pub clock: SlotClock,
    pub current: u64,
    total: SlotSeries,
    links: Vec<SlotSeries>,
    /// The first slot that `links` fully cover.
    links_from: u64,
    /// The first slot after the ramp.
    trusted_from: u64,
    ramping: bool,
    /// The sum of bytes, and of bytes times their flow's seconds.
    durations: (f64, f64),
    /// The usual bytes in a slot, and the slot in which they were seen to have collapsed.
    collapse: Option<(f64, u64)>,
    handover: Option<Handover>,
}

impl Gauges {
    pub fn new(clock: SlotClock, links: usize) -> Gauges {
        Gauges {
            clock,
            current: 0,
            total: SlotSeries::default(),
            links: vec![SlotSeries::default(); links],
            links_from: 0,
            trusted_from: 0,
            ramping: true,
            durations: (0.0, 0.0),
            collapse: None,
            handover: None,
        }
    }

    pub fn reset_links(&mut self, links: usize) {
        self.links = vec![SlotSeries::default(); links];
        self.links_from = self.current + 1;
    }

    pub fn add(&mut self, bookings: &[Booking], now: Instant) {
        let offset = (self.clock.at(now) - self.current as f64).max(0.0);
        let slots_per_second = self.clock.slot.as_secs_f64().recip();
        for &Booking { bytes, seconds, link, .. } in bookings {
            self.total.upcoming.add(bytes, offset, seconds * slots_per_second);
            if let Some(series) = link.and_then(|link| self.links.get_mut(link.index())) {
                series.upcoming.add(bytes, offset, seconds * slots_per_second);
            }
            self.durations = (self.durations.0 + bytes, self.durations.1 + bytes * seconds);
        }
    }

    /// Closes the slots that are over. Returns `false` if the run has ended, and the window must begin again: its
    /// traffic has all aged out, or a collapse is over or believed.
    pub fn advance(&mut self, now: Instant, settings: &DemandSettings, most_plausible_bps: f64) -> bool {
        while self.current < self.clock.at(now) as u64 {
            let closing = self.current;
            self.current += 1;
            self.links.iter_mut().chain([&mut self.total]).for_each(|series| series.close(closing));
            self.follow_ramp(closing);
            self.follow_handover(closing);
            let ended = match self.collapse {
                Some((usual, since)) => {
                    self.total.bytes(closing) >= usual * settings.collapse_share
                        || self.clock.slot.mul_f64((self.current - since) as f64) >= settings.max_hold
                }
                None => {
                    self.collapse = self.collapsed_from(settings.collapse_share).map(|usual| (usual, self.current));
                    // A fall from an absurd total is a correction.
                    self.collapse
                        .map_or_else(|| self.total.is_idle(), |(usual, _)| self.clock.bps(usual) > most_plausible_bps)
                }
            };
            if ended {
                return false;
            }
        }
        true
    }

    /// Long flows are reported one by one as they time out, so the first slots lack those not yet heard of.
    fn follow_ramp(&mut self, closed: u64) {
        if self.ramping {
            let longest = LONGEST_RAMP.min(self.clock.slot * SLOTS as u32);
            let ramp_slots = self.typical_duration().min(longest).div_duration_f64(self.clock.slot);
            let growing = closed == 0 || self.total.bytes(closed) > self.total.bytes(closed - 1) * RAMP_GROWTH;
            self.trusted_from = if growing { closed } else { self.trusted_from };
            self.ramping = growing && closed as f64 + 0.1 < ramp_slots;
        }
    }

    /// An exporter with this share of the traffic has said nothing since `last_heard`.
    pub fn lose_exporter(&mut self, last_heard: Instant, share: f64) {
        let last_slot = self.clock.at(last_heard) as u64;
        let silent_from = self.handover.as_ref().map_or(last_slot, |earlier| earlier.silent_from.min(last_slot));
        let before = self.window().start..silent_from.min(self.current);
        if !before.is_empty() && !self.ramping {
            let flow_slots = self.typical_duration().min(LONGEST_RAMP).div_duration_f64(self.clock.slot).ceil() as u64;
            let usual = self.total.mean(before);
            self.handover = Some(Handover::new(silent_from, last_slot - silent_from + flow_slots, usual, share));
        }
    }

    fn follow_handover(&mut self, closed: u64) {
        let (bytes, window) = (self.total.bytes(closed), self.window());
        if let Some(slot) = self.handover.as_mut().and_then(|handover| handover.follow(closed, bytes, window)) {
            (self.trusted_from, self.handover) = (slot, None);
        }
    }

    fn collapsed_from(&self, share: f64) -> Option<f64> {
        let window = self.window();
        let recent = window.end.saturating_sub(COLLAPSE_SLOTS);
        // The median, so that the end of a burst is no collapse.
        let mut earlier: Vec<f64> = (window.start..recent).map(|slot| self.total.bytes(slot)).collect();
        earlier.sort_by(f64::total_cmp);
        let usual = *earlier.get(earlier.len().checked_sub(2)?.div_ceil(2))?;
        (self.total.mean(recent..window.end) < usual * share).then_some(usual)
    }

    /// The closed slots that demand is taken from.
    pub fn demand_slots(&self) -> Range<u64> {
        let window = self.window();
        window.start..self.handover.as_ref().map_or(window.end, |handover| handover.silent_from.min(window.end))
    }

    fn window(&self) -> Range<u64> {
        self.trusted_from.max(self.current.saturating_sub(SLOTS))..self.current
    }

    /// How long the flow of an average byte lasts.
    pub fn typical_duration(&self) -> Duration {
        Duration::try_from_secs_f64(self.durations.1 / self.durations.0).unwrap_or_default()
    }

    fn is_warm(&self, settings: &DemandSettings) -> bool {
        // A tenth of the window is two slots, give or take rounding.
        !self.ramping && self.current as f64 + 0.01 >= settings.warm_up().div_duration_f64(self.clock.slot)
    }

    pub fn total(&self) -> FlowTotal {
        let start = self.window().start.max(self.current.saturating_sub(MEASURED_SLOTS));
        FlowTotal {
            bps: self.clock.bps(self.total.mean(start..self.current)),
            lag: self.typical_duration(),
            covers_half_window: self.current - start >= MEASURED_SLOTS,
        }
    }

    pub fn measured_bps(&self, link: LinkId, settings: &DemandSettings) -> Option<f64> {
        let start = self.window().start.max(self.links_from).max(self.current.saturating_sub(MEASURED_SLOTS));
        let series = self.links.get(link.index()).filter(|_| start < self.current && self.is_warm(settings))?;
        Some(self.clock.bps(series.mean(start..self.current)))
    }

    pub fn doubt(&self, settings: &DemandSettings) -> Option<Doubt> {
        if let Some((usual, _)) = self.collapse {
            let (usual, hold) = (Bps(self.clock.bps(usual)), spoken(settings.max_hold));
            let detail = format!("the flows' total has collapsed from {usual}; what is left is believed after {hold}");
            return Some(Doubt::new(DoubtCause::Collapse, detail));
        }
        (!self.is_warm(settings)).then(|| Doubt::new(DoubtCause::WarmingUp, "the window of flows has barely begun"))
    }
}
