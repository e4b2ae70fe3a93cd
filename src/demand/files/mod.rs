//! Demand from files: the last good set, and whether it can be trusted.
//!
//! `read` fetches each file, `parse` judges it, `rows` and `columns` find its cells, `sample` reads them, and `combine`
//! makes one rate for each prefix.

mod columns;
mod combine;
mod error;
mod number;
mod parse;
mod read;
mod rows;
mod sample;
mod time;
mod unit;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub(super) use combine::add_up;
pub use error::DemandError;
use error::RefusalCause;
pub use read::FileDemand;

use super::status::{DemandStatus, Doubt, DoubtCause, spoken};
use crate::model::Bps;
use crate::settings::DemandSettings;

const MAX_LOGGED_ROWS: usize = 20;

#[derive(Default)]
pub(super) struct DemandFiles(Mutex<LoadedFiles>);

#[derive(Default)]
struct LoadedFiles {
    demand: Arc<FileDemand>,
    total_bps: f64,
    /// When the files were read, and how old they were then.
    read: Option<(Instant, Duration)>,
    /// The total before it collapsed, and when that was.
    collapse: Option<(f64, Instant)>,
    errors: [u64; RefusalCause::NAMES.len()],
}

impl DemandFiles {
    pub fn load(&self, files: &[PathBuf], settings: &DemandSettings) -> Result<(), DemandError> {
        let previous = self.demand();
        let read = match settings.files.first() {
            Some(pattern) if files.is_empty() => {
                Err(RefusalCause::Missing.error("no such demand file").in_file(pattern))
            }
            _ => previous.read_again(files, settings),
        };
        let demand = read.inspect_err(|error| self.0.lock().errors[error.cause as usize] += 1)?;
        if demand.warnings != previous.warnings {
            let shown = demand.warnings.iter().take(MAX_LOGGED_ROWS);
            shown.for_each(|warning| tracing::warn!("{warning}; the row is left out"));
        }
        let (now, total_bps) = (Instant::now(), demand.total_bps());
        let mut state = self.0.lock();
        let (usual, since) = state.collapse(settings, now).unwrap_or((state.total_bps, now));
        state.collapse = (total_bps < usual * settings.collapse_share).then_some((usual, since));
        state.read = demand.modified.map(|modified| (now, modified.elapsed().unwrap_or_default()));
        (state.demand, state.total_bps) = (Arc::new(demand), total_bps);
        Ok(())
    }

    /// Forgets the demand, when the settings no longer name files.
    pub fn clear(&self) {
        let mut state = self.0.lock();
        *state = LoadedFiles { errors: state.errors, ..LoadedFiles::default() };
    }

    pub fn demand(&self) -> Arc<FileDemand> {
        Arc::clone(&self.0.lock().demand)
    }

    /// Fills in the files' part of the status, and says whether they hold any traffic.
    pub fn report(&self, settings: &DemandSettings, now: Instant, status: &mut DemandStatus) -> bool {
        let state = self.0.lock();
        let age = state.read.map(|(read, age)| age + now.saturating_duration_since(read));
        status.file_age_seconds = age.map(|age| age.as_secs_f64());
        status.bad_rows = state.demand.bad_rows;
        status.file_errors.extend(RefusalCause::NAMES.into_iter().zip(state.errors));
        status.doubt = if settings.files.is_empty() {
            None
        } else if state.demand.rates.is_empty() {
            Some(Doubt::new(DoubtCause::NoDemand, "no demand file has been read"))
        } else if let Some(limit) = settings.max_file_age.filter(|&limit| age > Some(limit)) {
            Some(Doubt::new(
                DoubtCause::Stale,
                format!("the demand files have not been written for over {}", spoken(limit)),
            ))
        } else {
            state.collapse(settings, now).map(|(usual, _)| {
                let (from, to, hold) = (Bps(usual), Bps(state.total_bps), spoken(settings.max_hold));
                let detail = format!("the demand files' total fell from {from} to {to}; it is believed after {hold}");
                Doubt::new(DoubtCause::Collapse, detail)
            })
        };
        state.total_bps > 0.0
    }
}

impl LoadedFiles {
    fn collapse(&self, settings: &DemandSettings, now: Instant) -> Option<(f64, Instant)> {
        self.collapse.filter(|&(usual, since)| {
            self.total_bps < usual * settings.collapse_share && now.saturating_duration_since(since) < settings.max_hold
        })
    }
}
