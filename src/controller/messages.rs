//! What goes into the controller, and what comes out.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Reply;
use super::cycle::{Cycle, CycleResult};
use super::figures::{LoadsJob, WorkedOutLoads};
use super::reply::DiffJob;
use crate::billing::RunningBills;
use crate::demand::DemandStatus;
use crate::model::LinkName;
use crate::policy::{Publication, TargetStatus};
use crate::routes::RouteStatus;
use crate::settings::Settings;
use crate::state::{Controls, PlanRecord};

pub enum Event {
    /// How the feeds, files and policy targets are now. It is also the tick that moves timers, so it should come
    /// several times a second, and just before every other event that is not an immediate answer.
    Inputs(Box<InputStatus>),
    CycleEnded(Box<CycleResult>),
    LoadsWorkedOut(WorkedOutLoads),
    Order(Ticket, Order),
    PlanRead(Result<PlanRecord, String>),
    Saved(Result<(), String>),
    /// Every target has tried this publication, or a later one.
    Published {
        serial: u64,
    },
    ReloadWanted,
    /// The new settings, with the inputs as they are under them.
    Reloaded(Result<(Arc<Settings>, Box<InputStatus>), String>),
}

pub enum Action {
    /// Take a snapshot of routes and demand, run the cycle on it, and answer with [`Event::CycleEnded`].
    RunCycle(Box<Cycle>),
    /// Run the job, and answer with [`Event::LoadsWorkedOut`].
    WorkOutLoads(LoadsJob),
    /// Run the job, and give its reply to the operator.
    Diff(Ticket, Box<DiffJob>),
    Reply(Ticket, Reply),
    /// Answer with [`Event::Published`]. An urgent publication skips rate limits and back-offs.
    Publish {
        serial: u64,
        publication: Publication,
        is_urgent: bool,
    },
    /// Publish to the targets of these settings from now on, starting with this.
    Retarget(Arc<Settings>, Option<Publication>),
    /// Have a router, or with `None` all, load its unchanged policy again.
    Reapply {
        router: Option<String>,
    },
    /// Write the controls, then the plan, and answer at once with [`Event::Saved`].
    Save {
        controls: Option<Controls>,
        plan: Option<PlanRecord>,
    },
    /// Answer at once with [`Event::PlanRead`].
    ReadPlan(u64),
    /// Read the settings, give them to the inputs, and answer at once with [`Event::Reloaded`].
    Reload,
}

impl Action {
    /// Whether its answer must be the very next event.
    pub(super) fn is_answered_at_once(&self) -> bool {
        matches!(self, Action::Save { .. } | Action::ReadPlan(..) | Action::Reload)
    }
}

/// Pairs an order with its reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket(pub u64);

/// What the operator can ask for.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "order", rename_all = "snake_case")]
pub enum Order {
    Diff,
    History,
    Freeze,
    Resume,
    Rollback {
        plan: Option<u64>,
        /// In one go, whatever the routers may do on the way.
        #[serde(default)]
        now: bool,
    },
    Neutral {
        #[serde(default)]
        now: bool,
    },
    GoLive,
    Drain {
        link: LinkName,
    },
    Undrain {
        link: LinkName,
    },
    Retire {
        link: LinkName,
    },
}

/// The health of everything around the controller. Links are in the settings' order.
#[derive(Clone, Debug)]
pub struct InputStatus {
    pub routes: RouteStatus,
    pub demand: DemandStatus,
    /// In the order of [`FileKind::ALL`].
    pub files: [FileStatus; 2],
    pub targets: Vec<TargetStatus>,
    pub bills: Arc<RunningBills>,
}

impl Default for InputStatus {
    /// Nothing is known yet, and the files are being read.
    fn default() -> InputStatus {
        let files = FileKind::ALL.map(|kind| FileStatus { kind, loading: true, error: None, loads: 0, refusals: 0 });
        InputStatus {
            routes: RouteStatus::default(),
            demand: DemandStatus::default(),
            files,
            targets: Vec::new(),
            bills: Arc::default(),
        }
    }
}

impl InputStatus {
    pub fn is_loading_files(&self) -> bool {
        self.files.iter().any(|files| files.loading)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Routes,
    Demand,
}

impl FileKind {
    pub const ALL: [FileKind; 2] = [FileKind::Routes, FileKind::Demand];

    pub fn name(self) -> &'static str {
        ["routes", "demand"][self as usize]
    }
}

/// How one kind of input file last loaded.
#[derive(Clone, Debug)]
pub struct FileStatus {
    pub kind: FileKind,
    /// They have not yet been read under the current settings.
    pub loading: bool,
    pub error: Option<String>,
    /// Attempts to read them, whatever came of it.
    pub loads: u64,
    pub refusals: u64,
}
