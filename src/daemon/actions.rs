//! Carrying out the controller's actions.

use std::sync::Arc;

use super::{Daemon, Mail, read_settings};
use crate::clock::Moment;
use crate::controller::{Action, Event, InputStatus};
use crate::settings::Settings;

impl Daemon {
    /// Gives the controller an event, and then each answer that its actions have at once.
    pub(super) fn tell(&mut self, event: Event) {
        let mut next = Some(event);
        while let Some(event) = next.take() {
            for action in self.controller.handle(event, Moment::now()) {
                next = self.carry_out(action).or(next);
            }
        }
    }

    fn carry_out(&mut self, action: Action) -> Option<Event> {
        let outbox = self.outbox.clone();
        // Sending fails only when the daemon is stopping.
        let answer_later = move |event| _ = outbox.send(Mail::Event(event));
        match action {
            Action::Save { controls, plan } => {
                let saved = self.store.save(controls.as_ref(), plan.as_ref());
                return Some(Event::Saved(saved.map_err(|error| error.to_string())));
            }
            Action::ReadPlan(id) => {
                return Some(Event::PlanRead(self.store.plan(id).map_err(|error| error.to_string())));
            }
            Action::Reload => {
                let reloaded = self.reload();
                self.systemd.ready();
                return Some(Event::Reloaded(reloaded));
            }
            Action::RunCycle(cycle) => {
                let take_snapshot = self.inputs.snapshot_taker();
                let answer = move |result| answer_later(Event::CycleEnded(Box::new(result)));
                let run = move || {
                    let snapshot = take_snapshot(&cycle);
                    cycle.run(snapshot)
                };
                self.lanes.run(run, answer);
            }
            Action::WorkOutLoads(job) => {
                tokio::task::spawn_blocking(move || answer_later(Event::LoadsWorkedOut(job.run())));
            }
            Action::Diff(ticket, job) => {
                let replier = self.callers.waiting.remove(&ticket)?;
                tokio::task::spawn_blocking(move || replier.send(job.run()));
            }
            Action::Reply(ticket, reply) => {
                // So that whoever asks right after the reply sees the order's effect.
                self.show_view();
                self.callers.waiting.remove(&ticket)?.send(reply);
            }
            Action::Publish { serial, publication, is_urgent } => {
                self.publisher.publish(publication, is_urgent);
                let publisher = self.publisher.clone();
                tokio::spawn(async move {
                    publisher.settled().await;
                    answer_later(Event::Published { serial });
                });
            }
            Action::Reapply { router } => self.publisher.reapply(router.as_deref()),
            Action::Retarget(settings, publication) => self.publisher.reconfigure(&settings, publication),
        }
        None
    }

    fn reload(&mut self) -> Result<(Arc<Settings>, Box<InputStatus>), String> {
        let settings = read_settings(&self.source)?;
        if settings.state_dir != self.store.directory() {
            return Err("state_dir: it cannot change while the daemon runs; restart instead".to_owned());
        }
        self.listeners.adjust(&settings, &self.inputs, &self.shared)?;
        self.inputs.reconfigure(&settings);
        Ok((Arc::new(settings), self.input_status()))
    }
}
