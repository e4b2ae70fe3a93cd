//! How many distinct prefixes a link has, when several neighbours share it.

use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::attach::Attached;
use super::status::FamilyStatus;
use super::table::{Column, PrefixSet};
use crate::model::{Family, LinkId};

/// Up to this many routes are counted afresh on every change.
const SMALL: usize = 20_000;
/// Larger links take turns, one for each status, and no more often than this.
const RECOUNT_EVERY: Duration = Duration::from_secs(1);

/// The tables of one family of one link.
#[derive(Default)]
pub struct Share {
    columns: Vec<Column>,
    stamps: Vec<u64>,
    largest: usize,
    total: usize,
}

pub type Shares = HashMap<(LinkId, Family), Share>;

pub fn shares(holdings: &[Attached<'_>]) -> Shares {
    let mut tables = HashMap::<_, Vec<_>>::default();
    for Attached { holding, link, .. } in holdings {
        if let (Some(link), Some(table)) = (link, holding.table.filter(|table| !table.is_empty())) {
            tables.entry((*link, holding.family)).or_default().push(table);
        }
    }
    let shares = tables.into_iter().map(|(key, tables)| {
        let mut share = Share::default();
        for table in &tables {
            (share.largest, share.total) = (share.largest.max(table.len()), share.total + table.len());
            // Holding a column makes its next change a copy, so a lone table's is left alone.
            if tables.len() > 1 {
                share.columns.push(table.column().clone());
                share.stamps.push(table.stamp());
            }
        }
        (key, share)
    });
    shares.collect()
}

struct Count {
    stamps: Vec<u64>,
    prefixes: usize,
    at: Instant,
}

#[derive(Default)]
pub struct Tally(HashMap<(LinkId, Family), Count>);

impl Tally {
    pub fn fill(&mut self, links: &mut [[FamilyStatus; 2]], shares: &Shares, now: Instant) {
        self.0.retain(|key, _| shares.contains_key(key));
        let changed = shares.iter().filter(|(key, share)| {
            share.columns.len() > 1 && self.0.get(key).is_none_or(|count| count.stamps != share.stamps)
        });
        let (mut due, large): (Vec<_>, Vec<_>) = changed.partition(|(_, share)| share.total <= SMALL);
        let counted_at = |key| self.0.get(key).map(|count: &Count| count.at);
        let longest_waiting = large.into_iter().min_by_key(|(key, _)| counted_at(*key));
        due.extend(longest_waiting.filter(|(key, _)| counted_at(*key).is_none_or(|at| now - at >= RECOUNT_EVERY)));
        for (key, share) in due {
            let prefixes = PrefixSet::union(&share.columns).len();
            self.0.insert(*key, Count { stamps: share.stamps.clone(), prefixes, at: now });
        }
        for (key @ (link, family), share) in shares {
            let counted = self.0.get(key).map_or(0, |count| count.prefixes);
            links[link.index()][family.index()].routes = counted.clamp(share.largest, share.total) as u64;
        }
    }
}
