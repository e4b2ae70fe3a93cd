//! Whether the exporters together give the whole picture, and what they show of each link.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::exporter::Exporter;
use super::intake::Intake;
use super::rules::LinkPlace;
use crate::demand::status::{DemandStatus, Doubt, DoubtCause, ExporterStatus, LinkReading, spoken};
use crate::demand::wire::Decoder;
use crate::model::LinkId;

/// An exporter that the settings do not name is forgotten, with its templates, after this much silence.
const FORGET_AFTER: Duration = Duration::from_secs(6 * 3600);
/// The silence of an exporter with less than this share of the traffic holds nothing.
const SIGNIFICANT_SHARE: f64 = 0.01;
/// A link that carries less than this share of its speed may have nothing to sample.
const IDLE_SHARE: f64 = 0.001;

impl Intake {
    /// It is expected to give outbound traffic, and has given none since the start.
    pub fn is_awaited(&self, address: IpAddr) -> bool {
        let exporter = self.exporters.get(&address);

        exporter.is_none_or(|exporter| exporter.recent_bytes == 0.0)
            && (exporter.is_some_and(|exporter| exporter.carries_demand) || self.rules.is_on_a_link(address))
    }

    /// It is silent, and either its share of the traffic matters or a link names it and its share is unknown.
    pub fn is_missed(&self, address: IpAddr, now: Instant) -> bool {
        let silent = self.exporters.get(&address).filter(|exporter| exporter.is_silent(now, &self.settings));
        silent.filter(|exporter| !self.has_nothing_to_report(address, exporter, now)).is_some_and(|exporter| {
            let total: f64 = self.exporters.values().map(|exporter| exporter.recent_bytes).sum();
            exporter.recent_bytes > total * SIGNIFICANT_SHARE
                || !exporter.has_been_heard && self.rules.is_on_a_link(address)
        })
    }

    /// It is alive, and either its links are idle, or it sends only counters while demand comes from elsewhere.
    fn has_nothing_to_report(&self, address: IpAddr, exporter: &Exporter, now: Instant) -> bool {
        let has_other_source = !self.settings.files.is_empty() || self.settings.query.is_some();
        let is_idle = |link: &LinkPlace| {
            let reading = self.reading(link, now).unwrap_or_default();
            reading.out_bps.is_some_and(|bps| bps <= reading.speed_bps.unwrap_or(0.0) * IDLE_SHARE)
        };
        let mut own_links = self.rules.links.iter().filter(|link| link.exporter == Some(address)).peekable();
        let has_only_counters =
            !exporter.has_been_heard && !exporter.carries_demand && exporter.last_datagram.is_some();
        has_only_counters && has_other_source || own_links.peek().is_some() && own_links.all(is_idle)
    }

    /// From the counters of the link's exporter. If it names none, only one exporter may have such interfaces.
    fn reading(&self, link: &LinkPlace, now: Instant) -> Option<LinkReading> {
        let candidates = self.exporters.iter().filter(|(address, _)| link.exporter.is_none_or(|own| own == **address));
        let mut readings = candidates.filter_map(|(_, exporter)| exporter.ports.reading(&link.interfaces, now));
        readings.next().filter(|_| readings.next().is_none())
    }

    /// Fills in the flows' part of the status.
    pub fn report(&mut self, now: Instant, status: &mut DemandStatus) {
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
        status.links = self.rules.links.iter().map(|link| self.reading(link, now).unwrap_or_default()).collect();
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
        } else if !exporter.has_been_heard
            && !exporter.is_silent(now, settings)
            && self.is_awaited(address)
            && !self.has_nothing_to_report(address, exporter, now)
        {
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
}
