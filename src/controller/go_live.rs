//! Going live: from a neutral policy, through a probe that shows every link to be hooked, to steering.
//!
//! A link that is not hooked loses every steered prefix to those that are. A probe is never stored, so after a crash the
//! neutral plan takes its place.

use std::time::{Duration, Instant};

use super::pacing::PATIENCE;
use super::{Confidence, Controller, Order, Reply, Ticket};
use crate::planner::{HookReport, Probe};

/// How long to wait for dumps that are new enough to show the probe.
const DUMP_PATIENCE: Duration = Duration::from_secs(600);
const SESSIONS_NAMED: usize = 20;

pub(super) struct HookCheck {
    ticket: Ticket,
    /// `None` until a cycle has made it.
    pub probe: Option<Probe>,
    /// When some feed was last too old to show the probe.
    old_feeds_at: Option<Instant>,
}

impl Controller {
    pub(super) fn start_hook_check(&mut self, ticket: Ticket) -> Result<(), String> {
        if self.settings.policies.is_empty() {
            return Err("there are no [[policies]] to go live with".to_owned());
        }
        if !self.stored.controls.frozen || self.is_in_transit() || self.given().is_none_or(|given| !given.is_empty()) {
            return Err("the policy is not neutral; run `evenkeel neutral` first, and hook in every link".to_owned());
        }
        self.hook_check = Some(HookCheck { ticket, probe: None, old_feeds_at: None });
        Ok(())
    }

    pub(super) fn wants_probe(&self) -> bool {
        self.hook_check.as_ref().is_some_and(|check| check.probe.is_none())
    }

    pub(super) fn publish_probe(&mut self, probe: Probe) {
        if let Some(check) = &mut self.hook_check {
            check.probe = Some(probe);
            self.publish(None, true);
        }
    }

    pub(super) fn follow_hook_check(&mut self) {
        let has_old_feeds = self.hook_check.is_some() && !self.links_with_old_feeds().is_empty();
        if let Some(check) = self.hook_check.as_mut().filter(|_| has_old_feeds) {
            check.old_feeds_at = Some(self.now.instant);
        }
        let Some(check) = &self.hook_check else { return };
        if let Some(doubt) = self.holds.first().filter(|_| self.holds.confidence() != Confidence::Sound) {
            return self.fail_hook_check(&format!("the hooks cannot be checked now: {}", doubt.detail));
        }
        let waited =
            self.publishing.waited(self.now.instant).filter(|_| self.publishing.tried == self.publishing.serial);
        let (Some(probe), Some(scored), Some(waited)) = (&check.probe, &self.figures.scored, waited) else { return };
        if let Some(target) = self.inputs.targets.iter().find(|target| target.error.is_some()) {
            return self.fail_hook_check(&format!("{}: {}", target.path, target.error.as_deref().unwrap_or_default()));
        }
        let HookReport { unhooked, unchecked } = probe.read(&scored.posed);
        // A dump that has just come is not in the figures yet, so the wait starts anew with it.
        let with_new_feeds =
            check.old_feeds_at.map_or(waited, |at| waited.min(self.now.instant.saturating_duration_since(at)));
        if unhooked.is_empty() && unchecked.is_empty() {
            self.pass_hook_check();
        } else if unhooked.is_empty() {
            let advice = "that takes a post-policy feed and a small prefix; check by hand, then run `evenkeel resume`";
            self.fail_hook_check(&format!("the hooks of {} cannot be seen: {advice}", unchecked.join(", ")));
        } else if with_new_feeds >= PATIENCE || waited >= DUMP_PATIENCE {
            let named = unhooked[..unhooked.len().min(SESSIONS_NAMED)].join(", ");
            self.fail_hook_check(&format!("these sessions do not call the policy: {named}"));
        }
    }

    fn pass_hook_check(&mut self) {
        let Some(ticket) = self.end_hook_check() else { return };
        self.stored.controls.frozen = false;
        self.saving.has_new_controls = true;
        self.follow_holds();
        self.orders.await_cycle(ticket, Order::GoLive);
    }

    pub(super) fn fail_hook_check(&mut self, why: &str) {
        if let Some(ticket) = self.end_hook_check() {
            self.reply_once_published(ticket, Reply::failed(format!("not live: {why}")));
        }
    }

    fn end_hook_check(&mut self) -> Option<Ticket> {
        let check = self.hook_check.take()?;
        if check.probe.is_some() {
            self.publish(None, true);
        }
        Some(check.ticket)
    }
}
