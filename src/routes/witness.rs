//! Whether a router is still there, judged by the other routers' iBGP sessions to it.
//!
//! A router's own feed cannot tell: one that vanishes leaves its BMP socket open, and its last dump looks fresh.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::holding::Account;
use super::rules::RouteRules;

/// What a router sent before it vanished may take this long to be read.
const LAST_WORDS: Duration = Duration::from_secs(2);
/// How long a router that seems to be in contact has to show that only a session failed.
const TIME_TO_ANSWER: Duration = Duration::from_secs(5);

/// What the other routers' current feeds say of their iBGP sessions to a router.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Witness {
    #[default]
    Unknown,
    /// A session is up.
    SeenAlive,
    /// Every session that was seen up is down, and the router has given no sign of life since.
    SeenGone,
}

/// One feed's BGP sessions that are up, and that are or may be iBGP.
pub struct LiveSessions {
    /// Each neighbour's address and BGP identifier, which is zero where the format has none.
    pub neighbors: Vec<(IpAddr, Ipv4Addr)>,
    /// The neighbours that the feed has stopped telling of.
    pub unmonitored: Vec<IpAddr>,
    /// Otherwise a session that carries no routes is missing here, though it is up.
    pub includes_idle: bool,
}

/// The marks by which other routers know one.
#[derive(Default)]
pub struct RouterIdentity<'a> {
    name: Option<&'a str>,
    ids: Vec<Ipv4Addr>,
    addresses: Vec<IpAddr>,
}

impl<'a> RouterIdentity<'a> {
    pub fn named(name: Option<&'a str>, rules: &RouteRules) -> RouterIdentity<'a> {
        let entry = name.and_then(|name| rules.router(name));
        let ids = entry.and_then(|entry| entry.router_id).into_iter().collect();
        RouterIdentity { name, ids, addresses: entry.map(|entry| entry.address.clone()).unwrap_or_default() }
    }

    pub fn of(account: &Account<'a>, rules: &RouteRules) -> RouterIdentity<'a> {
        let mut identity = RouterIdentity::named(account.router, rules);
        identity.ids.extend(account.router_ids);
        identity.addresses.extend(account.source);
        identity
    }

    fn is_neighbor(&self, address: IpAddr, id: Ipv4Addr) -> bool {
        if id.is_unspecified() || self.ids.is_empty() {
            self.addresses.contains(&address) || self.ids.iter().any(|&own| address == own)
        } else {
            self.ids.contains(&id)
        }
    }

    fn owns(&self, feed: &Account<'_>) -> bool {
        (self.name.is_some() && self.name == feed.router) || feed.router_ids.iter().any(|id| self.ids.contains(id))
    }
}

/// An iBGP session between two of our routers that has been seen up.
struct KnownSession {
    address: IpAddr,
    id: Ipv4Addr,
    lost_at: Option<Instant>,
    /// The far router has shown that it outlived the session.
    outlived: bool,
}

/// The sessions between our routers, by the name of the feed that shows them.
#[derive(Default)]
pub struct SessionWatch(BTreeMap<String, Vec<KnownSession>>);

impl SessionWatch {
    /// Notes which sessions are up, and which losses the far router has outlived.
    pub fn observe(&mut self, accounts: &[Account<'_>], rules: &RouteRules, now: Instant) {
        let fed = accounts.iter().map(|account| RouterIdentity::of(account, rules));
        let declared = rules.routes.routers.iter().map(|router| RouterIdentity::named(Some(&router.name), rules));
        let routers: Vec<_> = fed.chain(declared).collect();
        self.0.retain(|name, _| accounts.iter().any(|account| account.status.name == *name));
        for account in accounts {
            let Some(live) = &account.live_sessions else { continue };
            let is_ours = |&&(address, id): &&(IpAddr, Ipv4Addr)| {
                rules.links_of(address).is_empty() && routers.iter().any(|router| router.is_neighbor(address, id))
            };
            let up: Vec<_> = live.neighbors.iter().filter(is_ours).copied().collect();
            let sessions = self.0.entry(account.status.name.clone()).or_default();
            sessions.retain(|known| up.iter().all(|&(address, _)| address != known.address));
            sessions.retain(|known| !live.unmonitored.contains(&known.address));
            sessions.iter_mut().for_each(|lost| _ = lost.lost_at.get_or_insert(now));
            sessions.extend(up.iter().map(|&(address, id)| KnownSession {
                address,
                id,
                lost_at: None,
                outlived: false,
            }));
        }
        for (near, near_router) in accounts.iter().zip(&routers) {
            let outlived = |session: &KnownSession| {
                let is_far = |(_, router): &(_, &RouterIdentity<'_>)| router.is_neighbor(session.address, session.id);
                let mut far_feeds = accounts.iter().zip(&routers).filter(is_far);
                session.outlived || far_feeds.any(|(far, _)| self.has_outlived(far, session, near_router, now))
            };
            let verdicts: Vec<bool> = self.sessions_of(near).iter().map(outlived).collect();
            for (session, outlived) in self.0.get_mut(&near.status.name).into_iter().flatten().zip(verdicts) {
                session.outlived = outlived;
            }
        }
    }

    /// A live router speaks after the loss, or at least reports its own end of the session as down.
    fn has_outlived(&self, far: &Account<'_>, session: &KnownSession, near: &RouterIdentity<'_>, now: Instant) -> bool {
        let Some(lost_for) = session.lost_at.map(|lost_at| now - lost_at) else { return false };
        let spoke_since = far.status.age_seconds + LAST_WORDS.as_secs_f64() < lost_for.as_secs_f64();
        let is_own_end = |own: &KnownSession| near.is_neighbor(own.address, own.id) && own.lost_at.is_some();
        let is_exact = far.live_sessions.as_ref().is_some_and(|live| live.includes_idle);
        spoke_since || (is_exact && lost_for >= TIME_TO_ANSWER && self.sessions_of(far).iter().any(is_own_end))
    }

    pub fn witness(&self, router: &RouterIdentity<'_>, accounts: &[Account<'_>], now: Instant) -> Witness {
        let is_in_contact = accounts.iter().any(|account| router.owns(account) && !account.is_lost);
        let (mut is_missed, mut may_yet_answer) = (false, false);
        for other in accounts.iter().filter(|account| !router.owns(account)) {
            let Some(live) = &other.live_sessions else { continue };
            for session in self.sessions_of(other).iter().filter(|one| router.is_neighbor(one.address, one.id)) {
                let Some(lost_at) = session.lost_at else { return Witness::SeenAlive };
                // Routes alone are weak evidence: a live router sends none while it prefers the others' exits.
                if !session.outlived && (live.includes_idle || !is_in_contact) {
                    is_missed = true;
                    may_yet_answer |= is_in_contact && now - lost_at < TIME_TO_ANSWER;
                }
            }
        }
        if is_missed && !may_yet_answer { Witness::SeenGone } else { Witness::Unknown }
    }

    fn sessions_of(&self, account: &Account<'_>) -> &[KnownSession] {
        self.0.get(&account.status.name).map_or(&[], Vec::as_slice)
    }
}
