//! What the operator is told after an order.

use std::fmt::Display;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Hold;
use super::cycle::PlanBasis;
use crate::model::Summary;
use crate::planner::{DrainRemainder, PlanDifference, PosedProblem};
use crate::policy::TargetStatus;
use crate::solver::{EconomyFigures, evaluate};
use crate::state::PlanSummary;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reply {
    /// The order is wholly in force.
    pub ok: bool,
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<NextPlan>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remainder: Option<DrainRemainder>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<Vec<PlanSummary>>,
}

/// The plan that would be adopted now, against the published one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NextPlan {
    pub difference: PlanDifference,
    pub published: Summary,
    pub next: Summary,
    /// The terms that decide under the economy objective.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub economy: Option<EconomyChange>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EconomyChange {
    pub published: EconomyFigures,
    pub next: EconomyFigures,
}

impl Reply {
    pub fn done(message: impl Display) -> Reply {
        Reply { ok: true, message: message.to_string(), ..Reply::default() }
    }

    pub fn failed(message: impl Display) -> Reply {
        Reply { ok: false, ..Reply::done(message) }
    }

    pub fn held(why: &str) -> Reply {
        Reply::failed(format!("recorded, but not in force while the policy is held: {why}"))
    }

    pub fn but_unsaved(self, why: &impl Display) -> Reply {
        let done = self.message.trim_end_matches('.');
        Reply { ok: false, message: format!("{done}; it will not survive a restart: {why}"), ..self }
    }

    pub fn history(plans: &[PlanSummary]) -> Reply {
        Reply { history: Some(plans.to_vec()), ..Reply::done("") }
    }

    pub fn neutral() -> Reply {
        Reply::done("Neutral: no prefix is steered, until `evenkeel resume`.")
    }

    /// An order is not done while a target has failed to take it.
    pub fn unless_publishing_failed(self, targets: &[TargetStatus]) -> Reply {
        let failure = |target: &TargetStatus| Some(format!("{}: {}", target.path, target.error.as_ref()?));
        let failures: Vec<String> = targets.iter().filter_map(failure).collect();
        if !self.ok || failures.is_empty() {
            return self;
        }
        Reply { ok: false, message: format!("recorded, but publishing failed: {}", failures.join("; ")), ..self }
    }
}

/// Works out the answer to `diff`.
pub struct DiffJob {
    pub(super) posed: Arc<PosedProblem>,
    pub(super) basis: PlanBasis,
    pub(super) hold: Option<Hold>,
}

impl DiffJob {
    pub fn run(self) -> Reply {
        let proposal = match self.basis.propose(&self.posed) {
            Ok(proposal) => proposal,
            Err(hold) => return Reply::failed(format!("there is no next plan: {}", hold.detail)),
        };
        let (problem, current) = (&self.posed.problem, self.basis.current.unwrap_or_default());
        let is_economy = problem.network().objective.is_economy();
        let [(published, published_terms), (next, next_terms)] = [&current, &proposal.rankings].map(|rankings| {
            let plan = self.posed.as_routers_follow(rankings);
            let evaluation = evaluate(problem, &plan);
            (evaluation.summary(), is_economy.then(|| EconomyFigures::of(problem, &plan, &evaluation)))
        });
        let next = NextPlan {
            difference: PlanDifference::between(&current, &proposal.rankings, Some(problem)),
            economy: published_terms.zip(next_terms).map(|(published, next)| EconomyChange { published, next }),
            published,
            next,
        };
        let message = self.hold.map_or(String::new(), |hold| format!("The policy is held: {}.", hold.detail));
        Reply { next: Some(next), ..Reply::done(message) }
    }
}
