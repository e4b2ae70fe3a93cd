//! Demand from flows: outbound traffic by routed prefix, over a sliding window.
//!
//! There are two locks. The `intake` is small and is held only briefly, so the status never waits. The `window` has a
//! row for each prefix with traffic, and a snapshot holds it for one pass over them.

mod counters;
mod exits;
mod exporter;
mod gauges;
mod handover;
mod intake;
mod listener;
mod ranges;
mod roster;
mod rows;
mod rules;
mod series;
mod store;
mod unrouted;
mod window;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use parking_lot::Mutex;

use gauges::Gauges;
use intake::Intake;
pub use listener::FlowListener;
use ranges::AddressRanges;
use window::PrefixWindow;

use super::counters::FlowTotal;
use super::status::{DemandSnapshot, DemandStatus, Doubt};
use crate::model::PrefixIndex;
use crate::settings::Settings;

pub(super) struct Flows {
    /// Never held while waiting for `window`.
    intake: Mutex<Intake>,
    window: Mutex<PrefixWindow>,
    kernel_drops: AtomicU64,
    warned_of_default_route: AtomicBool,
    saving_fails: AtomicBool,
}

impl Flows {
    pub fn new(settings: &Settings) -> Flows {
        Flows {
            intake: Mutex::new(Intake::new(settings)),
            window: Mutex::new(PrefixWindow::new()),
            kernel_drops: AtomicU64::new(0),
            warned_of_default_route: AtomicBool::new(false),
            saving_fails: AtomicBool::new(false),
        }
    }

    pub fn reconfigure(&self, settings: &Settings) {
        let mut window = self.window.lock();
        let relinked = self.intake.lock().reconfigure(settings);
        if relinked {
            window.forget_exits();
        }
    }

    pub fn set_routes(&self, routes: Arc<PrefixIndex>) {
        if self.intake.lock().settings.flow_listen.is_empty() || self.window.lock().has_routes(&routes) {
            return;
        }
        let has_default = routes.prefixes().iter().any(|prefix| prefix.prefix_len() == 0);
        let ranges = AddressRanges::new(&routes);
        self.window.lock().set_routes(routes, ranges);
        let mut intake = self.intake.lock();
        intake.has_routes = true;
        if has_default && intake.rules.are_blind() && !self.warned_of_default_route.swap(true, Ordering::Relaxed) {
            tracing::warn!(
                "inbound flows may match the default route and count as demand; set each link's `interfaces`, or \
                 `demand.internal_prefixes`"
            );
        }
    }

    pub fn receive(&self, source: SocketAddr, datagram: &[u8], now: Instant) {
        let outbound = self.intake.lock().receive(source, datagram, now);
        if let Some((bookings, clock)) = outbound {
            self.window.lock().add(&bookings, clock, now);
        }
    }

    /// Fills in the flows' part of the status. Gives their total, or why they hold no traffic.
    pub fn report(&self, now: Instant, status: &mut DemandStatus) -> Result<FlowTotal, Doubt> {
        status.kernel_drops = self.kernel_drops.load(Ordering::Relaxed);
        let mut intake = self.intake.lock();
        intake.report(now, status);
        intake.gauges(now).map(Gauges::total).ok_or_else(|| intake.absence())
    }

    /// The flows' demand, unsorted.
    pub fn snapshot(&self, now: Instant) -> DemandSnapshot {
        let mut window = self.window.lock();
        let mut intake = self.intake.lock();
        let statistic = intake.settings.statistic;
        let run = intake
            .gauges(now)
            .map(|gauges| (gauges.clock, gauges.current, gauges.demand_slots(), gauges.typical_duration()));
        drop(intake);
        let Some((clock, current, slots, delay)) = run else {
            window.advance(None, 0);
            return DemandSnapshot::default();
        };
        window.advance(Some(clock), current);
        window.snapshot(slots, statistic, delay)
    }

    pub fn restore(&self, state_dir: &Path, now: Instant) {
        let saved = store::read(state_dir);
        self.intake.lock().restore(saved, now);
    }

    pub fn save(&self, state_dir: &Path) {
        let mut intake = self.intake.lock();
        if !std::mem::take(&mut intake.unsaved) {
            return;
        }
        let saved = intake.saved();
        drop(intake);
        let error = store::write(state_dir, saved).err();
        let failed_before = self.saving_fails.swap(error.is_some(), Ordering::Relaxed);
        if let Some(error) = error {
            self.intake.lock().unsaved = true;
            if !failed_before {
                tracing::warn!("{}: flow templates cannot be saved: {error}", state_dir.display());
            }
        }
    }
}
