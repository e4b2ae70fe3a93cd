//! What today's routes and rankings would do with the traffic of each remembered period.

use std::collections::BTreeMap;

use super::outlook::RememberedDemand;
use super::{ByPolicy, ScoredPlan};
use crate::demand::history::WeightedPeriod;
use crate::model::Plan;
use crate::solver::sampled::{SampledLoads, affordable_samples};

/// The busy time leaves out one period in this many, the busiest, so that a rare burst does not stand for a week.
const PERIODS_FOR_EACH_BURST: usize = 100;

pub struct BusyTime {
    /// The history's periods that were scored, oldest first: all, unless the network is large.
    pub periods: Vec<usize>,
    /// Their starts, in Unix seconds.
    pub starts: Vec<f64>,
    pub omegas: ByPolicy<OmegaSeries>,
    /// Under what the routers have really applied.
    pub actual: OmegaSeries,
}

/// By the number of failed links, the worst ω in each period.
#[derive(Clone)]
pub struct OmegaSeries {
    pub by_failures: BTreeMap<usize, Vec<f32>>,
    /// How many of the busiest periods are above the busy time.
    bursts: usize,
}

/// The worst ω at the busy time.
#[derive(Clone, Copy)]
pub struct Peak {
    pub omega: f64,
    /// A position in [`BusyTime::periods`].
    pub position: usize,
}

impl BusyTime {
    pub(super) fn of(scored: &ScoredPlan) -> Option<BusyTime> {
        let problem = &scored.posed.problem;
        let remembered = RememberedDemand::new(&scored.posed, problem)?;
        let history = remembered.history;
        let stride = history.len().div_ceil(affordable_samples(problem, history.len()));
        let all: Vec<usize> = (0..history.len()).collect();
        let busiest =
            |run: &[usize]| run.iter().copied().max_by(|&a, &b| history.total_bps(a).total_cmp(&history.total_bps(b)));
        let periods: Vec<usize> = all.chunks(stride).filter_map(busiest).collect();
        let weight = 1.0 / periods.len() as f32;
        let samples =
            remembered.as_recorded(&Vec::from_iter(periods.iter().map(|&period| WeightedPeriod { period, weight })));

        let mut scenarios_by_failures: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (scenario, failed) in problem.scenarios().iter().enumerate() {
            scenarios_by_failures.entry(failed.len()).or_default().push(scenario);
        }
        let series_under = |plan: &Plan| {
            let loads = SampledLoads::of(problem, plan, &samples);
            let worst = |(&failures, scenarios): (&usize, &Vec<usize>)| {
                (failures, loads.worst_omega(scenarios.iter().copied()))
            };
            let by_failures = scenarios_by_failures.iter().map(worst).collect();
            OmegaSeries { by_failures, bursts: periods.len() / PERIODS_FOR_EACH_BURST }
        };
        let omegas = ByPolicy { robust: series_under(&scored.plan), default: series_under(&Plan::default()) };
        let actual = match scored.actual_plan() {
            plan if *plan == scored.plan => omegas.robust.clone(),
            plan if plan.rankings.is_empty() => omegas.default.clone(),
            plan => series_under(plan),
        };
        Some(BusyTime {
            starts: periods.iter().map(|&period| history.start(period)).collect(),
            periods,
            omegas,
            actual,
        })
    }
}

impl OmegaSeries {
    /// For each number of failed links, fewest first.
    pub fn peaks(&self) -> impl Iterator<Item = (usize, Peak)> {
        self.by_failures.iter().map(|(&failures, series)| (failures, self.peak_of(series)))
    }

    /// The highest of the peaks with up to this many failed links.
    pub fn peak(&self, most_failures: usize) -> Option<Peak> {
        let peaks = self.peaks().filter(|&(failures, _)| failures <= most_failures);
        peaks.map(|(_, peak)| peak).max_by(|a, b| a.omega.total_cmp(&b.omega))
    }

    /// The worst ω of all scenarios in one period.
    pub fn worst_at(&self, position: usize) -> f64 {
        self.by_failures.values().map(|series| f64::from(series[position])).fold(0.0, f64::max)
    }

    fn peak_of(&self, series: &[f32]) -> Peak {
        let mut positions: Vec<usize> = (0..series.len()).collect();
        let (_, &mut position, _) =
            positions.select_nth_unstable_by(self.bursts, |&a, &b| series[b].total_cmp(&series[a]));
        Peak { omega: series[position].into(), position }
    }
}
