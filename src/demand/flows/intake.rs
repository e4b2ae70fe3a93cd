//! From datagrams to outbound traffic.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use super::counters::{EXPORTER_LIMIT, FlowErrorCounts, NOT_ALLOWED};
use super::exporter::Exporter;
use super::gauges::Gauges;
use super::rules::{Booking, FlowRules};
use super::series::SlotClock;
use super::store::SavedExporter;
use crate::demand::wire::{self, DatagramFault, Decoder, Protocol};
use crate::settings::{DemandSettings, Settings};

const MAX_EXPORTERS: usize = 1024;

pub(super) struct Intake {
    pub settings: DemandSettings,
    pub rules: FlowRules,
    /// Records wait for no routes: until there are some, only templates and rates are kept.
    pub has_routes: bool,
    /// There is something new for [`Intake::saved`].
    pub unsaved: bool,
    pub exporters: BTreeMap<IpAddr, Exporter>,
    pub gauges: Option<Gauges>,
    pub counters: FlowErrorCounts,
}

impl Intake {
    pub fn new(settings: &Settings) -> Intake {
        Intake {
            settings: settings.demand.clone(),
            rules: FlowRules::new(settings),
            has_routes: false,
            unsaved: false,
            exporters: BTreeMap::new(),
            gauges: None,
            counters: FlowErrorCounts::default(),
        }
    }

    /// Says whether link ids have changed their meaning.
    pub fn reconfigure(&mut self, settings: &Settings) -> bool {
        let old = std::mem::replace(&mut self.settings, settings.demand.clone());
        let old_links = std::mem::replace(&mut self.rules, FlowRules::new(settings)).links;
        let new = &self.settings;
        // Traffic counted under other sampling rates does not compare with what comes next.
        let rescaled = (&old.exporters, old.default_sampling_rate) != (&new.exporters, new.default_sampling_rate);
        if rescaled || old.flow_window() != new.flow_window() || new.flow_listen.is_empty() {
            self.gauges = None;
        }
        let before = self.exporters.len();
        self.exporters.retain(|&address, _| self.rules.allows(address) && !new.flow_listen.is_empty());
        self.unsaved |= self.exporters.len() != before;
        let relinked = old_links != self.rules.links;
        if let Some(gauges) = self.gauges.as_mut().filter(|_| relinked) {
            gauges.reset_links(self.rules.links.len());
        }
        relinked
    }

    /// The current run of flows, brought up to `now`.
    pub fn gauges(&mut self, now: Instant) -> Option<&Gauges> {
        self.gauges.take_if(|gauges| !gauges.advance(now, &self.settings, self.rules.most_plausible_bps));
        self.gauges.as_ref()
    }

    /// Returns the datagram's outbound traffic, with the clock of the run that it belongs to.
    pub fn receive(&mut self, source: SocketAddr, datagram: &[u8], now: Instant) -> Option<(Vec<Booking>, SlotClock)> {
        let address = self.admit(source.ip().to_canonical(), datagram, now)?;
        let is_new = !self.exporters.contains_key(&address);
        let (was_missed, was_awaited) = (self.is_missed(address, now), self.is_awaited(address));
        let exporter = self.exporters.entry(address).or_insert_with(|| Exporter::new(Decoder::default(), now));
        let decoded = exporter.decoder.decode(datagram, source.port(), now);
        for fault in &decoded.faults {
            self.counters.error(fault.name(), fault.explanation(), address, now);
        }
        let is_garbage =
            decoded.records.is_empty() && matches!(decoded.faults[..], [DatagramFault::Cut | DatagramFault::Malformed]);
        if is_garbage && !decoded.learnt {
            if is_new {
                self.exporters.remove(&address);
            }
            return None;
        }
        for &port in decoded.ports.iter().filter(|_| self.rules.of(address).has_interfaces()) {
            exporter.ports.note(port, self.settings.flow_window() / 2, now);
        }
        let unknown_before = exporter.unknown_rate_records;
        let (bookings, unplaced_bytes) =
            exporter.book(address, &decoded, &self.rules, &mut self.counters, &self.settings, now);
        (exporter.datagrams, exporter.last_datagram) = (exporter.datagrams + 1, Some(now));
        exporter.records += decoded.records.len() as u64;
        self.unsaved |= decoded.learnt || !exporter.carries_demand && !bookings.is_empty();
        // Traffic that can no longer be read is as absent from the window as if the exporter were silent.
        let unread =
            exporter.unknown_rate_records > unknown_before || decoded.faults.contains(&DatagramFault::NoTemplate);
        exporter.unreadable = bookings.is_empty() && (exporter.unreadable || unread && exporter.recent_bytes > 0.0);
        // Counters and templates go on when sampling has stopped.
        if exporter.unreadable || decoded.records.is_empty() {
            return None;
        }
        exporter.heard(now, bookings.iter().map(|booking| booking.bytes).sum(), unplaced_bytes, &self.settings);
        exporter.carries_demand |= !bookings.is_empty();
        if was_missed || was_awaited && !bookings.is_empty() {
            // The window lacks its traffic, so it would understate its prefixes until the gap aged out.
            self.gauges.take_if(|gauges| gauges.clock.at(now) >= 1.0);
        }
        if bookings.is_empty() || !self.has_routes {
            return None;
        }
        self.gauges(now);
        let begin = || Gauges::new(SlotClock::new(now, self.settings.flow_window()), self.rules.links.len());
        let gauges = self.gauges.get_or_insert_with(begin);
        gauges.add(&bookings, now);
        Some((bookings, gauges.clock))
    }

    /// The exporter that a datagram is from, if it is to be read.
    fn admit(&mut self, source: IpAddr, datagram: &[u8], now: Instant) -> Option<IpAddr> {
        // Behind a relay, only the agent address tells sFlow exporters apart.
        let address = wire::agent_address(datagram).filter(|&agent| self.rules.names(agent)).unwrap_or(source);
        let (cause, explanation) = if !self.rules.allows(source) {
            (NOT_ALLOWED, "a datagram is from an address that is not in `demand.flow_allow`")
        } else if Protocol::of(datagram).is_none() {
            (DatagramFault::UnknownProtocol.name(), DatagramFault::UnknownProtocol.explanation())
        } else if self.exporters.len() >= MAX_EXPORTERS
            && !self.exporters.contains_key(&address)
            && !self.rules.names(address)
        {
            (EXPORTER_LIMIT, "a datagram is from a new exporter beyond the limit of 1024")
        } else {
            return Some(address);
        };
        self.counters.error(cause, explanation, source, now);
        None
    }

    pub fn saved(&self) -> Vec<SavedExporter> {
        let save = |(&address, exporter): (&IpAddr, &Exporter)| SavedExporter {
            address,
            carries_demand: exporter.carries_demand,
            learnt: exporter.decoder.learnt(),
        };
        self.exporters.iter().map(save).collect()
    }

    pub fn restore(&mut self, saved: Vec<SavedExporter>, now: Instant) {
        let is_wanted =
            |saved: &SavedExporter| self.rules.allows(saved.address) && !self.settings.flow_listen.is_empty();
        for SavedExporter { address, carries_demand, learnt } in saved.into_iter().filter(is_wanted).take(MAX_EXPORTERS)
        {
            let exporter =
                self.exporters.entry(address).or_insert_with(|| Exporter::new(Decoder::restored(learnt, now), now));
            exporter.carries_demand |= carries_demand;
        }
    }
}
