//! Carrying out the operator's orders, and answering once their effect is known.

use std::sync::Arc;

use super::cycle::Mandate;
use super::links::RouteKnowledge;
use super::remarks::planned_overload;
use super::reply::DiffJob;
use super::saving::AfterSaving;
use super::{Action, Confidence, Controller, HoldCause, Order, Reply, Ticket};
use crate::model::{LinkName, Rankings};
use crate::planner::DrainRemainder;
use crate::state::{PlanRecord, Reason};

/// Orders that are recorded, and not yet answered.
#[derive(Default)]
pub(super) struct OpenOrders {
    awaiting_cycle: Vec<(Ticket, Order)>,
    awaiting_publication: Vec<AwaitedPublication>,
    /// A rollback whose plan is being read, and whether it is to skip the steps.
    awaiting_plan: Option<(Ticket, bool)>,
}

struct AwaitedPublication {
    ticket: Ticket,
    reply: Reply,
    /// The plan that carries the order out.
    plan: u64,
    /// The publication of that plan. `None` while it is still in transit.
    serial: Option<u64>,
}

impl OpenOrders {
    /// Whether an operator is waiting for routers to get something.
    pub fn awaits_routers(&self) -> bool {
        !self.awaiting_cycle.is_empty() || self.awaiting_publication.iter().any(|order| order.serial.is_none())
    }

    pub fn await_cycle(&mut self, ticket: Ticket, order: Order) {
        self.awaiting_cycle.push((ticket, order));
    }
}

impl Controller {
    pub(super) fn obey(&mut self, ticket: Ticket, order: Order) {
        if !matches!(order, Order::Diff | Order::History) {
            tracing::info!(?order, "operator's order");
            self.schedule.restart();
            self.fail_hook_check("another order came first");
        }
        if let Err(refusal) = self.carry_out(ticket, order) {
            self.reply(ticket, Reply::failed(refusal));
        }
    }

    fn carry_out(&mut self, ticket: Ticket, order: Order) -> Result<(), String> {
        match &order {
            Order::Diff => self.actions.push(Action::Diff(ticket, Box::new(self.diff_job()?))),
            Order::History => self.reply(ticket, Reply::history(&self.stored.history)),
            Order::Rollback { plan, now } => {
                let id = plan.or_else(|| self.previous_plan()).ok_or("the history has no earlier plan")?;
                if let Some(rankings) = self.unsaved_plans.get(&id).cloned() {
                    self.impose(ticket, Order::Rollback { plan: Some(id), now: *now }, rankings);
                } else {
                    self.orders.awaiting_plan = Some((ticket, *now));
                    self.actions.push(Action::ReadPlan(id));
                }
            }
            Order::Neutral { .. } => self.impose(ticket, order, Arc::default()),
            // Either one gives up the plan in transit, and leaves the routers where they are.
            Order::Freeze | Order::Resume if self.is_in_transit() => {
                self.impose(ticket, order, self.given().unwrap_or_default())
            }
            Order::GoLive => self.start_hook_check(ticket)?,
            Order::Resume if !self.stored.controls.frozen => {
                self.reply(ticket, Reply::done(format!("The plan was not frozen.{}", self.still_held())));
            }
            Order::Freeze | Order::Resume => {
                self.stored.controls.frozen = matches!(order, Order::Freeze);
                self.record(ticket, order);
            }
            Order::Drain { link } => {
                self.check_drain(link)?;
                self.stored.controls.drained.insert(link.clone());
                self.record(ticket, order);
            }
            Order::Undrain { link } => {
                if !self.stored.controls.drained.remove(link) {
                    return Err(format!("link {link:?} is not drained"));
                }
                self.record(ticket, order);
            }
            Order::Retire { link } => {
                self.check_retirement(link)?;
                self.stored.controls.roster.former.retain(|former| former.name != *link);
                self.record(ticket, order);
            }
        }
        Ok(())
    }

    /// An order holds in memory even if it cannot be saved: an operator's freeze must work on a full disk.
    fn record(&mut self, ticket: Ticket, order: Order) {
        self.saving.has_new_controls = true;
        self.save(None, AfterSaving::Answer(ticket, order));
    }

    /// Each rollback without a number goes one plan further back.
    fn previous_plan(&self) -> Option<u64> {
        let current = self.stored.current.as_ref().map(|plan| &plan.summary);
        let position = current.map_or(u64::MAX, |plan| plan.restores.unwrap_or(plan.id));
        self.stored.history.iter().rev().map(|plan| plan.id).find(|&id| id < position)
    }

    pub(super) fn roll_back(&mut self, old: Result<PlanRecord, String>) {
        let Some((ticket, now)) = self.orders.awaiting_plan.take() else { return };
        match old {
            Ok(mut old) => {
                self.stored.controls.roster.update_names(&mut old);
                let PlanRecord { summary, rankings, .. } = old;
                self.impose(ticket, Order::Rollback { plan: Some(summary.id), now }, rankings);
            }
            Err(error) => self.reply(ticket, Reply::failed(error)),
        }
    }

    /// Makes these rankings the plan, as the order asks. Only `resume` does not freeze on them.
    fn impose(&mut self, ticket: Ticket, order: Order, rankings: Arc<Rankings>) {
        let (reason, restores, is_at_once) = match order {
            Order::Rollback { plan, now } => (Reason::Rollback, plan, now),
            Order::Neutral { now } => (Reason::Neutral, None, now),
            _ => (Reason::Halted, None, true),
        };
        let may_need_steps = !is_at_once && self.has_several_routers() && !self.schedule.is_stuck;
        self.set_transit(self.given().filter(|given| may_need_steps && *given != rankings));
        let problem = self.figures.scored.as_ref().map(|scored| &scored.posed.problem);
        let mut plan = self.stored.next_plan(rankings, reason, problem, self.now.unix);
        plan.summary.restores = restores;
        self.stored.controls.frozen = !matches!(order, Order::Resume);
        self.make_current(plan);
        self.saving.has_new_plan = true;
        self.record(ticket, order);
    }

    fn check_drain(&self, link: &LinkName) -> Result<(), String> {
        self.settings.find_link(link)?;
        let [ipv4, ipv6] = self.links.service.usable(&self.settings);
        let mut in_service = (ipv4 | ipv6).iter().map(|id| &self.settings.links[id.index()].name).peekable();
        let is_last = in_service.peek().is_some()
            && in_service.all(|other| other == link || self.stored.controls.drained.contains(other));
        if is_last { Err(format!("{link} is the last link that is up and not drained")) } else { Ok(()) }
    }

    fn check_retirement(&self, link: &LinkName) -> Result<(), String> {
        let former = Vec::from_iter(self.stored.controls.roster.former.iter().map(|former| &*former.name));
        match () {
            () if former.contains(&&**link) => Ok(()),
            () if self.settings.find_link(link).is_ok() => {
                Err(format!("{link} is in the settings; remove it there first"))
            }
            () if former.is_empty() => Err("policies have no entry point of a former link".to_owned()),
            () => Err(format!("{link:?} is no former link; those are {}", former.join(", "))),
        }
    }

    pub(super) fn finish_order(&mut self, ticket: Ticket, order: Order) {
        self.follow_holds();
        let message = match &order {
            Order::Freeze => {
                let message = format!("Frozen: the plan stays until `evenkeel resume`.{}", self.pending_targets());
                return self.reply_with_saving(ticket, Reply::done(message));
            }
            Order::Neutral { .. } => Reply::neutral().message + &self.overridden_drains(),
            Order::Rollback { plan: Some(id), .. } => {
                format!("Rolled back to plan {id}, and frozen until `evenkeel resume`.{}", self.overridden_drains())
            }
            Order::Retire { link } => format!("Policies no longer have an entry point for {link}."),
            _ => return self.orders.awaiting_cycle.push((ticket, order)),
        };
        self.publish(self.scored_current_plan().as_deref(), true);
        self.reply_once_published(ticket, Reply::done(message + self.left_to_do()));
    }

    /// Answers the orders that a cycle carries out, once one has had the chance.
    pub(super) fn answer_orders_after_cycle(&mut self) {
        for (ticket, order) in std::mem::take(&mut self.orders.awaiting_cycle) {
            let reply = match (&order, self.hold_beyond_orders()) {
                (Order::Drain { link }, _) => self.drain_reply(link),
                (Order::Resume, None) => Reply::done("Resumed: the plan follows routes and demand again."),
                (Order::GoLive, None) => {
                    Reply::done("Live: every link calls the policy, and the plan follows routes and demand.")
                }
                (Order::Resume | Order::GoLive, _) => {
                    Reply::done(format!("The freeze is lifted.{}", self.still_held()))
                }
                (_, Some(hold)) => Reply::held(&hold.detail),
                _ => Reply::done("The link is in use again; traffic returns as later plans find it worthwhile."),
            };
            self.reply_once_published(ticket, reply);
        }
    }

    fn drain_reply(&self, link: &LinkName) -> Reply {
        let current = self.links.known_as(RouteKnowledge::Current);
        let can_relieve =
            self.stored.current.is_some() && self.settings.find_link(link).is_ok_and(|id| current.contains(id));
        let holds = self.holds.all();
        let blocking =
            holds.iter().find(|hold| hold.mandate == Mandate::Score).or(holds.first().filter(|_| !can_relieve));
        let scored = match (blocking, &self.figures.scored) {
            (None, Some(scored)) => scored,
            (hold, _) => return Reply::held(hold.map_or("there are no figures yet", |hold| &hold.detail)),
        };
        if self.settings.policies.is_empty() {
            return Reply::done(format!("The drain of {link} is recorded, and plans avoid it.{}", self.left_to_do()));
        }
        let unseen = match scored.is_shown_at_all() {
            true => self.left_to_do(),
            false => " No route feed shows the policy yet: check the link's load.",
        };
        let remainder = DrainRemainder::on(link, &self.stored.controls.drained, scored);
        Reply {
            remainder: Some(remainder),
            ..Reply::done(format!("{link} is drained.{}{unseen}", planned_overload(scored)))
        }
    }

    fn reply_with_saving(&mut self, ticket: Ticket, reply: Reply) {
        let unsaved = self.holds.from_saving.as_ref().filter(|_| self.saving.is_behind());
        self.reply(ticket, unsaved.into_iter().fold(reply, |reply, hold| reply.but_unsaved(&hold.detail)));
    }

    pub(super) fn reply_once_published(&mut self, ticket: Ticket, reply: Reply) {
        let serial = Some(self.publishing.serial).filter(|_| !self.is_in_transit());
        self.orders.awaiting_publication.push(AwaitedPublication { ticket, reply, plan: self.stored.last_id, serial });
    }

    pub(super) fn answer_published_orders(&mut self) {
        if self.orders.awaiting_publication.is_empty() {
            return;
        }
        let history = self.stored.history.clone();
        let is_obeyed = |plan: u64| {
            let later = history.iter().filter(|summary| summary.id > plan);
            later
                .map(|summary| summary.reason)
                .all(|reason| !matches!(reason, Reason::Halted | Reason::Rollback | Reason::Neutral))
        };
        let obstacle = self.rollout.stall.clone().or_else(|| {
            let doubt = self.holds.first().filter(|hold| hold.confidence == Confidence::Doubted);
            doubt.filter(|hold| hold.cause != HoldCause::Loading).map(|hold| hold.detail.clone())
        });
        let mut answers = Vec::new();
        for mut order in std::mem::take(&mut self.orders.awaiting_publication) {
            let was_in_transit = order.serial.is_none();
            order.serial = order.serial.or(Some(self.publishing.serial).filter(|_| !self.is_in_transit()));
            let reply = match (order.serial, &obstacle) {
                _ if was_in_transit && !is_obeyed(order.plan) => Reply::failed("a later order took its place"),
                (None, Some(why)) => {
                    Reply::failed(format!("recorded, but it has stopped part-way, until this is mended: {why}"))
                }
                (Some(serial), _) if serial <= self.publishing.tried => {
                    order.reply.unless_publishing_failed(&self.inputs.targets)
                }
                _ => {
                    self.orders.awaiting_publication.push(order);
                    continue;
                }
            };
            answers.push((order.ticket, reply));
        }
        answers.into_iter().for_each(|(ticket, reply)| self.reply_with_saving(ticket, reply));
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
