//! The task behind one target: when to try, how long to wait after a failure, and what to report.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::attempt::{Attempt, PublishFailure, Stage, recover};
use super::birdc::BirdHistory;
use super::command::{Runner, Stopping};
use super::saving::StartupSaving;
use super::target::Target;
use super::{Publication, TargetStatus};
use crate::model::Rankings;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(120);

/// What a worker is to bring about. A newer order replaces an older one.
#[derive(Clone, Default)]
pub struct Assignment {
    /// `None` once the target has left the settings.
    pub target: Option<Arc<Target>>,
    pub publication: Option<Publication>,
    /// Rises with every order.
    pub serial: u64,
    /// The serial of the last order that skips all waiting.
    pub urgent_serial: u64,
    /// The serial of the last order with other rankings or settings than the one before.
    pub changed_serial: u64,
    /// How often the commands were asked to run again on an unchanged file.
    pub reapplies: u64,
}

/// How far a worker has come.
#[derive(Default)]
pub struct Progress {
    /// The serial of the last order that was tried.
    pub tried: u64,
    /// Its `current` is as of that order.
    pub status: TargetStatus,
}

pub struct Worker {
    orders: watch::Receiver<Assignment>,
    progress: watch::Sender<Progress>,
    stopping: Stopping,
    /// The order's `reapplies`, as of the last attempt that succeeded.
    reapplies_done: u64,
    last_apply: Option<Instant>,
    last_show: Option<Instant>,
    /// After a failure: the wait that was imposed, and its end.
    back_off: Option<(Duration, Instant)>,
    bird: BirdHistory,
    saving: StartupSaving,
}

/// How a look at the target ended, short of failure.
enum AttemptOutcome {
    InForce,
    Published,
    TooSoon(Instant),
}

impl Worker {
    pub fn new(orders: watch::Receiver<Assignment>, progress: watch::Sender<Progress>, stopping: Stopping) -> Self {
        Worker {
            orders,
            progress,
            stopping,
            reapplies_done: 0,
            last_apply: None,
            last_show: None,
            back_off: None,
            bird: BirdHistory::default(),
            saving: StartupSaving::default(),
        }
    }

    pub async fn run(mut self) {
        let target = self.orders.borrow().target.clone();
        if let Some(target) = target {
            // Not left to the first attempt, which may be far off. If this fails, that attempt reports it.
            let _ = recover(&target).await;
        }
        while self.stopping.borrow().is_none() {
            let order = self.orders.borrow_and_update().clone();
            let wake = self.follow(order).await;
            tokio::select! {
                changed = self.orders.changed() => if changed.is_err() { return },
                _ = self.stopping.changed() => return,
                () = sleep_until(wake.unwrap_or_else(Instant::now)), if wake.is_some() => {}
            }
        }
    }

    /// Does what is due, and says when to look again.
    async fn follow(&mut self, order: Assignment) -> Option<Instant> {
        let (Some(target), Some(publication)) = (order.target, order.publication) else {
            self.progress.send_modify(|progress| progress.tried = order.serial);
            return None;
        };
        let tried = self.progress.borrow().tried;
        if order.urgent_serial > tried {
            (self.last_apply, self.last_show, self.back_off) = (None, None, None);
        }
        if let Some((_, retry)) = self.back_off.filter(|(_, retry)| Instant::now() < *retry) {
            if order.changed_serial <= tried {
                self.progress.send_modify(|progress| progress.tried = order.serial);
            }
            return Some(retry);
        }
        let rankings = publication.rankings.clone();
        let outcome = self.attempt(&target, publication, order.reapplies > self.reapplies_done).await;
        if let Ok(AttemptOutcome::TooSoon(due)) = outcome {
            self.progress.send_modify(|progress| progress.status.current = false);
            return Some(due);
        }
        self.back_off = outcome.is_err().then(|| {
            let wait = self.back_off.map_or(FIRST_RETRY, |(wait, _)| LONGEST_RETRY.min(wait * 2));
            (wait, Instant::now() + wait)
        });
        // New settings may have a new `save` command.
        if order.changed_serial > tried || matches!(outcome, Ok(AttemptOutcome::Published)) {
            self.saving.request();
        }
        let mut next_save = None;
        if outcome.is_ok() {
            self.reapplies_done = order.reapplies;
            next_save = self.saving.run_if_due(&Runner { policy: &target.settings, stopping: &self.stopping }).await;
        }
        self.report(&target, order.serial, rankings, outcome);
        let next_show = target.settings.show.as_ref().and(self.last_show).map(|at| at + target.settings.show_interval);
        self.back_off.map(|(_, retry)| retry).or(next_show.into_iter().chain(next_save).min())
    }

    async fn attempt(
        &mut self,
        target: &Arc<Target>,
        publication: Publication,
        must_reapply: bool,
    ) -> Result<AttemptOutcome, PublishFailure> {
        let policy = &target.settings;
        let attempt = Attempt::prepare(target.clone(), publication).await?;
        if attempt.is_done() && !must_reapply {
            if self.back_off.is_none() && self.last_show.is_some_and(|at| at.elapsed() < policy.show_interval) {
                return Ok(AttemptOutcome::InForce);
            }
            let drifted = attempt.has_drifted(&self.stopping).await?;
            self.last_show = Some(Instant::now());
            if !drifted {
                return Ok(AttemptOutcome::InForce);
            }
            tracing::warn!(path = %policy.path.display(), "the router differs from the policy; applying it again");
        }
        let due = self.last_apply.map(|at| at + policy.min_interval);
        if let Some(due) = due.filter(|due| policy.apply.is_some() && Instant::now() < *due) {
            return Ok(AttemptOutcome::TooSoon(due));
        }
        let result = attempt.publish(&self.stopping, &mut self.bird).await;
        if result.as_ref().err().is_none_or(|failure| failure.stage == Stage::Apply) {
            (self.last_apply, self.last_show) = (Some(Instant::now()), Some(Instant::now()));
        }
        result.map(|()| AttemptOutcome::Published)
    }

    fn report(
        &self,
        target: &Target,
        serial: u64,
        rankings: Arc<Rankings>,
        outcome: Result<AttemptOutcome, PublishFailure>,
    ) {
        let path = target.settings.path.display();
        let error = outcome.as_ref().err().map(|failure| format!("{}: {}", failure.stage.name(), failure.message));
        match (&error, &outcome) {
            (Some(error), _) => tracing::error!(%path, "cannot publish the policy, and will try again: {error}"),
            (_, Ok(AttemptOutcome::Published)) => tracing::info!(%path, "published the policy"),
            _ => {}
        }
        self.progress.send_modify(|Progress { tried, status }| {
            (*tried, status.current, status.error) = (serial, outcome.is_ok(), error);
            if outcome.is_ok() {
                status.holds = Some(rankings);
                status.unsaved = self.saving.shortfall(&target.settings);
            }
            match outcome {
                Ok(AttemptOutcome::Published) => {
                    status.published += 1;
                    status.last_published = Some(crate::clock::unix_now());
                }
                Ok(_) => {}
                Err(failure) => *status.failures.entry(failure.stage.name()).or_default() += 1,
            }
        });
    }
}
