//! Every decision: holds, timers, orders, and which plan to adopt and publish.
//!
//! The controller reads no clock, disk or socket. [`Controller::handle`] takes an [`Event`] and the time, and gives the
//! [`Action`]s to carry out; some of those are answered by further events. Heavy work leaves as a job, such as a
//! [`Cycle`], which is pure too and may run on any thread. [`Controller::view`] is all that others may know.

mod capacity;
mod cycle;
mod figures;
mod go_live;
mod gone;
mod hold;
mod links;
mod messages;
mod orders;
mod pacing;
mod planning;
mod publishing;
mod remarks;
mod reply;
mod rollout;
mod saving;
mod schedule;
mod view;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use cycle::{Cycle, CycleInputs};
pub use hold::{Confidence, Hold, HoldCause};
pub use links::RouteKnowledge;
pub use messages::{Action, Event, FileKind, FileStatus, InputStatus, Order, Ticket};
pub use reply::{EconomyChange, NextPlan, Reply};
pub use schedule::MAX_RUNNING_CYCLES;
pub use view::{ControllerView, Counters, CycleOutcome, LinkView};

use crate::clock::Moment;
use crate::model::Rankings;
use crate::settings::Settings;
use crate::state::{Reason, StoredState};
use capacity::LinkSpeeds;
use figures::LatestFigures;
use go_live::HookCheck;
use hold::Holds;
use links::LinkWatch;
use orders::OpenOrders;
use publishing::Publishing;
use rollout::Rollout;
use saving::Saving;
use schedule::Schedule;

pub struct Controller {
    settings: Arc<Settings>,
    /// The time of the event in hand.
    now: Moment,
    inputs: InputStatus,
    stored: StoredState,
    links: LinkWatch,
    speeds: LinkSpeeds,
    holds: Holds,
    schedule: Schedule,
    figures: LatestFigures,
    saving: Saving,
    /// Plans in the history that took effect while the disk took nothing, so that a rollback can still find them.
    unsaved_plans: BTreeMap<u64, Arc<Rankings>>,
    publishing: Publishing,
    rollout: Rollout,
    hook_check: Option<HookCheck>,
    orders: OpenOrders,
    counters: Counters,
    /// What the event in hand has led to so far.
    actions: Vec<Action>,
}

impl Controller {
    /// Resumes from `stored`. The first event should be [`Event::Inputs`].
    pub fn new(settings: Arc<Settings>, stored: StoredState, now: Moment) -> Controller {
        let mut controller = Controller {
            links: LinkWatch::resuming(stored.current.as_ref()),
            counters: Counters { damaged_state_files: stored.damaged, ..Counters::default() },
            speeds: LinkSpeeds::new(settings.clone()),
            inputs: InputStatus::default(),
            holds: Holds::default(),
            schedule: Schedule::new(now.instant),
            figures: LatestFigures::default(),
            saving: Saving::default(),
            unsaved_plans: BTreeMap::new(),
            publishing: Publishing::default(),
            rollout: Rollout::default(),
            hook_check: None,
            orders: OpenOrders::default(),
            actions: Vec::new(),
            settings,
            stored,
            now,
        };
        controller.follow_renames();
        controller.resume_stored_plan();
        controller
    }

    pub fn handle(&mut self, event: Event, now: Moment) -> Vec<Action> {
        self.now = now;
        match event {
            Event::Inputs(inputs) => self.take_inputs(*inputs),
            Event::CycleEnded(result) => self.finish_cycle(*result),
            Event::LoadsWorkedOut(loads) => self.figures.take_loads(loads),
            Event::Order(ticket, order) => self.obey(ticket, order),
            Event::PlanRead(plan) => self.roll_back(plan),
            Event::Saved(result) => self.finish_saving(result),
            Event::Published { serial } => self.publishing.note_tried(serial, now.instant),
            Event::ReloadWanted => self.schedule.want_reload(),
            Event::Reloaded(result) => self.finish_reload(result),
        }
        if !self.actions.iter().any(Action::is_answered_at_once) {
            self.do_what_is_due();
        }
        std::mem::take(&mut self.actions)
    }

    fn resume_stored_plan(&mut self) {
        let Some(plan) = &self.stored.current else { return };
        tracing::info!(plan = plan.summary.id, steered = plan.summary.steered, "resuming from the stored plan");
        self.publishing.inherited = self.given().unwrap_or_default();
        // An order to go neutral needs no inputs, and may have been cut short.
        if plan.summary.reason == Reason::Neutral && self.stored.controls.frozen {
            self.publish(None, true);
        }
    }

    fn follow_renames(&mut self) {
        let before = self.stored.controls.clone();
        let renaming = self.stored.follow_settings(&self.settings, !self.saving.has_new_plan);
        self.unsaved_plans.values_mut().for_each(|rankings| renaming.apply_to_rankings(rankings));
        self.links.service.rename(|link| renaming.apply(link));
        self.publishing.rename(&renaming, &self.inputs.targets);
        self.saving.has_new_controls |= self.stored.controls != before;
    }

    fn take_inputs(&mut self, inputs: InputStatus) {
        let loads = |inputs: &InputStatus| inputs.files.each_ref().map(|files| files.loads);
        if loads(&inputs) != loads(&self.inputs) {
            self.schedule.hasten();
        }
        if inputs.routes.policy_marks != self.inputs.routes.policy_marks {
            self.schedule.want_rescoring();
        }
        self.inputs = inputs;
        self.follow_speeds();
        self.follow_links();
        self.follow_targets();
        self.reapply_to_returning_routers();
    }

    fn do_what_is_due(&mut self) {
        self.follow_holds();
        self.follow_rollout();
        self.follow_hook_check();
        if self.catch_up_on_saving() {
            return;
        }
        if self.schedule.take_reload_turn() {
            return self.actions.push(Action::Reload);
        }
        self.start_cycle_if_due();
        self.refresh_live_loads();
        self.answer_published_orders();
        self.update_readiness();
        self.schedule.check_for_stuck_cycle(self.now.instant, self.settings.planner.stuck_after);
    }

    fn finish_reload(&mut self, result: Result<(Arc<Settings>, Box<InputStatus>), String>) {
        self.counters.reloads[usize::from(result.is_err())] += 1;
        self.counters.reload_error = result.as_ref().err().cloned();
        match result {
            Ok((settings, inputs)) => {
                tracing::info!("settings reloaded");
                self.fail_hook_check("the settings were reloaded");
                self.speeds.configured = settings.clone();
                self.settings = settings;
                self.follow_renames();
                self.reconfigure_publishing();
                self.schedule.restart();
                self.take_inputs(*inputs);
            }
            Err(error) => tracing::error!("the new settings are refused, and the old ones stay in force: {error}"),
        }
    }
}
