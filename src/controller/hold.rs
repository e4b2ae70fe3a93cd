//! Why the policy may not follow routes and demand. Each hold is as narrow as its cause.

use std::fmt::Display;

use super::cycle::Mandate;
use super::links::RouteKnowledge;
use super::{Controller, FileKind};
use crate::demand::{Doubt, DoubtCause};
use crate::planner::PlanError;
use crate::state::Reason;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HoldCause {
    Loading,
    BadFile,
    Routes,
    Demand(DoubtCause),
    /// Demand is far beyond what the links could carry.
    Implausible,
    LinkChange,
    /// The query for the links' counters fails.
    Counters,
    NoLinks,
    Frozen,
    /// A new plan cannot be saved.
    State,
    /// The current plan is still on its way to the routers.
    Rollout,
}

impl HoldCause {
    pub fn all() -> impl Iterator<Item = HoldCause> {
        use HoldCause::*;
        [Loading, BadFile, Routes, Implausible, LinkChange, Counters, NoLinks, Frozen, State, Rollout]
            .into_iter()
            .chain(DoubtCause::ALL.map(Demand))
    }

    /// The word in metrics and the API.
    pub fn name(self) -> &'static str {
        match self {
            HoldCause::Loading => "loading",
            HoldCause::BadFile => "bad_file",
            HoldCause::Routes => "routes",
            HoldCause::Demand(cause) => cause.name(),
            HoldCause::Implausible => "implausible",
            HoldCause::LinkChange => "link_change",
            HoldCause::Counters => "counters_failed",
            HoldCause::NoLinks => "no_links",
            HoldCause::Frozen => "frozen",
            HoldCause::State => "state",
            HoldCause::Rollout => "rollout",
        }
    }
}

/// What the figures are worth under a hold. Worst last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Confidence {
    Sound,
    /// Some links are scored on their last known routes.
    LastKnown,
    Doubted,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Hold {
    pub cause: HoldCause,
    pub detail: String,
    /// What a cycle may still change.
    pub mandate: Mandate,
    pub confidence: Confidence,
}

impl Hold {
    pub(super) fn new(cause: HoldCause, detail: impl Display) -> Hold {
        let (mandate, confidence) = match cause {
            HoldCause::LinkChange | HoldCause::Counters | HoldCause::State | HoldCause::Rollout => {
                (Mandate::Relieve, Confidence::Sound)
            }
            HoldCause::Frozen => (Mandate::Score, Confidence::Sound),
            _ => (Mandate::Score, Confidence::Doubted),
        };
        Hold { cause, detail: detail.to_string(), mandate, confidence }
    }

    /// For trouble with routes, which reaches only as far as the links that it leaves in the dark.
    fn of_routes(cause: HoldCause, detail: impl Display, are_some_missing: bool) -> Hold {
        let (mandate, confidence) = if are_some_missing {
            (Mandate::Score, Confidence::Doubted)
        } else {
            (Mandate::Relieve, Confidence::LastKnown)
        };
        Hold { cause, detail: detail.to_string(), mandate, confidence }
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
    standing: Vec<Hold>,
    /// What the last cycle found.
    pub from_cycle: Option<Hold>,
    /// The last save failed. Every cycle may try again, so this does not narrow one's mandate.
    pub from_saving: Option<Hold>,
    last_logged: Option<HoldCause>,
}

impl Holds {
    /// Doubts first, since they say most about the figures.
    pub fn all(&self) -> Vec<&Hold> {
        let mut holds = Vec::from_iter(self.standing.iter().chain(&self.from_cycle).chain(&self.from_saving));
        holds.sort_by_key(|hold| hold.confidence == Confidence::Sound);
        holds
    }

    /// The one to tell the operator of.
    pub fn first(&self) -> Option<&Hold> {
        self.all().first().copied()
    }

    /// What the figures are worth, under all holds.
    pub fn confidence(&self) -> Confidence {
        self.all().iter().map(|hold| hold.confidence).max().unwrap_or(Confidence::Sound)
    }

    /// The same, leaving out what the next cycle will find again if it still holds.
    pub fn standing_confidence(&self) -> Confidence {
        self.standing.iter().map(|hold| hold.confidence).max().unwrap_or(Confidence::Sound)
    }

    /// What the next cycle may change.
    pub fn mandate(&self) -> Mandate {
        self.standing.iter().map(|hold| hold.mandate).min().unwrap_or(Mandate::Plan)
    }
}

impl Controller {
    /// Works out the standing holds. If they have changed, a running cycle was given the wrong terms.
    pub(super) fn follow_holds(&mut self) {
        let standing = self.standing_holds();
        let terms = |hold: &Hold| (hold.cause, hold.mandate);
        if !standing.iter().map(terms).eq(self.holds.standing.iter().map(terms)) {
            self.schedule.restart();
        }
        self.holds.standing = standing;
        self.log_hold();
    }

    fn standing_holds(&self) -> Vec<Hold> {
        let (inputs, links) = (&self.inputs, &self.links);
        let are_some_missing = !inputs.routes.has_table || !links.known_as(RouteKnowledge::Missing).is_empty();
        let refusal = |kind: FileKind| inputs.files[kind as usize].error.as_ref();
        let link_change = |detail| match are_some_missing {
            true => Hold::of_routes(HoldCause::LinkChange, detail, true),
            false => Hold::new(HoldCause::LinkChange, detail),
        };
        let holds = [
            inputs.is_loading_files().then(|| Hold::new(HoldCause::Loading, "files are being read")),
            refusal(FileKind::Routes).map(|error| Hold::of_routes(HoldCause::BadFile, error, are_some_missing)),
            refusal(FileKind::Demand).map(|error| Hold::new(HoldCause::BadFile, error)),
            inputs.routes.doubt.as_ref().map(|doubt| Hold::of_routes(HoldCause::Routes, doubt, are_some_missing)),
            inputs.demand.doubts.first().map(Hold::from),
            links.service.hold(&self.settings).map(link_change),
            self.speed_hold(),
            self.counters_hold(),
            self.rollout_hold(),
            self.stored.controls.frozen.then(|| Hold::new(HoldCause::Frozen, self.why_frozen())),
        ];
        holds.into_iter().flatten().collect()
    }

    fn why_frozen(&self) -> String {
        match self.stored.current.as_ref().map(|plan| (plan.summary.reason, plan.summary.restores)) {
            Some((Reason::Neutral, _)) => "the operator went neutral, so no prefix is steered".to_owned(),
            Some((_, Some(restored))) => format!("the operator rolled back to plan {restored}, and froze it"),
            _ => "the operator froze the plan".to_owned(),
        }
    }

    fn log_hold(&mut self) {
        let hold = self.holds.first().cloned();
        let cause = hold.as_ref().map(|hold| hold.cause);
        if cause == self.holds.last_logged || cause == Some(HoldCause::Loading) {
            return;
        }
        self.holds.last_logged = cause;
        match hold {
            Some(Hold { cause, detail, .. }) if self.stored.current.is_none() => {
                tracing::info!(cause = cause.name(), "no plan yet: {detail}");
            }
            Some(Hold { cause, detail, .. }) => tracing::warn!(cause = cause.name(), "holding the policy: {detail}"),
            None => tracing::info!("planning again"),
        }
    }
}
