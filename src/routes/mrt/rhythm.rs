//! How often each table is dumped, so that dumps which stop are missed with no setting.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use serde::{Deserialize, Serialize};

use super::LoadTime;
use super::dump::{Dump, DumpDeadline};
use super::label::TableLabel;
use crate::durable;

/// This many similar gaps in a row show a schedule.
const REGULAR_GAPS: u32 = 3;
const PERIODS_ALLOWED: u32 = 3;
/// Gaps are similar within a quarter, plus this.
const JITTER: Duration = Duration::from_secs(2);
/// Nothing shorter counts as a schedule, or as a silence.
const SHORTEST_SPAN: Duration = Duration::from_secs(10);
/// Dumps that are further apart never age.
const LONGEST_PERIOD: Duration = Duration::from_secs(31 * 86_400);

const FILE_NAME: &str = "dump-periods.json";
const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 16 << 20;

#[derive(Serialize, Deserialize)]
struct StoredDumpPeriods {
    version: u32,
    /// By router, table and family.
    seconds: BTreeMap<String, u32>,
}

/// Consecutive gaps of about the same length.
#[derive(Clone, Copy, Default)]
struct SimilarGaps {
    count: u32,
    shortest: Duration,
    longest: Duration,
    total: Duration,
}

impl SimilarGaps {
    fn and(self, gap: Duration) -> SimilarGaps {
        let (shortest, longest) = (self.shortest.min(gap), self.longest.max(gap));
        if self.count > 0 && longest <= shortest + shortest / 4 + JITTER {
            SimilarGaps { count: self.count.saturating_add(1), shortest, longest, total: self.total + gap }
        } else {
            SimilarGaps { count: 1, shortest: gap, longest: gap, total: gap }
        }
    }
}

struct LatestDump {
    /// The time in the dump. A file that is copied or touched again keeps it, and is no new dump.
    second: u32,
    modified: SystemTime,
    /// Its age at an instant.
    age: (Duration, Instant),
}

#[derive(Default)]
struct TableRhythm {
    period: Option<Duration>,
    latest: Option<LatestDump>,
    gaps: SimilarGaps,
    /// How many dumps in a row came too late for the period.
    late: u32,
}

impl TableRhythm {
    fn note(&mut self, label: &TableLabel, time: LoadTime) {
        let age = match &self.latest {
            Some(latest) if latest.second == label.time => return,
            Some(latest) => {
                self.note_gap(label.modified.duration_since(latest.modified).unwrap_or_default());
                // We saw it come, so the writer's clock does not matter.
                Duration::ZERO
            }
            None => time.age_of(label.modified),
        };
        self.latest = Some(LatestDump { second: label.time, modified: label.modified, age: (age, time.now) });
    }

    fn note_gap(&mut self, gap: Duration) {
        self.gaps = self.gaps.and(gap.min(LONGEST_PERIOD * 2));
        self.late = if self.period.is_some_and(|period| gap > allowance(period)) { self.late + 1 } else { 0 };
        // A burst of dumps by hand, between two scheduled ones, is no new schedule.
        let has_lasted = self.gaps.total >= self.period.unwrap_or_default().max(SHORTEST_SPAN);
        if self.gaps.count >= REGULAR_GAPS && has_lasted && self.gaps.longest <= LONGEST_PERIOD {
            (self.period, self.late) = (Some(self.gaps.total / self.gaps.count), 0);
        } else if self.late >= REGULAR_GAPS {
            self.period = None;
        }
    }

    /// Updates that are logged after a table keep it fresh.
    fn deadline(&self, updates_age: Duration, now: Instant) -> Option<DumpDeadline> {
        let (period, (age, measured)) = (self.period?, self.latest.as_ref()?.age);
        let silence = age.saturating_add(now - measured).min(updates_age);
        Some(DumpDeadline { at: now + allowance(period).saturating_sub(silence), period })
    }
}

fn allowance(period: Duration) -> Duration {
    (period * PERIODS_ALLOWED).max(SHORTEST_SPAN)
}

/// The rhythm of every table.
#[derive(Default)]
pub struct DumpRhythms {
    tables: BTreeMap<String, TableRhythm>,
    /// Where the periods outlast a restart, and what is there. A dead router's last dump would pass for a static file.
    stored: Option<(PathBuf, BTreeMap<String, u32>)>,
}

impl DumpRhythms {
    pub fn keep_in(&mut self, state_dir: &Path) {
        let path = state_dir.join(FILE_NAME);
        let seconds = read(&path).unwrap_or_else(|error| {
            tracing::warn!("{}: {error}; the periods of dumps will be learnt again", path.display());
            BTreeMap::new()
        });
        for (key, &seconds) in &seconds {
            self.tables.entry(key.clone()).or_default().period.get_or_insert(Duration::from_secs(seconds.into()));
        }
        self.stored = Some((path, seconds));
    }

    /// Gives each dump its deadline. If these are all that there are, other tables are forgotten.
    pub fn note(&mut self, dumps: &mut [Dump], are_all: bool, time: LoadTime) {
        let mut unseen = std::mem::take(&mut self.tables);
        for dump in dumps {
            let mut labels: Vec<_> = dump.tables.iter().map(|table| &table.label).collect();
            labels.sort_by_key(|label| label.time);
            let newest: BTreeMap<_, _> = labels.into_iter().filter_map(|label| Some((key(label)?, label))).collect();
            let mut deadlines = Vec::new();
            for (key, label) in newest {
                let mut rhythm = unseen.remove(&key).unwrap_or_default();
                rhythm.note(label, time);
                deadlines.extend(rhythm.deadline(dump.updates_age, time.now));
                self.tables.insert(key, rhythm);
            }
            dump.deadline = deadlines.into_iter().min_by_key(|deadline| deadline.at);
        }
        if !are_all {
            self.tables.append(&mut unseen);
        }
        self.save();
    }

    fn save(&mut self) {
        let Some((path, stored)) = &mut self.stored else { return };
        let whole_seconds = |rhythm: &TableRhythm| Some(rhythm.period?.as_secs_f64().ceil() as u32);
        let periods = self.tables.iter().filter_map(|(key, rhythm)| Some((key.clone(), whole_seconds(rhythm)?)));
        let seconds: BTreeMap<_, _> = periods.collect();
        let is_close = |(new, old): (&u32, &u32)| new.abs_diff(*old) <= 1 + old / 10;
        if seconds.keys().eq(stored.keys()) && seconds.values().zip(stored.values()).all(is_close) {
            return;
        }
        let contents = StoredDumpPeriods { version: VERSION, seconds };
        match serde_json::to_vec(&contents).map_err(io::Error::from).and_then(|bytes| durable::replace(path, &bytes)) {
            Ok(()) => *stored = contents.seconds,
            Err(error) => tracing::warn!("{}: cannot store the periods of dumps: {error}", path.display()),
        }
    }
}

/// `None` for a table with no routes, and for one that only updates have made.
fn key(label: &TableLabel) -> Option<String> {
    let family = label.family.filter(|_| label.prefixes > 0)?;
    let router = label.router.clone().or(label.router_id.map(|id| id.to_string())).unwrap_or_default();
    Some(format!("{router}/{}/{}", label.view, family.name()))
}

fn read(path: &Path) -> io::Result<BTreeMap<String, u32>> {
    let file = match std::fs::File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeMap::new()),
        file => file?,
    };
    match serde_json::from_reader(io::BufReader::new(file.take(MAX_FILE_BYTES)))? {
        StoredDumpPeriods { version: VERSION, seconds } => Ok(seconds),
        StoredDumpPeriods { version, .. } => {
            Err(io::Error::other(format!("it has version {version}, and this build reads version {VERSION}")))
        }
    }
}
