//! The history on disk: one small file for each period, so that a crash or damage costs only the periods that it hits.
//!
//! A file has a mark, a version, the period's start and total, each prefix with its rate, and a CRC-32 of all that.
//! Files are not synced: the checksum finds one that a power cut has spoilt.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::table::{History, MAX_PREFIXES};
use crate::demand::Period;
use crate::wire::Cursor;

const FOLDER: &str = "demand-history";
const EXTENSION: &str = "period";
const MARK: &[u8] = b"evenkeel period";
const VERSION: u8 = 1;
const MAX_FILE_BYTES: u64 = 64 + 21 * MAX_PREFIXES as u64;
/// One byte has a prefix's family and length: IPv6 lengths count from here.
const IPV6_LENGTHS: u8 = 33;

/// The large prefixes of one period, and the total of all.
struct StoredPeriod {
    period: Period,
    total_bps: f64,
}

pub(super) struct HistoryFolder {
    path: PathBuf,
    /// The total of each period that has a file, by its start in milliseconds.
    saved: BTreeMap<i64, f64>,
    is_failing: bool,
}

impl HistoryFolder {
    pub fn new(state_dir: &Path) -> HistoryFolder {
        HistoryFolder { path: state_dir.join(FOLDER), saved: BTreeMap::new(), is_failing: false }
    }

    /// Reads what can be read, and deletes the rest.
    pub fn load(&mut self) -> History {
        let mut history = History::default();
        let mut faults = Vec::new();
        for path in period_files(&self.path).unwrap_or_default() {
            match read(&path) {
                Ok(StoredPeriod { period, total_bps }) => {
                    history.add(period.start, &period.rates, total_bps);
                    self.saved.insert(milliseconds(period.start), total_bps);
                }
                Err(error) => {
                    faults.push(format!("{}: {error}", path.display()));
                    let _ = fs::remove_file(path);
                }
            }
        }
        if let Some(first) = faults.first() {
            tracing::warn!(periods = faults.len(), "part of the demand history is lost; {first}");
        }
        history
    }

    /// Makes the files match the history. A failure is logged once, and mended by a later call.
    pub fn save(&mut self, history: &History) {
        let result = self.try_to_save(history);
        if let Some(error) = result.as_ref().err().filter(|_| !self.is_failing) {
            tracing::warn!("{}: the demand history cannot be saved: {error}", self.path.display());
        }
        self.is_failing = result.is_err();
    }

    fn try_to_save(&mut self, history: &History) -> io::Result<()> {
        let wanted: BTreeMap<i64, usize> = (0..history.len()).map(|at| (milliseconds(history.start(at)), at)).collect();
        let folder = &self.path;
        self.saved.retain(|&start, _| {
            let is_wanted = wanted.contains_key(&start);
            if !is_wanted {
                let _ = fs::remove_file(file_of(folder, start));
            }
            is_wanted
        });
        fs::create_dir_all(folder)?;
        for (start, period) in wanted {
            if self.saved.get(&start) != Some(&history.total_bps(period)) {
                let path = file_of(folder, start);
                // It is made anew, so that a link of that name is not followed.
                let _ = fs::remove_file(&path);
                let written = File::create_new(&path)
                    .and_then(|mut file| io::Write::write_all(&mut file, &encode(history, period)));
                written.inspect_err(|_| _ = fs::remove_file(&path))?;
                self.saved.insert(start, history.total_bps(period));
            }
        }
        Ok(())
    }
}

/// The periods that a daemon has kept, oldest first. It changes nothing, and leaves out what it cannot read.
///
/// Where the tail went is not stored, so each period's tail is shared among its large prefixes.
pub fn stored_periods(state_dir: &Path) -> Result<Vec<Period>, String> {
    let folder = state_dir.join(FOLDER);
    let files = period_files(&folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    let mut periods = Vec::new();
    for path in files {
        match read(&path) {
            Ok(StoredPeriod { mut period, total_bps }) => {
                let known_bps: f64 = period.rates.iter().map(|(_, rate)| rate).sum();
                period.rates.iter_mut().for_each(|(_, rate)| *rate *= total_bps / known_bps);
                period.rates.sort_unstable_by_key(|&(prefix, _)| prefix);
                periods.push(period);
            }
            Err(error) => tracing::warn!("{}: {error}; the period is left out", path.display()),
        }
    }
    Ok(periods)
}

fn milliseconds(start: f64) -> i64 {
    (start * 1000.0).round() as i64
}

fn file_of(folder: &Path, start: i64) -> PathBuf {
    folder.join(format!("{start}.{EXTENSION}"))
}

/// The start that a file's name gives.
fn start_of(path: &Path) -> Option<i64> {
    path.file_name()?.to_str()?.strip_suffix(EXTENSION)?.strip_suffix('.')?.parse().ok()
}

/// Oldest first.
fn period_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)?.filter_map(|entry| Some(entry.ok()?.path()));
    let mut files: Vec<PathBuf> = paths.filter(|path| start_of(path).is_some() && path.is_file()).collect();
    files.sort_by_cached_key(|path| start_of(path));
    Ok(files)
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_be_bytes()
}

fn encode(history: &History, period: usize) -> Vec<u8> {
    let mut bytes =
        [MARK, &[VERSION], &history.start(period).to_be_bytes(), &history.total_bps(period).to_be_bytes()].concat();
    for (prefix, rate) in history.prefixes().zip(history.rates(period)).filter(|(_, rate)| *rate > 0.0) {
        let (length, significant) = (prefix.prefix_len(), usize::from(prefix.prefix_len().div_ceil(8)));
        match prefix.addr() {
            IpAddr::V4(address) => bytes.extend([length].iter().chain(&address.octets()[..significant])),
            IpAddr::V6(address) => bytes.extend([IPV6_LENGTHS + length].iter().chain(&address.octets()[..significant])),
        }
        bytes.extend(rate.to_be_bytes());
    }
    bytes.extend(checksum(&bytes));
    bytes
}

fn read(path: &Path) -> io::Result<StoredPeriod> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
    let damaged = || io::Error::other("it is damaged");
    let (body, _) = bytes.split_last_chunk().filter(|(body, sum)| checksum(body) == **sum).ok_or_else(damaged)?;
    let mut fields = Cursor(body.strip_prefix(MARK).ok_or_else(damaged)?);
    match fields.u8().ok_or_else(damaged)? {
        VERSION => decode(fields)
            .filter(|stored| start_of(path) == Some(milliseconds(stored.period.start)))
            .ok_or_else(damaged),
        other => Err(io::Error::other(format!("it has version {other}, and this build reads version {VERSION}"))),
    }
}

fn decode(mut fields: Cursor<'_>) -> Option<StoredPeriod> {
    let (start, total_bps) = (f64::from_be_bytes(fields.array()?), f64::from_be_bytes(fields.array()?));
    let mut rates = Vec::new();
    while let Some(kind) = fields.u8() {
        let ipv6_length = kind.checked_sub(IPV6_LENGTHS);
        let length = ipv6_length.unwrap_or(kind);
        let significant = fields.take(length.div_ceil(8).into())?;
        let mut octets = [0; 16];
        octets.get_mut(..significant.len())?.copy_from_slice(significant);
        let address: IpAddr = match ipv6_length {
            Some(_) => Ipv6Addr::from(octets).into(),
            None => Ipv4Addr::from(*octets.first_chunk::<4>()?).into(),
        };
        let rate = Some(f32::from_be_bytes(fields.array()?)).filter(|rate| rate.is_finite() && *rate > 0.0)?;
        rates.push((IpNet::new(address, length).ok()?.trunc(), rate.into()));
    }
    (start.is_finite() && total_bps.is_finite()).then_some(StoredPeriod { period: Period { start, rates }, total_bps })
}
