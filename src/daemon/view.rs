//! What the daemon shows of itself: the snapshot for HTTP, the live figures, and its word to systemd.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Daemon, Event};
use crate::http::{CycleOutcome, Hold, LinkView, Snapshot};
use crate::model::{Family, LinkSet};
use crate::planner::{LiveLoads, ScoredPlan};

/// Readiness waits this long at most for the first policy files.
const FIRST_PUBLICATION_WAIT: Duration = Duration::from_secs(5);

/// What live figures were worked out from.
#[derive(Clone)]
pub struct LiveKey {
    scored: Arc<ScoredPlan>,
    failed: LinkSet,
}

impl PartialEq for LiveKey {
    fn eq(&self, other: &LiveKey) -> bool {
        Arc::ptr_eq(&self.scored, &other.scored) && self.failed == other.failed
    }
}

impl Daemon {
    pub(super) fn refresh_view(&mut self, now: Instant) {
        self.refresh_live();
        let before = self.shared.snapshot();
        let targets = self.publisher.status();
        let running_for = self.schedule.oldest_start().map(|started| now.saturating_duration_since(started));
        let is_written = |since: Instant| {
            targets.iter().all(|target| target.current || target.error.is_some())
                || now > since + FIRST_PUBLICATION_WAIT
        };
        let has_looked =
            self.counters.cycles[CycleOutcome::Held as usize] + self.counters.cycles[CycleOutcome::Failed as usize] > 0;
        let snapshot = Snapshot {
            settings: self.settings.clone(),
            ready: before.ready
                || (self.store.current().is_some() && self.first_published.map_or(has_looked, is_written)),
            stuck: running_for > Some(self.settings.planner.stuck_after),
            hold: self.hold(),
            controls: self.store.controls().clone(),
            plan: self.store.current().map(|plan| plan.summary.clone()),
            rankings: self.store.current().map(|plan| plan.rankings.clone()),
            history: self.store.history().to_vec(),
            links: self.link_views(),
            routes: self.inputs.route_status.clone(),
            demand: self.inputs.demand_status.clone(),
            files: self.inputs.files.to_vec(),
            scored: self.scored.clone(),
            live: self.live.clone(),
            counters: self.counters.clone(),
            targets,
        };
        log_changes(&before, &snapshot);
        if !snapshot.stuck {
            self.systemd.feed_watchdog();
        }
        self.systemd.show(&match (&snapshot.hold, &snapshot.plan) {
            (Some(hold), _) => format!("Holding the policy: {}", hold.detail),
            (None, Some(plan)) => format!("Plan {} steers {} prefixes", plan.id, plan.steered),
            (None, None) => "Making the first plan".to_owned(),
        });
        self.shared.replace(snapshot);
    }

    /// Why the policy is not following routes and demand.
    pub(super) fn hold(&self) -> Option<Hold> {
        self.standing_hold().or_else(|| self.cycle_hold.clone())
    }

    /// A failure shows at once from the last scored plan, long before a cycle has scored the new routes.
    fn refresh_live(&mut self) {
        let Some(scored) = self.scored.clone() else { return };
        let links = self.settings.links.iter().zip(&self.availability);
        let down = links.filter(|(_, families)| !families.contains(&true)).map(|(link, _)| &link.name);
        // While a feed is away or loading, nothing is known to have failed.
        let failed = if self.inputs.has_routes() { scored.link_set(down) } else { LinkSet::EMPTY };
        let key = LiveKey { failed, scored };
        if self.live_key.as_ref() == Some(&key) {
            return;
        }
        self.live_key = Some(key.clone());
        match key.scored.foreseen(failed) {
            Some(live) => self.live = Some(live),
            None => {
                let events = self.events.clone();
                tokio::task::spawn_blocking(move || {
                    _ = events.send(Event::LiveLoads(key.clone(), key.scored.under(failed)))
                });
            }
        }
    }

    pub(super) fn note_live(&mut self, key: &LiveKey, live: LiveLoads) {
        if self.live_key.as_ref() == Some(key) {
            self.live = Some(live);
        }
    }

    fn link_views(&self) -> Vec<LinkView> {
        let links = self.settings.numbered_links().zip(&self.inputs.route_status.links);
        links
            .map(|((id, link), families)| LinkView {
                name: link.name.clone(),
                router: link.router.clone(),
                capacity_bps: link.capacity.0,
                up: families.iter().any(|family| family.session_up),
                drained: self.store.controls().drained.contains(&link.name),
                routes: families.each_ref().map(|family| family.routes),
                standing: Family::ALL.map(|family| self.service.standing(&link.name, family)),
                utilization: self.live.as_ref().map(|live| live.load_of(&link.name).map(|load| load / link.capacity.0)),
                measured_utilization: (self.inputs.demand_status.measured_bps.get(id.index()).copied().flatten())
                    .map(|measured| measured / link.capacity.0),
            })
            .collect()
    }
}

fn log_changes(before: &Snapshot, after: &Snapshot) {
    let cause = |snapshot: &Snapshot| snapshot.hold.as_ref().map(|hold| hold.cause).filter(|&cause| cause != "loading");
    if cause(before) != cause(after) {
        match &after.hold {
            Some(Hold { cause: "loading", .. }) => {}
            Some(Hold { cause, detail }) if after.plan.is_none() => tracing::info!(cause, "no plan yet: {detail}"),
            Some(Hold { cause, detail }) => tracing::warn!(cause, "holding the policy: {detail}"),
            None => tracing::info!("planning again"),
        }
    }
    if after.stuck && !before.stuck {
        tracing::error!("a planning cycle has run for longer than planner.stuck_after");
    }
    if after.counters.limited && !before.counters.limited {
        tracing::info!("planner.max_moved_share is holding back part of a better plan");
    }
}
