//! When a plan that rests on the history is due for another search.
//!
//! One more period hardly changes a forecast, and each search is another chance for noise to look like a gain.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::fast::FixedState;

use super::PosedProblem;
use super::outlook::RememberedDemand;
use crate::demand::history::WeightedPeriod;
use crate::model::{LinkSet, Network, Objective, Plan, Rankings};
use crate::settings::Settings;
use crate::solver::sampled::{ALARMING_OMEGA, DemandSamples, SampledLoads};

/// While nothing happens, there is a search every so many periods; more often while the history is short.
const ROUTINE_PERIODS: u64 = 12;
const ECONOMY_ROUTINE_PERIODS: u64 = 24;
/// The newest period is a surprise if its worst ω is this many times the forecast's.
const SURPRISE: f64 = 1.25;

/// What the last search knew.
#[derive(Debug)]
pub struct Review {
    history_revision: u64,
    settings: Arc<Settings>,
    network: Network,
    /// Of the plan, the drains and the routes to the remembered prefixes.
    fingerprint: u64,
    expected_worst_omega: f64,
}

impl Review {
    /// Notes that a search has ended with these rankings.
    pub(super) fn of(
        posed: &PosedProblem,
        remembered: &RememberedDemand<'_>,
        rankings: &Rankings,
        drained: LinkSet,
    ) -> Review {
        let samples = remembered.forecast().to_fit;
        Review {
            history_revision: remembered.history.revision(),
            settings: posed.settings.clone(),
            network: posed.problem.network().clone(),
            fingerprint: fingerprint(posed, remembered, rankings, drained),
            expected_worst_omega: worst_omega(posed, rankings, &samples),
        }
    }

    /// Whether its finding still holds: nothing but demand has changed, and that neither for long nor alarmingly.
    pub(super) fn stands(
        &self,
        posed: &PosedProblem,
        remembered: &RememberedDemand<'_>,
        rankings: &Rankings,
        drained: LinkSet,
    ) -> bool {
        let history = remembered.history;
        let new_periods = history.revision().wrapping_sub(self.history_revision);
        let surprising_omega = SURPRISE * self.expected_worst_omega;
        let (routine_periods, calm_omega) = match self.network.objective {
            Objective::Balance => (ROUTINE_PERIODS, surprising_omega.min(ALARMING_OMEGA.into())),
            // It fills links to their limits on purpose.
            Objective::Economy { .. } => (ECONOMY_ROUTINE_PERIODS, 1.0),
        };
        let is_calm = || {
            let newest = remembered.samples(&[WeightedPeriod { period: history.len() - 1, weight: 1.0 }]);
            worst_omega(posed, rankings, &newest) <= calm_omega
        };
        new_periods < routine_periods.min(history.len() as u64 / 4)
            && (self.settings.planner == posed.settings.planner && self.network == *posed.problem.network())
            && self.fingerprint == fingerprint(posed, remembered, rankings, drained)
            && (new_periods == 0 || is_calm())
    }
}

fn worst_omega(posed: &PosedProblem, rankings: &Rankings, samples: &DemandSamples<'_>) -> f64 {
    let problem = &posed.problem;
    let loads = SampledLoads::of(problem, &Plan::from_names(problem, rankings), samples);
    samples.expected(&loads.worst_omega(0..problem.scenarios().len()))
}

fn fingerprint(posed: &PosedProblem, remembered: &RememberedDemand<'_>, rankings: &Rankings, drained: LinkSet) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    (rankings, drained).hash(&mut hasher);
    for &(carrier, _) in remembered.carriers.iter().flatten() {
        for entry in posed.problem.chain(carrier).map(|id| posed.problem.entry(id)) {
            (entry.prefix, entry.default, entry.tier_at, entry.held_back).hash(&mut hasher);
        }
    }
    hasher.finish()
}
