//! Logging what is amiss in a status once, when it appears.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::RouteStatus;
use super::rules::RouteRules;
use crate::settings::OtherNeighbors;

/// Keeps something that comes and goes from filling the log.
const PAUSE: Duration = Duration::from_secs(10);
const NAMED_NEIGHBORS: usize = 5;

#[derive(Default)]
pub struct Notices {
    logged: BTreeSet<String>,
    last: Option<Instant>,
}

impl Notices {
    pub fn log(&mut self, status: &RouteStatus, rules: &RouteRules, now: Instant) {
        if self.last.is_some_and(|last| now - last < PAUSE) {
            return;
        }
        let current = notices(status, rules);
        for notice in current.difference(&self.logged) {
            tracing::warn!("{notice}");
            self.last = Some(now);
        }
        self.logged = current;
    }
}

fn notices(status: &RouteStatus, rules: &RouteRules) -> BTreeSet<String> {
    let warnings =
        status.feeds.iter().flat_map(|feed| feed.warnings.iter().map(|text| format!("{}: {text}", feed.name)));
    let mut notices: BTreeSet<String> = warnings.collect();
    if status.feeds.is_empty() || status.feeds.iter().any(|feed| feed.loading) {
        return notices;
    }
    for (link, families) in rules.links.iter().zip(&status.links) {
        if families.iter().all(|family| family.feed.is_none()) {
            notices.insert(format!("link {} has no routes: no feed tells of its neighbours", link.name));
        } else if families.iter().any(|family| family.loaded) && families.iter().all(|family| family.routes == 0) {
            notices.insert(format!("link {} has no routes, though a neighbour is up", link.name));
        }
    }
    let unlinked: BTreeSet<_> = status.unlinked.iter().map(|neighbor| (neighbor.address, neighbor.asn)).collect();
    if !unlinked.is_empty() {
        let named = unlinked.iter().take(NAMED_NEIGHBORS).map(|(address, asn)| format!("{address} (AS{asn})"));
        let more = if unlinked.len() > NAMED_NEIGHBORS { " and more" } else { "" };
        let effect = match rules.routes.other_neighbors {
            OtherNeighbors::Respect => "prefixes whose best route is theirs are not steered",
            OtherNeighbors::Ignore => "their routes are ignored",
        };
        notices.insert(format!("neighbours on no link: {}{more}; {effect}", named.collect::<Vec<_>>().join(", ")));
    }
    notices
}
