//! A row of traffic for each prefix that has some, laid out so that a record touches one cache line.
//!
//! A row outlives a change of routes. A withdrawn prefix keeps its row until its traffic ages out, and the planner
//! gives that traffic to the route that now covers it.

use std::sync::Arc;

use foldhash::HashMap;
use ipnet::IpNet;

use super::exits::{ExitCount, FurtherExits, observed};
use super::series::{OpenSlots, SLOTS};
use crate::model::{ObservedExits, PrefixId, PrefixIndex};

const NO_ROW: u32 = u32::MAX;

/// What records change.
#[derive(Clone, Default)]
#[repr(align(64))]
pub(super) struct OpenRow {
    pub upcoming: OpenSlots,
    pub exits: ExitCount,
}

/// Whose a row is, and what only the closing of a slot changes.
struct RowOwner {
    prefix: IpNet,
    /// `None` while it is withdrawn.
    id: Option<PrefixId>,
    earlier_exits: ExitCount,
    /// How many of the latest closed slots are empty.
    idle_slots: u8,
}

#[derive(Default)]
pub(super) struct PrefixRows {
    routes: Arc<PrefixIndex>,
    /// By [`PrefixId`].
    row_of: Vec<u32>,
    withdrawn: HashMap<IpNet, u32>,
    free: Vec<u32>,
    pub live: Vec<OpenRow>,
    pub further_exits: FurtherExits,
    earlier_further_exits: FurtherExits,
    /// `None` for a free row.
    owners: Vec<Option<RowOwner>>,
    /// Bytes by slot number modulo [`SLOTS`], then by row. A row beyond the end had none.
    closed: [Vec<f32>; SLOTS as usize],
}

impl PrefixRows {
    pub fn clear(&mut self) {
        let routes = Arc::clone(&self.routes);
        *self = PrefixRows { row_of: vec![NO_ROW; routes.prefixes().len()], routes, ..PrefixRows::default() };
    }

    pub fn routes(&self) -> &Arc<PrefixIndex> {
        &self.routes
    }

    /// Walks the old and the new prefixes side by side, since both are sorted.
    pub fn set_routes(&mut self, routes: Arc<PrefixIndex>) {
        let old_routes = std::mem::replace(&mut self.routes, Arc::clone(&routes));
        let old_rows = std::mem::replace(&mut self.row_of, vec![NO_ROW; routes.prefixes().len()]);
        let mut new = (0..).map(PrefixId).zip(routes.prefixes()).peekable();
        let mut moves: Vec<_> = self.withdrawn.drain().map(|(prefix, row)| (row, routes.find(prefix))).collect();
        for (prefix, row) in old_routes.prefixes().iter().zip(old_rows).filter(|&(_, row)| row != NO_ROW) {
            while new.next_if(|(_, other)| *other < prefix).is_some() {}
            moves.push((row, new.next_if(|&(_, other)| other == prefix).map(|(id, _)| id)));
        }
        for (row, id) in moves {
            let Some(owner) = &mut self.owners[row as usize] else { continue };
            owner.id = id;
            match id {
                Some(id) => self.row_of[id.index()] = row,
                None => drop(self.withdrawn.insert(owner.prefix, row)),
            }
        }
    }

    /// Each prefix's position in `live`. Those without a row get one.
    pub fn find(&mut self, ids: &[PrefixId]) -> Vec<u32> {
        // A loop with no branches first, so that the waits on memory overlap.
        let mut rows: Vec<u32> = ids.iter().map(|id| self.row_of[id.index()]).collect();
        for (row, &id) in rows.iter_mut().zip(ids).filter(|(row, _)| **row == NO_ROW) {
            if self.row_of[id.index()] == NO_ROW {
                self.row_of[id.index()] = self.allocate(id);
            }
            *row = self.row_of[id.index()];
        }
        rows
    }

    fn allocate(&mut self, id: PrefixId) -> u32 {
        let row = self.free.pop().unwrap_or_else(|| {
            self.live.push(OpenRow::default());
            self.owners.push(None);
            self.live.len() as u32 - 1
        });
        let owner = RowOwner {
            prefix: self.routes.prefix(id),
            id: Some(id),
            earlier_exits: ExitCount::default(),
            idle_slots: 0,
        };
        self.owners[row as usize] = Some(owner);
        row
    }

    /// Closes the current slot, and frees the rows that have been idle for a whole window.
    pub fn close(&mut self, slot: u64, ends_round: bool) {
        if ends_round {
            self.earlier_further_exits = std::mem::take(&mut self.further_exits);
        }
        let closed = &mut self.closed[(slot % SLOTS) as usize];
        closed.resize(self.live.len(), 0.0);
        for (row, ((live, place), bytes)) in (0..).zip(self.live.iter_mut().zip(&mut self.owners).zip(closed)) {
            let Some(owner) = place else { continue };
            *bytes = live.upcoming.close() as f32;
            owner.idle_slots = if *bytes > 0.0 { 0 } else { owner.idle_slots.saturating_add(1) };
            if ends_round {
                owner.earlier_exits = std::mem::take(&mut live.exits);
            }
            if u64::from(owner.idle_slots) >= SLOTS {
                match owner.id {
                    Some(id) => self.row_of[id.index()] = NO_ROW,
                    None => drop(self.withdrawn.remove(&owner.prefix)),
                }
                (*live, *place) = (OpenRow::default(), None);
                self.free.push(row);
            }
        }
    }

    pub fn forget_exits(&mut self) {
        self.live.iter_mut().for_each(|live| live.exits = ExitCount::default());
        self.owners.iter_mut().flatten().for_each(|owner| owner.earlier_exits = ExitCount::default());
        (self.further_exits, self.earlier_further_exits) = Default::default();
    }

    /// Each row in use, with its prefix.
    pub fn iter(&self) -> impl Iterator<Item = (usize, IpNet)> {
        self.owners.iter().enumerate().filter_map(|(row, owner)| Some((row, owner.as_ref()?.prefix)))
    }

    /// The links that a routed row's traffic leaves by, if that many records tell.
    pub fn exits(&self, row: usize, fewest_records: u16) -> Option<ObservedExits> {
        let owner = self.owners[row].as_ref().filter(|owner| owner.id.is_some())?;
        let rounds = [(self.live[row].exits, &self.further_exits), (owner.earlier_exits, &self.earlier_further_exits)];
        observed(rounds, fewest_records)
    }

    /// The bytes in one of the last [`SLOTS`] closed slots.
    pub fn bytes(&self, row: usize, slot: u64) -> f64 {
        self.closed[(slot % SLOTS) as usize].get(row).map_or(0.0, |&bytes| bytes.into())
    }
}
