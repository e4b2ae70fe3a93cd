//! Bad input, counted by cause and logged at a limited rate.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const LOG_EVERY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FeedFault {
    BadDump,
    MalformedUpdate,
    MalformedMessage,
    PeerNotUp,
    BrokenFraming,
    UnsupportedVersion,
    MessageTooLarge,
    NotAllowed,
    SilentClient,
    AcceptFailed,
    ConnectionLimit,
    PeerLimit,
    RouteLimit,
}

/// In the order of [`FeedFault`].
const NAMES: [&str; 13] = [
    "bad_dump",
    "malformed_update",
    "malformed_message",
    "peer_not_up",
    "broken_framing",
    "unsupported_version",
    "message_too_large",
    "not_allowed",
    "silent_client",
    "accept_failed",
    "connection_limit",
    "peer_limit",
    "route_limit",
];

/// For each cause, its count and when it was last logged.
#[derive(Default)]
pub struct Faults(Mutex<[(u64, Option<Instant>); NAMES.len()]>);

impl Faults {
    pub fn count(&self, cause: FeedFault, times: u64) {
        self.0.lock()[cause as usize].0 += times;
    }

    pub fn report(&self, cause: FeedFault, now: Instant, message: impl Display) {
        let mut causes = self.0.lock();
        let (count, logged) = &mut causes[cause as usize];
        *count += 1;
        if logged.is_none_or(|logged| now.duration_since(logged) >= LOG_EVERY) {
            *logged = Some(now);
            let total = *count;
            drop(causes);
            tracing::warn!(cause = NAMES[cause as usize], total, "{message}");
        }
    }

    pub fn counts(&self) -> BTreeMap<&'static str, u64> {
        NAMES.into_iter().zip(self.0.lock().map(|(count, _)| count)).collect()
    }
}
