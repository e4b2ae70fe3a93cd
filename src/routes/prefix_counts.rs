//! How many distinct prefixes a link has, when several neighbours share it.

use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::attach::Attached;
use super::status::FamilyStatus;
use super::table::{Column, PrefixSet, RouteTable};
use crate::model::{Family, LinkId};

/// Up to this many routes are counted afresh on every change.
const SMALL: usize = 20_000;
/// Larger links take turns, one for each status, and no more often than this.
const RECOUNT_EVERY: Duration = Duration::from_secs(1);

/// The tables of one family of one link.
#[derive(Default)]
pub struct LinkTables {
    columns: Vec<Column>,
    stamps: Vec<u64>,
    largest: usize,
    total: usize,
}

pub type TablesByLink = HashMap<(LinkId, Family), LinkTables>;

pub fn tables_by_link(holdings: &[Attached<'_>]) -> TablesByLink {
    let mut tables = HashMap::<_, Vec<_>>::default();
    for Attached { holding, link, .. } in holdings {
        if let (Some(link), Some(table)) = (link, holding.table.filter(|table| !table.is_empty())) {
            tables.entry((*link, holding.family)).or_default().push(table);
        }
    }
    tables.into_iter().map(|(key, tables)| (key, LinkTables::new(&tables))).collect()
}

impl LinkTables {
    fn new(tables: &[&RouteTable]) -> LinkTables {
        let sizes = || tables.iter().map(|table| table.len());
        // Holding a column makes its next change a copy, so a lone table's is left alone.
        let overlapping = if tables.len() > 1 { tables } else { &[] };
        LinkTables {
            columns: overlapping.iter().map(|table| table.column().clone()).collect(),
            stamps: overlapping.iter().map(|table| table.stamp()).collect(),
            largest: sizes().max().unwrap_or(0),
            total: sizes().sum(),
        }
    }
}

struct PrefixCount {
    stamps: Vec<u64>,
    prefixes: usize,
    at: Instant,
}

#[derive(Default)]
pub struct PrefixCounter(HashMap<(LinkId, Family), PrefixCount>);

impl PrefixCounter {
    pub fn fill(&mut self, links: &mut [[FamilyStatus; 2]], tables_by_link: &TablesByLink, now: Instant) {
        self.0.retain(|key, _| tables_by_link.contains_key(key));
        let changed = tables_by_link.iter().filter(|(key, tables)| {
            tables.columns.len() > 1 && self.0.get(key).is_none_or(|count| count.stamps != tables.stamps)
        });
        let (mut due, large): (Vec<_>, Vec<_>) = changed.partition(|(_, tables)| tables.total <= SMALL);
        let counted_at = |key| self.0.get(key).map(|count: &PrefixCount| count.at);
        let longest_waiting = large.into_iter().min_by_key(|(key, _)| counted_at(*key));
        due.extend(longest_waiting.filter(|(key, _)| counted_at(*key).is_none_or(|at| now - at >= RECOUNT_EVERY)));
        for (key, tables) in due {
            let prefixes = PrefixSet::union(&tables.columns).len();
            self.0.insert(*key, PrefixCount { stamps: tables.stamps.clone(), prefixes, at: now });
        }
        for (key @ (link, family), tables) in tables_by_link {
            let counted = self.0.get(key).map_or(0, |count| count.prefixes);
            links[link.index()][family.index()].routes = counted.clamp(tables.largest, tables.total) as u64;
        }
    }
}
