//! MRT dumps: which tables of a set of files count, and whether the set can be trusted.

mod dump;
mod events;
mod label;
mod record;
mod refusal;
mod relay;
mod rhythm;
mod tables;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

pub use dump::{Dump, DumpPeer, DumpTable, position_key};
use events::UpdateLog;
use label::TableLabel;
pub use record::is_mrt;
use refusal::{DumpRefusals, TablesThenAndNow};
use rhythm::DumpRhythms;
use tables::FileContents;

use super::RouteError;
use super::rules::RouteRules;
use super::table::PrefixStore;

/// Changes when a file does.
#[derive(Clone, Copy, PartialEq)]
struct FileStamp {
    modified: SystemTime,
    length: u64,
    inode: u64,
}

impl FileStamp {
    fn of(path: &Path) -> Result<FileStamp, RouteError> {
        let read = || {
            let metadata = path.metadata()?;
            Ok(FileStamp { modified: metadata.modified()?, length: metadata.len(), inode: metadata.ino() })
        };
        read().map_err(|error: std::io::Error| RouteError::new(path, None, error))
    }
}

/// The start of a load, on both clocks.
#[derive(Clone, Copy)]
pub struct LoadTime {
    pub now: Instant,
    pub wall: SystemTime,
}

impl LoadTime {
    pub fn now() -> LoadTime {
        LoadTime { now: Instant::now(), wall: SystemTime::now() }
    }

    fn age_of(self, modified: SystemTime) -> Duration {
        self.wall.duration_since(modified).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct LoadedDumps {
    /// Of the routers whose files are all good.
    pub dumps: Vec<Dump>,
    pub refusals: DumpRefusals,
    /// Malformed routes and updates that no earlier load has counted.
    pub new_malformed: u64,
}

impl LoadedDumps {
    /// Takes the place of `current`, but for the routers whose files were refused. Gives back what it replaces.
    pub fn replace(self, current: &mut Vec<Dump>) -> Vec<Dump> {
        let is_held = |dump: &Dump| self.refusals.holds(&dump.owner()).is_some();
        let (held, replaced) = std::mem::take(current).into_iter().partition(is_held);
        *current = held;
        current.extend(self.dumps);
        current.sort_by_key(|dump| (Reverse(dump.router.clone()), dump.router_ids.first().copied()));
        current.iter_mut().for_each(|dump| dump.refusal = self.refusals.doubt(&dump.owner()).cloned());
        replaced
    }
}

/// Remembers enough between loads to skip replaced files, and to notice a table that is cut.
#[derive(Default)]
pub struct DumpLoader {
    files: HashMap<PathBuf, (FileStamp, FileContents)>,
    /// The malformed routes and updates counted so far in each file.
    counted: HashMap<PathBuf, u64>,
    accepted: Vec<TableLabel>,
    suspects: Vec<TableLabel>,
    pub rhythms: DumpRhythms,
}

impl DumpLoader {
    /// Shows `on_replace` each table that gives way to a newer one.
    pub fn load(
        &mut self,
        paths: &[PathBuf],
        rules: &RouteRules,
        store: &Mutex<PrefixStore>,
        time: LoadTime,
        on_replace: &mut dyn FnMut(&DumpTable),
    ) -> LoadedDumps {
        let (mut files, mut missing) = (Vec::new(), Vec::new());
        for path in paths {
            match FileStamp::of(path) {
                Ok(stamp) => files.push((path, stamp)),
                Err(error) => missing.push(error),
            }
        }
        // Newest first, so that older ones need not be read again.
        files.sort_by_key(|(path, stamp)| Reverse((stamp.modified, *path)));
        files.dedup_by_key(|(path, _)| *path);
        let tables = self.read_tables(&files, rules, store, on_replace);
        let files: Vec<_> = files.iter().map(|(path, _)| *path).collect();
        let read: Vec<_> = tables.iter().map(|table| table.label.clone()).collect();
        let mut refusals = self.check_files(&files, &missing, &read, rules);
        self.check_sizes(&read, &mut refusals);
        let mut loaded = self.assemble(tables, &files, rules, store, time).unwrap_or_else(|error| {
            self.accepted.iter().chain(&read).for_each(|label| refusals.hold(label.owner(), &error));
            refusals.first.get_or_insert(error);
            LoadedDumps::default()
        });
        let is_held = |label: &TableLabel| refusals.holds(&label.owner()).is_some();
        loaded.dumps.retain(|dump| refusals.holds(&dump.owner()).is_none());
        self.accepted.retain(is_held);
        self.accepted.extend(read.into_iter().filter(|label| !is_held(label)));
        self.suspects.retain(is_held);
        self.rhythms.note(&mut loaded.dumps, refusals.first.is_none(), time);
        LoadedDumps { refusals, ..loaded }
    }

    /// The newest of each table in the files.
    fn read_tables(
        &mut self,
        files: &[(&PathBuf, FileStamp)],
        rules: &RouteRules,
        store: &Mutex<PrefixStore>,
        on_replace: &mut dyn FnMut(&DumpTable),
    ) -> Vec<DumpTable> {
        let mut remembered = std::mem::take(&mut self.files);
        let mut tables = Vec::new();
        for &(path, stamp) in files {
            let is_reusable = |(old, contents): &(FileStamp, FileContents)| {
                let still_counts_for_nothing = |label: &TableLabel| {
                    label.router.as_deref() == rules.name_dump(path, label.router_id) && is_replaced(label, &tables)
                };
                *old == stamp && contents.error.is_none() && contents.labels.iter().all(still_counts_for_nothing)
            };
            let entry = remembered.remove(path).filter(is_reusable).unwrap_or_else(|| {
                let mut keep = |table| {
                    keep_newest(&mut tables, table, on_replace);
                    tables.iter().map(|table| table.peers.len()).sum()
                };
                let mut contents = tables::read(path, stamp.modified, rules, store, &mut keep);
                // A file that was renamed over stays whole for its reader. A log of updates may grow.
                let was_rewritten = FileStamp::of(path).is_ok_and(|now| now != stamp && now.inode == stamp.inode);
                if was_rewritten && contents.events.is_none() {
                    contents.error = Some(RouteError::new(path, None, "it is still being written"));
                }
                (stamp, contents)
            });
            self.files.insert(path.clone(), entry);
        }
        tables
    }

    fn check_files(
        &self,
        files: &[&PathBuf],
        missing: &[RouteError],
        read: &[TableLabel],
        rules: &RouteRules,
    ) -> DumpRefusals {
        let mut refusals = DumpRefusals::default();
        let tables = TablesThenAndNow { accepted: &self.accepted, read };
        let oldest_second = read.iter().map(|label| label.time).min();
        for &path in files {
            let (_, contents) = &self.files[path];
            // What a router left when it was killed in mid-write does not matter once it has dumped again.
            let is_history = match (contents.labels.last(), contents.events) {
                (Some(label), None) => read.iter().any(|newer| newer.replaces(label)),
                (None, Some((_, last))) => oldest_second.is_some_and(|oldest| last < oldest),
                _ => false,
            };
            if let Some(error) = contents.error.as_ref().filter(|_| !is_history) {
                refusals.refuse_file(path, &contents.labels, error, &tables, rules);
            }
        }
        missing.iter().for_each(|error| refusals.refuse_missing(error, &tables));
        refusals
    }

    /// Refuses each table that has shrunk as a cut one would, unless it confirms the last such.
    fn check_sizes(&mut self, read: &[TableLabel], refusals: &mut DumpRefusals) {
        let mut shrunk = Vec::new();
        for earlier in self.accepted.iter().filter(|label| refusals.holds(&label.owner()).is_none()) {
            let successors = read.iter().filter(|label| label.follows(earlier));
            let successor = successors.max_by_key(|label| (label.family == earlier.family, label.prefixes));
            shrunk.extend(successor.filter(|label| label.looks_cut(earlier)).map(|label| (label, earlier)));
        }
        for (label, before) in &shrunk {
            if !self.suspects.iter().any(|suspect| label.confirms(suspect)) {
                let cause = format!(
                    "a table has {} prefixes where the last had {}, so it looks half written; if it is whole, dump \
                     again or touch the file",
                    if label.family == before.family { label.prefixes } else { 0 },
                    before.prefixes
                );
                refusals.hold(label.owner(), &RouteError::new(&label.file, None, cause));
            }
        }
        self.suspects.retain(|suspect| shrunk.iter().all(|(label, _)| !label.owner().is(&suspect.owner())));
        self.suspects.extend(shrunk.into_iter().map(|(label, _)| label.clone()));
    }

    /// Groups the tables by router, and applies the updates that are newer.
    fn assemble(
        &mut self,
        mut tables: Vec<DumpTable>,
        files: &[&PathBuf],
        rules: &RouteRules,
        store: &Mutex<PrefixStore>,
        time: LoadTime,
    ) -> Result<LoadedDumps, RouteError> {
        tables.sort_by_key(|DumpTable { label, .. }| (Reverse(label.router.clone()), label.router_id, label.family));
        let oldest_table = tables.iter().map(|table| table.label.time).min().unwrap_or(0);
        let mut dumps: Vec<Dump> = Vec::new();
        for table in tables {
            let TableLabel { router, router_id, file, .. } = &table.label;
            let is_its_router = |dump: &Dump| match (router, router_id) {
                (Some(_), _) => dump.router == *router,
                (None, Some(id)) => dump.router_ids.contains(id),
                (None, None) => dump.router.is_none() && dump.router_ids.is_empty(),
            };
            let position = dumps.iter().position(is_its_router).unwrap_or_else(|| {
                dumps.push(Dump::new(router.clone(), time.now));
                dumps.len() - 1
            });
            let (dump, (stamp, contents)) = (&mut dumps[position], &self.files[file]);
            if dump.tables.iter().all(|other| other.label.file != *file) {
                dump.records += contents.records;
                dump.age.0 = dump.age.0.min(time.age_of(stamp.modified));
                if contents.malformed > 0 {
                    dump.warn("some routes have malformed attributes, and are left out".to_owned());
                }
            }
            dump.router_ids.extend(router_id.filter(|id| !dump.router_ids.contains(id)));
            dump.tables.push(table);
        }
        let logs = files.iter().rev().filter_map(|path| {
            let (stamp, contents) = &self.files[*path];
            let (first_second, _) =
                contents.events.filter(|(_, last)| *last >= oldest_table && contents.error.is_none())?;
            let (records, router) = (contents.records, rules.name_dump(path, None));
            Some(UpdateLog {
                path,
                age: time.age_of(stamp.modified),
                now: time.now,
                first_second,
                records,
                router,
                malformed: 0,
            })
        });
        let mut logs: Vec<_> = logs.collect();
        events::replay(&mut logs, &mut dumps, rules, store)?;

        let in_log = |path: &Path| logs.iter().find(|log| log.path == path).map_or(0, |log| log.malformed);
        let counted = self.files.iter().map(|(path, (_, contents))| (path.clone(), contents.malformed + in_log(path)));
        let before = std::mem::replace(&mut self.counted, counted.collect());
        let new = self.counted.iter().map(|(path, count)| count.saturating_sub(before.get(path).copied().unwrap_or(0)));
        Ok(LoadedDumps { dumps, new_malformed: new.sum(), ..LoadedDumps::default() })
    }
}

fn is_replaced(label: &TableLabel, tables: &[DumpTable]) -> bool {
    tables.iter().any(|table| table.label.replaces(label))
}

fn keep_newest(tables: &mut Vec<DumpTable>, new: DumpTable, on_replace: &mut dyn FnMut(&DumpTable)) {
    if !is_replaced(&new.label, tables) {
        tables.extract_if(.., |old| new.label.replaces(&old.label)).for_each(|old| on_replace(&old));
        tables.push(new);
    }
}
