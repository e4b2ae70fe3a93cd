//! What is asked and answered.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::model::{LinkName, Summary};
use crate::planner::{DrainRemainder, PlanDifference};
use crate::policy::TargetStatus;
use crate::state::{PlanSummary, StateError};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "order", rename_all = "snake_case")]
pub enum Order {
    Diff,
    History,
    Freeze,
    Resume,
    Rollback { plan: Option<u64> },
    Neutral,
    Drain { link: LinkName },
    Undrain { link: LinkName },
}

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
}

impl Reply {
    pub fn done(message: impl Display) -> Reply {
        Reply { ok: true, message: message.to_string(), ..Reply::default() }
    }

    pub fn failed(message: impl Display) -> Reply {
        Reply { ok: false, ..Reply::done(message) }
    }

    pub fn unsaved(error: &StateError) -> Reply {
        Reply::failed(format!("in force, but it will not survive a restart: {error}"))
    }

    pub fn history(plans: &[PlanSummary]) -> Reply {
        Reply { history: Some(plans.to_vec()), ..Reply::done("") }
    }

    pub fn neutral() -> Reply {
        Reply::done("Neutral: no prefix is steered, until `evenkeel resume`.")
    }
}

/// An order is not done while a target has failed to take it.
pub fn publication_trouble(reply: Reply, targets: &[TargetStatus]) -> Reply {
    let failures: Vec<String> =
        targets.iter().filter_map(|target| Some(format!("{}: {}", target.path, target.error.as_ref()?))).collect();
    if !reply.ok || failures.is_empty() {
        return reply;
    }
    Reply { ok: false, message: format!("recorded, but publishing failed: {}", failures.join("; ")), ..reply }
}
