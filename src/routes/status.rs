//! The health of links and feeds, as plain data.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::hash::{DefaultHasher, Hasher};
use std::net::IpAddr;

use serde::Serialize;

use super::attach::{Attached, Attachment};
use super::holding::Account;
use super::rules::RouteRules;
use super::witness::Witness;
use crate::model::LinkName;

/// The most neighbours on no link that a status lists.
const MAX_UNLINKED: usize = 100;
/// The most warnings that it lists for one feed.
const MAX_WARNINGS: usize = 8;

#[derive(Clone, Debug, Default, Serialize)]
pub struct RouteStatus {
    /// By link, then by family.
    pub links: Vec<[FamilyStatus; 2]>,
    pub feeds: Vec<FeedStatus>,
    /// The first of the links' doubts, or that there is no table.
    pub doubt: Option<String>,
    /// Some source has a whole table, if only its last known one, so that scoring makes sense.
    pub has_table: bool,
    /// Changes when our community appears on, changes on or leaves a route, or when a table is replaced or
    /// its local preference is learnt.
    #[serde(skip)]
    pub policy_marks: u64,
    /// The links whose local preference is a guess: their feed hides it, and nothing gives it or copies belie it.
    pub assumed_local_pref: Vec<LinkName>,
    /// The eBGP neighbours on no link, largest first.
    pub unlinked: Vec<UnlinkedNeighbor>,
    /// Bad input by cause.
    pub errors: BTreeMap<&'static str, u64>,
    /// All routes held, in every view.
    pub routes: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct FamilyStatus {
    /// Some neighbour was up when its router last told of it.
    pub session_up: bool,
    /// Some neighbour is up and its table is in.
    pub loaded: bool,
    /// The distinct prefixes available over the link now.
    pub routes: u64,
    /// The feed that tells of it.
    pub feed: Option<String>,
    /// Why its routes are only the last known ones, or are not known yet.
    pub doubt: Option<String>,
    /// Its feed is out of contact now, however briefly.
    pub feed_lost: bool,
    /// What the other routers say of its router.
    pub witness: Witness,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct FeedStatus {
    /// Unique, and stable over reconnections and restarts.
    pub name: String,
    /// `bmp` or `mrt`.
    pub kind: &'static str,
    pub sys_name: Option<String>,
    pub connected: bool,
    pub stale: bool,
    pub loading: bool,
    /// The neighbours that are up.
    pub peers: u64,
    pub routes: u64,
    pub messages: u64,
    /// Since the last message, or since the dump was written.
    pub age_seconds: f64,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct UnlinkedNeighbor {
    pub feed: String,
    pub address: IpAddr,
    pub asn: u32,
    pub routes: u64,
}

impl RouteStatus {
    /// Leaves the doubts, `errors` and each link's `routes` for the caller.
    pub(super) fn new(accounts: &[Account<'_>], attachment: &Attachment<'_>, rules: &RouteRules) -> RouteStatus {
        let holdings = &attachment.holdings;
        let mut feeds: Vec<FeedStatus> = accounts.iter().map(|account| account.status.clone()).collect();
        let mut links = vec![<[FamilyStatus; 2]>::default(); rules.links.len()];
        for &Attached { feed, holding, link, .. } in holdings {
            let Some(link) = link else { continue };
            let status = &mut links[link.index()][holding.family.index()];
            if status.feed.is_none() || (holding.up && !status.session_up) {
                status.feed = Some(feeds[feed].name.clone());
            }
            status.session_up |= holding.up;
            status.loaded |= holding.table.is_some();
            if let Some(symptom) = holding.symptom {
                feeds[feed].warnings.push(format!("neighbour {}: {symptom}", holding.neighbor.address));
            }
        }
        for (feed, warning) in &attachment.warnings {
            feeds[*feed].warnings.push(warning.clone());
        }
        for feed in &mut feeds {
            let mut seen = HashSet::new();
            feed.warnings.retain(|warning| seen.insert(warning.clone()));
            feed.warnings.truncate(MAX_WARNINGS);
        }
        RouteStatus {
            policy_marks: policy_marks(holdings),
            assumed_local_pref: attachment
                .assumed_local_pref
                .iter()
                .map(|id| rules.links[id.index()].name.clone())
                .collect(),
            unlinked: unlinked(accounts, holdings),
            routes: feeds.iter().map(|feed| feed.routes).sum(),
            links,
            feeds,
            ..RouteStatus::default()
        }
    }
}

fn policy_marks(holdings: &[Attached<'_>]) -> u64 {
    let mut hasher = DefaultHasher::new();
    holdings.iter().filter_map(|one| one.holding.table).for_each(|table| hasher.write_u64(table.marks_stamp()));
    holdings.iter().filter_map(|one| one.learnt_local_pref).for_each(|learnt| hasher.write_u32(learnt));
    hasher.finish()
}

fn unlinked(accounts: &[Account<'_>], holdings: &[Attached<'_>]) -> Vec<UnlinkedNeighbor> {
    let mut neighbors = BTreeMap::new();
    for Attached { feed, holding, .. } in holdings.iter().filter(|one| one.link.is_none()) {
        if holding.up && holding.neighbor.is_external() {
            let routes = neighbors.entry((*feed, holding.neighbor.address, holding.neighbor.asn)).or_insert(0);
            *routes += holding.table.map_or(0, |table| table.len() as u64);
        }
    }
    let mut neighbors = Vec::from_iter(neighbors);
    neighbors.sort_by_key(|(_, routes)| Reverse(*routes));
    let describe = |((feed, address, asn), routes): ((usize, IpAddr, u32), u64)| {
        let feed = accounts[feed].status.name.clone();
        UnlinkedNeighbor { feed, address, asn, routes }
    };
    neighbors.into_iter().take(MAX_UNLINKED).map(describe).collect()
}
