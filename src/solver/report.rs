//! The plan file: a plan's rankings with its figures.

use serde::{Deserialize, Serialize};

use super::cause::Diagnosis;
use super::economy::shortfalls;
use super::{Cause, EconomyFigures, Floor, Shortfall};
use crate::model::{Balance, Evaluation, LinkName, Plan, Problem, Rankings, Summary};

/// The version of the plan and problem files.
pub const FORMAT_VERSION: u32 = 1;

/// A plan and what it achieves, by name, so that it outlives its problem.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlanReport {
    pub version: u32,
    pub rankings: Rankings,
    pub summary: Summaries,
    /// In the problem's order; the first has no failure.
    pub scenarios: Vec<ScenarioReport>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub economy: Option<EconomyReport>,
}

/// The economy objective's terms under the plan and under BGP's default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EconomyReport {
    pub robust: EconomyFigures,
    pub default: EconomyFigures,
    /// The links that pass their limits under the plan.
    pub short: Vec<Shortfall>,
}

/// The plan beside BGP's default and the floor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Summaries {
    pub robust: Summary,
    pub default: Summary,
    pub floor: Summary,
}

/// One scenario under the plan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScenarioReport {
    pub failed: Vec<LinkName>,
    pub delta: f64,
    pub omega: f64,
    pub unreachable: f64,
    pub default: Balance,
    pub floor: Balance,
    pub cause: Cause,
}

impl PlanReport {
    pub fn new(
        problem: &Problem,
        plan: &Plan,
        robust: &Evaluation,
        default: &Evaluation,
        floors: &[Floor],
    ) -> PlanReport {
        let diagnosis = Diagnosis::new(problem, plan);
        let figures = robust.outcomes.iter().zip(&default.outcomes).zip(floors);
        let scenarios =
            problem.scenarios().iter().zip(figures).map(|(&failed, ((robust, default), floor))| ScenarioReport {
                failed: problem.network().names(failed.iter()),
                delta: robust.balance.delta,
                omega: robust.balance.omega,
                unreachable: robust.unreachable,
                default: default.balance,
                floor: floor.balance,
                cause: diagnosis.cause(failed, robust, floor),
            });
        let floor = Summary::of(floors.iter().map(|floor| floor.balance));
        PlanReport {
            version: FORMAT_VERSION,
            rankings: plan.to_names(problem),
            summary: Summaries { robust: robust.summary(), default: default.summary(), floor },
            scenarios: scenarios.collect(),
            economy: problem.network().objective.is_economy().then(|| EconomyReport {
                robust: EconomyFigures::of(problem, plan, robust),
                default: EconomyFigures::of(problem, &Plan::default(), default),
                short: shortfalls(problem, robust),
            }),
        }
    }
}
