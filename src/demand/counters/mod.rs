//! Each link's real speed, state and traffic, and from those an independent check of the demand.
//!
//! Readings come from sFlow's counter samples (`ports`) or from `prometheus`, which wins where a link has both.

mod comparison;
mod ports;
mod prometheus;

use std::time::{Duration, Instant};

use comparison::{Comparison, Pairing};
pub(super) use ports::PortTable;
use prometheus::CounterQuery;
#[cfg(feature = "internals")]
pub use prometheus::sum_of_series;

use super::status::{DemandStatus, LinkReading};
use crate::settings::{LinkSettings, Settings};

/// A link that is fuller than this may be dropping traffic that was sampled as it came in.
const FULL_SHARE: f64 = 0.9;

/// What all flows carry now.
#[derive(Clone, Copy)]
pub(super) struct FlowTotal {
    pub bps: f64,
    /// By how much they trail the traffic.
    pub lag: Duration,
    /// As the counters' means do.
    pub covers_half_window: bool,
}

/// The demand as a whole, to set against the counters.
pub(super) struct DemandTotals {
    pub flows: Option<FlowTotal>,
    pub files_bps: f64,
    pub query_bps: f64,
}

#[derive(Default)]
pub(super) struct LinkCounters {
    query: Option<CounterQuery>,
    /// By link: the last speed that was known.
    speeds: Vec<Option<f64>>,
    comparison: Comparison,
    have_flows_been_whole: bool,
}

impl LinkCounters {
    pub fn start_query(&mut self, settings: &Settings) {
        if !self.query.as_ref().is_some_and(|query| query.follows(settings)) {
            self.query = CounterQuery::start(settings);
        }
    }

    /// Links keep their speeds as long as their counters come from the same place.
    pub fn reconfigure(&mut self, old: &Settings, new: &Settings) {
        let speeds = new.links.iter().map(|link| {
            let same = old.links.iter().position(|other| {
                (other.exporter, &other.interfaces, &other.counters)
                    == (link.exporter, &link.interfaces, &link.counters)
            });
            *self.speeds.get(same?)?
        });
        self.speeds = speeds.collect();
        self.query.take_if(|query| !query.follows(new));
        if (&old.links, &old.demand) != (&new.links, &new.demand) {
            self.comparison = Comparison::default();
        }
    }

    pub fn correction(&self, settings: &Settings) -> Option<f64> {
        self.comparison.correction(settings.demand.max_correction)
    }

    /// Completes a status that has the readings from sFlow, and what flows show of each link.
    pub fn report(&mut self, totals: &DemandTotals, settings: &Settings, now: Instant, status: &mut DemandStatus) {
        if let Some(query) = &self.query {
            status.queries.push(query.poller.status(now));
            for (link, asked) in status.links.iter_mut().zip(query.readings.lock().iter()) {
                *link = asked.filter(|asked| !asked.is_silent || link.up.is_none()).unwrap_or(*link);
            }
        }
        self.speeds.resize(status.links.len(), None);
        for (link, speed) in status.links.iter_mut().zip(&mut self.speeds) {
            *speed = link.speed_bps.or(*speed);
            link.speed_bps = *speed;
        }
        if settings.demand.max_correction > 0.0 {
            let mut pairings = pairings(totals, settings, status);
            // A window that has begun again lacks the upheaval that the counters' means still hold.
            self.have_flows_been_whole |= totals.flows.is_some_and(|flows| flows.covers_half_window);
            if self.have_flows_been_whole && totals.flows.is_some_and(|flows| !flows.covers_half_window) {
                pairings.clear();
            }
            self.comparison.update(&pairings, settings, now);
            status.doubts.extend(self.comparison.doubts());
            status.correction = self.correction(settings);
        }
        for (measured, link) in status.measured_bps.iter_mut().zip(&status.links) {
            *measured = link.out_bps.or(*measured);
        }
    }
}

/// Each link with its own flows where they show it. If some link's do not, also all links with all demand.
fn pairings(totals: &DemandTotals, settings: &Settings, status: &DemandStatus) -> Vec<Pairing> {
    let (window, flow_lag) = (settings.demand.flow_window(), totals.flows.map_or(Duration::ZERO, |flows| flows.lag));
    let readings = settings.numbered_links().zip(&status.links).zip(&status.measured_bps);
    // Any other doubt already says why demand is off.
    let is_undoubted = status.doubts.is_empty();
    // The hold for a silent exporter ends, but its links' traffic is missing for as long as they carry any.
    let is_unsampled = |link: &LinkSettings| {
        let is_silent = status.exporters.iter().any(|one| Some(one.address) == link.exporter && one.silent);
        is_silent && is_undoubted && totals.files_bps + totals.query_bps <= 0.0
    };
    // Files may hold the peak, and flows without interfaces hold inbound traffic too.
    let may_exceed = totals.files_bps > 0.0 || totals.flows.is_some();
    let demand_bps = totals.flows.map_or(0.0, |flows| flows.bps) + totals.files_bps + totals.query_bps;
    let lag = flow_lag + window;
    let mut whole = Pairing { link: None, counted_bps: 0.0, demand_bps, capacity_bps: 0.0, may_exceed, lag };
    let (mut pairings, mut is_whole_needed) = (Vec::new(), false);
    for (((id, link), LinkReading { out_bps, speed_bps, .. }), by_flows) in readings {
        let capacity_bps = speed_bps.map_or(link.capacity.0, |speed| speed.min(link.capacity.0));
        let Some(counted_bps) = *out_bps else {
            whole.may_exceed = true;
            continue;
        };
        let may_exceed = counted_bps >= capacity_bps * FULL_SHARE;
        // Counters are polled about ten times a window, and flows are booked in twenty slots.
        let lag = flow_lag + window.mul_f64(0.15);
        match by_flows.or(is_unsampled(link).then_some(0.0)) {
            Some(demand_bps) => {
                pairings.push(Pairing { link: Some(id), counted_bps, demand_bps, capacity_bps, may_exceed, lag })
            }
            None => is_whole_needed = true,
        }
        whole.counted_bps += counted_bps;
        whole.capacity_bps += capacity_bps;
        whole.may_exceed |= may_exceed;
    }
    pairings.extend((is_whole_needed && is_undoubted).then_some(whole));
    pairings
}
