//! Reading a set of demand files, all or nothing.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use ipnet::IpNet;

use super::combine::{add_up, combine};
use super::error::{DemandError, RefusalCause};
use super::parse::parse;
use crate::demand::Period;
use crate::progress;
use crate::settings::DemandSettings;
use crate::text::printable;

const MAX_LOGGED: usize = 20;
const MAX_FILES: usize = 10_000;
pub(in crate::demand) const MAX_FILE_BYTES: u64 = 256 << 20;
pub(super) const MAX_ROWS: usize = 5_000_000;

/// What a set of files holds.
#[derive(Debug, Default)]
pub struct FileDemand {
    /// Bit/s, sorted.
    pub rates: Vec<(IpNet, f64)>,
    /// Every period of the rows that have a time, oldest first, whatever `window` is.
    pub periods: Arc<Vec<Period>>,
    pub bad_rows: u64,
    /// In an answer, the bad rows' share of the traffic; 1 if that of one is unknown.
    pub(in crate::demand) left_out_share: f64,
    /// The first few bad rows of each file, with its name and their lines.
    pub warnings: Vec<String>,
    /// How each file was read, where another reading is possible.
    pub remarks: Vec<String>,
    /// When the demand was written: the oldest file, with all timestamped ones counting as their newest.
    pub(super) modified: Option<SystemTime>,
    /// What each file without times holds, sorted, in its own unit.
    pub(super) untimed_files: BTreeMap<PathBuf, Vec<(IpNet, f64)>>,
    /// The rows of each file that ended in a newline.
    whole_files: HashMap<PathBuf, usize>,
}

impl FileDemand {
    pub fn read(files: &[PathBuf], settings: &DemandSettings) -> Result<FileDemand, DemandError> {
        FileDemand::default().read_again(files, settings)
    }

    /// Reads a file's contents, or a server's answer, from memory.
    pub fn parse(bytes: &[u8], settings: &DemandSettings) -> Result<FileDemand, DemandError> {
        let parsed = parse(bytes, settings, MAX_ROWS)?;
        let samples = parsed.samples.into_iter().map(|sample| (0, sample)).collect();
        let (rates, periods) = combine(samples, settings).map_err(|(_, error)| error)?;
        Ok(FileDemand {
            rates,
            periods: Arc::new(periods),
            bad_rows: parsed.bad_rows,
            left_out_share: parsed.left_out_share,
            warnings: parsed.warnings,
            remarks: parsed.remarks,
            ..FileDemand::default()
        })
    }

    /// Reads the files' next versions.
    pub(super) fn read_again(&self, files: &[PathBuf], settings: &DemandSettings) -> Result<FileDemand, DemandError> {
        if files.len() > MAX_FILES {
            return Err(
                RefusalCause::TooLarge.error(format!("{} demand files match; the limit is {MAX_FILES}", files.len()))
            );
        }
        let mut demand = FileDemand::default();
        let mut samples = Vec::new();
        let mut newest_timed = None;
        for (position, path) in files.iter().enumerate() {
            let (bytes, modified) = contents(path).map_err(|error| error.in_file(path))?;
            let parsed = parse(&bytes, settings, MAX_ROWS - samples.len()).map_err(|e| e.in_file(path))?;
            if !parsed.is_unended {
                demand.whole_files.insert(path.clone(), parsed.samples.len());
            } else if self.whole_files.get(path).is_some_and(|&rows| parsed.samples.len() < rows) {
                // A cut inside the last number leaves a row that looks sound.
                let why = "it seems cut short: it has lost rows and its final newline; if it is whole, end it with one";
                return Err(RefusalCause::Cut.error(why).in_file(path));
            }
            if parsed.samples.iter().any(|sample| sample.time.is_some()) {
                newest_timed = newest_timed.max(modified);
            } else {
                demand.modified = demand.modified.into_iter().chain(modified).min();
                let amounts = parsed.samples.iter().map(|sample| (sample.prefix, sample.amount.size()));
                demand.untimed_files.insert(path.clone(), add_up(amounts.collect()));
            }
            demand.bad_rows += parsed.bad_rows;
            demand.warnings.extend(parsed.warnings.iter().map(|warning| format!("{}: {warning}", path.display())));
            demand.remarks.extend(parsed.remarks.iter().map(|remark| format!("{}: {remark}", path.display())));
            samples.extend(parsed.samples.into_iter().map(|sample| (position, sample)));
        }
        demand.modified = demand.modified.into_iter().chain(newest_timed).min();
        let (rates, periods) =
            combine(samples, settings).map_err(|(position, error)| error.in_file(&files[position]))?;
        (demand.rates, demand.periods) = (rates, Arc::new(periods));
        Ok(demand)
    }

    pub fn log_warnings(&self) {
        let bad_rows = self.warnings.iter().map(|warning| format!("{warning}; the row is left out"));
        for warning in bad_rows.take(MAX_LOGGED).chain(self.remarks.iter().take(MAX_LOGGED).cloned()) {
            tracing::warn!("{}", printable(&warning));
        }
    }

    pub fn total_bps(&self) -> f64 {
        self.rates.iter().map(|(_, rate)| rate).sum()
    }
}

fn contents(path: &Path) -> Result<(Vec<u8>, Option<SystemTime>), DemandError> {
    let failed = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound => RefusalCause::Missing.error(error),
        _ => RefusalCause::Unreadable.error(error),
    };
    let before = fs::metadata(path).map_err(failed)?;
    // Opening a pipe could block for ever.
    if !before.is_file() {
        return Err(RefusalCause::Unreadable.error("it is not a regular file"));
    }
    if before.len() > MAX_FILE_BYTES {
        return Err(RefusalCause::TooLarge.error("it is over the limit of 256 MiB for a demand file"));
    }
    let mut bytes = Vec::with_capacity(before.len() as usize);
    progress::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)).map_err(failed)?;
    let after = fs::metadata(path).map_err(failed)?;
    if after.len() != bytes.len() as u64 || after.modified().ok() != before.modified().ok() {
        return Err(RefusalCause::Cut.error("it changed while it was read; write it under another name and rename it"));
    }
    Ok((bytes, after.modified().ok()))
}
