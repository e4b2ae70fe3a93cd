//! One BMP connection of a router, and how far it has come in sending its tables.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Notify;

/// This many messages a second with routes that we skip show a router that is busy with another of its tables.
const BULK_RATE: u32 = 500;

pub struct FeedConnection {
    /// Tells the session to end, and is its identity.
    pub closer: Arc<Notify>,
    pub since: Instant,
    /// The router has sent all its tables.
    pub settled: bool,
    /// When it last showed that it is still sending them.
    pub grew: Instant,
    /// For each view, whether any unicast routes or End-of-RIB have come in it.
    pub views_heard: [bool; 2],
    /// For each view, whether any route has been announced in it.
    pub views_with_routes: [bool; 2],
    /// For each view, whether its updates have had path ids.
    pub views_with_path_ids: [bool; 2],
    /// Loc-RIB or Adj-RIB-Out has come.
    sends_other_views: bool,
    pub sends_end_of_rib: bool,
    /// A count of messages with routes that we do not keep, and when it began.
    pub skipped: (u32, Instant),
    pub malformed: Option<&'static str>,
}

impl FeedConnection {
    pub fn new(closer: Arc<Notify>, now: Instant) -> FeedConnection {
        FeedConnection {
            closer,
            since: now,
            settled: false,
            grew: now,
            views_heard: [false; 2],
            views_with_routes: [false; 2],
            views_with_path_ids: [false; 2],
            sends_other_views: false,
            sends_end_of_rib: false,
            skipped: (0, now),
            malformed: None,
        }
    }

    pub fn skip_other_view(&mut self, now: Instant) {
        self.sends_other_views = true;
        self.skip_routes(now);
    }

    pub fn sends_only_other_views(&self) -> bool {
        self.sends_other_views && self.views_heard == [false; 2]
    }

    pub fn skip_routes(&mut self, now: Instant) {
        if now - self.skipped.1 >= Duration::from_secs(1) {
            self.skipped = (0, now);
        }
        self.skipped.0 += 1;
        if self.skipped.0 == BULK_RATE {
            self.grew = now;
        }
    }
}
