//! One router's neighbours, across its BMP connections.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::connection::FeedConnection;
use super::dialect::BmpDialect;
use super::message::PeerKey;
use super::peer::{Peer, PeerState};
use super::rib::Rib;

use crate::routes::holding::View;
use crate::routes::rules::RouteRules;

use crate::settings::{AddPath, ViewChoice};

/// How long to look out for a post-policy view after the end of a pre-policy one.
const SECOND_VIEW_WAIT: Duration = Duration::from_secs(1);

pub struct Feed {
    pub source: IpAddr,
    pub sys_name: Option<String>,
    /// One for each routing instance that has its own.
    pub router_ids: Vec<Ipv4Addr>,
    /// The AS numbers in its OPENs; `local-as` makes several.
    pub own_asns: Vec<u32>,
    pub dialect: BmpDialect,
    pub peers: BTreeMap<PeerKey, Peer>,
    pub connection: Option<FeedConnection>,
    /// The tables in use, fresh or stale, are all that the router has.
    pub whole: bool,
    /// The stale tables are older than `stale_time`.
    pub overdue: bool,
    /// When the last connection that had settled was lost.
    pub lost: Option<Instant>,
    pub messages: u64,
    pub last_message: Instant,
}

impl Feed {
    pub fn new(source: IpAddr, sys_name: Option<String>, now: Instant) -> Feed {
        Feed {
            source,
            sys_name,
            router_ids: Vec::new(),
            own_asns: Vec::new(),
            dialect: BmpDialect::Standard,
            peers: BTreeMap::new(),
            connection: None,
            whole: false,
            overdue: false,
            lost: None,
            messages: 0,
            last_message: now,
        }
    }

    pub fn router<'a>(&self, rules: &'a RouteRules) -> Option<&'a str> {
        rules.name_session(self.source, self.sys_name.as_deref(), &self.router_ids)
    }

    pub fn name(&self, rules: &RouteRules) -> String {
        match (self.router(rules), &self.sys_name) {
            (Some(router), _) => router.to_owned(),
            (None, Some(sys_name)) => format!("{sys_name}@{}", self.source),
            (None, None) => self.source.to_string(),
        }
    }

    pub fn choices(&self, rules: &RouteRules) -> (ViewChoice, AddPath) {
        let entry = self.router(rules).and_then(|name| rules.router(name));
        let view = entry.and_then(|entry| entry.view).unwrap_or(rules.routes.view);
        (view, entry.and_then(|entry| entry.add_path).unwrap_or(rules.routes.add_path))
    }

    /// Takes a new connection. One that is still open is what a vanished router left behind.
    pub fn connect(&mut self, closer: Arc<Notify>, dialect: BmpDialect, rules: &RouteRules, now: Instant) {
        self.disconnect(rules, now);
        self.dialect = dialect;
        self.connection = Some(FeedConnection::new(closer, now));
    }

    pub fn disconnect(&mut self, rules: &RouteRules, now: Instant) {
        self.run_timers(now, rules);
        self.settle(now, rules, None);
        let Some(connection) = self.connection.take() else { return };
        connection.closer.notify_one();
        // A router that keeps connecting but never gets its tables across does not renew its stale time.
        self.lost.get_or_insert(now);
        let (choice, _) = self.choices(rules);
        for peer in self.peers.values_mut() {
            if peer.counts_as_up() {
                peer.ribs.iter_mut().for_each(|rib| rib.lose_connection(choice, now));
                peer.state = PeerState::Unconfirmed;
            } else {
                peer.state = PeerState::Absent;
            }
        }
    }

    pub fn stale_time_is_over(&self, now: Instant, rules: &RouteRules) -> bool {
        self.lost.is_some_and(|lost| now - lost >= rules.routes.stale_time)
    }

    /// A returning router may wait before it sends its tables, and that silence must not sweep the stale ones.
    fn awaits_tables(&self, now: Instant, rules: &RouteRules) -> bool {
        self.connection.as_ref().is_none_or(|connection| {
            self.lost.is_some()
                && connection.views_heard == [false; 2]
                && now - connection.since < rules.routes.load_timeout
        })
    }

    pub fn run_timers(&mut self, now: Instant, rules: &RouteRules) {
        if self.awaits_tables(now, rules) {
            self.overdue = self.stale_time_is_over(now, rules);
            return;
        }
        let Some(connection) = &self.connection else { return };
        let (choice, _) = self.choices(rules);
        for rib in self.peers.values_mut().filter(|peer| peer.state == PeerState::Up).flat_map(|peer| &mut peer.ribs) {
            rib.run_timers(now, connection, &rules.routes);
            rib.promote(choice, connection.views_heard[View::PostPolicy as usize]);
        }
    }

    /// Decides whether the router has sent all its tables, and then sweeps the neighbours that it has not told of.
    /// `every_link_told` is `None` when the connection is ending, so that there is nothing more to wait for.
    pub fn settle(&mut self, now: Instant, rules: &RouteRules, every_link_told: Option<bool>) {
        let Some(connection) = self.connection.as_ref().filter(|connection| !connection.settled) else { return };
        let (choice, _) = self.choices(rules);
        let ribs = || self.peers.values().filter(|peer| peer.state == PeerState::Up).flat_map(|peer| &peer.ribs);
        let may_get_post_policy = |rib: &Rib| choice == ViewChoice::Auto && rib.expected && !rib.has_post_policy;
        // Some routers send each neighbour's Peer Up only after the previous neighbour's table.
        let misses_neighbors = self.peers.values().any(|peer| peer.state == PeerState::Unconfirmed);
        let wait = match every_link_told {
            _ if misses_neighbors || self.peers.is_empty() => rules.routes.quiet_time,
            Some(false) => rules.routes.quiet_time,
            Some(true) if ribs().any(may_get_post_policy) => rules.routes.quiet_time.min(SECOND_VIEW_WAIT),
            Some(true) | None => Duration::ZERO,
        };
        let is_done = now - connection.grew >= wait && !ribs().any(|rib| rib.is_loading(choice));
        let timed_out = now - connection.since >= rules.routes.load_timeout;
        if self.awaits_tables(now, rules) || !(is_done || timed_out) {
            return;
        }
        for peer in self.peers.values_mut().filter(|peer| peer.state == PeerState::Unconfirmed) {
            peer.go_down(PeerState::Absent, now);
        }
        self.connection.iter_mut().for_each(|connection| connection.settled = true);
        (self.whole, self.overdue, self.lost) = (true, false, None);
        if !is_done {
            tracing::warn!("{} is still sending tables after `load_timeout`; using them as they are", self.name(rules));
        }
    }
}
