//! Reading the tables in one file.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::time::SystemTime;

use foldhash::HashMap;
use ipnet::IpNet;
use parking_lot::Mutex;

use super::dump::{DumpPeer, DumpTable, is_birds_own};
use super::label::TableLabel;
use super::record::{MrtReader, MrtRecord, RawRecord, read_entry};
use super::relay::StandIns;
use crate::model::Family;
use crate::routes::RouteError;
use crate::routes::bgp::{Attributes, Sender};
use crate::routes::holding::{Neighbor, View};
use crate::routes::rules::RouteRules;
use crate::routes::table::{PrefixStore, RouteTable};

/// As many as a peer index holds.
pub const MAX_NEIGHBORS: usize = 65_535;
/// A month of tables appended every five minutes.
const MAX_TABLES: usize = 10_000;
/// Each neighbour in the index of each table in use takes memory, with or without routes.
const MAX_LISTED: usize = 500_000;

/// What a file holds, without its routes.
#[derive(Clone, Default)]
pub struct FileContents {
    /// After an error, the last are those of the unfinished table.
    pub labels: Vec<TableLabel>,
    /// The first and the last second of its updates and state changes.
    pub events: Option<(u32, u32)>,
    pub records: u64,
    /// Routes left out for their attributes.
    pub malformed: u64,
    pub error: Option<RouteError>,
}

/// A table that is being read.
struct TableInProgress {
    label: TableLabel,
    view: View,
    local_as: Option<u32>,
    neighbors: Vec<(Neighbor, [RouteTable; 2])>,
    /// Those at the end of `neighbors`.
    stand_ins: StandIns,
    legacy: Option<LegacyIndex>,
    last_prefix: Option<IpNet>,
    prefixes: [usize; 2],
}

/// What stands in for the index in formats that have none.
#[derive(Default)]
struct LegacyIndex {
    /// By address and AS.
    positions: HashMap<(IpAddr, u32), usize>,
    /// The last record's number and time.
    last: Option<(u16, u32)>,
}

struct FileReader<'a> {
    path: &'a Path,
    modified: SystemTime,
    rules: &'a RouteRules,
    store: &'a Mutex<PrefixStore>,
    keep: &'a mut dyn FnMut(DumpTable) -> usize,
    contents: FileContents,
    section: Option<TableInProgress>,
    sections: usize,
    listed: usize,
}

/// Hands each whole table to `keep`, which says how many neighbours the tables in use then list.
pub fn read(
    path: &Path,
    modified: SystemTime,
    rules: &RouteRules,
    store: &Mutex<PrefixStore>,
    keep: &mut dyn FnMut(DumpTable) -> usize,
) -> FileContents {
    let contents = FileContents::default();
    let mut file = FileReader { path, modified, rules, store, keep, contents, section: None, sections: 0, listed: 0 };
    let mut read_all = || {
        let mut reader = MrtReader::open(path)?;
        while let Some(raw) = reader.next()? {
            file.take(&raw).map_err(|cause| reader.refuse(cause))?;
        }
        Ok(())
    };
    file.contents.error = read_all().err();
    file.finish_section();
    file.contents
}

impl FileReader<'_> {
    fn take(&mut self, raw: &RawRecord) -> Result<(), String> {
        let (time, _) = raw.time();
        self.contents.records += 1;
        match raw.parse()? {
            MrtRecord::Index { router_id, view, neighbors } => {
                self.start_section(time, Some(router_id).filter(|id| !id.is_unspecified()), view, neighbors)?;
            }
            MrtRecord::Rib { prefix, shared_id, count, has_ids, mut entries } => {
                let section = self.section.as_mut().filter(|section| section.legacy.is_none());
                let section = section.ok_or("routes come before any peer index; the start of the dump is missing")?;
                let store = &mut *self.store.lock();
                store.reclaim(count.into());
                let is_from_bird = section.neighbors.first().is_some_and(|(first, _)| is_birds_own(first));
                for rank in 0..count {
                    let (position, id, attributes) =
                        read_entry(&mut entries, has_ids).ok_or("a route runs past its record; the file is corrupt")?;
                    // BIRD writes the best route first, so a later one of its own is a floating static.
                    if is_from_bird && position == 0 && rank > 0 {
                        continue;
                    }
                    let kept =
                        section.add(position.into(), (prefix, id.or(shared_id)), attributes, self.rules, store)?;
                    self.contents.malformed += u64::from(!kept);
                }
                if !entries.is_empty() {
                    return Err("a record has bytes after its last route; the file is corrupt".to_owned());
                }
            }
            MrtRecord::Legacy { sequence, prefix, neighbor, attributes } => {
                let (rules, store) = (self.rules, self.store);
                let (section, position) = self.legacy_section(time, sequence, neighbor)?;
                let kept = section.add(position, (prefix, None), attributes, rules, &mut store.lock())?;
                self.contents.malformed += u64::from(!kept);
            }
            MrtRecord::Event(_) => {
                let (first, last) = self.contents.events.unwrap_or((time, time));
                self.contents.events = Some((first.min(time), last.max(time)));
            }
            MrtRecord::Other => {}
        }
        Ok(())
    }

    /// With no index, a new table shows by record numbers that start again at a later time.
    fn legacy_section(
        &mut self,
        time: u32,
        sequence: Option<u16>,
        neighbor: Neighbor,
    ) -> Result<(&mut TableInProgress, usize), String> {
        let restarts = |(number, at): (u16, u32)| sequence == Some(0) && !matches!(number, 0 | u16::MAX) && time > at;
        let legacy = self.section.as_ref().and_then(|section| section.legacy.as_ref());
        let continues = legacy.is_some_and(|legacy| !legacy.last.is_some_and(restarts));
        let section = match self.section.take() {
            Some(section) if continues => self.section.insert(section),
            other => {
                self.section = other;
                self.start_section(time, None, String::new(), Vec::new())?
            }
        };
        let LegacyIndex { positions, last } = section.legacy.get_or_insert_default();
        *last = sequence.map(|number| (number, time));
        let position = *positions.entry((neighbor.address, neighbor.asn)).or_insert_with(|| {
            section.neighbors.push((neighbor, Default::default()));
            section.neighbors.len() - 1
        });
        if position >= MAX_NEIGHBORS {
            return Err(format!("a table has more than {MAX_NEIGHBORS} neighbours"));
        }
        Ok((section, position))
    }

    fn start_section(
        &mut self,
        time: u32,
        router_id: Option<Ipv4Addr>,
        view: String,
        mut neighbors: Vec<Neighbor>,
    ) -> Result<&mut TableInProgress, String> {
        self.finish_section();
        self.sections += 1;
        if self.sections > MAX_TABLES {
            return Err(format!("it holds more than {MAX_TABLES} tables; dump to a new file each time"));
        }
        if self.listed > MAX_LISTED {
            return Err(format!("the tables list more than {MAX_LISTED} neighbours in all"));
        }
        let stand_ins = StandIns::add_to(&mut neighbors, self.rules);
        // OpenBGPD lists itself with its AS, and names its tables.
        let own = neighbors.iter().find(|neighbor| neighbor.address.is_unspecified() && neighbor.asn != 0);
        Ok(self.section.insert(TableInProgress {
            local_as: own.map(|own| own.asn),
            view: if view == "Adj-RIB-In" { View::PrePolicy } else { View::PostPolicy },
            label: TableLabel {
                router: self.rules.name_dump(self.path, router_id).map(str::to_owned),
                router_id,
                view,
                time,
                ordinal: self.sections,
                ..TableLabel::new(self.path, self.modified)
            },
            neighbors: neighbors.into_iter().map(|neighbor| (neighbor, Default::default())).collect(),
            stand_ins,
            legacy: None,
            last_prefix: None,
            prefixes: [0; 2],
        }))
    }

    fn finish_section(&mut self) {
        let Some(mut section) = self.section.take().filter(|section| section.label.view != "Adj-RIB-Out") else {
            return;
        };
        let families = Family::ALL.into_iter().filter(|family| section.prefixes[family.index()] > 0);
        let mut families: Vec<_> = families.map(Some).collect();
        if families.is_empty() {
            families.push(None);
        }
        section.label.dual_stack = families.len() > 1;
        for family in families {
            let at = family.map_or(0, Family::index);
            let peers = section.neighbors.iter_mut().map(|(neighbor, tables)| {
                let is_in_own_as = neighbor.internal || section.local_as == Some(neighbor.asn);
                let internal = is_in_own_as && neighbor.next_hops.is_none();
                DumpPeer::new(Neighbor { internal, ..*neighbor }, std::mem::take(&mut tables[at]))
            });
            let label = TableLabel { family, prefixes: section.prefixes[at], ..section.label.clone() };
            let table = DumpTable::new(label, section.view, peers.collect());
            self.contents.labels.push(table.label.clone());
            if self.contents.error.is_none() {
                self.listed = (self.keep)(table);
            }
        }
    }
}

impl TableInProgress {
    /// Says whether the route was well formed.
    fn add(
        &mut self,
        position: usize,
        route: (IpNet, Option<u32>),
        attributes: &[u8],
        rules: &RouteRules,
        store: &mut PrefixStore,
    ) -> Result<bool, String> {
        let (neighbor, _) = self
            .neighbors
            .get(position)
            .filter(|(neighbor, _)| neighbor.next_hops.is_none())
            .ok_or("a route names a peer that is not in the index; the file is corrupt")?;
        let sender = Sender {
            asn: neighbor.asn,
            local_as: self.local_as,
            post_policy: self.view == View::PostPolicy,
            four_octet_as: self.legacy.is_none(),
            rebuilt: false,
            adds_own_as: false,
            own_asns: &[],
            // Only OpenBGPD names its AS, and it dumps them.
            drops_loops: rules.drops_loops,
            community: rules.community,
        };
        let attributes = Attributes::parse(attributes, &sender);
        let Attributes { path, fault, overrun, loops, .. } = attributes;
        if overrun {
            return Err(format!("the attributes of a route to {} do not add up; the file is corrupt", route.0));
        }
        if fault.is_none() && !loops {
            let relayed = self.stand_ins.place(position, path, || attributes.dumped_next_hop());
            let (position, path) = relayed.unwrap_or((position, path));
            let (neighbor, tables) = &mut self.neighbors[position];
            let family = Family::of(route.0.addr()).index();
            tables[family].apply(store, std::iter::once(route), Some(&path)).map_err(|full| full.to_string())?;
            neighbor.internal |= path.internal;
            self.prefixes[family] += usize::from(self.last_prefix.replace(route.0) != Some(route.0));
        }
        Ok(fault.is_none())
    }
}
