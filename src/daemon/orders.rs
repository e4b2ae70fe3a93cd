//! Carrying out the operator's orders from the control socket.

use std::sync::Arc;
use std::time::Instant;

use super::Daemon;
use crate::control::{NextPlan, Order, Replier, Reply, publication_trouble};
use crate::model::{LinkName, Plan, Rankings};
use crate::planner::{DrainRemainder, PlanDifference};
use crate::solver::evaluate;
use crate::state::{PlanRecord, Reason, StateError};

impl Daemon {
    pub(super) fn obey(&mut self, order: Order, replier: Replier) {
        if !matches!(order, Order::Diff | Order::History) {
            tracing::info!(?order, "operator's order");
            self.schedule.restart();
        }
        let saved = match &order {
            Order::Diff => return self.answer_diff(replier),
            Order::History => return replier.send(Reply::history(self.store.history())),
            Order::Freeze => self.store.change_controls(|controls| controls.frozen = true),
            Order::Resume => self.store.change_controls(|controls| controls.frozen = false),
            Order::Neutral => self.impose(Arc::default(), Reason::Neutral, None),
            Order::Rollback { plan } => match self.plan_to_restore(*plan) {
                Ok(old) => self.impose(old.rankings, Reason::Rollback, Some(old.summary.id)),
                Err(refusal) => return replier.send(Reply::failed(refusal)),
            },
            Order::Drain { link } => match self.check_drain(link) {
                Ok(()) => self.store.change_controls(|controls| controls.drained.extend([link.clone()])),
                Err(refusal) => return replier.send(Reply::failed(refusal)),
            },
            Order::Undrain { link } if !self.store.controls().drained.contains(link) => {
                return replier.send(Reply::failed(format!("link {link:?} is not drained")));
            }
            Order::Undrain { link } => {
                self.store.change_controls(|controls| controls.drained.retain(|name| name != link))
            }
        };
        // So that whoever asks right after the reply sees the order's effect.
        self.refresh_view(Instant::now());
        let current = self.store.current().map(|plan| &plan.summary);
        match (saved, &order, current.and_then(|plan| plan.restores)) {
            (Err(error), ..) => replier.send(Reply::unsaved(&error)),
            (_, Order::Freeze, _) => replier.send(Reply::done("Frozen: the plan stays until `evenkeel resume`.")),
            (_, Order::Resume, _) => replier.send(Reply::done("Resumed: the plan follows routes and demand again.")),
            (_, Order::Neutral, _) => self.reply_once_published(Reply::neutral(), replier),
            (_, Order::Rollback { .. }, Some(restored)) => {
                let message = format!("Rolled back to plan {restored}, and frozen until `evenkeel resume`.");
                self.reply_once_published(Reply::done(message), replier);
            }
            _ => self.waiting_orders.push((order, replier)),
        }
    }

    fn impose(&mut self, rankings: Arc<Rankings>, reason: Reason, restores: Option<u64>) -> Result<(), StateError> {
        let problem = self.scored.as_ref().map(|scored| &scored.posed.problem);
        let mut plan = PlanRecord::next(&self.store, rankings, reason, problem);
        plan.summary.restores = restores;
        self.counters.count_plan(&plan.summary);
        let saved = self.store.impose(plan);
        self.publish(None, true);
        saved
    }

    /// Without a number, each rollback goes one plan further back.
    fn plan_to_restore(&self, wanted: Option<u64>) -> Result<PlanRecord, String> {
        let position = self.store.current().map_or(u64::MAX, |plan| plan.summary.restores.unwrap_or(plan.summary.id));
        let earlier = self.store.history().iter().rev().map(|plan| plan.id).find(|&id| id < position);
        let id = wanted.or(earlier).ok_or("the history has no earlier plan")?;
        self.store.plan(id).map_err(|error| error.to_string())
    }

    fn check_drain(&self, link: &LinkName) -> Result<(), String> {
        self.settings.find_link(link)?;
        let usable = self.service.usable(&self.settings);
        let mut in_service =
            usable.iter().flat_map(|links| links.iter()).map(|id| &self.settings.links[id.index()].name).peekable();
        let is_last = in_service.peek().is_some()
            && in_service.all(|other| other == link || self.store.controls().drained.contains(other));
        if is_last { Err(format!("{link} is the last link that is up and not drained")) } else { Ok(()) }
    }

    /// Answers drains and undrains, once a cycle has had the chance to carry them out.
    pub(super) fn answer_waiting_orders(&mut self) {
        for (order, replier) in std::mem::take(&mut self.waiting_orders) {
            let reply = match (self.hold(), &order, &self.scored) {
                (Some(hold), ..) => {
                    Reply::failed(format!("recorded, but not in force while the policy is held: {}", hold.detail))
                }
                (None, Order::Drain { link }, Some(scored)) => Reply {
                    remainder: Some(DrainRemainder::on(link, &self.store.controls().drained, scored)),
                    ..Reply::done(format!("{link} is drained."))
                },
                _ => Reply::done("The link is in use again; traffic returns as later plans find it worthwhile."),
            };
            self.reply_once_published(reply, replier);
        }
    }

    fn reply_once_published(&self, reply: Reply, replier: Replier) {
        let publisher = self.publisher.clone();
        tokio::spawn(async move {
            publisher.settled().await;
            replier.send(publication_trouble(reply, &publisher.status()));
        });
    }

    fn answer_diff(&self, replier: Replier) {
        let Some(scored) = self.scored.clone() else {
            let why = self.hold().map_or("the first cycle is running".to_owned(), |hold| hold.detail);
            return replier.send(Reply::failed(format!("there is nothing to plan from yet: {why}")));
        };
        if !Arc::ptr_eq(&scored.posed.settings, &self.settings) {
            return replier.send(Reply::failed("no cycle has run since the settings were reloaded"));
        }
        let (basis, hold) = (self.basis(), self.hold());
        tokio::task::spawn_blocking(move || {
            let proposal = match basis.propose(&scored.posed) {
                Ok(proposal) => proposal,
                Err(hold) => return replier.send(Reply::failed(format!("there is no next plan: {}", hold.detail))),
            };
            let (problem, current) = (&scored.posed.problem, basis.current.unwrap_or_default());
            let score = |rankings: &Rankings| evaluate(problem, &Plan::from_names(problem, rankings)).summary();
            let next = NextPlan {
                difference: PlanDifference::between(&current, &proposal.rankings, Some(problem)),
                published: score(&current),
                next: score(&proposal.rankings),
            };
            let message = hold.map_or(String::new(), |hold| format!("The policy is held: {}.", hold.detail));
            replier.send(Reply { next: Some(next), ..Reply::done(message) });
        });
    }
}
