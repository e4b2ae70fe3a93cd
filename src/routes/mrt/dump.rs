//! One router's tables, as its dumps and the updates after them leave it.

use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};

use super::label::TableLabel;
use crate::routes::FeedStatus;
use crate::routes::bgp::Path;
use crate::routes::holding::{Account, Holding, Neighbor, Precedence, View};
use crate::routes::rules::RouteRules;
use crate::routes::table::RouteTable;

pub struct DumpPeer {
    pub neighbor: Neighbor,
    pub table: RouteTable,
    /// A dump lists sessions in any state, so only routes show that one is up.
    pub up: bool,
    /// The local preference of all its routes in the table, if they share one. Updates are logged before import
    /// policy, so this is the best guess at theirs.
    pub local_pref: Option<u32>,
}

impl DumpPeer {
    pub fn new(neighbor: Neighbor, table: RouteTable) -> DumpPeer {
        let paths = table.paths().pages().flat_map(|(_, page)| page);
        let preferences: HashSet<u32> = paths.filter_map(Path::unaided_local_pref).collect();
        let local_pref = preferences.iter().next().copied().filter(|_| preferences.len() == 1);
        DumpPeer { neighbor, up: !table.is_empty(), table, local_pref }
    }
}

/// One family of one table.
pub struct DumpTable {
    pub label: TableLabel,
    pub view: View,
    pub peers: Vec<DumpPeer>,
    /// Where an index lists an address twice, the entry that has routes.
    pub positions: HashMap<IpAddr, usize>,
}

impl DumpTable {
    pub fn new(mut label: TableLabel, view: View, peers: Vec<DumpPeer>) -> DumpTable {
        let mut positions = HashMap::default();
        for (position, peer) in peers.iter().enumerate() {
            let address = peer.neighbor.address;
            if peer.up {
                label.neighbors.insert(address, peer.table.len());
                positions.insert(address, position);
            }
            positions.entry(address).or_insert(position);
        }
        DumpTable { label, view, peers, positions }
    }
}

pub struct Dump {
    pub router: Option<String>,
    pub router_ids: Vec<Ipv4Addr>,
    pub tables: Vec<DumpTable>,
    pub records: u64,
    /// The age of its newest file, and when that was measured.
    pub age: (Duration, Instant),
    pub warnings: Vec<String>,
}

impl Dump {
    pub fn new(router: Option<String>) -> Dump {
        let age = (Duration::MAX, Instant::now());
        Dump { router, router_ids: Vec::new(), tables: Vec::new(), records: 0, age, warnings: Vec::new() }
    }

    pub fn warn(&mut self, warning: String) {
        if self.warnings.len() < 8 && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub fn account<'a>(&'a self, now: Instant, rules: &RouteRules) -> Account<'a> {
        let is_outranked = |table: &DumpTable| {
            self.tables.iter().any(|other| other.label.family == table.label.family && other.view > table.view)
        };
        let mut holdings = Vec::new();
        for table in self.tables.iter().filter(|table| !is_outranked(table)) {
            let Some(family) = table.label.family else { continue };
            holdings.extend(table.peers.iter().map(|peer| Holding {
                neighbor: peer.neighbor,
                family,
                up: peer.up,
                table: peer.up.then_some(&peer.table),
                precedence: Precedence::Dump,
                symptom: None,
            }));
        }
        let age = self.age.0.saturating_add(now - self.age.1);
        let stale = rules.routes.max_dump_age.is_some_and(|limit| age > limit);
        let name = self.router.clone().or_else(|| self.router_ids.first().map(Ipv4Addr::to_string));
        let up = holdings.iter().filter(|holding| holding.up && !holding.neighbor.address.is_unspecified());
        let status = FeedStatus {
            name: name.map_or("mrt".to_owned(), |name| format!("mrt:{name}")),
            kind: "mrt",
            sys_name: None,
            connected: true,
            stale,
            loading: false,
            peers: up.map(|holding| holding.neighbor.address).collect::<HashSet<_>>().len() as u64,
            routes: self.tables.iter().flat_map(|table| &table.peers).map(|peer| peer.table.len() as u64).sum(),
            messages: self.records,
            age_seconds: age.as_secs_f64(),
            warnings: self.warnings.clone(),
        };
        let doubt = stale.then_some("has no dump newer than `max_dump_age`");
        Account { status, router: self.router.as_deref(), router_ids: &self.router_ids, holdings, doubt }
    }
}
