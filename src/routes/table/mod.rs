//! Routes in memory, at about two bytes each.
//!
//! A [`PrefixStore`] numbers every prefix once. A [`RouteTable`] holds one neighbour's routes of one family and view, as a
//! [`Column`] from prefix numbers to the numbers of its few distinct [`Path`]s. Columns are copied on write, page by
//! page, so a snapshot is taken in microseconds. Dropping a table is as quick: the store lets go of its prefixes later,
//! a little at a time.

mod column;
mod dictionary;
mod interner;
mod paged;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use ipnet::IpNet;
use parking_lot::Mutex;

pub use column::{Column, PrefixSet};
use dictionary::Dictionary;
pub use dictionary::Numbering;
use interner::Interner;
pub use paged::Paged;

use super::bgp::Path;
use crate::model::Family;

/// The most distinct prefixes: some fifteen times the Internet's.
const MAX_PREFIXES: usize = 16_000_000;

/// Path numbers by prefix number and path id.
type Alternatives = BTreeMap<(u32, u32), u32>;
type DroppedTables = Arc<Mutex<Vec<(Family, Column, Alternatives)>>>;

#[derive(Debug, thiserror::Error)]
pub enum StoreFull {
    #[error("there are more than {0} routes; raise `routes.max_routes`")]
    Routes(usize),
    #[error("there are more than {MAX_PREFIXES} distinct prefixes")]
    Prefixes,
}

/// What all tables share.
pub struct PrefixStore {
    prefixes: Dictionary,
    dropped: DroppedTables,
    /// Counts dropped tables too, until they are reclaimed.
    routes: usize,
    pub max_routes: usize,
    clock: u64,
}

impl PrefixStore {
    pub fn new(max_routes: usize) -> PrefixStore {
        PrefixStore { prefixes: Default::default(), dropped: DroppedTables::default(), routes: 0, max_routes, clock: 0 }
    }

    pub fn numbering(&self) -> Numbering {
        self.prefixes.numbering()
    }

    /// Lets go of about `budget` routes of dropped tables. Says whether there are more.
    pub fn reclaim(&mut self, budget: usize) -> bool {
        let before = self.routes;
        let mut dropped = self.dropped.lock();
        while let Some((family, column, alternatives)) = dropped.last_mut().filter(|_| before - self.routes < budget) {
            if alternatives.pop_last().is_some() {
                self.routes -= 1;
                continue;
            }
            let more = column.drain_part(|prefix, _| {
                self.prefixes.release(*family, prefix);
                self.routes -= 1;
            });
            if !more {
                dropped.pop();
            }
        }
        !dropped.is_empty()
    }

    fn tick(&mut self) -> u64 {
        self.clock += 1;
        self.clock
    }

    fn make_room(&mut self) -> Result<(), StoreFull> {
        loop {
            let full = if self.routes >= self.max_routes {
                StoreFull::Routes(self.max_routes)
            } else if self.prefixes.len() >= MAX_PREFIXES {
                StoreFull::Prefixes
            } else {
                return Ok(());
            };
            if self.dropped.lock().is_empty() {
                return Err(full);
            }
            self.reclaim(1);
        }
    }
}

/// One neighbour's routes of one family.
#[derive(Default)]
pub struct RouteTable {
    /// The best path to each prefix.
    column: Column,
    /// Every path of the prefixes that came with path ids.
    alternatives: Alternatives,
    paths: Interner<Path, 1>,
    len: usize,
    stamp: u64,
    /// Some route has carried our community.
    was_marked: bool,
    marks_stamp: u64,
    /// Where the routes go when the table is dropped; set by the first route.
    heir: Option<(Family, DroppedTables)>,
}

impl RouteTable {
    /// How many distinct prefixes it holds.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Among tables with routes, equal stamps mean equal sets of prefixes.
    pub fn stamp(&self) -> u64 {
        self.stamp
    }

    /// Differs between tables, and changes when our community appears on, changes on or leaves a route.
    pub fn marks_stamp(&self) -> u64 {
        self.marks_stamp
    }

    pub fn column(&self) -> &Column {
        &self.column
    }

    pub fn paths(&self) -> &Paged<Path> {
        self.paths.values()
    }

    /// Each distinct path, with about how many routes have it.
    pub fn paths_in_use(&self) -> impl Iterator<Item = (Path, u32)> {
        self.paths.in_use()
    }

    pub fn contains(&self, store: &PrefixStore, prefix: &IpNet) -> bool {
        store.prefixes.find(prefix).is_some_and(|number| self.column.get(number).is_some())
    }

    /// Announces each prefix with `path`, or withdraws it.
    pub fn apply(
        &mut self,
        store: &mut PrefixStore,
        mut prefixes: impl Iterator<Item = (IpNet, Option<u32>)>,
        path: Option<&Path>,
    ) -> Result<(), StoreFull> {
        let Some(path) = path else {
            prefixes.for_each(|(prefix, path_id)| self.withdraw(store, prefix, path_id));
            return Ok(());
        };
        self.was_marked |= path.addition.is_some_and(|addition| addition > 0);
        let path = self.paths.intern(path);
        self.paths.retain(path);
        let result = prefixes.try_for_each(|(prefix, path_id)| self.announce(store, prefix, path_id, path));
        self.paths.release(path);
        result
    }

    fn announce(
        &mut self,
        store: &mut PrefixStore,
        prefix: IpNet,
        path_id: Option<u32>,
        path: u32,
    ) -> Result<(), StoreFull> {
        let family = Family::of(prefix.addr());
        store.make_room()?;
        if self.heir.is_none() {
            (self.heir, self.marks_stamp) = (Some((family, store.dropped.clone())), store.tick());
        }
        let number = store.prefixes.intern(&prefix);
        self.forget_alternatives(store, number, path_id);
        let best = path_id.map_or(Some(path), |path_id| {
            self.paths.retain(path);
            self.alternatives.insert((number, path_id), path);
            store.routes += 1;
            self.best_alternative(number)
        });
        self.set_best(store, family, number, best);
        Ok(())
    }

    fn withdraw(&mut self, store: &mut PrefixStore, prefix: IpNet, path_id: Option<u32>) {
        let family = Family::of(prefix.addr());
        if let Some(number) = store.prefixes.find(&prefix) {
            self.forget_alternatives(store, number, path_id);
            self.set_best(store, family, number, self.best_alternative(number));
        }
    }

    /// Forgets one path of a prefix, or all of them if there is no path id.
    fn forget_alternatives(&mut self, store: &mut PrefixStore, prefix: u32, path_id: Option<u32>) {
        let keys = (prefix, path_id.unwrap_or(0))..=(prefix, path_id.unwrap_or(u32::MAX));
        while let Some((&key, &path)) = self.alternatives.range(keys.clone()).next() {
            self.alternatives.remove(&key);
            self.paths.release(path);
            store.routes -= 1;
        }
    }

    fn best_alternative(&self, prefix: u32) -> Option<u32> {
        let paths = self.alternatives.range((prefix, 0)..=(prefix, u32::MAX)).map(|(_, &path)| path);
        // Far above any real count; a flood of paths to one prefix must not take quadratic time.
        paths.take(256).min_by_key(|&path| self.paths.values().get(path).merit())
    }

    fn set_best(&mut self, store: &mut PrefixStore, family: Family, prefix: u32, new: Option<u32>) {
        let old = self.column.get(prefix);
        if old == new {
            return;
        }
        let addition = |path: Option<u32>| path.and_then(|path| self.paths.values().get(path).addition).unwrap_or(0);
        if self.was_marked && addition(old) != addition(new) {
            self.marks_stamp = store.tick();
        }
        self.column.set(prefix, new);
        new.into_iter().for_each(|path| self.paths.retain(path));
        old.into_iter().for_each(|path| self.paths.release(path));
        if old.is_none() {
            store.prefixes.retain(family, prefix);
            self.column.fit(store.prefixes.span(family));
            (self.len, store.routes) = (self.len + 1, store.routes + 1);
        } else if new.is_none() {
            store.prefixes.release(family, prefix);
            (self.len, store.routes) = (self.len - 1, store.routes - 1);
        } else {
            return;
        }
        self.stamp = store.tick();
    }
}

impl Drop for RouteTable {
    fn drop(&mut self) {
        if let Some((family, dropped)) = self.heir.take().filter(|_| self.len > 0) {
            dropped.lock().push((family, std::mem::take(&mut self.column), std::mem::take(&mut self.alternatives)));
        }
    }
}
