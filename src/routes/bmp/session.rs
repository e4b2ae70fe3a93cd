//! One connection's bytes, applied to its router's feed. It knows nothing of sockets.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Notify;

use super::dialect::BmpDialect;
use super::events::MessageContext;
use super::message::{BmpMessage, HEADER_LENGTH, frame_length};
use super::{Feed, Hangup, Station};
use crate::routes::faults::FeedFault;
use crate::routes::{RECLAIM_STEP, Routes};

/// How many bytes to apply before letting others have the locks: a few milliseconds at most.
const BATCH: usize = 32 << 10;

/// Dropping it leaves the router's routes stale.
pub struct Session {
    routes: Arc<Routes>,
    source: IpAddr,
    closer: Arc<Notify>,
    sys_name: Option<String>,
    dialect: BmpDialect,
    /// It has had a feed, though a newer connection may have taken that over.
    bound: bool,
    /// The start of a message whose end has yet to come.
    partial: Vec<u8>,
    messages: u64,
    /// The bytes of all whole messages so far.
    offset: u64,
}

impl Session {
    pub fn new(routes: Arc<Routes>, source: IpAddr) -> Session {
        let (closer, partial) = (Arc::default(), Vec::new());
        Session {
            routes,
            source,
            closer,
            sys_name: None,
            dialect: BmpDialect::Standard,
            bound: false,
            partial,
            messages: 0,
            offset: 0,
        }
    }

    pub(super) fn closer(&self) -> Arc<Notify> {
        self.closer.clone()
    }

    pub fn messages(&self) -> u64 {
        self.messages
    }

    /// Where the next message starts in the stream, and how much of it is here.
    pub fn position(&self) -> (u64, usize) {
        (self.offset, self.partial.len())
    }

    /// Takes the next bytes of the stream, cut anywhere. After an error the connection must be closed.
    pub fn receive(&mut self, mut bytes: &[u8], now: Instant) -> Result<(), Hangup> {
        while !bytes.is_empty() {
            if self.partial.is_empty() {
                let used = self.apply_batch(bytes, now)?;
                if used > 0 {
                    bytes = &bytes[used..];
                    continue;
                }
            }
            let wanted = frame_length(&self.partial)?.unwrap_or(HEADER_LENGTH) - self.partial.len();
            let (head, rest) = bytes.split_at(wanted.min(bytes.len()));
            self.partial.extend_from_slice(head);
            bytes = rest;
            if frame_length(&self.partial)? == Some(self.partial.len()) {
                let message = std::mem::take(&mut self.partial);
                self.apply_batch(&message, now)?;
            }
        }
        Ok(())
    }

    /// Applies whole messages from the start of `bytes`, and says how many bytes they took.
    fn apply_batch(&mut self, bytes: &[u8], now: Instant) -> Result<usize, Hangup> {
        let next = |used: usize| Ok::<_, Hangup>(frame_length(&bytes[used..])?.and_then(|n| bytes.get(used..used + n)));
        if next(0)?.is_none() {
            return Ok(0);
        }
        let routes = self.routes.clone();
        let rules = routes.rules.load();
        let station = &mut routes.feeds.lock().sessions;
        let store = &mut *routes.store.lock();
        store.reclaim(RECLAIM_STEP.min(bytes.len()));
        let mut position = station.position_of(&self.closer);
        if self.bound && position.is_none() {
            return Err(Hangup::Replaced);
        }
        let peers: usize = station.feeds.iter().map(|feed| feed.peers.len()).sum();
        let mut context = MessageContext {
            store,
            rules: &rules,
            faults: &routes.faults,
            now,
            add_path: position.map_or(rules.routes.add_path, |at| station.feeds[at].choices(&rules).1),

            peer_room: rules.routes.max_peers.saturating_sub(peers),
        };
        let mut used = 0;
        while used < BATCH
            && let Some(frame) = next(used)?
        {
            self.apply(frame, station, &mut position, &mut context)?;
            used += frame.len();
            self.offset += frame.len() as u64;
        }
        Ok(used)
    }

    fn apply(
        &mut self,
        frame: &[u8],
        station: &mut Station,
        position: &mut Option<usize>,
        context: &mut MessageContext<'_>,
    ) -> Result<(), Hangup> {
        let (now, rules) = (context.now, context.rules);
        self.messages += 1;
        let Some(message) = BmpMessage::parse(frame) else {
            let message = format_args!("{}: skipping a message that is too short for its peer header", self.source);
            context.faults.report(FeedFault::MalformedMessage, now, message);
            return Ok(());
        };
        if position.is_none() {
            *position = self.bind(&message, station, context);
        }
        let Some(feed) = position.map(|at| &mut station.feeds[at]) else {
            return if matches!(message, BmpMessage::Termination) { Err(Hangup::Terminated) } else { Ok(()) };
        };
        (feed.messages, feed.last_message) = (feed.messages + 1, now);
        match message {
            BmpMessage::Peer(header, event) => {
                let known_ids = feed.router_ids.len();
                feed.apply(&header, &event, context)?;
                // The identifier may be what names the router.
                if feed.router_ids.len() != known_ids {
                    context.add_path = feed.choices(rules).1;
                }
            }
            BmpMessage::OtherRoutes => {
                feed.connection.iter_mut().for_each(|connection| connection.skip_other_view(now))
            }
            BmpMessage::Termination => return Err(Hangup::Terminated),
            BmpMessage::Initiation { .. } | BmpMessage::Other => {}
        }
        Ok(())
    }

    /// Finds or makes this connection's feed, as soon as a message shows which it is.
    fn bind(
        &mut self,
        message: &BmpMessage<'_>,
        station: &mut Station,
        context: &mut MessageContext<'_>,
    ) -> Option<usize> {
        let known = match message {
            BmpMessage::Initiation { sys_name, dialect } => {
                (self.sys_name, self.dialect) = (sys_name.clone(), *dialect);
                if station.namesakes(self.source, sys_name.as_deref()).next().is_some() {
                    return None;
                }
                None
            }
            BmpMessage::Peer(header, event) => station.recognise(self.source, self.sys_name.as_deref(), header, event),
            BmpMessage::Termination | BmpMessage::OtherRoutes | BmpMessage::Other => return None,
        };
        let (rules, now) = (context.rules, context.now);
        let position = known.unwrap_or_else(|| station.add(Feed::new(self.source, self.sys_name.clone(), now), rules));
        let feed = &mut station.feeds[position];
        feed.connect(self.closer.clone(), self.dialect, rules, now);
        (self.bound, context.add_path) = (true, feed.choices(rules).1);
        Some(position)
    }

    /// Leaves the router's routes stale from `now`.
    pub fn close(&mut self, now: Instant) {
        if !std::mem::take(&mut self.bound) {
            return;
        }
        let station = &mut self.routes.feeds.lock().sessions;
        if let Some(position) = station.position_of(&self.closer) {
            station.feeds[position].disconnect(&self.routes.rules.load(), now);
            if station.feeds[position].peers.is_empty() {
                station.feeds.remove(position);
            }
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.close(Instant::now());
    }
}
