//! What the state files hold.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::clock::unix_now;
use crate::model::{LinkName, Problem, Rankings};
use crate::planner::{PlanDifference, ServedFamily};

/// The operator's standing orders.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Controls {
    pub frozen: bool,
    pub drained: BTreeSet<LinkName>,
}

/// Why a plan replaced the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    First,
    Improved,
    /// Routes, settings or a drain made some rankings invalid.
    Repaired,
    Rollback,
    Neutral,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Reason::First => "first",
            Reason::Improved => "improved",
            Reason::Repaired => "repaired",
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
    /// The plan after the store's current one. `problem` tells how much traffic it moves.
    pub fn next(
        store: &super::Store,
        rankings: Arc<Rankings>,
        reason: Reason,
        problem: Option<&Problem>,
    ) -> PlanRecord {
        let before = store.current();
        let difference =
            PlanDifference::between(&before.map(|plan| plan.rankings.clone()).unwrap_or_default(), &rankings, problem);
        let summary = PlanSummary {
            id: store.next_id(),
            adopted_at: unix_now(),
            reason,
            restores: None,
            steered: rankings.len(),
            changed: difference.changes.len(),
            moved_share: difference.moved_share,
        };
        PlanRecord { summary, served: before.map(|plan| plan.served.clone()).unwrap_or_default(), rankings }
    }

    /// Whether every ranking is one that a router would load.
    pub(super) fn is_sound(&self) -> bool {
        self.rankings.iter().all(|(prefix, links)| {
            *prefix == prefix.trunc() && !links.is_empty() && links.iter().collect::<BTreeSet<_>>().len() == links.len()
        })
    }
}
