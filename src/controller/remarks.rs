//! What a reply must add so as not to mislead. Each remark starts with a space, and is empty where it does not apply.

use super::{Controller, Hold, HoldCause};
use crate::planner::ScoredPlan;
use crate::text::percent;

impl Controller {
    /// A reply waits for the rollout, so that is no hold to tell of.
    pub(super) fn hold_beyond_orders(&self) -> Option<&Hold> {
        self.holds.all().into_iter().find(|hold| hold.cause != HoldCause::Rollout)
    }

    pub(super) fn still_held(&self) -> String {
        let hold = self.hold_beyond_orders().filter(|hold| hold.cause != HoldCause::Frozen);
        hold.map_or(String::new(), |hold| format!(" The policy is still held: {}.", hold.detail))
    }

    /// What stands between a published order and the routers.
    pub(super) fn left_to_do(&self) -> &'static str {
        if self.settings.policies.is_empty() {
            " No traffic moves: with no [[policies]], evenkeel only observes."
        } else if self.inputs.targets.iter().any(|target| target.applies) {
            ""
        } else {
            " No policy has an `apply`, so this takes effect once routers load the files."
        }
    }

    /// A freeze does not call back a plan that is waiting out a rate limit, or whose apply is being tried again.
    pub(super) fn pending_targets(&self) -> String {
        let pending = self.inputs.targets.iter().filter(|target| !target.current && self.stored.current.is_some());
        remark_on("It is still on its way to", pending.map(|target| &*target.path))
    }

    /// An imposed plan takes no account of drains.
    pub(super) fn overridden_drains(&self) -> String {
        let drained = self.stored.controls.drained.iter().filter(|_| !self.settings.policies.is_empty());
        remark_on("Until then, traffic may return to the drained", drained.map(|link| &**link))
    }
}

fn remark_on<'a>(lead: &str, names: impl Iterator<Item = &'a str>) -> String {
    let names = Vec::from_iter(names).join(", ");
    if names.is_empty() { names } else { format!(" {lead} {names}.") }
}

/// The fullest link under the plan, if it is over capacity with no further failure.
pub(super) fn planned_overload(scored: &ScoredPlan) -> String {
    let links = scored.posed.problem.links().iter().zip(&scored.evaluations.robust.outcomes[0].loads);
    let fullest = links.map(|(link, load)| (&link.name, load / link.capacity)).max_by(|a, b| a.1.total_cmp(&b.1));
    fullest.filter(|&(_, utilization)| utilization > 1.0).map_or(String::new(), |(link, utilization)| {
        format!(" Warning: {link} is overloaded, at {}.", percent(utilization))
    })
}
