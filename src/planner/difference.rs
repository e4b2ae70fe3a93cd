//! What changes between two plans, and how much traffic that moves.

use std::collections::BTreeSet;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::model::{LinkName, Plan, Problem, Rankings};

/// The changes from one plan to another, largest traffic first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PlanDifference {
    pub changes: Vec<Change>,
    /// Traffic whose first choice changes.
    pub moved_bps: f64,
    pub moved_share: f64,
}

/// One prefix's ranking before and after; empty where it is not steered.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Change {
    pub prefix: IpNet,
    pub from: Vec<LinkName>,
    pub to: Vec<LinkName>,
    pub demand_bps: f64,
    /// The traffic changes link at once, not just after a failure.
    pub moves: bool,
}

impl PlanDifference {
    /// Without a `problem`, traffic is unknown and counts as zero.
    pub fn between(from: &Rankings, to: &Rankings, problem: Option<&Problem>) -> PlanDifference {
        let plans = problem.map(|problem| (problem, Plan::from_names(problem, from), Plan::from_names(problem, to)));
        let traffic = |prefix| {
            let (problem, before, after) = plans.as_ref()?;
            let id = problem.find(prefix)?;
            Some((problem.entry(id).demand, problem.moved_part(before, after, id)))
        };
        let prefixes: BTreeSet<IpNet> = from.keys().chain(to.keys()).copied().collect();
        let changed = prefixes.into_iter().filter(|prefix| from.get(prefix) != to.get(prefix));
        let mut moved_bps = 0.0;
        let mut changes: Vec<Change> = changed
            .map(|prefix| {
                let (demand_bps, moved_part) = traffic(prefix).unwrap_or_default();
                moved_bps += demand_bps * moved_part;
                let ranking = |plan: &Rankings| plan.get(&prefix).cloned().unwrap_or_default();
                Change { prefix, from: ranking(from), to: ranking(to), demand_bps, moves: moved_part > 0.0 }
            })
            .collect();
        changes.sort_by(|a, b| b.demand_bps.total_cmp(&a.demand_bps));
        let total = problem.map_or(0.0, Problem::total_demand);
        PlanDifference { changes, moved_bps, moved_share: if total > 0.0 { moved_bps / total } else { 0.0 } }
    }
}
