//! Which links to plan with: hold-down, hold-up and flap damping, for each link and family.
//!
//! The routers already hold the plan for a failure, so a short one must change nothing.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::LinksByFamily;
use crate::model::{Family, LinkName, LinkSet};
use crate::routes::{FamilyStatus, RouteStatus, Witness};
use crate::settings::Settings;

/// Each lasting outage doubles the wait before the link is used again, this many times at most.
const MAX_DOUBLINGS: u32 = 5;
/// This long in service wipes a link's record.
const FORGIVEN_AFTER: Duration = Duration::from_secs(3600);

/// A link and family that a plan was made with, and the feed that told of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ServedFamily {
    pub link: LinkName,
    pub family: Family,
    pub feed: Option<String>,
}

/// How the planner treats one family of one link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ServiceState {
    /// It has never had a route.
    #[default]
    Unseen,
    /// The stored plan counts on it, and it has not been heard of since the restart.
    Awaited,
    InService,
    /// It failed a short while ago, and the rankings stay.
    Holding,
    /// Planned without, until it has stayed up.
    Out,
}

#[derive(Debug, Default)]
struct LinkRecord {
    standing: ServiceState,
    /// When the standing began; for an awaited link, when its feed appeared.
    since: Option<Instant>,
    up_since: Option<Instant>,
    /// It failed again while holding.
    flapped: bool,
    outages: u32,
    feed: Option<String>,
}

impl LinkRecord {
    fn step(&mut self, up: bool, feed_is_present: bool, settings: &Settings, now: Instant) {
        let elapsed = |then: Option<Instant>| then.map(|then| now.saturating_duration_since(then));
        self.flapped |= !up && self.up_since.is_some() && self.standing == ServiceState::Holding;
        self.up_since = up.then(|| self.up_since.unwrap_or(now));
        if feed_is_present {
            self.since.get_or_insert(now);
        }
        let has_stayed_up = |times: u32| elapsed(self.up_since) >= Some(settings.routes.hold_up() * times);
        let hold_is_over = elapsed(self.since) >= Some(settings.routes.hold_down);
        let next = match self.standing {
            ServiceState::Unseen | ServiceState::Awaited if up => ServiceState::InService,
            ServiceState::Awaited if hold_is_over => ServiceState::Out,
            ServiceState::InService if !up => ServiceState::Holding,
            ServiceState::Holding if has_stayed_up(1) => ServiceState::InService,
            ServiceState::Holding if hold_is_over && (!up || self.flapped) => ServiceState::Out,
            ServiceState::Out if has_stayed_up(1 << self.outages.saturating_sub(1).min(MAX_DOUBLINGS)) => {
                ServiceState::InService
            }
            _ => return,
        };
        if next == ServiceState::Holding && elapsed(self.since) >= Some(FORGIVEN_AFTER) {
            self.outages = 0;
        }
        self.outages = self.outages.saturating_add((next == ServiceState::Out).into());
        (self.standing, self.since, self.flapped) = (next, Some(now), false);
    }
}

/// The standing of every link.
#[derive(Debug, Default)]
pub struct LinkService {
    records: HashMap<(LinkName, Family), LinkRecord>,
}

impl LinkService {
    /// After a restart, the links that the stored plan was made with are awaited.
    pub fn resuming(served: &[ServedFamily]) -> LinkService {
        let awaited = |served: &ServedFamily| {
            let record =
                LinkRecord { standing: ServiceState::Awaited, feed: served.feed.clone(), ..LinkRecord::default() };
            ((served.link.clone(), served.family), record)
        };
        LinkService { records: served.iter().map(awaited).collect() }
    }

    pub fn update(&mut self, settings: &Settings, routes: &RouteStatus, now: Instant) {
        let mut before = std::mem::take(&mut self.records);
        for (link, families) in settings.links.iter().zip(&routes.links) {
            for (family, status) in Family::ALL.into_iter().zip(families) {
                let key = (link.name.clone(), family);
                let mut record = before.remove(&key).unwrap_or_default();
                // A feed that is away or loading says nothing about its links.
                if families.iter().any(|family| family.doubt.is_some()) {
                    self.records.insert(key, record);
                    continue;
                }
                let was = record.standing;
                if status.feed.is_some() {
                    record.feed.clone_from(&status.feed);
                }
                let feed_is_present = status.witness == Witness::SeenGone
                    || record.feed.as_ref().is_none_or(|name| routes.feeds.iter().any(|feed| feed.name == *name));
                record.step(is_available(status), feed_is_present, settings, now);
                log_change(&link.name, family, was, record.standing);
                self.records.insert(key, record);
            }
        }
    }

    /// Follows a change of names. A link for which `new_name` has none is forgotten.
    pub fn rename(&mut self, new_name: impl Fn(&LinkName) -> Option<LinkName>) {
        let records = std::mem::take(&mut self.records).into_iter();
        self.records =
            records.filter_map(|((link, family), record)| Some(((new_name(&link)?, family), record))).collect();
    }

    /// Whether the stored plan counts on this link, and its feed has not been heard from since the restart. The
    /// last dump of a router that has fallen silent outlasts a restart, and counts as word of it.
    pub fn is_unheard_of(&self, link: &LinkName, families: &[FamilyStatus; 2]) -> bool {
        Family::ALL.into_iter().zip(families).any(|(family, status)| {
            let is_awaited = |record: &LinkRecord| record.standing == ServiceState::Awaited && record.since.is_none();
            self.record(link, family).is_some_and(is_awaited) && !(status.feed_lost && is_available(status))
        })
    }

    pub fn standing(&self, link: &LinkName, family: Family) -> ServiceState {
        self.record(link, family).map_or(ServiceState::Unseen, |record| record.standing)
    }

    pub fn usable(&self, settings: &Settings) -> LinksByFamily {
        Family::ALL.map(|family| {
            let links = settings.numbered_links();
            links
                .filter(|(_, link)| self.standing(&link.name, family) == ServiceState::InService)
                .map(|(id, _)| id)
                .collect::<LinkSet>()
        })
    }

    /// What to store with a plan.
    pub fn served(&self, settings: &Settings) -> Vec<ServedFamily> {
        let in_service = self.in_order(settings).filter(|(_, _, record)| record.standing == ServiceState::InService);
        in_service
            .map(|(link, family, record)| ServedFamily { link: link.clone(), family, feed: record.feed.clone() })
            .collect()
    }

    /// Why the rankings must stay as they are, if they must.
    pub fn hold(&self, settings: &Settings) -> Option<String> {
        self.in_order(settings).find_map(|(link, family, record)| {
            let link = format!("{link} ({})", family.name());
            match (record.standing, &record.feed) {
                (ServiceState::Awaited, Some(feed)) if record.since.is_none() => {
                    Some(format!("the stored plan uses {link}, whose feed {feed} has not been heard from"))
                }
                (ServiceState::Awaited, _) => Some(format!("the stored plan uses {link}, which has no routes yet")),
                (ServiceState::Holding, _) if record.up_since.is_some() => {
                    Some(format!("{link} is back, and must stay up"))
                }
                (ServiceState::Holding, _) => Some(format!("{link} is down, and the routers' backups cover for it")),
                _ => None,
            }
        })
    }

    fn record(&self, link: &LinkName, family: Family) -> Option<&LinkRecord> {
        self.records.get(&(link.clone(), family))
    }

    fn in_order<'a>(&'a self, settings: &'a Settings) -> impl Iterator<Item = (&'a LinkName, Family, &'a LinkRecord)> {
        let keys = settings.links.iter().flat_map(|link| Family::ALL.map(|family| (&link.name, family)));
        keys.filter_map(|(link, family)| Some((link, family, self.record(link, family)?)))
    }
}

/// Whether traffic can leave by a link in this family.
pub fn is_available(status: &FamilyStatus) -> bool {
    status.loaded && status.routes > 0
}

fn log_change(link: &str, family: Family, was: ServiceState, is: ServiceState) {
    let family = family.name();
    match (was, is) {
        _ if was == is => {}
        (_, ServiceState::Holding) => tracing::warn!(link, family, "link is down; keeping the rankings for hold_down"),
        (_, ServiceState::Out) => {
            tracing::warn!(link, family, "link is still down or is flapping; planning without it")
        }
        (ServiceState::Holding | ServiceState::Out, _) => {
            tracing::info!(link, family, "link has stayed up; planning with it")
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests;
