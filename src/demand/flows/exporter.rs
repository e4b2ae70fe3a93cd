//! One source of flows: its decoder, its counters and its habits.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::counters::FlowErrorCounts;
use super::rules::{Booking, FlowRules, SkipReason};
use crate::demand::counters::PortTable;
use crate::demand::wire::{DecodedDatagram, Decoder, FlowRecord};
use crate::settings::DemandSettings;

/// An exporter that never pauses is missed after this long.
const SHORTEST_PATIENCE: Duration = Duration::from_secs(10);
const MAX_UNPLACED_SHARE: f64 = 0.05;
const MAX_EGRESS_INTERFACES: usize = 4096;

pub(super) struct Exporter {
    pub decoder: Decoder,
    pub ports: PortTable,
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
    pub last_datagram: Option<Instant>,
    /// It has sent a record that could be read.
    pub has_been_heard: bool,
    /// The part of `recent_bytes` that had no output interface.
    unplaced_bytes: f64,
    /// When the traffic from an input (`None` for any) to an output, for IPv4 or not, was last sampled on its way out.
    sampled_on_egress: HashMap<(Option<u32>, u32, bool), Instant>,
}

impl Exporter {
    pub fn new(decoder: Decoder, now: Instant) -> Exporter {
        Exporter {
            decoder,
            ports: PortTable::default(),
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
            last_datagram: None,
            has_been_heard: false,
            unplaced_bytes: 0.0,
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

    pub fn heard(&mut self, now: Instant, bytes: f64, unplaced_bytes: f64, settings: &DemandSettings) {
        let pause = self.age(now);
        if !std::mem::replace(&mut self.has_been_heard, true) {
            self.first_heard = now;
        } else if pause <= settings.silent_after() {
            self.longest_pause = self.longest_pause.max(pause);
        }
        self.last_heard = now;
        self.is_handed_over = false;
        let kept = (-pause.div_duration_f64(settings.flow_window())).exp();
        self.recent_bytes = self.recent_bytes * kept + bytes;
        self.unplaced_bytes = self.unplaced_bytes * kept + unplaced_bytes;
    }

    pub fn sends_datagrams(&self, now: Instant, settings: &DemandSettings) -> bool {
        // A datagram after the last record shows life only as long as one could be expected to follow.
        let is_recent = |last: Instant| now.saturating_duration_since(last) <= settings.silent_after();
        self.last_datagram
            .is_some_and(|last| !self.is_silent(now, settings) || last > self.last_heard && is_recent(last))
    }

    /// Whether its records say of nearly all traffic which link it left by.
    pub fn shows_links(&self) -> bool {
        self.unplaced_bytes <= self.recent_bytes * MAX_UNPLACED_SHARE
    }

    /// A datagram's outbound traffic, and the bytes of it that have no output interface.
    pub fn book(
        &mut self,
        address: IpAddr,
        decoded: &DecodedDatagram,
        rules: &FlowRules,
        counts: &mut FlowErrorCounts,
        settings: &DemandSettings,
        now: Instant,
    ) -> (Vec<Booking>, f64) {
        let own = rules.of(address);
        let (loss_factor, longest) = (self.decoder.loss_factor(), own.longest_spread(self.decoder.active_timeout()));
        let (mut bookings, mut unplaced_bytes) = (Vec::with_capacity(decoded.records.len()), 0.0);
        for (records, are_replies) in [(&decoded.records, false), (&decoded.replies, true)] {
            for record in records {
                match rules.judge(own, record) {
                    Ok(_) if !are_replies && self.is_duplicate(record, now, settings) => {
                        counts.skip(SkipReason::Duplicate, address, now)
                    }
                    Ok(booking) => {
                        let (bytes, seconds) = (booking.bytes * loss_factor, booking.seconds.min(longest));
                        if own.may_hide_a_link(record) {
                            unplaced_bytes += bytes;
                            counts.unknown_output(address, now);
                        }
                        bookings.push(Booking { bytes, seconds, ..booking });
                    }
                    Err(reason) => {
                        self.unknown_rate_records += u64::from(reason == SkipReason::UnknownRate);
                        counts.skip(reason, address, now);
                    }
                }
            }
        }
        (bookings, unplaced_bytes)
    }

    /// Sampling on an interface's egress sees all that leaves by it, so records made on ingress would count it again.
    fn is_duplicate(&mut self, record: &FlowRecord, now: Instant, settings: &DemandSettings) -> bool {
        // Probes on one interface use the direction for the two halves of a conversation.
        if record.output == 0 || record.output == record.input {
            return false;
        }
        let is_ipv4 = record.destination.is_some_and(|address| address.is_ipv4());
        let (any_input, this_input) = ((None, record.output, is_ipv4), (Some(record.input), record.output, is_ipv4));
        let is_recent = |seen: &Instant| now.saturating_duration_since(*seen) <= settings.silent_after();
        let is_covered = |key| self.sampled_on_egress.get(&key).is_some_and(is_recent);
        let key = match (record.at_egress, record.at_other_port) {
            (true, _) => any_input,
            _ if is_covered(any_input) => return true,
            // The port is under the input or the output. If the input is sampled itself as well, it is the output's.
            (_, true) => this_input,
            _ => return is_covered(this_input),
        };
        if self.sampled_on_egress.len() >= MAX_EGRESS_INTERFACES {
            self.sampled_on_egress.clear();
        }
        self.sampled_on_egress.insert(key, now);
        false
    }
}
