//! The slots between one exporter's falling silent and its traffic's showing up at the others.
//!
//! When a router dies, its traffic is first lost and then reported late, or for a while twice: the router's last flows
//! are still being spread over the slots. So demand stays as it was before, and then goes on from after those slots.

use std::ops::Range;

/// The fewest slots that demand is taken from on either side.
const FEWEST_SLOTS: u64 = 2;

pub(super) struct Handover {
    /// The slot in which the exporter was last heard.
    pub silent_from: u64,
    /// The first slot in which its flows have run out.
    settled_from: u64,
    /// The bytes in a slot that show the traffic to be back.
    recovered_bytes: f64,
    /// The first whole slot with the traffic back.
    resumed_from: Option<u64>,
}

impl Handover {
    /// `share` is the exporter's part of `usual_bytes`, and its flows last for `flow_slots`.
    pub fn new(silent_from: u64, flow_slots: u64, usual_bytes: f64, share: f64) -> Handover {
        // Half of its share must be back; a small share is lost in the noise of the total.
        let recovered_bytes = usual_bytes * (1.0 - share / 2.0).min(0.9);
        Handover { silent_from, settled_from: silent_from + 1 + flow_slots, recovered_bytes, resumed_from: None }
    }

    /// Takes a closed slot's bytes. Once the handover is over, returns the slot from which `window` can be trusted.
    pub fn follow(&mut self, closed: u64, bytes: f64, window: Range<u64>) -> Option<u64> {
        if closed >= self.settled_from && bytes >= self.recovered_bytes {
            self.resumed_from.get_or_insert(closed + 1);
        }
        let has_aged_out = self.silent_from < window.start + FEWEST_SLOTS;
        match self.resumed_from {
            Some(resumed) if has_aged_out || window.end >= resumed + FEWEST_SLOTS => Some(resumed.min(closed)),
            _ => has_aged_out.then_some(window.start),
        }
    }
}
