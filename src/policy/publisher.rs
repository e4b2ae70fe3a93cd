//! Handing the latest plan to every target, so that none waits for another.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::Instant;

use super::attempt::Stage;
use super::target::{Target, policy_warnings};
use super::worker::{Assignment, Progress, Worker};
use crate::model::{FormerLink, Rankings};
use crate::settings::{LinkSettings, Settings};
use crate::solver::PlanReport;

/// How long commands may go on once the daemon is stopping.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(3);

/// A plan to put in force.
#[derive(Clone)]
pub struct Publication {
    pub rankings: Arc<Rankings>,
    /// The figures for the `json` format, if there are any yet.
    pub report: Option<Arc<PlanReport>>,
    /// Links whose entry points stay, although they have left the settings.
    pub former_links: Arc<[FormerLink]>,
}

impl Publication {
    /// These rankings, with no figures and no former links.
    pub fn of(rankings: Arc<Rankings>) -> Publication {
        Publication { rankings, report: None, former_links: Arc::default() }
    }

    fn steers_like(&self, other: &Publication) -> bool {
        self.rankings == other.rankings && self.former_links == other.former_links
    }
}

/// How one `[[policies]]` entry is doing.
#[derive(Clone, Debug, Default, Serialize)]
pub struct TargetStatus {
    pub path: String,
    pub format: &'static str,
    pub router: Option<String>,
    /// It holds the latest publication.
    pub current: bool,
    /// The rankings of the last publication that it was known to hold. A failed attempt does not change them.
    #[serde(skip)]
    pub holds: Option<Arc<Rankings>>,
    /// It has an `apply` command. Otherwise only its file is known, and not what a router makes of it.
    pub applies: bool,
    /// Why the last attempt failed, until one succeeds.
    pub error: Option<String>,
    /// Why a restart of the router would lose what it holds.
    pub unsaved: Option<String>,
    pub published: u64,
    /// Failed attempts by stage.
    pub failures: BTreeMap<&'static str, u64>,
    /// In Unix seconds.
    pub last_published: Option<f64>,
}

impl TargetStatus {
    pub fn covers(&self, link: &LinkSettings) -> bool {
        self.router.is_none() || self.router == link.router
    }
}

/// Publishes to all targets. Dropping it ends any command at once.
pub struct Publisher {
    runtime: Handle,
    stopping: watch::Sender<Option<Instant>>,
    state: Mutex<Desks>,
}

#[derive(Default)]
struct Desks {
    latest: Option<Publication>,
    /// The settings' targets in order, then those that have left them. These idle rather than end, so that a path
    /// which comes back can never have two writers.
    desks: Vec<Desk>,
}

/// Our end of a worker.
struct Desk {
    path: PathBuf,
    orders: watch::Sender<Assignment>,
    progress: watch::Receiver<Progress>,
}

impl Desk {
    fn order(&self, is_urgent: bool, is_change: bool, edit: impl FnOnce(&mut Assignment)) {
        self.orders.send_modify(|order| {
            edit(order);
            order.serial += 1;
            if is_urgent {
                order.urgent_serial = order.serial;
            }
            if is_change {
                order.changed_serial = order.serial;
            }
        });
    }

    fn status(&self) -> Option<TargetStatus> {
        let order = self.orders.borrow().clone();
        let policy = &order.target?.settings;
        let progress = self.progress.borrow();
        Some(TargetStatus {
            path: self.path.display().to_string(),
            format: policy.format.name(),
            router: policy.router.clone(),
            applies: policy.apply.is_some(),
            current: progress.status.current && progress.tried >= order.changed_serial,
            ..progress.status.clone()
        })
    }
}

impl Publisher {
    /// Must be called inside a tokio runtime. Until [`Publisher::publish`], it only undoes what a crash cut off.
    pub fn start(settings: &Settings) -> Publisher {
        let publisher =
            Publisher { runtime: Handle::current(), stopping: watch::Sender::new(None), state: Mutex::default() };
        publisher.reconfigure(settings, None);
        publisher
    }

    /// Changes to these targets and links, without waiting out any back-off. A `publication` replaces the last one in
    /// the same step, so that rankings are never rendered with link names that they were not made for.
    pub fn reconfigure(&self, settings: &Settings, publication: Option<Publication>) {
        policy_warnings(settings).iter().for_each(|warning| tracing::warn!("{warning}"));
        let targets: Vec<_> = settings.policies.iter().map(|policy| Arc::new(Target::new(policy, settings))).collect();
        let mut state = self.state.lock();
        let publication = publication.or_else(|| state.latest.take());
        let mut others = std::mem::take(&mut state.desks);
        for target in targets {
            let desk = match others.iter().position(|desk| desk.path == target.settings.path) {
                Some(position) => others.swap_remove(position),
                None => self.hire(&target, publication.clone()),
            };
            desk.order(true, true, |order| (order.target, order.publication) = (Some(target), publication.clone()));
            state.desks.push(desk);
        }
        for desk in others.iter().filter(|desk| desk.orders.borrow().target.is_some()) {
            tracing::warn!(path = %desk.path.display(), "no longer published; the file stays as it is");
            desk.order(true, true, |order| order.target = None);
        }
        state.desks.append(&mut others);
        state.latest = publication;
    }

    fn hire(&self, target: &Arc<Target>, publication: Option<Publication>) -> Desk {
        let order = Assignment { target: Some(target.clone()), publication, ..Assignment::default() };
        let failures = Stage::ALL.iter().map(|stage| (stage.name(), 0)).collect();
        let (orders, inbox) = watch::channel(order);
        let (outbox, progress) =
            watch::channel(Progress { tried: 0, status: TargetStatus { failures, ..Default::default() } });
        self.runtime.spawn(Worker::new(inbox, outbox, self.stopping.subscribe()).run());
        Desk { path: target.settings.path.clone(), orders, progress }
    }

    /// Returns at once; the latest publication wins. An `urgent` one skips the rate limit and any back-off.
    pub fn publish(&self, publication: Publication, urgent: bool) {
        let mut state = self.state.lock();
        let is_change = state.latest.as_ref().is_none_or(|latest| !latest.steers_like(&publication));
        for desk in &state.desks {
            desk.order(urgent, is_change, |order| order.publication = Some(publication.clone()));
        }
        state.latest = Some(publication);
    }

    /// Runs the check and apply commands again at once, although the files are unchanged. It is for every target that
    /// holds links of `router`, or for all of them if that is `None`. With `show`, FRR still gets only what it lacks.
    pub fn reapply(&self, router: Option<&str>) {
        for desk in &self.state.lock().desks {
            let target = desk.orders.borrow().target.clone();
            let Some(policy) = target.as_ref().map(|target| &target.settings) else { continue };
            let covers_router = router.is_none() || policy.router.is_none() || policy.router.as_deref() == router;
            if covers_router && policy.apply.is_some() {
                desk.order(true, true, |order| order.reapplies += 1);
            }
        }
    }

    /// Waits until every target has tried the latest publication once.
    pub async fn settled(&self) {
        for (serial, mut progress) in self.watch_progress() {
            let _ = progress.wait_for(|progress| progress.tried >= serial).await;
        }
    }

    /// One entry for each target, in the settings' order.
    pub fn status(&self) -> Vec<TargetStatus> {
        self.state.lock().desks.iter().filter_map(Desk::status).collect()
    }

    /// Gives commands in progress a few seconds, then ends them and restores their files.
    pub async fn shutdown(&self) {
        self.stopping.send_replace(Some(Instant::now() + SHUTDOWN_GRACE));
        for (_, mut progress) in self.watch_progress() {
            // The channel closes when its worker ends.
            while progress.changed().await.is_ok() {}
        }
    }

    fn watch_progress(&self) -> Vec<(u64, watch::Receiver<Progress>)> {
        self.state.lock().desks.iter().map(|desk| (desk.orders.borrow().serial, desk.progress.clone())).collect()
    }
}
