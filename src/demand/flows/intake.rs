//! From datagrams to outbound traffic, and whether the exporters together give the whole picture.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use super::counters::{EXPORTER_LIMIT, FlowErrorCounts, NOT_ALLOWED};
use super::exporter::Exporter;
use super::gauges::Gauges;
use super::rules::{Booking, FlowRules};
use super::series::SlotClock;
use super::store::SavedExporter;
use crate::demand::status::{DemandStatus, Doubt, DoubtCause, ExporterStatus, spoken};
use crate::demand::wire::{self, DatagramFault, Decoder, Protocol};
use crate::model::LinkId;
use crate::settings::{DemandSettings, Settings};

const MAX_EXPORTERS: usize = 1024;
/// An exporter that the settings do not name is forgotten, with its templates, after this much silence.
const FORGET_AFTER: Duration = Duration::from_secs(6 * 3600);
/// The silence of an exporter with less than this share of the traffic holds nothing.
const SIGNIFICANT_SHARE: f64 = 0.01;

pub(super) struct Intake {
    pub settings: DemandSettings,
    pub rules: FlowRules,
    /// Records wait for no routes: until there are some, only templates and rates are kept.
    pub has_routes: bool,
    /// There is something new for [`Intake::saved`].
    pub unsaved: bool,
    exporters: BTreeMap<IpAddr, Exporter>,
    gauges: Option<Gauges>,
    counters: FlowErrorCounts,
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

    /// It is expected to give outbound traffic, and has given none since the start.
    fn is_awaited(&self, address: IpAddr) -> bool {
        let exporter = self.exporters.get(&address);

        exporter.is_none_or(|exporter| exporter.recent_bytes == 0.0)
            && (exporter.is_some_and(|exporter| exporter.carries_demand) || self.rules.is_on_a_link(address))
    }

    /// It is silent, and either its share of the traffic matters or a link names it and its share is unknown.
    fn is_missed(&self, address: IpAddr, now: Instant) -> bool {
        let silent = self.exporters.get(&address).filter(|exporter| exporter.is_silent(now, &self.settings));
        silent.is_some_and(|exporter| {
            let total: f64 = self.exporters.values().map(|exporter| exporter.recent_bytes).sum();
            exporter.recent_bytes > total * SIGNIFICANT_SHARE
                || !exporter.has_been_heard && self.rules.is_on_a_link(address)
        })
    }

    /// Fills in the flows' part of the status, and says whether they hold any traffic.
    pub fn report(&mut self, now: Instant, status: &mut DemandStatus) -> bool {
        self.gauges(now);
        self.update_roster(now);
        self.hand_over(now);
        self.counters.report(status);
        let describe = |(&address, exporter): (&IpAddr, &Exporter)| ExporterStatus {
            address,
            datagrams: exporter.datagrams,
            records: exporter.records,
            unknown_rate_records: exporter.unknown_rate_records,
            silent: exporter.is_silent(now, &self.settings),
            sends_datagrams: exporter.sends_datagrams(now, &self.settings),
            lost_share: 1.0 - exporter.decoder.loss_factor().recip(),
            age_seconds: exporter.age(now).as_secs_f64(),
        };
        status.exporters = self.exporters.iter().map(describe).collect();
        let is_heard = |address: Option<IpAddr>| {
            let on_link = || self.exporters.iter().filter(|(one, _)| address.is_none_or(|address| address == **one));
            on_link().any(|(_, exporter)| exporter.has_been_heard && !exporter.is_silent(now, &self.settings))
                && on_link().all(|(_, exporter)| exporter.shows_links())
        };
        let measured = LinkId::first(self.rules.links.len()).zip(&self.rules.links).map(|(id, link)| {
            let gauges = self.gauges.as_ref().filter(|_| !link.interfaces.is_empty() && is_heard(link.exporter))?;
            gauges.measured_bps(id, &self.settings)
        });
        status.measured_bps = measured.collect();
        status.doubts.extend(self.exporters.keys().filter_map(|&address| self.doubt_about(address, now)));
        status.doubts.extend(self.gauges.as_ref().and_then(|gauges| gauges.doubt(&self.settings)));
        self.gauges.is_some()
    }

    /// Expects the exporters that links name once flows have begun, and forgets others that are long gone.
    fn update_roster(&mut self, now: Instant) {
        if self.gauges.is_some() {
            for address in self.rules.links.iter().filter_map(|link| link.exporter) {
                self.exporters.entry(address).or_insert_with(|| Exporter::new(Decoder::default(), now));
            }
        }
        let patience = self.settings.silent_after() + self.settings.max_hold.max(FORGET_AFTER);
        let before = self.exporters.len();
        self.exporters.retain(|&address, exporter| exporter.age(now) < patience || self.rules.names(address));
        self.unsaved |= self.exporters.len() != before;
    }

    /// Tells the window of exporters that have just fallen silent, whose traffic may move to the others.
    fn hand_over(&mut self, now: Instant) {
        let missed: Vec<IpAddr> = self.exporters.keys().copied().filter(|&one| self.is_missed(one, now)).collect();
        let total: f64 = self.exporters.values().map(|exporter| exporter.recent_bytes).sum();
        for address in missed {
            let Some((exporter, gauges)) = self.exporters.get_mut(&address).zip(self.gauges.as_mut()) else { continue };
            if exporter.recent_bytes > 0.0 && !std::mem::replace(&mut exporter.is_handed_over, true) {
                gauges.lose_exporter(exporter.last_heard, exporter.recent_bytes / total);
            }
        }
    }

    fn doubt_about(&self, address: IpAddr, now: Instant) -> Option<Doubt> {
        let (settings, exporter) = (&self.settings, self.exporters.get(&address)?);
        let doubt = if exporter.age(now) >= settings.silent_after() + settings.max_hold {
            return None;
        } else if self.is_missed(address, now) {
            let hold = spoken(settings.max_hold);
            let trouble = match (exporter.unreadable, exporter.sends_datagrams(now, settings)) {
                (true, _) => "sends records with no template or rate",
                (_, true) => "sends counters or templates but no flows, so its sampling has stopped",
                _ => "is silent",
            };
            let detail = format!("exporter {address} {trouble}; any others are planned from after {hold}");
            Doubt::new(DoubtCause::ExporterSilent, detail)
        } else if !exporter.has_been_heard && !exporter.is_silent(now, settings) && self.is_awaited(address) {
            Doubt::new(DoubtCause::WarmingUp, format!("exporter {address} has yet to be heard from"))
        } else {
            return None;
        };
        Some(doubt.about(address))
    }

    /// Why there is no traffic.
    pub fn absence(&self) -> Doubt {
        let any = |count: fn(&Exporter) -> u64| self.exporters.values().any(|exporter| count(exporter) > 0);
        let detail = if self.exporters.values().any(|exporter| exporter.recent_bytes > 0.0) && self.has_routes {
            return Doubt::new(DoubtCause::Stale, "no outbound flow has arrived for a whole window");
        } else if !self.has_routes {
            "flows are not counted until there are routes"
        } else if any(|exporter| exporter.unknown_rate_records) {
            "the flows state no sampling rate; set `demand.default_sampling_rate` (1 if they are not sampled)"
        } else if any(|exporter| exporter.records) {
            "no flow is outbound; check each link's `exporter` and `interfaces`"
        } else if any(|exporter| exporter.datagrams) {
            "the exporters have sent no flow records, or no templates for them"
        } else {
            "no flows have arrived"
        };
        Doubt::new(DoubtCause::NoDemand, detail)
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
