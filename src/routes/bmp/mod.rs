//! The BMP station: sockets, their bytes as messages, and each router's neighbours.

mod connection;
mod dialect;
mod events;
mod feed;
mod message;
mod peer;
mod report;
mod rib;
mod server;
mod session;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Notify;

pub use feed::Feed;
pub use message::is_bmp;
use message::{MAX_MESSAGE, PeerEvent, PeerHeader};
pub use server::serve_bmp;
pub use session::Session;

use super::faults::FeedFault;
use super::holding::Account;
use super::rules::RouteRules;
use super::table::StoreFull;

/// Why we end a connection.
#[derive(Debug, thiserror::Error)]
pub enum Hangup {
    #[error("it is BMP version {0}, and only version 3 is supported")]
    Version(u8),
    #[error("the framing is broken: a message starts with {0:#04x}, not with BMP version 3")]
    NotBmp(u8),
    #[error("the framing is broken: a message claims a length of {0} bytes")]
    TooShort(usize),
    #[error("a message of {0} bytes is over the limit of {MAX_MESSAGE}")]
    TooLarge(usize),
    #[error("there are more than {0} neighbours; raise `routes.max_peers`")]
    PeerLimit(usize),
    #[error(transparent)]
    Full(#[from] StoreFull),
    #[error("its source is not in `routes.bmp_allow`")]
    NotAllowed,
    #[error("it sent no message")]
    Silent,
    #[error("there are {0} connections already; raise `routes.max_connections`")]
    ConnectionLimit(usize),
    #[error("the router has connected again")]
    Replaced,
    #[error("the router ended the session")]
    Terminated,
}

impl Hangup {
    /// `None` where nothing went wrong.
    fn cause(&self) -> Option<FeedFault> {
        Some(match self {
            Hangup::Version(_) => FeedFault::UnsupportedVersion,
            Hangup::NotBmp(_) | Hangup::TooShort(_) => FeedFault::BrokenFraming,
            Hangup::TooLarge(_) => FeedFault::MessageTooLarge,
            Hangup::PeerLimit(_) => FeedFault::PeerLimit,
            Hangup::Full(_) => FeedFault::RouteLimit,
            Hangup::NotAllowed => FeedFault::NotAllowed,
            Hangup::Silent => FeedFault::SilentClient,
            Hangup::ConnectionLimit(_) => FeedFault::ConnectionLimit,
            Hangup::Replaced | Hangup::Terminated => return None,
        })
    }
}

/// Every router that is connected, or was and still matters.
#[derive(Default)]
pub struct Station {
    pub feeds: Vec<Feed>,
}

impl Station {
    pub fn accounts<'a>(&'a self, now: Instant, rules: &'a RouteRules) -> impl Iterator<Item = Account<'a>> {
        self.feeds.iter().map(move |feed| feed.account(now, rules))
    }

    pub fn run_timers(&mut self, now: Instant, rules: &RouteRules) {
        self.feeds.iter_mut().for_each(|feed| feed.run_timers(now, rules));
    }

    /// Whether [`Self::judge`] has anything to decide.
    pub fn awaits_a_verdict(&self) -> bool {
        self.feeds.iter().any(|feed| feed.connection.as_ref().is_none_or(|connection| !connection.settled))
    }

    /// Settles feeds whose tables are in, and forgets lost ones that no link depends on. `needed` holds positions.
    pub fn judge(&mut self, now: Instant, rules: &RouteRules, every_link_told: bool, needed: &[usize]) {
        self.feeds.iter_mut().for_each(|feed| feed.settle(now, rules, Some(every_link_told)));
        let mut positions = 0..;
        self.feeds.retain(|feed| {
            let is_needed = positions.next().is_some_and(|position| needed.contains(&position));
            is_needed || feed.connection.is_some() || !feed.stale_time_is_over(now, rules)
        });
    }

    pub fn close_forbidden(&self, rules: &RouteRules) {
        let forbidden = self.feeds.iter().filter(|feed| !rules.allows(feed.source));
        forbidden.filter_map(|feed| feed.connection.as_ref()).for_each(|connection| connection.closer.notify_one());
    }

    fn position_of(&self, closer: &Arc<Notify>) -> Option<usize> {
        self.feeds.iter().position(|feed| feed.connection.as_ref().is_some_and(|own| Arc::ptr_eq(&own.closer, closer)))
    }

    fn namesakes(&self, source: IpAddr, sys_name: Option<&str>) -> impl Iterator<Item = (usize, &Feed)> {
        self.feeds
            .iter()
            .enumerate()
            .filter(move |(_, feed)| feed.source == source && feed.sys_name.as_deref() == sys_name)
    }

    /// The feed that a new connection continues, judged by its first message about a neighbour. Routers behind one
    /// address differ in sysName or in BGP identifier.
    fn recognise(
        &self,
        source: IpAddr,
        sys_name: Option<&str>,
        header: &PeerHeader,
        event: &PeerEvent,
    ) -> Option<usize> {
        let router_id: Option<Ipv4Addr> = match event {
            PeerEvent::Up(Some((sent, _))) => Some(sent.router_id),
            _ => None,
        };
        let knows_neighbor = |feed: &Feed| feed.peers.contains_key(&header.key());
        let may_be_it = |feed: &Feed| match router_id {
            Some(id) if !feed.router_ids.is_empty() => feed.router_ids.contains(&id),
            _ => knows_neighbor(feed) || feed.connection.is_none(),
        };
        let candidates = self.namesakes(source, sys_name).filter(|(_, feed)| may_be_it(feed));
        candidates.max_by_key(|(_, feed)| knows_neighbor(feed)).map(|(position, _)| position)
    }

    /// Adds a feed. Lost ones make way, those that no link names first, so that their number stays bounded.
    fn add(&mut self, feed: Feed, rules: &RouteRules) -> usize {
        if self.feeds.len() >= rules.routes.max_connections.saturating_mul(2) {
            let is_linked = |feed: &Feed| feed.peers.keys().any(|key| !rules.links_of(key.address).is_empty());
            let lost = self.feeds.iter().enumerate().filter(|(_, feed)| feed.connection.is_none());
            if let Some((position, _)) = lost.min_by_key(|(_, feed)| (is_linked(feed), feed.lost)) {
                self.feeds.remove(position);
            }
        }
        self.feeds.push(feed);
        self.feeds.len() - 1
    }
}
