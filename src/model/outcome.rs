//! What a plan does to the links in each scenario, and its score.

use serde::{Deserialize, Serialize};

/// δ and ω of one scenario, or their mean or worst over many.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Balance {
    /// Highest minus lowest utilisation among live links.
    pub delta: f64,
    /// Highest utilisation; 1 is full.
    pub omega: f64,
}

/// One scenario under one plan.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    pub balance: Balance,
    /// Demand with no live route.
    pub unreachable: f64,
    /// Each link's traffic; zero on a failed one.
    pub loads: Vec<f64>,
}

/// A plan's outcome in each of a problem's scenarios, in their order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evaluation {
    pub outcomes: Vec<Outcome>,
}

impl Evaluation {
    pub fn summary(&self) -> Summary {
        Summary::of(self.outcomes.iter().map(|outcome| outcome.balance))
    }
}

/// δ and ω in the three views that make the score.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// With no failure.
    pub normal: Balance,
    pub mean: Balance,
    /// The worst δ and the worst ω, which may come from different scenarios.
    pub worst: Balance,
}

impl Summary {
    /// Summarises scenarios of which the first has no failure.
    pub fn of(scenarios: impl ExactSizeIterator<Item = Balance>) -> Summary {
        let count = scenarios.len() as f64;
        let mut summary = Summary::default();
        for (position, balance) in scenarios.enumerate() {
            if position == 0 {
                summary.normal = balance;
            }
            summary.mean.delta += balance.delta / count;
            summary.mean.omega += balance.omega / count;
            summary.worst.delta = summary.worst.delta.max(balance.delta);
            summary.worst.omega = summary.worst.omega.max(balance.omega);
        }
        summary
    }

    /// δ + ω summed over the three views. Lower is better.
    pub fn score(&self) -> f64 {
        [self.normal, self.mean, self.worst].iter().map(|view| view.delta + view.omega).sum()
    }
}
