//! How much traffic goes where: from files, flows and a query, added up.
//!
//! `files` reads what people and collectors save. `wire` decodes datagrams, for `flows` as they arrive and for
//! `capture` from a recording. `query` asks a flow store, and `counters` checks the sum against the links.
//! Whenever demand looks incomplete, the status has a [`Doubt`] and the policy is held.

mod capture;
mod counters;
pub mod encode;
mod files;
mod flows;
pub mod history;
mod period;
mod query;
mod statistic;
mod status;
mod wire;

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use ipnet::IpNet;
use parking_lot::Mutex;

pub use capture::FlowCapture;
use counters::{DemandTotals, LinkCounters};
use files::GuardedDemand;
pub use files::{DemandError, FileDemand};
pub use flows::FlowListener;
use flows::Flows;
use history::{History, HistoryKeeper};
pub use period::{Period, present_rates};
use query::DemandQuery;
pub use query::check_key_files;
pub use status::{DemandSnapshot, DemandStatus, Doubt, DoubtCause, ExporterStatus, LinkReading, QueryKind};
#[cfg(feature = "internals")]
pub use {
    capture::each_datagram,
    counters::sum_of_series,
    wire::{DatagramFault, DecodedDatagram, Decoder, Fate, FlowRecord, Protocol},
};

use crate::model::PrefixIndex;
use crate::settings::Settings;

/// Every source of demand.
pub struct Demand {
    settings: Arc<ArcSwap<Settings>>,
    files: GuardedDemand,
    flows: Arc<Flows>,
    query: Mutex<Option<DemandQuery>>,
    counters: Mutex<LinkCounters>,
    history: Mutex<HistoryKeeper>,
}

impl Demand {
    pub fn new(settings: &Settings) -> Demand {
        Demand {
            settings: Arc::new(ArcSwap::from_pointee(settings.clone())),
            query: Mutex::default(),
            counters: Mutex::default(),
            files: GuardedDemand::default(),
            flows: Arc::new(Flows::new(settings)),
            history: Mutex::default(),
        }
    }

    /// Keeps the templates, and the window unless its length or a sampling rate changes. Files must be loaded again.
    pub fn reconfigure(&self, settings: &Settings) {
        let old = self.settings.swap(Arc::new(settings.clone()));
        if settings.demand.files.is_empty() {
            self.files.clear();
        } else if old.demand.files != settings.demand.files {
            self.files.expect_change();
        }
        self.flows.reconfigure(settings);
        self.counters.lock().reconfigure(&old, settings);
        self.query.lock().take_if(|query| Some(&query.settings) != settings.demand.query.as_ref());
    }

    /// Starts asking the servers that the settings name, where that is not yet under way.
    pub fn start_queries(&self) {
        let settings = self.settings.load();
        if let Some(query) = &settings.demand.query {
            self.query.lock().get_or_insert_with(|| DemandQuery::start(query, &self.settings));
        }
        self.counters.lock().start_query(&settings);
    }

    /// Asks the demand query once, and `with_past` for its history too, for a command that does not stay. Blocks.
    pub fn load_query(&self, with_past: bool) -> Result<(), String> {
        let settings = self.settings.load_full();
        let query = settings.demand.query.as_ref().map(|query| DemandQuery::asked_once(query, &settings, with_past));
        *self.query.lock() = query.transpose()?;
        Ok(())
    }

    /// Reads every file that the globs match now. On error the last good ones stay. Blocks.
    pub fn load_files(&self, files: &[PathBuf]) -> Result<(), DemandError> {
        self.files.load(files, &self.settings.load_full())
    }

    /// The past from the query, or else from timestamped files, oldest first. It is the same `Arc` until they are read again.
    pub fn recorded_periods(&self) -> Arc<Vec<Period>> {
        let of_query = self.query.lock().as_ref().and_then(DemandQuery::past_periods);
        of_query.unwrap_or_else(|| Arc::clone(&self.files.latest().periods))
    }

    /// Makes the history outlast the process.
    pub fn keep_history(&self, state_dir: &Path) {
        *self.history.lock() = HistoryKeeper::in_folder(state_dir);
    }

    /// Brings the history up to date, as [`HistoryKeeper::update`] does. Blocks, and logs its own trouble.
    pub fn remember(&self, settings: &Settings, present: Option<&[(IpNet, f64)]>, unix_now: f64) -> Arc<History> {
        self.history.lock().update(settings, &self.recorded_periods(), present, unix_now)
    }

    /// Sets the prefixes that flows are attributed to. None are counted before the first call.
    pub fn set_routes(&self, routes: Arc<PrefixIndex>) {
        self.flows.set_routes(routes);
    }

    pub fn listen(&self, address: SocketAddr) -> io::Result<FlowListener> {
        FlowListener::start(Arc::clone(&self.flows), address)
    }

    /// Takes a datagram as a listener would.
    #[cfg(feature = "internals")]
    pub fn receive(&self, source: SocketAddr, datagram: &[u8], now: Instant) {
        self.flows.receive(source, datagram, now);
    }

    /// To be called before [`Demand::listen`]. Blocks, and logs its own trouble.
    pub fn restore_templates(&self, state_dir: &Path) {
        self.flows.restore(state_dir, Instant::now());
    }

    /// Writes only if something has changed. Blocks, and logs its own trouble.
    pub fn save_templates(&self, state_dir: &Path) {
        self.flows.save(state_dir);
    }

    /// Cheap: it never waits for a load or a snapshot.
    pub fn status(&self, now: Instant) -> DemandStatus {
        let settings = self.settings.load();
        let mut status = DemandStatus::default();
        self.files.report(&settings.demand, now, &mut status);
        let mut totals = DemandTotals { flows: None, files_bps: self.files.total_bps(), query_bps: 0.0 };
        if let Some(query) = &*self.query.lock() {
            query.report(&settings, now, &mut status);
            totals.query_bps = query.answers.total_bps();
        }
        // Files that have not been read, or a query that fails, explain the lack of traffic themselves.
        let needs_flows = totals.files_bps + totals.query_bps <= 0.0 && status.doubts.is_empty();
        match self.flows.report(now, &mut status) {
            Ok(flows) => totals.flows = Some(flows),
            Err(_) if !needs_flows => {}
            Err(_) if settings.demand.flow_listen.is_empty() => {
                status
                    .doubts
                    .push(Doubt::new(DoubtCause::NoDemand, "every rate in the demand files or the answer is zero"));
            }
            Err(no_flows) => status.doubts.push(no_flows),
        }
        self.counters.lock().report(&totals, &settings, now, &mut status);
        status.doubts.sort_by_key(|doubt| doubt.cause);
        status
    }

    /// Blocks.
    pub fn snapshot(&self, now: Instant) -> DemandSnapshot {
        let mut snapshot = self.flows.snapshot(now);
        let settings = self.settings.load();
        let answer = self.query.lock().as_ref().map(|query| query.answers.believed(&settings.demand, now));
        for reading in answer.into_iter().chain([self.files.believed(&settings.demand, now)]) {
            snapshot.rates.extend_from_slice(&reading.rates);
        }
        if let Some(correction) = self.counters.lock().correction(&settings) {
            snapshot.rates.iter_mut().for_each(|(_, rate)| *rate *= correction);
        }
        snapshot.rates = files::add_up(snapshot.rates);
        snapshot
    }
}
