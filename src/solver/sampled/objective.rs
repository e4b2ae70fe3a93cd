//! What the search on many samples minimises.

use super::loads::{SampledLoads, SeriesGrid, greater};
use super::samples::dot;
use crate::model::{LinkId, PrefixId};
use crate::solver::economy::scenario_weight;

/// The weight of the worst ω, which has a weight of 1 in the plain score. It is what operators watch.
const WORST_OMEGA_WEIGHT: f32 = 6.0;
/// Above this worst ω, ordinary noise puts a link at risk, and each further point has the extra weight below.
pub const ALARMING_OMEGA: f32 = 0.85;
const ALARM_WEIGHT: f32 = 15.0;

/// A cost for a plan: one for the loads that it causes, and one for each of its rankings. Lower is better.
pub trait SampledObjective {
    /// The cost of these loads. `weights` has each sample's share.
    fn cost(&self, loads: &SampledLoads<'_>, weights: &[f32]) -> f64;

    /// Adds to `slopes` how fast the cost rises with each live link's utilisation, in each scenario and sample.
    ///
    /// The search tries only the changes that look worth their price by these slopes.
    fn add_slopes(&self, loads: &SampledLoads<'_>, weights: &[f32], slopes: &mut SeriesGrid);

    /// What `min_gain` and the price of a change are shares of.
    fn scale(&self, loads: &SampledLoads<'_>, weights: &[f32]) -> f64;

    /// The share of the scale that a change must gain.
    fn required_gain(&self, min_gain: f64) -> f64 {
        min_gain
    }

    /// What it costs to give all traffic another first choice, as a share of the scale.
    fn move_price(&self) -> f64 {
        0.45
    }

    /// What a ranking costs whatever the loads, when its prefix has this share of the expected demand.
    fn ranking_cost(&self, _prefix: PrefixId, _ranking: &[LinkId], _share: f64) -> f64 {
        0.0
    }
}

/// The mean balance score, with more weight on the worst ω, and much more as that nears an overload.
pub struct ExpectedBalance;

/// The score's terms that come from the worst scenario, as series.
struct WorstTerms {
    omega: Vec<f32>,
    delta: Vec<f32>,
}

impl WorstTerms {
    fn of(loads: &SampledLoads<'_>, samples: usize) -> WorstTerms {
        let mut worst = WorstTerms { omega: vec![0.0; samples], delta: vec![0.0; samples] };
        for scenario in 0..loads.problem.scenarios().len() {
            let extremes = loads.highest(scenario).iter().zip(loads.lowest(scenario));
            for ((omega, delta), (&high, &low)) in worst.omega.iter_mut().zip(&mut worst.delta).zip(extremes) {
                (*omega, *delta) = (greater(*omega, high), greater(*delta, high - low));
            }
        }
        worst
    }
}

/// How fast the cost rises with the worst ω.
fn worst_omega_slope(omega: f32) -> f32 {
    WORST_OMEGA_WEIGHT + if omega > ALARMING_OMEGA { ALARM_WEIGHT } else { 0.0 }
}

impl SampledObjective for ExpectedBalance {
    /// `min_gain` is a share of the plain score, which the extra weight on the worst ω makes about 2.5 times as large.
    fn required_gain(&self, min_gain: f64) -> f64 {
        min_gain / 2.5
    }

    fn cost(&self, loads: &SampledLoads<'_>, weights: &[f32]) -> f64 {
        let scenarios = loads.problem.scenarios().len();
        let WorstTerms { omega: mut costs, delta } = WorstTerms::of(loads, weights.len());
        for (cost, delta) in costs.iter_mut().zip(delta) {
            *cost = WORST_OMEGA_WEIGHT * *cost + ALARM_WEIGHT * greater(0.0, *cost - ALARMING_OMEGA) + delta;
        }
        let mut total = f64::from(dot(weights, &costs));
        for scenario in 0..scenarios {
            let [high, low] = [loads.highest(scenario), loads.lowest(scenario)].map(|series| dot(weights, series));
            total += f64::from(scenario_weight(scenario, scenarios) as f32 * (2.0 * high - low));
        }
        total
    }

    fn add_slopes(&self, loads: &SampledLoads<'_>, weights: &[f32], slopes: &mut SeriesGrid) {
        let scenarios = loads.problem.scenarios().len();
        let mut worst = WorstTerms::of(loads, weights.len());
        let (mut on_highest, mut on_lowest) = (weights.to_vec(), weights.to_vec());
        for scenario in 0..scenarios {
            let (highest, lowest) = (loads.highest(scenario), loads.lowest(scenario));
            let own = scenario_weight(scenario, scenarios) as f32;
            for (sample, &weight) in weights.iter().enumerate() {
                let (mut on_omega, mut on_delta) = (own, own);
                // Of several scenarios that are equally bad, the first takes the slope.
                if highest[sample] == worst.omega[sample] {
                    on_omega += worst_omega_slope(std::mem::replace(&mut worst.omega[sample], f32::NAN));
                }
                if highest[sample] - lowest[sample] == worst.delta[sample] {
                    worst.delta[sample] = f32::NAN;
                    on_delta += 1.0;
                }
                (on_highest[sample], on_lowest[sample]) = (weight * (on_omega + on_delta), weight * on_delta);
            }
            for link in loads.live_links(scenario) {
                let (values, slopes) = (loads.utilization(scenario, link), slopes.series_mut(scenario, link));
                for (((slope, value), high), rise) in slopes.iter_mut().zip(values).zip(highest).zip(&on_highest) {
                    *slope += if value == high { *rise } else { 0.0 };
                }
                for (((slope, value), low), fall) in slopes.iter_mut().zip(values).zip(lowest).zip(&on_lowest) {
                    *slope -= if value == low { *fall } else { 0.0 };
                }
            }
        }
    }

    /// The cost as if the steep part began at zero. Otherwise a network that is always at risk would chase noise.
    fn scale(&self, loads: &SampledLoads<'_>, weights: &[f32]) -> f64 {
        let worst = loads.worst_omega(0..loads.problem.scenarios().len());
        let alarming: f32 =
            worst.iter().zip(weights).filter(|(omega, _)| **omega > ALARMING_OMEGA).map(|(_, w)| w).sum();
        self.cost(loads, weights) + f64::from(ALARM_WEIGHT * ALARMING_OMEGA * alarming)
    }
}
