//! The controller at one instant, as every reader sees it.

use std::sync::Arc;

use super::{Confidence, Controller, FileStatus, Hold, RouteKnowledge};
use crate::billing::RunningBills;
use crate::demand::DemandStatus;
use crate::model::{Family, LinkName, Rankings};
use crate::planner::{ByPolicy, LiveLoads, ScoredPlan, ServiceState};
use crate::policy::TargetStatus;
use crate::routes::RouteStatus;
use crate::settings::Settings;
use crate::state::{Controls, PlanSummary};

pub struct ControllerView {
    pub settings: Arc<Settings>,
    /// A plan exists.
    pub ready: bool,
    /// A cycle has run for too long.
    pub stuck: bool,
    /// Why the policy is not following routes and demand; the first reason, if there are several.
    pub hold: Option<Hold>,
    /// What the figures are worth, under all holds.
    pub confidence: Confidence,
    /// Why an order or a plan that is in force would not survive a restart.
    pub unsaved: Option<String>,
    pub controls: Controls,
    pub plan: Option<PlanSummary>,
    /// That plan's rankings.
    pub rankings: Option<Arc<Rankings>>,
    /// Oldest first.
    pub history: Vec<PlanSummary>,
    /// In the settings' order.
    pub links: Vec<LinkView>,
    pub routes: RouteStatus,
    pub demand: DemandStatus,
    pub files: Vec<FileStatus>,
    pub targets: Vec<TargetStatus>,
    pub bills: Arc<RunningBills>,
    /// The current plan, scored in the last cycle on the links that had routes then.
    pub scored: Option<Arc<ScoredPlan>>,
    /// The same, with the links that have failed since.
    pub live: Option<LiveLoads>,
    /// A link has gained or lost a family since that cycle began.
    pub lacks_link_change: bool,
    /// No plan or failure has moved traffic for as long as measurements look back.
    pub is_steady: bool,
    pub counters: Counters,
}

impl ControllerView {
    /// With no policy files, the daemon only observes, and routers follow their default.
    pub fn in_force<'a, T>(&self, values: &'a ByPolicy<T>) -> &'a T {
        if self.settings.policies.is_empty() { &values.default } else { &values.robust }
    }
}

/// One link right now. Pairs are IPv4, then IPv6.
#[derive(Clone, Debug)]
pub struct LinkView {
    pub name: LinkName,
    pub router: Option<String>,
    pub capacity_bps: f64,
    /// One of its sessions is established.
    pub up: bool,
    pub drained: bool,
    pub routes: [u64; 2],
    pub standing: [ServiceState; 2],
    pub knowledge: RouteKnowledge,
    /// Its feed is out of contact, if only briefly.
    pub is_feed_lost: bool,
    /// Its router is gone, on other evidence than its own feed.
    pub is_router_gone: bool,
    pub utilization: Option<ByPolicy<f64>>,
    /// Under what the routers have really applied.
    pub actual_utilization: Option<f64>,
    pub measured_utilization: Option<f64>,
}

/// How a cycle ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CycleOutcome {
    Changed,
    Unchanged,
    Held,
    Failed,
}

impl CycleOutcome {
    /// The `outcome` labels, in the order of the variants.
    pub const NAMES: [&str; 4] = ["changed", "unchanged", "held", "failed"];
}

/// What has happened since the daemon started.
#[derive(Clone, Debug, Default)]
pub struct Counters {
    /// By [`CycleOutcome`].
    pub cycles: [u64; 4],
    /// Unix seconds.
    pub last_cycle_at: Option<f64>,
    pub last_cycle_seconds: f64,
    /// `max_moved_share` held back part of the last plan.
    pub limited: bool,
    pub changed_rankings: u64,
    pub moved_share: f64,
    /// Accepted, then refused.
    pub reloads: [u64; 2],
    /// Why the last reload was refused.
    pub reload_error: Option<String>,
    pub damaged_state_files: u64,
}

impl Controller {
    pub fn view(&self) -> ControllerView {
        let plan = self.stored.current.as_ref();
        let since_publication = self.publishing.waited(self.now.instant).unwrap_or_default();
        ControllerView {
            lacks_link_change: self.figures.lacks_link_change,
            is_steady: since_publication.min(self.time_since_link_change()) >= self.settings.demand.flow_window(),
            settings: self.settings.clone(),
            ready: self.publishing.is_ready,
            stuck: self.schedule.is_stuck,
            hold: self.holds.first().cloned(),
            confidence: self.holds.confidence(),
            unsaved: self
                .holds
                .from_saving
                .as_ref()
                .filter(|_| self.saving.is_behind())
                .map(|hold| hold.detail.clone()),
            controls: self.stored.controls.clone(),
            plan: plan.map(|plan| plan.summary.clone()),
            rankings: plan.map(|plan| plan.rankings.clone()),
            history: self.stored.history.clone(),
            links: self.link_views(),
            routes: self.inputs.routes.clone(),
            demand: self.inputs.demand.clone(),
            files: self.inputs.files.to_vec(),
            targets: self.inputs.targets.clone(),
            bills: self.inputs.bills.clone(),
            scored: self.figures.scored.clone(),
            live: self.figures.live.clone(),
            counters: self.counters.clone(),
        }
    }

    fn link_views(&self) -> Vec<LinkView> {
        let links = self.settings.numbered_links().zip(&self.inputs.routes.links);
        let views = links.map(|((id, link), families)| {
            let share = |bps: &f64| bps / link.capacity.0;
            let live = self.figures.live.as_ref();
            let measured_bps = self.inputs.demand.measured_bps.get(id.index()).and_then(Option::as_ref);
            LinkView {
                name: link.name.clone(),
                router: link.router.clone(),
                capacity_bps: link.capacity.0,
                up: families.iter().any(|family| family.session_up),
                drained: self.stored.controls.drained.contains(&link.name),
                routes: families.each_ref().map(|family| family.routes),
                standing: Family::ALL.map(|family| self.links.service.standing(&link.name, family)),
                knowledge: self.links.knowledge.get(id.index()).copied().unwrap_or(RouteKnowledge::Missing),
                is_feed_lost: families.iter().any(|family| family.feed_lost),
                is_router_gone: self.links.gone_with_router.contains(id),
                utilization: live.map(|live| live.outcomes.map(|outcome| share(&live.load_of(&link.name, outcome)))),
                actual_utilization: live.map(|live| share(&live.load_of(&link.name, &live.actual))),
                measured_utilization: measured_bps.map(share),
            }
        });
        views.collect()
    }
}
