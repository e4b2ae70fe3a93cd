//! An outcome in three numbers, and which of two is worse.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::model::Outcome;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Figures {
    pub omega: f64,
    pub delta: f64,
    pub unreachable_bps: f64,
}

impl Figures {
    pub fn of(outcome: &Outcome) -> Figures {
        Figures { omega: outcome.balance.omega, delta: outcome.balance.delta, unreachable_bps: outcome.unreachable }
    }

    pub fn overloads(&self) -> bool {
        self.omega > 1.0
    }

    pub fn strands(&self) -> bool {
        self.unreachable_bps > 0.0
    }

    /// Overload is worst, then stranded traffic, then a fuller link.
    pub fn severity(&self, other: &Figures) -> Ordering {
        (self.omega.max(1.0).total_cmp(&other.omega.max(1.0)))
            .then(self.unreachable_bps.total_cmp(&other.unreachable_bps))
            .then(self.omega.total_cmp(&other.omega))
    }
}
