//! One router's tables, as its dumps and the updates after them leave it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};

use super::label::TableLabel;
use super::refusal::DumpOwner;
use crate::routes::bgp::Path;
use crate::routes::holding::{Account, Holding, Neighbor, Precedence, View};
use crate::routes::rules::RouteRules;
use crate::routes::table::RouteTable;
use crate::routes::witness::LiveSessions;
use crate::routes::{FeedStatus, RouteError};

/// A dump that nothing ages says which sessions are up for this long.
const CURRENT_FOR: Duration = Duration::from_secs(600);

pub struct DumpPeer {
    pub neighbor: Neighbor,
    pub table: RouteTable,
    /// A dump lists sessions in any state, so only routes show that one is up.
    pub up: bool,
    /// The dump shows that the session is up, though it may carry no routes.
    pub established: bool,
    /// The local preference of all its routes in the table, if they share one. Updates are logged before import
    /// policy, so this is the best guess at theirs.
    pub local_pref: Option<u32>,
}

impl DumpPeer {
    pub fn new(neighbor: Neighbor, table: RouteTable) -> DumpPeer {
        let paths = table.paths().pages().flat_map(|(_, page)| page);
        let preferences: HashSet<u32> = paths.filter_map(Path::unaided_local_pref).collect();
        let local_pref = preferences.iter().next().copied().filter(|_| preferences.len() == 1);
        DumpPeer { neighbor, up: !table.is_empty(), established: false, table, local_pref }
    }
}

/// One family of one table.
pub struct DumpTable {
    pub label: TableLabel,
    pub view: View,
    pub peers: Vec<DumpPeer>,
    pub is_from_bird: bool,
    /// By [`position_key`]. Where an index lists a neighbour twice, the entry that has routes.
    pub positions: HashMap<(IpAddr, Option<u32>), usize>,
}

impl DumpTable {
    pub fn new(mut label: TableLabel, view: View, mut peers: Vec<DumpPeer>) -> DumpTable {
        let is_from_bird = peers.first().is_some_and(|first| is_birds_own(&first.neighbor));
        let mut positions = HashMap::default();
        for (position, peer) in peers.iter_mut().enumerate() {
            // BIRD forgets a neighbour's identifier when the session ends.
            peer.established =
                is_from_bird && peer.neighbor.next_hops.is_none() && !peer.neighbor.router_id.is_unspecified();
            if peer.up {
                *label.neighbors.entry(peer.neighbor.address).or_default() += peer.table.len();
            }
            if peer.neighbor.next_hops.is_none() {
                let known = positions.entry(position_key(&peer.neighbor)).or_insert(position);
                *known = if peer.up { position } else { *known };
            }
        }
        DumpTable { label, view, peers, is_from_bird, positions }
    }
}

pub fn position_key(neighbor: &Neighbor) -> (IpAddr, Option<u32>) {
    (neighbor.address, neighbor.link_local_as())
}

/// BIRD starts its index with an entry of zeros, for the routes that are not from BGP. FRR's is of IPv4.
pub fn is_birds_own(neighbor: &Neighbor) -> bool {
    neighbor.address == Ipv6Addr::UNSPECIFIED && neighbor.asn == 0 && neighbor.router_id.is_unspecified()
}

/// When a router's dumps count as stopped, going by their rhythm.
#[derive(Clone, Copy)]
pub struct DumpDeadline {
    pub at: Instant,
    pub period: Duration,
}

pub struct Dump {
    pub router: Option<String>,
    pub router_ids: Vec<Ipv4Addr>,
    pub tables: Vec<DumpTable>,
    pub records: u64,
    /// The age of its newest file, and when that was measured.
    pub age: (Duration, Instant),
    /// The age of its newest file of updates, when it was loaded.
    pub updates_age: Duration,
    pub deadline: Option<DumpDeadline>,
    /// A file that is, or may be, a later dump of this router was refused.
    pub refusal: Option<RouteError>,
    pub warnings: Vec<String>,
}

impl Dump {
    pub fn new(router: Option<String>, now: Instant) -> Dump {
        Dump {
            router,
            router_ids: Vec::new(),
            tables: Vec::new(),
            records: 0,
            age: (Duration::MAX, now),
            updates_age: Duration::MAX,
            deadline: None,
            refusal: None,
            warnings: Vec::new(),
        }
    }

    pub fn owner(&self) -> DumpOwner {
        DumpOwner { router: self.router.clone(), router_id: self.router_ids.first().copied() }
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
        let live: HashSet<_> = self.live_neighbors().map(|neighbor| neighbor.address).collect();
        // Without its session, a relay says nothing of its links.
        let is_known = |peer: &&DumpPeer| peer.neighbor.next_hops.is_none() || live.contains(&peer.neighbor.address);
        let mut holdings = Vec::new();
        for table in self.tables.iter().filter(|table| !is_outranked(table)) {
            let Some(family) = table.label.family else { continue };
            holdings.extend(table.peers.iter().filter(is_known).map(|peer| Holding {
                hides_local_pref: table.view == View::PrePolicy,
                ..Holding::new(peer.neighbor, family, peer.up.then_some(&peer.table), Precedence::Dump)
            }));
        }
        let age = self.age.0.saturating_add(now - self.age.1);
        let stopped = self.why_stopped(age, now, rules);
        let name = self.router.clone().or_else(|| self.router_ids.first().map(Ipv4Addr::to_string));
        let up = holdings.iter().filter(|holding| holding.up && !holding.neighbor.address.is_unspecified());
        let status = FeedStatus {
            name: name.map_or("mrt".to_owned(), |name| format!("mrt:{name}")),
            kind: "mrt",
            sys_name: None,
            connected: true,
            stale: stopped.is_some(),
            loading: false,
            peers: up.map(|holding| holding.neighbor.address).collect::<HashSet<_>>().len() as u64,
            routes: self.tables.iter().flat_map(|table| &table.peers).map(|peer| peer.table.len() as u64).sum(),
            messages: self.records,
            age_seconds: age.as_secs_f64(),
            warnings: self.warnings.clone(),
        };
        let refused = self.refusal.as_ref().map(|error| format!("may be out of date, as a dump was refused: {error}"));
        let ages = self.deadline.is_some() || rules.routes.max_dump_age.is_some();
        let is_current = stopped.is_none() && refused.is_none() && (ages || age <= CURRENT_FOR);
        Account {
            status,
            router: self.router.as_deref(),
            router_ids: &self.router_ids,
            source: None,
            holdings,
            is_whole: true,
            ignores_shutdown: false,
            is_lost: stopped.is_some(),
            live_sessions: is_current.then(|| self.live_sessions()),
            doubt: refused.or(stopped),
        }
    }

    fn why_stopped(&self, age: Duration, now: Instant, rules: &RouteRules) -> Option<String> {
        if let Some(limit) = rules.routes.max_dump_age {
            return (age > limit).then(|| "has no dump newer than `max_dump_age`".to_owned());
        }
        let period = self.deadline.filter(|deadline| now >= deadline.at)?.period;
        let period = humantime::format_duration(Duration::from_secs(period.as_secs_f64().round() as u64));
        Some(format!("has stopped: its dumps used to come every {period}"))
    }

    fn live_neighbors(&self) -> impl Iterator<Item = &Neighbor> {
        let peers = self.tables.iter().flat_map(|table| &table.peers);
        peers.filter(|peer| peer.up || peer.established).map(|peer| &peer.neighbor)
    }

    fn live_sessions(&self) -> LiveSessions {
        let live = self.live_neighbors().filter(|neighbor| !neighbor.address.is_unspecified());
        LiveSessions {
            neighbors: live.map(|neighbor| (neighbor.address, neighbor.router_id)).collect(),
            unmonitored: Vec::new(),
            includes_idle: self.tables.iter().all(|table| table.is_from_bird),
        }
    }
}
