//! Why the policy may not follow routes and demand.

use std::fmt::Display;

use super::Controller;
use crate::demand::{Doubt, DoubtCause};
use crate::planner::PlanError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HoldCause {
    Loading,
    BadFile,
    Routes,
    Demand(DoubtCause),
    LinkChange,
    NoLinks,
    Frozen,
    /// A new plan cannot be saved.
    State,
}

impl HoldCause {
    pub fn all() -> impl Iterator<Item = HoldCause> {
        use HoldCause::*;
        [Loading, BadFile, Routes, LinkChange, NoLinks, Frozen, State].into_iter().chain(DoubtCause::ALL.map(Demand))
    }

    /// The word in metrics and the API.
    pub fn name(self) -> &'static str {
        match self {
            HoldCause::Loading => "loading",
            HoldCause::BadFile => "bad_file",
            HoldCause::Routes => "routes",
            HoldCause::Demand(cause) => cause.name(),
            HoldCause::LinkChange => "link_change",
            HoldCause::NoLinks => "no_links",
            HoldCause::Frozen => "frozen",
            HoldCause::State => "state",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Hold {
    pub cause: HoldCause,
    pub detail: String,
}

impl Hold {
    pub(super) fn new(cause: HoldCause, detail: impl Display) -> Hold {
        Hold { cause, detail: detail.to_string() }
    }
}

impl From<&Doubt> for Hold {
    fn from(doubt: &Doubt) -> Hold {
        Hold::new(HoldCause::Demand(doubt.cause), &doubt.detail)
    }
}

impl From<PlanError> for Hold {
    fn from(error: PlanError) -> Hold {
        Hold::new(HoldCause::NoLinks, error)
    }
}

#[derive(Default)]
pub(super) struct Holds {
    /// What can be told without a cycle.
    pub standing: Option<Hold>,
    /// Why the last cycle gave no plan, if only a cycle could tell.
    pub from_cycle: Option<Hold>,
    last_logged: Option<HoldCause>,
}

impl Holds {
    /// The one to tell the operator of.
    pub fn first(&self) -> Option<&Hold> {
        self.standing.as_ref().or(self.from_cycle.as_ref())
    }
}

impl Controller {
    /// Works out the standing hold. If its cause has changed, a running cycle was given the wrong terms.
    pub(super) fn follow_holds(&mut self) {
        let standing = self.standing_hold();
        let cause = |hold: &Option<Hold>| hold.as_ref().map(|hold| hold.cause);
        if cause(&standing) != cause(&self.holds.standing) {
            self.schedule.restart();
        }
        self.holds.standing = standing;
        self.log_hold();
    }

    fn standing_hold(&self) -> Option<Hold> {
        let inputs = &self.inputs;
        let refusal = inputs.files.iter().find_map(|files| files.error.as_ref());
        (inputs.is_loading_files().then(|| Hold::new(HoldCause::Loading, "files are being read")))
            .or(refusal.map(|error| Hold::new(HoldCause::BadFile, error)))
            .or(inputs.routes.doubt.as_ref().map(|doubt| Hold::new(HoldCause::Routes, doubt)))
            .or(inputs.demand.doubts.first().map(Hold::from))
            .or(self.links.service.hold(&self.settings).map(|detail| Hold::new(HoldCause::LinkChange, detail)))
            .or(self.stored.controls.frozen.then(|| Hold::new(HoldCause::Frozen, "the operator froze the plan")))
    }

    fn log_hold(&mut self) {
        let hold = self.holds.first().cloned();
        let cause = hold.as_ref().map(|hold| hold.cause);
        if cause == self.holds.last_logged || cause == Some(HoldCause::Loading) {
            return;
        }
        self.holds.last_logged = cause;
        match hold {
            Some(Hold { cause, detail }) if self.stored.current.is_none() => {
                tracing::info!(cause = cause.name(), "no plan yet: {detail}");
            }
            Some(Hold { cause, detail }) => tracing::warn!(cause = cause.name(), "holding the policy: {detail}"),
            None => tracing::info!("planning again"),
        }
    }
}
