//! Demand from files: the last good set, and whether it can be trusted.
//!
//! `read` fetches each file and `parse` judges it. `rows` cuts it into cells, as `delimited` text or `json`, and `columns`
//! says which cell holds what. `sample` reads them, `oversights` remarks on a likely misreading, and `combine` makes one
//! rate for each prefix.

mod columns;
mod combine;
mod delimited;
mod destination;
mod error;
mod flow_list;
mod habits;
mod heading;
mod json;
mod number;
mod oversights;
mod parse;
mod read;
mod rows;
mod sample;
mod shrinkage;
mod time;
mod unit;
mod wide;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub(super) use combine::{add_up, summarise_periods};
pub use error::DemandError;
use error::RefusalCause;
pub(super) use json::complaint;
pub use read::FileDemand;
pub(super) use read::MAX_FILE_BYTES;
pub(super) use shrinkage::lost_prefixes;

use super::status::{DemandStatus, Doubt, DoubtCause, spoken};
use crate::settings::{DemandSettings, Settings};

/// The latest good reading of the files or of a query, and the one before it while it looks like a collapse.
#[derive(Default)]
pub(super) struct GuardedDemand(Mutex<LatestReading>);

#[derive(Default)]
struct LatestReading {
    demand: Arc<FileDemand>,
    total_bps: f64,
    /// When the files were read, and how old they were then.
    read: Option<(Instant, Duration)>,
    collapse: Option<Collapse>,
    /// The settings name other files, so the next reading is not compared with this one.
    expects_change: bool,
    errors: [u64; RefusalCause::NAMES.len()],
}

/// The files lack much of what they held.
#[derive(Clone)]
struct Collapse {
    usual: Arc<FileDemand>,
    since: Instant,
    loss: String,
}

impl GuardedDemand {
    pub fn load(&self, files: &[PathBuf], all_settings: &Settings) -> Result<(), DemandError> {
        let settings = &all_settings.demand;
        let read = match settings.files.first() {
            Some(pattern) if files.is_empty() => {
                Err(RefusalCause::Missing.error("no such demand file").in_file(pattern))
            }
            _ => self.latest().read_again(files, settings),
        };
        let demand = read.inspect_err(|error| self.0.lock().errors[error.cause as usize] += 1)?;
        self.accept(demand, all_settings);
        Ok(())
    }

    pub fn accept(&self, demand: FileDemand, all_settings: &Settings) {
        let (settings, previous) = (&all_settings.demand, self.latest());
        if demand.warnings != previous.warnings || demand.remarks.len() != previous.remarks.len() {
            demand.log_warnings();
        }
        let (now, total_bps) = (Instant::now(), demand.total_bps());
        let standing = self.0.lock().collapse(settings, now).cloned();
        let (usual, since) = standing.map_or((previous, now), |collapse| (collapse.usual, collapse.since));
        // A fall from an absurd total is a correction.
        let loss = shrinkage::loss(&usual, &demand, settings.collapse_share)
            .filter(|_| all_settings.is_plausible_demand(usual.total_bps()));
        let mut state = self.0.lock();
        let is_expected = std::mem::take(&mut state.expects_change);
        state.collapse = loss.filter(|_| !is_expected).map(|loss| Collapse { usual, since, loss });
        state.read = demand.modified.map(|modified| (now, modified.elapsed().unwrap_or_default()));
        (state.demand, state.total_bps) = (Arc::new(demand), total_bps);
    }

    /// Forgets the demand, when the settings no longer name files.
    pub fn clear(&self) {
        let mut state = self.0.lock();
        *state = LatestReading { errors: state.errors, ..LatestReading::default() };
    }

    pub fn expect_change(&self) {
        self.0.lock().expects_change = true;
    }

    pub fn latest(&self) -> Arc<FileDemand> {
        Arc::clone(&self.0.lock().demand)
    }

    /// During a collapse this is what the files held before, so that no link looks emptier than it may be.
    pub fn believed(&self, settings: &DemandSettings, now: Instant) -> Arc<FileDemand> {
        let state = self.0.lock();
        Arc::clone(state.collapse(settings, now).map_or(&state.demand, |collapse| &collapse.usual))
    }

    /// Fills in the files' part of the status.
    pub fn report(&self, settings: &DemandSettings, now: Instant, status: &mut DemandStatus) {
        let state = self.0.lock();
        let age = state.read.map(|(read, age)| age + now.saturating_duration_since(read));
        status.file_age_seconds = age.map(|age| age.as_secs_f64());
        status.bad_rows = state.demand.bad_rows;
        status.file_errors.extend(RefusalCause::NAMES.into_iter().zip(state.errors));
        if settings.files.is_empty() {
            return;
        }
        if state.demand.rates.is_empty() {
            status.doubts.push(Doubt::new(DoubtCause::NoDemand, "no demand file has been read"));
        }
        if let Some(limit) = settings.max_file_age.filter(|&limit| age > Some(limit)) {
            let detail = format!("the demand files have not been written for over {}", spoken(limit));
            status.doubts.push(Doubt::new(DoubtCause::Stale, detail));
        }
        drop(state);
        status.doubts.extend(self.collapse_doubt(settings, now));
    }

    pub fn collapse_doubt(&self, settings: &DemandSettings, now: Instant) -> Option<Doubt> {
        let (state, hold) = (self.0.lock(), spoken(settings.max_hold));
        let loss = &state.collapse(settings, now)?.loss;
        let detail = format!("{loss}; it is believed after {hold}, or at once if the daemon is restarted");
        Some(Doubt::new(DoubtCause::Collapse, detail))
    }

    pub fn total_bps(&self) -> f64 {
        self.0.lock().total_bps
    }
}

impl LatestReading {
    fn collapse(&self, settings: &DemandSettings, now: Instant) -> Option<&Collapse> {
        let is_recent = |collapse: &&Collapse| now.saturating_duration_since(collapse.since) < settings.max_hold;
        self.collapse.as_ref().filter(is_recent).filter(|_| settings.collapse_share > 0.0)
    }
}
