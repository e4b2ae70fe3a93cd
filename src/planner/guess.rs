//! What rests on ties that no ranking, setting or flow has settled, and what would settle them.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::PosedProblem;
use crate::model::{Evaluation, LinkSet, Plan};
use crate::solver::{evaluate_pessimistic, guessed_demand};

/// The part of a plan's figures that is a guess.
#[derive(Clone, Debug)]
pub struct TieGuess {
    pub summary: GuessSummary,
    /// The most that each link can carry in each scenario, however the ties fall.
    pub pessimistic: Evaluation,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GuessSummary {
    /// Demand whose exit, in some scenario, rests on such a tie.
    pub demand_bps: f64,
    /// In the worst scenario.
    pub pessimistic_omega: f64,
    /// The routers that need a `traffic_share`.
    pub unset_traffic_share: BTreeSet<Arc<str>>,
    /// The routers that need a `multipath`.
    pub unset_multipath: BTreeSet<Arc<str>>,
}

impl TieGuess {
    /// There is none if every figure of the plan is exact.
    pub fn of(posed: &PosedProblem, plan: &Plan) -> Option<TieGuess> {
        let guessed = Some(guessed_demand(&posed.problem, plan)).filter(|guessed| guessed.demand > 0.0)?;
        let routers_of = |links: LinkSet| {
            let names = posed.problem.network().names(links.iter());
            let ids = names.iter().filter_map(|name| posed.settings.find_link(name).ok());
            ids.map(|id| posed.routers.name_of(id).clone()).collect()
        };
        let pessimistic = evaluate_pessimistic(&posed.problem, plan);
        let summary = GuessSummary {
            demand_bps: guessed.demand,
            pessimistic_omega: pessimistic.summary().worst.omega,
            unset_traffic_share: routers_of(guessed.unknown_share),
            unset_multipath: routers_of(guessed.unknown_multipath),
        };
        Some(TieGuess { summary, pessimistic })
    }

    pub fn omega(&self, scenario: usize) -> f64 {
        self.pessimistic.outcomes[scenario].balance.omega
    }
}

impl GuessSummary {
    /// A sentence that names the settings which would end the guess.
    pub fn advice(&self) -> String {
        let needs = [("traffic_share", &self.unset_traffic_share), ("multipath", &self.unset_multipath)];
        let clauses = needs.into_iter().filter(|(_, routers)| !routers.is_empty()).map(|(key, routers)| {
            let names = routers.iter().map(|name| if name.is_empty() { "the router" } else { name });
            format!("`{key}` for {}", Vec::from_iter(names).join(", "))
        });
        format!("To settle that, set {} in [[routes.routers]].", Vec::from_iter(clauses).join(" and "))
    }
}
