//! Which table is which: when one replaces another, and when one looks cut.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::refusal::DumpOwner;
use crate::model::Family;

/// A smaller table may well lose a tenth of its prefixes.
const LARGE: usize = 1000;

/// One family of one table in a file.
#[derive(Clone, Debug, PartialEq)]
pub struct TableLabel {
    /// The router's name in the settings.
    pub router: Option<String>,
    /// The oldest format has none.
    pub router_id: Option<Ipv4Addr>,
    /// The table's name, such as BIRD's `master4`.
    pub view: String,
    /// `None` for a table with no routes.
    pub family: Option<Family>,
    /// It was dumped together with the other family, so the next dump speaks for both.
    pub dual_stack: bool,
    pub time: u32,
    pub modified: SystemTime,
    pub file: PathBuf,
    /// Counts the tables in the file.
    pub ordinal: usize,
    pub prefixes: usize,
    /// The routes of each neighbour that has any.
    pub neighbors: BTreeMap<IpAddr, usize>,
}

impl TableLabel {
    /// An empty table of no known router.
    pub fn new(file: &Path, modified: SystemTime) -> TableLabel {
        TableLabel {
            router: None,
            router_id: None,
            view: String::new(),
            family: None,
            dual_stack: false,
            time: 0,
            modified,
            file: file.to_owned(),
            ordinal: 0,
            prefixes: 0,
            neighbors: BTreeMap::new(),
        }
    }

    pub fn owner(&self) -> DumpOwner {
        DumpOwner { router: self.router.clone(), router_id: self.router_id }
    }

    /// Whether this could be a later dump of the other's table.
    pub fn follows(&self, other: &TableLabel) -> bool {
        let (same_router, identified) = match (&self.router, &other.router) {
            (Some(one), Some(another)) => (one == another, true),
            _ => (self.router_id == other.router_id, self.router_id.is_some()),
        };
        let spans_families = self.family.is_none() || other.family.is_none() || other.dual_stack;
        let shares_neighbors = || self.neighbors.keys().any(|address| other.neighbors.contains_key(address));
        // Tables of the same second with no neighbour in common are parts of one dump.
        same_router
            && self.view == other.view
            && (self.family == other.family || spans_families)
            && ((identified && (self.time != other.time || self.file == other.file)) || shares_neighbors())
    }

    pub fn replaces(&self, other: &TableLabel) -> bool {
        let age = |label: &TableLabel| (label.time, label.modified, label.file.clone(), label.ordinal);
        self.follows(other) && age(self) > age(other)
    }

    /// A dump has no end marker, so one that is cut between records shows only by its size. A table also shrinks when
    /// it loses its largest neighbour, but that is a failure to report.
    pub fn looks_cut(&self, earlier: &TableLabel) -> bool {
        let largest = earlier.neighbors.iter().max_by_key(|(_, routes)| **routes);
        match self.family {
            None => earlier.prefixes > 0,
            _ if earlier.prefixes < LARGE => false,
            // A dump of both families that is cut early has nothing of the second.
            family if family != earlier.family => true,
            _ => {
                self.prefixes < earlier.prefixes / 10 * 9
                    && largest.is_some_and(|(address, _)| self.neighbors.contains_key(address))
            }
        }
    }

    /// Whether this shows that `suspect` was whole after all: it is a later dump of about that size, or the same one
    /// touched.
    pub fn confirms(&self, suspect: &TableLabel) -> bool {
        let margin = if self.time == suspect.time { 0 } else { suspect.prefixes / 10 };
        (self.file == suspect.file || self.follows(suspect))
            && self.family == suspect.family
            && (self.time, self.modified) != (suspect.time, suspect.modified)
            && self.prefixes.abs_diff(suspect.prefixes) <= margin
    }
}
