//! How much traffic goes where: from files, from flows, or from both added up.

mod files;
mod statistic;
mod status;

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;

use files::Files;
pub use files::{DemandError, FileDemand};
pub use status::{DemandSnapshot, DemandStatus, Doubt, ExporterStatus};

use crate::model::PrefixIndex;
use crate::settings::{DemandSettings, Settings};

/// Every source of demand.
pub struct Demand {
    settings: ArcSwap<DemandSettings>,
    files: Files,
}

pub struct FlowListener(SocketAddr);

impl FlowListener {
    pub fn local_addr(&self) -> SocketAddr {
        self.0
    }
}

impl Demand {
    pub fn new(settings: &Settings) -> Demand {
        Demand { settings: ArcSwap::from_pointee(settings.demand.clone()), files: Files::default() }
    }

    pub fn reconfigure(&self, settings: &Settings) {
        self.settings.store(Arc::new(settings.demand.clone()));
        if settings.demand.files.is_empty() {
            self.files.clear();
        }
    }

    /// Reads every file that the globs match now. On error the last good ones stay. Blocks.
    pub fn load_files(&self, files: &[PathBuf]) -> Result<(), DemandError> {
        self.files.load(files, &self.settings.load_full())
    }

    pub fn set_routes(&self, _: Arc<PrefixIndex>) {}

    pub fn listen(self: &Arc<Self>, _: SocketAddr) -> io::Result<FlowListener> {
        Err(io::Error::other("this build cannot read flows"))
    }

    pub fn restore_templates(&self, _: &Path) {}

    pub fn save_templates(&self, _: &Path) {}

    pub fn status(&self, now: Instant) -> DemandStatus {
        let mut status = DemandStatus::default();
        if !self.files.report(&self.settings.load(), now, &mut status) {
            status.doubt.get_or_insert_with(|| Doubt::new(Doubt::NO_DEMAND, "there is no traffic"));
        }
        status
    }

    pub fn snapshot(&self, _: Instant) -> DemandSnapshot {
        DemandSnapshot { rates: files::add_up(self.files.demand().rates.clone()), ..DemandSnapshot::default() }
    }
}
