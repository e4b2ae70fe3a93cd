//! Bytes over time, in slots of a twentieth of the window.
//!
//! A flow is reported only when it is over, so booking it in the past would leave the latest slots short of all the
//! flows not yet reported. It is booked from its arrival onwards instead, for as long as it lasted. Every closed slot
//! is then complete, at the price of seeing each flow late by its own duration.

use std::ops::Range;
use std::time::{Duration, Instant};

/// The closed slots that make up the window.
pub(super) const SLOTS: u64 = 20;
/// The current slot and those after it.
const OPEN: usize = 5;

/// Numbers the slots from the first record on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SlotClock {
    origin: Instant,
    pub slot: Duration,
}

impl SlotClock {
    pub fn new(origin: Instant, window: Duration) -> SlotClock {
        SlotClock { origin, slot: window / SLOTS as u32 }
    }

    /// The time in slots.
    pub fn at(&self, now: Instant) -> f64 {
        now.saturating_duration_since(self.origin).div_duration_f64(self.slot)
    }

    /// The rate at which `bytes` fill one slot.
    pub fn bps(&self, bytes: f64) -> f64 {
        bytes * 8.0 / self.slot.as_secs_f64()
    }
}

/// The bytes of the current slot and of those to come.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct OpenSlots {
    open: [f64; OPEN],
    /// The bytes due after the open slots, and over how many slots. Flows that reach so far are merged, which keeps
    /// their bytes and their mean duration.
    later: (f32, f32),
}

impl OpenSlots {
    /// Spreads bytes over `length` slots, starting `offset` of the way into the current one.
    pub fn add(&mut self, bytes: f64, offset: f64, length: f64) {
        let end = offset + length;
        if end <= 1.0 {
            self.open[0] += bytes;
            return;
        }
        let per_slot = bytes / length;
        for (slot, start) in self.open.iter_mut().zip((0..).map(f64::from)) {
            *slot += per_slot * ((end - start).clamp(0.0, 1.0) - (offset - start).clamp(0.0, 1.0));
        }
        let slots = (end - OPEN as f64) as f32;
        let bytes = per_slot as f32 * slots;
        if bytes > 0.0 {
            let (total, length) = &mut self.later;
            *total += bytes;
            *length += (slots - *length) * (bytes / *total);
        }
    }

    /// Ends the current slot, and returns its bytes.
    pub fn close(&mut self) -> f64 {
        let (bytes, length) = self.later;
        let due = bytes / length.max(1.0);
        self.later = (bytes - due, (length - 1.0).max(0.0));
        let [current, a, b, c, d] = self.open;
        self.open = [a, b, c, d, due.into()];
        current
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct SlotSeries {
    pub upcoming: OpenSlots,
    /// By slot number, modulo [`SLOTS`].
    closed: [f64; SLOTS as usize],
}

impl SlotSeries {
    /// Ends the current slot, whose number this is.
    pub fn close(&mut self, slot: u64) {
        self.closed[(slot % SLOTS) as usize] = self.upcoming.close();
    }

    pub fn is_idle(&self) -> bool {
        *self == SlotSeries::default()
    }

    /// The bytes in one of the last [`SLOTS`] closed slots.
    pub fn bytes(&self, slot: u64) -> f64 {
        self.closed[(slot % SLOTS) as usize]
    }

    pub fn mean(&self, slots: Range<u64>) -> f64 {
        slots.clone().map(|slot| self.bytes(slot)).sum::<f64>() / slots.count().max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drain(mut series: SlotSeries, slots: u64) -> Vec<f64> {
        let close = |slot| {
            series.close(slot);
            series.bytes(slot)
        };
        (0..slots).map(close).collect()
    }

    #[test]
    fn a_flow_keeps_its_rate_beyond_the_open_slots() {
        let mut series = SlotSeries::default();
        series.upcoming.add(800.0, 0.5, 8.0);
        assert_eq!(drain(series, 10), [50.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 50.0, 0.0]);
    }

    #[test]
    fn no_mix_of_flows_gains_or_loses_bytes() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..200 {
            let (mut series, mut total) = (SlotSeries::default(), 0.0);
            for _ in 0..rng.usize(1..30) {
                let bytes = rng.f64() * 1e9;
                series.upcoming.add(bytes, rng.f64(), rng.f64().powi(3) * 90.0);
                total += bytes;
            }
            assert!((drain(series.clone(), 100).iter().sum::<f64>() / total - 1.0).abs() < 1e-5);
            (0..120).for_each(|slot| series.close(slot));
            assert!(series.is_idle());
        }
    }
}
