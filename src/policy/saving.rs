//! Getting a policy that is in force into the router's saved configuration, so that a restart keeps it.
//!
//! A failure here is no failed publication: the router steers as planned, and the next plan must not wait.

use tokio::time::Instant;

use super::command::Runner;
use crate::settings::{PolicyFormat, PolicySettings};

/// When one target's `save` command is due, and how it last went.
#[derive(Default)]
pub struct StartupSaving {
    due: Option<Instant>,
    failure: Option<String>,
}

/// Whether nothing is set up to keep the policy through a restart of the router.
pub fn lacks_save_command(policy: &PolicySettings) -> bool {
    policy.format == PolicyFormat::Frr && policy.apply.is_some() && policy.save.is_none()
}

impl StartupSaving {
    pub fn request(&mut self) {
        self.due = Some(Instant::now());
    }

    /// Runs the command if it is due, and says when to try again.
    pub async fn run_if_due(&mut self, runner: &Runner<'_>) -> Option<Instant> {
        let policy = runner.policy;
        let Some(save) = &policy.save else {
            *self = StartupSaving::default();
            return None;
        };
        if self.due.is_some_and(|due| due <= Instant::now()) {
            let failure = runner.run(save, Some(&policy.path)).await.err();
            if let Some(failure) = failure.as_ref().filter(|_| failure != self.failure) {
                tracing::warn!(path = %policy.path.display(), "cannot save the policy, and will try again: {failure}");
            }
            self.due = failure.is_some().then(|| Instant::now() + policy.show_interval);
            self.failure = failure;
        }
        self.due
    }

    /// Why a restart of the router would lose the policy, or bring back an older one.
    pub fn shortfall(&self, policy: &PolicySettings) -> Option<String> {
        let cause = if lacks_save_command(policy) { "there is no `save` command" } else { self.failure.as_deref()? };
        Some(format!("a restart of the router would lose this policy: {cause}"))
    }
}
