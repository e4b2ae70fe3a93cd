//! Carrying out the operator's orders, and answering once their effect is known.

use std::sync::Arc;

use super::reply::DiffJob;
use super::saving::AfterSaving;
use super::{Action, Controller, Order, Reply, Ticket};
use crate::model::{LinkName, Rankings};
use crate::planner::DrainRemainder;
use crate::state::{PlanRecord, Reason};

/// Orders that are recorded, and not yet answered.
#[derive(Default)]
pub(super) struct OpenOrders {
    awaiting_cycle: Vec<(Ticket, Order)>,
    /// Each with the number of the publication that carries it out.
    awaiting_publication: Vec<(Ticket, Reply, u64)>,
}

impl OpenOrders {
    pub fn awaits_a_cycle(&self) -> bool {
        !self.awaiting_cycle.is_empty()
    }
}

impl Controller {
    pub(super) fn obey(&mut self, ticket: Ticket, order: Order) {
        if !matches!(order, Order::Diff | Order::History) {
            tracing::info!(?order, "operator's order");
            self.schedule.restart();
        }
        if let Err(refusal) = self.carry_out(ticket, order) {
            self.reply(ticket, Reply::failed(refusal));
        }
    }

    fn carry_out(&mut self, ticket: Ticket, order: Order) -> Result<(), String> {
        match &order {
            Order::Diff => self.actions.push(Action::Diff(ticket, Box::new(self.diff_job()?))),
            Order::History => self.reply(ticket, Reply::history(&self.stored.history)),
            Order::Rollback { plan } => {
                let id = plan.or_else(|| self.previous_plan()).ok_or("the history has no earlier plan")?;
                self.actions.push(Action::ReadPlan(ticket, id));
            }
            Order::Neutral => self.impose(ticket, order, Arc::default(), None),
            Order::Freeze | Order::Resume => {
                self.stored.controls.frozen = matches!(order, Order::Freeze);
                self.record(ticket, order, None);
            }
            Order::Drain { link } => {
                self.check_drain(link)?;
                self.stored.controls.drained.insert(link.clone());
                self.record(ticket, order, None);
            }
            Order::Undrain { link } => {
                if !self.stored.controls.drained.remove(link) {
                    return Err(format!("link {link:?} is not drained"));
                }
                self.record(ticket, order, None);
            }
        }
        Ok(())
    }

    /// An order holds in memory even if it cannot be saved: an operator's freeze must work on a full disk.
    fn record(&mut self, ticket: Ticket, order: Order, plan: Option<PlanRecord>) {
        self.saving.has_new_controls = true;
        self.save(plan, AfterSaving::Answer(ticket, order));
    }

    /// Each rollback without a number goes one plan further back.
    fn previous_plan(&self) -> Option<u64> {
        let current = self.stored.current.as_ref().map(|plan| &plan.summary);
        let position = current.map_or(u64::MAX, |plan| plan.restores.unwrap_or(plan.id));
        self.stored.history.iter().rev().map(|plan| plan.id).find(|&id| id < position)
    }

    pub(super) fn roll_back(&mut self, ticket: Ticket, old: Result<PlanRecord, String>) {
        match old {
            Ok(PlanRecord { summary, rankings, .. }) => {
                self.impose(ticket, Order::Rollback { plan: Some(summary.id) }, rankings, Some(summary.id));
            }
            Err(error) => self.reply(ticket, Reply::failed(error)),
        }
    }

    /// Freezes on these rankings: those of the plan that it `restores`, or else neutral ones.
    fn impose(&mut self, ticket: Ticket, order: Order, rankings: Arc<Rankings>, restores: Option<u64>) {
        let problem = self.figures.scored.as_ref().map(|scored| &scored.posed.problem);
        let reason = if restores.is_some() { Reason::Rollback } else { Reason::Neutral };
        let mut plan = self.stored.next_plan(rankings, reason, problem, self.now.unix);
        plan.summary.restores = restores;
        self.stored.controls.frozen = true;
        self.make_current(plan.clone());
        self.record(ticket, order, Some(plan));
    }

    fn check_drain(&self, link: &LinkName) -> Result<(), String> {
        self.settings.find_link(link)?;
        let [ipv4, ipv6] = self.links.service.usable(&self.settings);
        let mut in_service = (ipv4 | ipv6).iter().map(|id| &self.settings.links[id.index()].name).peekable();
        let is_last = in_service.peek().is_some()
            && in_service.all(|other| other == link || self.stored.controls.drained.contains(other));
        if is_last { Err(format!("{link} is the last link that is up and not drained")) } else { Ok(()) }
    }

    pub(super) fn finish_order(&mut self, ticket: Ticket, order: Order, saved: Result<(), String>) {
        if matches!(order, Order::Neutral | Order::Rollback { .. }) {
            self.publish(None, true);
        }
        match (saved, order) {
            (Err(error), _) => self.reply(ticket, Reply::unsaved(&error)),
            (_, Order::Freeze) => self.reply(ticket, Reply::done("Frozen: the plan stays until `evenkeel resume`.")),
            (_, Order::Resume) => self.reply(ticket, Reply::done("Resumed: the plan follows routes and demand again.")),
            (_, Order::Neutral) => self.reply_once_published(ticket, Reply::neutral()),
            (_, Order::Rollback { plan: Some(restored) }) => {
                let message = format!("Rolled back to plan {restored}, and frozen until `evenkeel resume`.");
                self.reply_once_published(ticket, Reply::done(message));
            }
            (_, order) => self.orders.awaiting_cycle.push((ticket, order)),
        }
    }

    /// Answers drains and undrains, once a cycle has had the chance to carry them out.
    pub(super) fn answer_orders_after_cycle(&mut self) {
        for (ticket, order) in std::mem::take(&mut self.orders.awaiting_cycle) {
            let reply = match (self.holds.first(), &order, &self.figures.scored) {
                (Some(hold), ..) => {
                    Reply::failed(format!("recorded, but not in force while the policy is held: {}", hold.detail))
                }
                (None, Order::Drain { link }, Some(scored)) => Reply {
                    remainder: Some(DrainRemainder::on(link, &self.stored.controls.drained, scored)),
                    ..Reply::done(format!("{link} is drained."))
                },
                _ => Reply::done("The link is in use again; traffic returns as later plans find it worthwhile."),
            };
            self.reply_once_published(ticket, reply);
        }
    }

    fn reply_once_published(&mut self, ticket: Ticket, reply: Reply) {
        self.orders.awaiting_publication.push((ticket, reply, self.publishing.serial));
    }

    pub(super) fn answer_published_orders(&mut self) {
        let tried = self.publishing.tried;
        for (ticket, reply, _) in self.orders.awaiting_publication.extract_if(.., |(.., serial)| *serial <= tried) {
            self.actions.push(Action::Reply(ticket, reply.unless_publishing_failed(&self.inputs.targets)));
        }
    }

    fn reply(&mut self, ticket: Ticket, reply: Reply) {
        self.actions.push(Action::Reply(ticket, reply));
    }

    fn diff_job(&self) -> Result<DiffJob, String> {
        let hold = self.holds.first().cloned();
        let Some(scored) = &self.figures.scored else {
            let why = hold.map_or("the first cycle is running".to_owned(), |hold| hold.detail);
            return Err(format!("there is nothing to plan from yet: {why}"));
        };
        if !Arc::ptr_eq(&scored.posed.settings, &self.settings) {
            return Err("no cycle has run since the settings were reloaded".to_owned());
        }
        Ok(DiffJob { posed: scored.posed.clone(), basis: self.basis(), hold })
    }
}
