//! One source of flows: its decoder, its counters and its habits.

use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::demand::wire::{Decoder, FlowRecord};
use crate::settings::DemandSettings;

/// An exporter that never pauses is missed after this long.
const SHORTEST_PATIENCE: Duration = Duration::from_secs(10);
const MAX_EGRESS_INTERFACES: usize = 4096;

pub(super) struct Exporter {
    pub decoder: Decoder,
    pub datagrams: u64,
    pub records: u64,
    pub unknown_rate_records: u64,
    /// It has given outbound traffic, now or before a restart.
    pub carries_demand: bool,
    /// Its outbound bytes over about one window up to its last datagram.
    pub recent_bytes: f64,
    /// Since its last outbound traffic, it has sent records that lack a template or a sampling rate.
    pub unreadable: bool,
    /// The window has been told of its present silence.
    pub is_handed_over: bool,
    first_heard: Instant,
    /// Or, if it has sent nothing, since when it has been expected.
    pub last_heard: Instant,
    longest_pause: Duration,
    /// When each output interface, for IPv4 or not, was last seen to be sampled on egress.
    sampled_on_egress: HashMap<(u32, bool), Instant>,
}

impl Exporter {
    pub fn new(decoder: Decoder, now: Instant) -> Exporter {
        Exporter {
            decoder,
            datagrams: 0,
            records: 0,
            unknown_rate_records: 0,
            carries_demand: false,
            recent_bytes: 0.0,
            unreadable: false,
            is_handed_over: false,
            first_heard: now,
            last_heard: now,
            longest_pause: Duration::ZERO,
            sampled_on_egress: HashMap::default(),
        }
    }

    pub fn age(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.last_heard)
    }

    /// A busy exporter is missed sooner than `silent_after`, before its prefixes fade from the window.
    pub fn is_silent(&self, now: Instant, settings: &DemandSettings) -> bool {
        let limit = settings.silent_after();
        let is_known = self.last_heard.saturating_duration_since(self.first_heard) > limit;
        let usual = (self.longest_pause * 4).max(SHORTEST_PATIENCE);
        self.age(now) > if is_known { usual.min(limit) } else { limit }
    }

    pub fn heard(&mut self, now: Instant, bytes: f64, settings: &DemandSettings) {
        let pause = self.age(now);
        if self.datagrams == 0 {
            self.first_heard = now;
        } else if pause <= settings.silent_after() {
            self.longest_pause = self.longest_pause.max(pause);
        }
        self.datagrams += 1;
        self.last_heard = now;
        self.is_handed_over = false;
        self.recent_bytes = self.recent_bytes * (-pause.div_duration_f64(settings.flow_window())).exp() + bytes;
    }

    /// Sampling on an interface's egress sees all that leaves by it, so records made on ingress would count it again.
    pub fn is_duplicate(&mut self, record: &FlowRecord, now: Instant, settings: &DemandSettings) -> bool {
        // Probes on one interface use the direction for the two halves of a conversation.
        if record.output == 0 || record.output == record.input {
            return false;
        }
        let key = (record.output, record.destination.is_some_and(|address| address.is_ipv4()));
        let is_recent = |seen: &Instant| now.saturating_duration_since(*seen) <= settings.silent_after();
        if !record.at_egress {
            return self.sampled_on_egress.get(&key).is_some_and(is_recent);
        }
        if self.sampled_on_egress.len() >= MAX_EGRESS_INTERFACES {
            self.sampled_on_egress.clear();
        }
        self.sampled_on_egress.insert(key, now);
        false
    }
}
