//! MRT dumps: which tables of a set of files count, and whether the set can be trusted.

mod dump;
mod events;
mod label;
mod record;
mod tables;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

pub use dump::{Dump, DumpPeer, DumpTable};
use events::UpdateLog;
use label::TableLabel;
pub use record::is_mrt;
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

    fn age(&self) -> Duration {
        self.modified.elapsed().unwrap_or_default()
    }
}

pub struct LoadedDumps {
    pub dumps: Vec<Dump>,
    /// Malformed routes and updates that no earlier load has counted.
    pub new_malformed: u64,
}

/// Remembers enough between loads to skip replaced files, and to notice a table that is cut.
#[derive(Default)]
pub struct DumpLoader {
    files: HashMap<PathBuf, (FileStamp, FileContents)>,
    /// The malformed routes and updates counted so far in each file.
    counted: HashMap<PathBuf, u64>,
    accepted: Vec<TableLabel>,
    suspects: Vec<TableLabel>,
}

impl DumpLoader {
    /// Shows `on_replace` each table that gives way to a newer one.
    pub fn load(
        &mut self,
        files: &[PathBuf],
        rules: &RouteRules,
        store: &Mutex<PrefixStore>,
        on_replace: &mut dyn FnMut(&DumpTable),
    ) -> Result<LoadedDumps, RouteError> {
        let mut files = files.iter().map(|path| Ok((path, FileStamp::of(path)?))).collect::<Result<Vec<_>, _>>()?;
        // Newest first, so that older ones need not be read again.
        files.sort_by_key(|(path, stamp)| Reverse((stamp.modified, *path)));
        files.dedup_by_key(|(path, _)| *path);
        let mut remembered = std::mem::take(&mut self.files);
        let mut tables = Vec::new();
        for &(path, stamp) in &files {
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
        let files: Vec<_> = files.iter().map(|(path, _)| *path).collect();
        for (_, contents) in files.iter().map(|path| &self.files[*path]) {
            // What a router left when it was killed in mid-write does not matter once it has dumped again.
            let is_history = match (contents.labels.last(), contents.events) {
                (Some(label), None) => is_replaced(label, &tables),
                (None, Some((_, last))) => oldest_second(&tables).is_some_and(|oldest| last < oldest),
                _ => false,
            };
            if let Some(error) = contents.error.as_ref().filter(|_| !is_history) {
                return Err(error.clone());
            }
        }
        self.check_sizes(&tables)?;
        let accepted = tables.iter().map(|table| table.label.clone()).collect();
        let loaded = self.assemble(tables, &files, rules, store)?;
        (self.accepted, self.suspects) = (accepted, Vec::new());
        Ok(loaded)
    }

    fn check_sizes(&mut self, tables: &[DumpTable]) -> Result<(), RouteError> {
        let mut shrunk = Vec::new();
        for earlier in &self.accepted {
            let successors = tables.iter().map(|table| &table.label).filter(|label| label.follows(earlier));
            let successor = successors.max_by_key(|label| (label.family == earlier.family, label.prefixes)).cloned();
            shrunk.extend(successor.filter(|label| label.looks_cut(earlier)).map(|label| (label, earlier)));
        }
        let unconfirmed = shrunk.iter().find(|(label, _)| !self.suspects.iter().any(|suspect| label.confirms(suspect)));
        let Some((label, before)) = unconfirmed else { return Ok(()) };
        let cause = format!(
            "a table has {} prefixes where the last had {}, so it looks half written; if it is whole, dump again \
             or touch the file",
            if label.family == before.family { label.prefixes } else { 0 },
            before.prefixes
        );
        let error = RouteError::new(&label.file, None, cause);
        self.suspects = shrunk.into_iter().map(|(label, _)| label).collect();
        Err(error)
    }

    /// Groups the tables by router, and applies the updates that are newer.
    fn assemble(
        &mut self,
        mut tables: Vec<DumpTable>,
        files: &[&PathBuf],
        rules: &RouteRules,
        store: &Mutex<PrefixStore>,
    ) -> Result<LoadedDumps, RouteError> {
        tables.sort_by_key(|DumpTable { label, .. }| (Reverse(label.router.clone()), label.router_id, label.family));
        let oldest_table = oldest_second(&tables).unwrap_or(0);
        let mut dumps: Vec<Dump> = Vec::new();
        for table in tables {
            let TableLabel { router, router_id, file, .. } = &table.label;
            let is_its_router = |dump: &Dump| match (router, router_id) {
                (Some(_), _) => dump.router == *router,
                (None, Some(id)) => dump.router_ids.contains(id),
                (None, None) => dump.router.is_none() && dump.router_ids.is_empty(),
            };
            let position = dumps.iter().position(is_its_router).unwrap_or_else(|| {
                dumps.push(Dump::new(router.clone()));
                dumps.len() - 1
            });
            let (dump, (stamp, contents)) = (&mut dumps[position], &self.files[file]);
            if dump.tables.iter().all(|other| other.label.file != *file) {
                dump.records += contents.records;
                dump.age.0 = dump.age.0.min(stamp.age());
                if contents.malformed > 0 {
                    dump.warn("some routes have malformed attributes, and are left out".to_owned());
                }
            }
            dump.router_ids.extend(router_id.filter(|id| !dump.router_ids.contains(id)));
            dump.tables.push(table);
        }
        let logs = files.iter().rev().filter_map(|path| {
            let (stamp, contents) = &self.files[*path];
            let (first_second, _) = contents.events.filter(|(_, last)| *last >= oldest_table)?;
            let (records, router) = (contents.records, rules.name_dump(path, None));
            Some(UpdateLog { path, age: stamp.age(), first_second, records, router, malformed: 0 })
        });
        let mut logs: Vec<_> = logs.collect();
        events::replay(&mut logs, &mut dumps, rules, store)?;

        let in_log = |path: &Path| logs.iter().find(|log| log.path == path).map_or(0, |log| log.malformed);
        let counted = self.files.iter().map(|(path, (_, contents))| (path.clone(), contents.malformed + in_log(path)));
        let before = std::mem::replace(&mut self.counted, counted.collect());
        let new = self.counted.iter().map(|(path, count)| count.saturating_sub(before.get(path).copied().unwrap_or(0)));
        Ok(LoadedDumps { dumps, new_malformed: new.sum() })
    }
}

fn oldest_second(tables: &[DumpTable]) -> Option<u32> {
    tables.iter().map(|table| table.label.time).min()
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
