//! What the state files hold.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::roster::Roster;
use crate::model::{LinkName, Problem, Rankings};
use crate::planner::{PlanDifference, ServedFamily};

/// How many plans are kept to roll back to.
pub(super) const HISTORY: usize = 50;

/// All that survives a restart, as it is kept in memory.
#[derive(Clone, Debug, Default)]
pub struct StoredState {
    pub controls: Controls,
    pub current: Option<PlanRecord>,
    /// Oldest first.
    pub history: Vec<PlanSummary>,
    /// The highest plan number so far, also of a plan that was damaged.
    pub last_id: u64,
    /// How many files were set aside on opening.
    pub damaged: u64,
}

impl StoredState {
    /// The plan after the current one. `problem` tells how much traffic it moves.
    pub fn next_plan(
        &self,
        rankings: Arc<Rankings>,
        reason: Reason,
        problem: Option<&Problem>,
        now: f64,
    ) -> PlanRecord {
        let before = self.current.as_ref();
        let old_rankings = before.map(|plan| plan.rankings.clone()).unwrap_or_default();
        let difference = PlanDifference::between(&old_rankings, &rankings, problem);
        let summary = PlanSummary {
            id: self.last_id + 1,
            adopted_at: now,
            reason,
            restores: None,
            steered: rankings.len(),
            changed: difference.changes.len(),
            moved_share: difference.moved_share,
        };
        PlanRecord { summary, served: before.map(|plan| plan.served.clone()).unwrap_or_default(), rankings }
    }

    /// Makes `plan` the current one.
    pub fn remember(&mut self, plan: PlanRecord) {
        self.last_id = plan.summary.id;
        self.history.push(plan.summary.clone());
        self.history.drain(..self.history.len().saturating_sub(HISTORY));
        self.current = Some(plan);
    }
}

/// The operator's standing orders.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Controls {
    pub frozen: bool,
    pub drained: BTreeSet<LinkName>,
    /// It is kept with the drains, so that one write renames a link in both.
    #[serde(default)]
    pub roster: Roster,
    /// What routers were last given, while the current plan is going to them in steps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub in_transit: Option<Arc<Rankings>>,
}

/// Why a plan replaced the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    First,
    Improved,
    /// Routes or settings made some rankings invalid.
    Repaired,
    /// It takes traffic off a drained link.
    Drain,
    /// It does no more than relieve an overload.
    Relief,
    /// An order stopped the plan before it part-way.
    Halted,
    Rollback,
    Neutral,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Reason::First => "first",
            Reason::Improved => "improved",
            Reason::Repaired => "repaired",
            Reason::Drain => "drain",
            Reason::Relief => "relief",
            Reason::Halted => "halted",
            Reason::Rollback => "rollback",
            Reason::Neutral => "neutral",
        }
    }
}

/// One line of the history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlanSummary {
    pub id: u64,
    /// Unix seconds.
    pub adopted_at: f64,
    pub reason: Reason,
    /// For a rollback, the plan that it copies.
    pub restores: Option<u64>,
    pub steered: usize,
    /// Rankings that differ from the plan before.
    pub changed: usize,
    /// The share of traffic whose first choice changed.
    pub moved_share: f64,
}

/// A plan as it is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlanRecord {
    pub summary: PlanSummary,
    /// The links that it was made with.
    pub served: Vec<ServedFamily>,
    pub rankings: Arc<Rankings>,
}

impl PlanRecord {
    pub(super) fn is_sound(&self) -> bool {
        are_sound(&self.rankings)
    }
}

impl Controls {
    pub(super) fn is_sound(&self) -> bool {
        self.in_transit.as_deref().is_none_or(are_sound)
    }
}

/// Whether every ranking is one that a router would load.
fn are_sound(rankings: &Rankings) -> bool {
    rankings.iter().all(|(prefix, links)| {
        *prefix == prefix.trunc() && !links.is_empty() && links.iter().collect::<BTreeSet<_>>().len() == links.len()
    })
}
