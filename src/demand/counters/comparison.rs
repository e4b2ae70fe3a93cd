//! Counters against demand. A steady, modest shortfall is corrected, and a wider gap is a doubt.
//!
//! The two are measured over different times, and either may lag. So a gap counts only if every recent reading of one
//! lies beyond every recent reading of the other, which traffic that merely moves or grows does not cause.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::demand::status::{Doubt, DoubtCause};
use crate::model::{Bps, LinkId};
use crate::settings::Settings;

/// A gap of less than this share of the capacity may be the noise of sampling, and decides nothing.
const SIGNIFICANT_SHARE: f64 = 0.02;
/// Too much demand errs on the safe side, so it may be this much further off than too little.
const EXCESS_LENIENCE: f64 = 1.2;
/// Readings are taken this many times a window.
const READINGS_PER_WINDOW: u32 = 100;

/// What the counters and the demand say of the same traffic.
#[derive(Clone, Copy)]
pub(super) struct Pairing {
    /// `None` for all links together.
    pub link: Option<LinkId>,
    pub counted_bps: f64,
    pub demand_bps: f64,
    pub capacity_bps: f64,
    /// Demand above the counters may be right: a plan for the peak, or traffic that a full link drops.
    pub may_exceed: bool,
    /// The most by which one side's readings may trail the other's.
    pub lag: Duration,
}

#[derive(Default)]
pub(super) struct Comparison {
    recent: BTreeMap<Option<LinkId>, VecDeque<(Instant, Pairing)>>,
    /// Each with when its gap was last seen.
    doubts: BTreeMap<Option<LinkId>, (Instant, Doubt)>,
    /// Fading means of the counters' total and of the demand's.
    totals: Option<(f64, f64)>,
    read_at: Option<Instant>,
}

impl Comparison {
    pub fn update(&mut self, pairings: &[Pairing], settings: &Settings, now: Instant) {
        let window = settings.demand.flow_window();
        let elapsed = self.read_at.map_or(window, |then| now.saturating_duration_since(then));
        if elapsed < window / READINGS_PER_WINDOW {
            return;
        }
        self.read_at = Some(now);
        self.recent.retain(|link, _| pairings.iter().any(|pairing| pairing.link == *link));
        for &pairing in pairings {
            let recent = self.recent.entry(pairing.link).or_default();
            recent.retain(|(then, _)| now.saturating_duration_since(*then) <= pairing.lag);
            recent.push_back((now, pairing));
            if has_gap(recent, pairing, settings.demand.max_correction) {
                self.doubts.insert(pairing.link, (now, describe(pairing, settings)));
            }
        }
        // The window still holds the wrong figures for a while after they have come right.
        self.doubts.retain(|_, (seen, _)| now.saturating_duration_since(*seen) <= window / 2);
        if self.doubts.is_empty() {
            self.follow_totals(pairings, elapsed.div_duration_f64(window / 2));
        }
    }

    fn follow_totals(&mut self, pairings: &[Pairing], half_windows: f64) {
        // The pairing of all links would count each link's own again.
        let parts = pairings.iter().filter(|one| one.link.is_some() || pairings.len() == 1);
        let sum = |read: fn(&Pairing) -> f64| parts.clone().map(read).sum::<f64>();
        let (counted, demand) = (sum(|one| one.counted_bps), sum(|one| one.demand_bps));
        // On links that are all but idle, their own keepalives would make the factor.
        if counted > sum(|one| one.capacity_bps) * SIGNIFICANT_SHARE && demand > 0.0 {
            let kept = (-half_windows).exp();
            let (old_counted, old_demand) = self.totals.unwrap_or((counted, demand));
            let blend = |old: f64, new: f64| old * kept + new * (1.0 - kept);
            self.totals = Some((blend(old_counted, counted), blend(old_demand, demand)));
        }
    }

    /// It stays as it was while nothing can be compared. Demand is never lowered.
    pub fn correction(&self, max_correction: f64) -> Option<f64> {
        self.totals.map(|(counted, demand)| (counted / demand).min(max_correction).max(1.0))
    }

    pub fn doubts(&self) -> impl Iterator<Item = Doubt> {
        self.doubts.values().map(|(_, doubt)| doubt.clone())
    }
}

fn has_gap(recent: &VecDeque<(Instant, Pairing)>, latest: Pairing, max_correction: f64) -> bool {
    let range = |read: fn(&Pairing) -> f64| {
        let values = recent.iter().map(|(_, pairing)| read(pairing));
        (values.clone().fold(f64::INFINITY, f64::min), values.fold(0.0, f64::max))
    };
    let (least_counted, most_counted) = range(|one| one.counted_bps);
    let (least_demand, most_demand) = range(|one| one.demand_bps);
    let exceeds =
        |high: f64, low: f64, factor: f64| high > low * factor && high - low > latest.capacity_bps * SIGNIFICANT_SHARE;
    let may_exceed = recent.iter().any(|(_, pairing)| pairing.may_exceed);
    exceeds(least_counted, most_demand, max_correction)
        || !may_exceed && exceeds(least_demand, most_counted, max_correction * EXCESS_LENIENCE)
}

fn describe(pairing: Pairing, settings: &Settings) -> Doubt {
    let link = pairing.link.and_then(|id| settings.links.get(id.index()));
    let likely_cause = match (link, pairing.demand_bps / pairing.counted_bps) {
        (None, ..1.0) => "the demand lacks a router or a family, or has the wrong unit or sampling rate",
        (None, _) => "the demand includes inbound traffic, or has the wrong unit or sampling rate",
        (_, ..0.05) => "it is not sampled, its interface index has changed, or the sampling rate is missing",
        (_, ..1.0) => "samples are being lost, some inputs are not sampled, or the sampling rate is too low",
        (_, ..2.5) => "its traffic is sampled twice, as it enters and as it leaves",
        _ => "the sampling rate is too high",
    };
    let (counted, demand) = (Bps(pairing.counted_bps), Bps(pairing.demand_bps));
    let gap = match link {
        Some(link) => format!("link {} carries {counted} by its counters, but {demand} by its flows", link.name),
        None => format!("the links carry {counted} by their counters, but demand is {demand}"),
    };
    let doubt = Doubt::new(DoubtCause::Mismatch, format!("{gap}; most likely {likely_cause}"));
    Doubt { exporter: link.and_then(|link| link.exporter), ..doubt }
}
