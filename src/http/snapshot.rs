//! The daemon at one instant, as every reader sees it.

use std::fmt::Display;
use std::sync::Arc;

use arc_swap::ArcSwap;
use serde::Serialize;

use crate::demand::{DemandStatus, Doubt};
use crate::model::{LinkName, Rankings};
use crate::planner::{ByPolicy, LiveLoads, ScoredPlan, ServiceState};
use crate::policy::TargetStatus;
use crate::routes::RouteStatus;
use crate::settings::Settings;
use crate::state::{Controls, PlanSummary};

/// The latest snapshot. Reading never waits for the daemon, nor the daemon for a reader.
#[derive(Clone)]
pub struct Shared(Arc<ArcSwap<Snapshot>>);

impl Shared {
    pub fn new(snapshot: Snapshot) -> Shared {
        Shared(Arc::new(ArcSwap::from_pointee(snapshot)))
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.0.load_full()
    }

    pub fn replace(&self, snapshot: Snapshot) {
        self.0.store(Arc::new(snapshot));
    }
}

pub struct Snapshot {
    pub settings: Arc<Settings>,
    /// A plan exists.
    pub ready: bool,
    /// A cycle has run for too long.
    pub stuck: bool,
    pub hold: Option<Hold>,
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
    /// The current plan, scored in the last cycle on the links that had routes then.
    pub scored: Option<Arc<ScoredPlan>>,
    /// The same, with the links that have failed since.
    pub live: Option<LiveLoads>,
    pub counters: Counters,
}

impl Snapshot {
    pub fn starting(settings: Arc<Settings>) -> Snapshot {
        Snapshot {
            settings,
            ready: false,
            stuck: false,
            hold: None,
            controls: Controls::default(),
            plan: None,
            rankings: None,
            history: Vec::new(),
            links: Vec::new(),
            routes: RouteStatus::default(),
            demand: DemandStatus::default(),
            files: Vec::new(),
            targets: Vec::new(),
            scored: None,
            live: None,
            counters: Counters::default(),
        }
    }

    /// With no policy files, the daemon only observes, and routers follow their default.
    pub fn in_force<'a, T>(&self, values: &'a ByPolicy<T>) -> &'a T {
        if self.settings.policies.is_empty() { &values.default } else { &values.robust }
    }
}

/// Why the policy is not following routes and demand.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Hold {
    /// One of [`Hold::CAUSES`].
    pub cause: &'static str,
    pub detail: String,
}

impl Hold {
    pub const CAUSES: [&str; 12] = [
        "loading",
        "bad_file",
        "routes",
        "no_demand",
        "warming_up",
        "stale",
        "exporter_silent",
        "collapse",
        "link_change",
        "no_links",
        "frozen",
        "state",
    ];

    pub fn new(cause: &'static str, detail: impl Display) -> Hold {
        debug_assert!(Self::CAUSES.contains(&cause));
        Hold { cause, detail: detail.to_string() }
    }
}

impl From<Doubt> for Hold {
    fn from(doubt: Doubt) -> Hold {
        Hold::new(doubt.cause.name(), doubt.detail)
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
    pub utilization: Option<ByPolicy<f64>>,
    pub measured_utilization: Option<f64>,
}

/// A kind of input file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    Routes,
    Demand,
}

impl Source {
    pub const ALL: [Source; 2] = [Source::Routes, Source::Demand];

    pub fn name(self) -> &'static str {
        ["routes", "demand"][self as usize]
    }
}

/// How a source's files last loaded.
#[derive(Clone, Debug, Serialize)]
pub struct FileStatus {
    pub source: Source,
    /// They have not yet been read under the current settings.
    pub loading: bool,
    pub error: Option<String>,
    pub refusals: u64,
}

impl FileStatus {
    pub fn new(source: Source) -> FileStatus {
        FileStatus { source, loading: true, error: None, refusals: 0 }
    }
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

impl Counters {
    pub fn count_plan(&mut self, plan: &PlanSummary) {
        self.changed_rankings += plan.changed as u64;
        self.moved_share += plan.moved_share;
    }
}
