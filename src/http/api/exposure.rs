//! The worst that each kind of failure can do.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::model::{Evaluation, LinkName, LinkSet};
use crate::planner::{ByPolicy, Figures, ScoredPlan, TieGuess};

/// All scenarios of one kind.
#[derive(Debug, Serialize, Deserialize)]
pub struct Exposure {
    /// How many links fail; `None` for whole routers and risk groups.
    pub failures: Option<usize>,
    pub scenarios: usize,
    /// The worst ω that any controller would meet.
    pub floor_omega: f64,
    pub outcome: ByPolicy<Worst>,
    /// Under what the routers have really applied.
    #[serde(default)]
    pub actual: Worst,
    /// The most that the actual ω can be, if it rests on guessed ties.
    pub pessimistic_omega: Option<f64>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Worst {
    pub omega: f64,
    pub unreachable_bps: f64,
    /// Scenarios with a link over capacity.
    pub overloaded: usize,
    /// Scenarios that leave traffic with no route.
    pub stranding: usize,
    /// The failed links of the worst one.
    pub worst: Vec<LinkName>,
    /// That one, for people.
    #[serde(default)]
    pub name: String,
}

impl Exposure {
    /// One failure, two, and so on as far as they are scored; then routers and risk groups.
    pub(super) fn all(scored: &ScoredPlan) -> Vec<Exposure> {
        let network = scored.posed.problem.network();
        let groups: HashSet<LinkSet> = network.risk_groups.iter().map(|group| group.links).collect();
        (1..=network.max_failures.min(network.links.len()))
            .filter_map(|size| Exposure::over(scored, Some(size), |failed| failed.len() == size))
            .chain(Exposure::over(scored, None, |failed| groups.contains(failed)))
            .collect()
    }

    fn over(scored: &ScoredPlan, failures: Option<usize>, counts: impl Fn(&LinkSet) -> bool) -> Option<Exposure> {
        let all = scored.posed.problem.scenarios().iter().enumerate();
        let chosen: Vec<usize> = all.filter(|(_, failed)| counts(failed)).map(|(scenario, _)| scenario).collect();
        let (problem, reports) = (&scored.posed.problem, &scored.report.scenarios);
        let worst = |evaluation: &Evaluation| {
            let figures = || chosen.iter().map(|&scenario| Figures::of(&evaluation.outcomes[scenario]));
            let worst = figures().zip(&chosen).max_by(|(a, _), (b, _)| a.severity(b));
            Worst {
                omega: figures().map(|one| one.omega).fold(0.0, f64::max),
                unreachable_bps: figures().map(|one| one.unreachable_bps).fold(0.0, f64::max),
                overloaded: figures().filter(Figures::overloads).count(),
                stranding: figures().filter(Figures::strands).count(),
                name: worst
                    .map(|(_, &at)| problem.network().scenario_name(problem.scenarios()[at]))
                    .unwrap_or_default(),
                worst: worst.map(|(_, &scenario)| reports[scenario].failed.clone()).unwrap_or_default(),
            }
        };
        let floor_omega = chosen.iter().map(|&scenario| reports[scenario].floor.omega).reduce(f64::max)?;
        let (outcome, actual) = (scored.evaluations.map(worst), worst(scored.actual()));
        let at_most = |guess: &TieGuess| chosen.iter().map(|&scenario| guess.omega(scenario)).fold(0.0, f64::max);
        let pessimistic_omega = scored.actual_guess().map(at_most);
        Some(Exposure { pessimistic_omega, failures, scenarios: chosen.len(), floor_omega, outcome, actual })
    }
}
