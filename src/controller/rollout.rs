//! Bringing a plan to several routers: in steps where that is safer, and again to a router that has lost it.
//!
//! While a plan is in transit, `Controls::in_transit` holds what routers were last given, so a restart goes on from there.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::links::RouteKnowledge;
use super::pacing::{Advance, Pacing, SETTLING_TIME};
use super::{Action, Confidence, Controller, Hold, HoldCause};
use crate::model::{LinkSet, Rankings};
use crate::planner::{RouterHoldings, RouterUptake};
use crate::policy::TargetStatus;
use crate::state::Reason;

/// How often to look whether a wait is over, when no feed has news.
const LOOK_EVERY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Rollout {
    /// Why it goes no further.
    pub stall: Option<String>,
    next_look: Option<Instant>,
    /// Routers that showed some of the policy at the last cycle.
    showing: BTreeSet<String>,
    /// Routers that show none, and have been given it again.
    reapplied: BTreeSet<String>,
    /// Whether each feed was connected at the last look.
    connections: BTreeMap<String, bool>,
}

impl Controller {
    /// The rankings that targets are to hold now.
    pub(super) fn given(&self) -> Option<Arc<Rankings>> {
        self.stored.controls.in_transit.clone().or_else(|| Some(self.stored.current.as_ref()?.rankings.clone()))
    }

    pub(super) fn is_in_transit(&self) -> bool {
        self.stored.controls.in_transit.is_some()
    }

    pub(super) fn set_transit(&mut self, step: Option<Arc<Rankings>>) {
        self.saving.has_new_controls |= self.stored.controls.in_transit != step;
        self.stored.controls.in_transit = step;
        self.rollout.stall = None;
    }

    /// Whether several routers take policies. The feeds tell of routers that the settings do not name.
    pub(super) fn has_several_routers(&self) -> bool {
        let are_seen = self.figures.scored.as_ref().is_some_and(|scored| scored.posed.routers.are_several());
        !self.inputs.targets.is_empty() && (are_seen || self.settings.routers().len() > 1)
    }

    /// The targets that hold links of a router which is still there.
    fn live_targets(&self) -> impl Iterator<Item = &TargetStatus> {
        let live = Vec::from_iter(self.settings.numbered_links().filter(|(id, _)| !self.links.gone.contains(*id)));
        self.inputs.targets.iter().filter(move |target| live.iter().any(|(_, link)| target.covers(link)))
    }

    pub(super) fn pacing(&self) -> Pacing {
        let failure = |target: &TargetStatus| Some(format!("{}: {}", target.path, target.error.as_ref()?));
        let (given, delivered) = (self.given().unwrap_or_default(), self.publishing.delivered.clone());
        Pacing {
            holdings: RouterHoldings { given, delivered, behind: self.links_with_old_feeds() },
            has_targets: !self.inputs.targets.is_empty(),
            is_in_transit: self.is_in_transit(),
            is_stalled: self.rollout.stall.is_some(),
            is_first_plan: self.stored.current.is_none(),
            applies: self.inputs.targets.iter().any(|target| target.applies),
            waited: self.publishing.waited(self.now.instant),
            failure: self.live_targets().find_map(failure),
        }
    }

    /// Links whose feed is away, or is a dump from before their router had time to take its last policy.
    pub(super) fn links_with_old_feeds(&self) -> LinkSet {
        let routes = &self.inputs.routes;
        let links = self.settings.numbered_links().zip(&routes.links).zip(&self.links.knowledge);
        let old = links.filter(|(((_, link), families), knowledge)| {
            let targets = self.inputs.targets.iter().filter(|target| target.covers(link));
            let in_force_at =
                targets.filter_map(|target| target.last_published).fold(0.0, f64::max) + SETTLING_TIME.as_secs_f64();
            let mut dumps =
                routes.feeds.iter().filter(|feed| feed.kind == "mrt" && self.now.unix - feed.age_seconds < in_force_at);
            **knowledge != RouteKnowledge::Current
                || families.iter().any(|family| family.feed_lost)
                || dumps.any(|dump| families.iter().any(|family| family.feed.as_ref() == Some(&dump.name)))
        });
        old.map(|(((id, _), _), _)| id).collect()
    }

    /// Says whether routers are to get something new.
    pub(super) fn take_advance(&mut self, advance: Advance) -> bool {
        let was_in_transit = self.is_in_transit();
        match advance {
            Advance::Finish => self.set_transit(None),
            Advance::Step(step) => {
                tracing::info!(steered = step.len(), "taking a step, since the whole change could overload a link");
                self.set_transit(Some(step));
            }
            Advance::Wait => return false,
            Advance::Stall(why) => {
                if self.rollout.stall.replace(why.clone()).is_none() {
                    tracing::error!("the plan has stopped part-way: {why}");
                }
                return false;
            }
        }
        was_in_transit
    }

    pub(super) fn rollout_hold(&self) -> Option<Hold> {
        let plan = self.stored.current.as_ref().filter(|_| self.is_in_transit())?.summary.id;
        let detail = match &self.rollout.stall {
            Some(why) => format!("plan {plan} has stopped part-way: {why}"),
            None => format!("plan {plan} is going to the routers in steps"),
        };
        Some(Hold::new(HoldCause::Rollout, detail))
    }

    pub(super) fn follow_rollout(&mut self) {
        if !self.is_in_transit() {
            return;
        }
        // An operator's plan needs no inputs. With none to trust, there is no telling a safe step either.
        let reason = self.stored.current.as_ref().map(|plan| plan.summary.reason);
        let is_ordered =
            reason == Some(Reason::Neutral) || reason == Some(Reason::Rollback) && self.orders.awaits_routers();
        let is_doubted = self.holds.confidence() == Confidence::Doubted;
        let is_moving = !is_doubted && self.rollout.stall.is_none();
        if is_ordered && is_doubted {
            tracing::warn!("the inputs are in doubt, so the ordered plan goes out without steps");
            self.set_transit(None);
            self.publish(None, true);
            self.schedule.restart();
        } else if is_moving && self.rollout.next_look.is_none_or(|at| self.now.instant >= at) {
            self.rollout.next_look = Some(self.now.instant + LOOK_EVERY);
            self.schedule.want_rescoring();
        }
    }

    /// A feed that reconnects may come from a router that has restarted.
    pub(super) fn reapply_to_returning_routers(&mut self) {
        let routes = &self.inputs.routes;
        let connections = routes.feeds.iter().map(|feed| (feed.name.clone(), feed.connected)).collect();
        let before = std::mem::replace(&mut self.rollout.connections, connections);
        for feed in routes.feeds.iter().filter(|feed| feed.connected && before.get(&feed.name) == Some(&false)) {
            let mut links = self.settings.links.iter().zip(&routes.links);
            let own =
                links.find(|(_, families)| families.iter().any(|family| family.feed.as_ref() == Some(&feed.name)));
            if let Some((link, _)) = own.filter(|_| self.publishing.serial > 0) {
                self.actions.push(Action::Reapply { router: link.router.clone() });
            }
        }
    }

    /// Once for each loss, and only where the policy is known to have worked: a router with no hooks never shows it.
    pub(super) fn reapply_to_bare_routers(&mut self, uptake: &[RouterUptake]) {
        let showing = uptake.iter().filter(|one| one.marked > 0).map(|one| one.router.clone()).collect();
        let rollout = &mut self.rollout;
        let showed = std::mem::replace(&mut rollout.showing, showing);
        rollout.reapplied.retain(|router| !rollout.showing.contains(router));
        // A router that is still loading a policy has not lost it.
        let Some(waited) = self.publishing.waited(self.now.instant) else { return };
        let is_late = !rollout.showing.is_empty() && waited >= SETTLING_TIME;
        for router in uptake.iter().filter(|one| one.marked == 0).map(|one| &one.router) {
            if (showed.contains(router) || is_late) && rollout.reapplied.insert(router.clone()) {
                tracing::warn!(router, "the router shows none of the policy; applying it again");
                self.actions.push(Action::Reapply { router: Some(router.clone()).filter(|name| !name.is_empty()) });
            }
        }
    }
}
