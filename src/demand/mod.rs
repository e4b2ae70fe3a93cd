//! How much traffic goes where: from files, from flows, or from both added up.
//!
//! `files` reads what people and collectors save. `wire` decodes datagrams, for `flows` as they arrive and for
//! `capture` from a recording. Whenever demand looks incomplete, the status has a [`Doubt`] and the policy is held.

mod capture;
pub mod encode;
mod files;
mod flows;
pub mod history;
mod period;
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
use files::DemandFiles;
pub use files::{DemandError, FileDemand};
pub use flows::FlowListener;
use flows::Flows;
use history::{History, HistoryKeeper};
pub use period::{Period, present_rates};
pub use status::{DemandSnapshot, DemandStatus, Doubt, DoubtCause, ExporterStatus};
#[cfg(feature = "internals")]
pub use {
    capture::each_datagram,
    wire::{DatagramFault, DecodedDatagram, Decoder, Fate, FlowRecord, Protocol},
};

use crate::model::PrefixIndex;
use crate::settings::Settings;

/// Every source of demand.
pub struct Demand {
    settings: ArcSwap<Settings>,
    files: DemandFiles,
    flows: Arc<Flows>,
    history: Mutex<HistoryKeeper>,
}

impl Demand {
    pub fn new(settings: &Settings) -> Demand {
        Demand {
            settings: ArcSwap::from_pointee(settings.clone()),
            files: DemandFiles::default(),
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
    }

    /// Reads every file that the globs match now. On error the last good ones stay. Blocks.
    pub fn load_files(&self, files: &[PathBuf]) -> Result<(), DemandError> {
        self.files.load(files, &self.settings.load_full())
    }

    /// Every period of the timestamped files, oldest first. It is the same `Arc` until they are read again.
    pub fn recorded_periods(&self) -> Arc<Vec<Period>> {
        Arc::clone(&self.files.latest().periods)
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
        let files_have_traffic = self.files.report(&settings.demand, now, &mut status);
        let files_are_doubted = !status.doubts.is_empty();
        let no_flows = self.flows.report(now, &mut status);
        // Files that have not been read, or have just collapsed, explain the lack of traffic themselves.
        if let Some(no_flows) = no_flows.filter(|_| !files_have_traffic && !files_are_doubted) {
            let no_rates = Doubt::new(DoubtCause::NoDemand, "every rate in the demand files is zero");
            status.doubts.push(if settings.demand.flow_listen.is_empty() { no_rates } else { no_flows });
        }
        status.doubts.sort_by_key(|doubt| doubt.cause);
        status
    }

    /// Blocks.
    pub fn snapshot(&self, now: Instant) -> DemandSnapshot {
        let mut snapshot = self.flows.snapshot(now);
        snapshot.rates.extend_from_slice(&self.files.believed(&self.settings.load().demand, now).rates);
        snapshot.rates = files::add_up(snapshot.rates);
        snapshot
    }
}
