//! The economy objective on many samples.
//!
//! An excess has a price here, and is not forbidden. A limit then holds for the busy time, but nothing is spilt all day
//! for the sake of a rare burst. Each bill is that of a month whose remaining time is like the samples.

use super::loads::{SampledLoads, SeriesGrid, greater};
use super::objective::SampledObjective;
use super::samples::{DemandSamples, add_scaled, dot};
use crate::model::{Contract, LinkId, MonthSoFar, MonthsSoFar, PrefixId, Problem};
use crate::solver::economy::{SpillScale, scenario_weight};

// Weights on shares of the expected demand, beside 1 for the highest price.
const EXCESS_WEIGHT: f32 = 3.0;
/// Traffic above a link's capacity is lost, so it counts this many times more.
const OVERLOAD_FACTOR: f32 = 1.0;
/// With no failure, the first points of utilisation above a limit have this weight too. So it is how long a limit is
/// passed that pays for a spill, and not how far a few bursts pass it.
const NORMAL_EXCESS_WEIGHT: f32 = 5.0;
const NORMAL_EXCESS_POINTS: f32 = 0.1;
const SPILL_WEIGHT: f64 = 0.5;
/// As a share of the lowest price.
const DETOUR_WEIGHT: f64 = 0.01;
/// As a share of the detour's weight.
const BALANCE_WEIGHT: f64 = 0.02;
/// Moving 1% of the traffic must gain 0.05%.
const MOVE_PRICE: f64 = 0.05;

/// The share of a month's samples, from the top, that is free.
const FREE_SHARE: f64 = 0.05;
/// The bill is taken as the mean level up to this far to each side of that, since the rest of the month is uncertain.
const WIDEST_BAND: f64 = 0.035;
/// Less of a month than this counts as this much, so that its last hours do not make every wobble worth a plan.
const LEAST_MONTH_LEFT: f64 = 0.1;

pub struct ExpectedEconomy<'a> {
    problem: &'a Problem,
    spill: SpillScale<'a>,
    /// Their prices are scaled so that all the expected demand at the highest costs 1.
    bills: Vec<(Contract, MonthSoFar)>,
    /// Each link's capacity as a share of the expected demand.
    sizes: Vec<f32>,
    detour_weight: f64,
}

impl<'a> ExpectedEconomy<'a> {
    pub fn new(problem: &'a Problem, samples: &DemandSamples<'_>, months: &MonthsSoFar) -> ExpectedEconomy<'a> {
        let demand = samples.expected(&samples.totals()).max(1.0);
        let mut contracts = problem.network().contracts();
        contracts.retain(|contract| contract.price > 0.0);
        let prices = || contracts.iter().map(|contract| contract.price);
        let (lowest, highest) = (prices().fold(f64::INFINITY, f64::min), prices().fold(0.0, f64::max));
        let scaled = |contract: &Contract| {
            let month = months.get(&contract.name).cloned().unwrap_or_default();
            let (price, commit) = (contract.price / (highest * demand), contract.commit.max(month.free_load));
            (Contract { price, commit, ..contract.clone() }, month)
        };
        ExpectedEconomy {
            problem,
            spill: SpillScale::new(problem),
            bills: contracts.iter().map(scaled).collect(),
            sizes: problem.links().iter().map(|link| (link.capacity / demand) as f32).collect(),
            detour_weight: DETOUR_WEIGHT * (lowest / highest).min(1.0),
        }
    }

    /// The series of one scenario's excess, with the extra weight of an overload.
    fn excess(&self, loads: &SampledLoads<'_>, scenario: usize, series: &mut [f32]) {
        series.fill(0.0);
        for link in loads.live_links(scenario) {
            let (limit, size) = (self.limit(link), self.sizes[link.index()]);
            for (sum, &utilization) in series.iter_mut().zip(loads.utilization(scenario, link)) {
                *sum += size * (greater(0.0, utilization - limit) + OVERLOAD_FACTOR * greater(0.0, utilization - 1.0));
            }
        }
    }

    fn normal_excess(&self, loads: &SampledLoads<'_>, weights: &[f32]) -> f32 {
        let of_link = |link: LinkId| {
            let (limit, samples) = (self.limit(link), loads.utilization(0, link).iter().zip(weights));
            self.sizes[link.index()]
                * samples.map(|(load, weight)| weight * (load - limit).clamp(0.0, NORMAL_EXCESS_POINTS)).sum::<f32>()
        };
        loads.live_links(0).map(of_link).sum()
    }

    fn limit(&self, link: LinkId) -> f32 {
        self.problem.links()[link.index()].max_utilization as f32
    }

    fn balance_weight(&self) -> f32 {
        (self.detour_weight * BALANCE_WEIGHT) as f32
    }

    /// What a contract's level weighs. Traffic sways it only for the rest of the month, while the other terms are per
    /// unit of time, so without this a bill would count for less and less.
    fn bill_weight(&self, bill: usize) -> f64 {
        let (contract, month) = &self.bills[bill];
        contract.price / (1.0 - month.sampled_share).max(LEAST_MONTH_LEFT)
    }

    /// A contract's level at the end of the month. `in_bill` is told how much of that each sample makes up.
    fn level(
        &self,
        bill: usize,
        loads: &SampledLoads<'_>,
        weights: &[f32],
        mut in_bill: impl FnMut(usize, f64),
    ) -> f64 {
        let (contract, month) = &self.bills[bill];
        let mut series = vec![0.0; weights.len()];
        for link in contract.links.iter() {
            add_scaled(&mut series, loads.utilization(0, link), self.problem.links()[link.index()].capacity as f32);
        }
        let remaining = 1.0 - month.sampled_share;
        let to_come = series.iter().zip(weights).enumerate();
        let to_come =
            to_come.map(|(sample, (&load, &weight))| (f64::from(load), f64::from(weight) * remaining, Some(sample)));
        let mut charged = Vec::from_iter(month.peaks.iter().map(|&(load, share)| (load, share, None)).chain(to_come));
        charged.retain(|&(load, _, _)| load > contract.commit);
        charged.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));

        let band = WIDEST_BAND * remaining.max(LEAST_MONTH_LEFT).sqrt();
        let (from, to) = (FREE_SHARE - band, FREE_SHARE + band);
        let (mut level, mut passed) = (contract.commit, 0.0_f64);
        for (load, share, sample) in charged {
            let part = ((passed + share).min(to) - passed.max(from)).max(0.0) / (to - from);
            level += part * (load - contract.commit);
            sample.into_iter().for_each(|sample| in_bill(sample, part));
            passed += share;
            if passed >= to {
                break;
            }
        }
        level
    }
}

impl SampledObjective for ExpectedEconomy<'_> {
    fn cost(&self, loads: &SampledLoads<'_>, weights: &[f32]) -> f64 {
        let scenarios = self.problem.scenarios().len();
        let [mut excess, mut in_views, mut worst, mut imbalance] = [(); 4].map(|()| vec![0.0; weights.len()]);
        for scenario in 0..scenarios {
            let weight = scenario_weight(scenario, scenarios) as f32;
            self.excess(loads, scenario, &mut excess);
            add_scaled(&mut in_views, &excess, weight);
            worst.iter_mut().zip(&excess).for_each(|(worst, &excess)| *worst = greater(*worst, excess));
            for link in loads.live_links(scenario) {
                let factor = weight * self.sizes[link.index()] / 3.0;
                let utilizations = imbalance.iter_mut().zip(loads.utilization(scenario, link));
                utilizations.for_each(|(sum, utilization)| *sum += factor * utilization * utilization * utilization);
            }
        }
        let bills =
            (0..self.bills.len()).map(|bill| self.bill_weight(bill) * self.level(bill, loads, weights, |_, _| ()));
        bills.sum::<f64>()
            + f64::from(EXCESS_WEIGHT * (dot(weights, &in_views) + dot(weights, &worst)))
            + f64::from(NORMAL_EXCESS_WEIGHT * self.normal_excess(loads, weights))
            + f64::from(self.balance_weight() * dot(weights, &imbalance))
    }

    fn add_slopes(&self, loads: &SampledLoads<'_>, weights: &[f32], slopes: &mut SeriesGrid) {
        let scenarios = self.problem.scenarios().len();
        let (mut excess, mut worst) = (vec![0.0; weights.len()], vec![(0.0, 0); weights.len()]);
        for scenario in 0..scenarios {
            self.excess(loads, scenario, &mut excess);
            worst
                .iter_mut()
                .zip(&excess)
                .filter(|(worst, excess)| **excess > worst.0)
                .for_each(|(worst, &excess)| *worst = (excess, scenario));
        }
        for scenario in 0..scenarios {
            let own = scenario_weight(scenario, scenarios) as f32;
            for link in loads.live_links(scenario) {
                let (limit, size) = (self.limit(link), self.sizes[link.index()]);
                let samples = loads.utilization(scenario, link).iter().zip(weights).zip(&worst);
                for (slope, ((&utilization, weight), worst)) in
                    slopes.series_mut(scenario, link).iter_mut().zip(samples)
                {
                    let steps = f32::from(utilization > limit) + OVERLOAD_FACTOR * f32::from(utilization > 1.0);
                    let for_excess = EXCESS_WEIGHT * steps * (own + f32::from(worst.1 == scenario))
                        + NORMAL_EXCESS_WEIGHT
                            * f32::from(scenario == 0 && (limit..limit + NORMAL_EXCESS_POINTS).contains(&utilization));
                    *slope += weight * size * (for_excess + self.balance_weight() * own * utilization * utilization);
                }
            }
        }
        for (bill, (contract, _)) in self.bills.iter().enumerate() {
            self.level(bill, loads, weights, |sample, part| {
                for link in contract.links.iter() {
                    let capacity = self.problem.links()[link.index()].capacity;
                    slopes.series_mut(0, link)[sample] += (self.bill_weight(bill) * part * capacity) as f32;
                }
            });
        }
    }

    /// The cost, with each bill at its plain price.
    fn scale(&self, loads: &SampledLoads<'_>, weights: &[f32]) -> f64 {
        let added = |bill: usize| {
            (self.bill_weight(bill) - self.bills[bill].0.price) * self.level(bill, loads, weights, |_, _| ())
        };
        self.cost(loads, weights) - (0..self.bills.len()).map(added).sum::<f64>()
    }

    fn move_price(&self) -> f64 {
        MOVE_PRICE
    }

    fn ranking_cost(&self, prefix: PrefixId, ranking: &[LinkId], share: f64) -> f64 {
        let entry = self.problem.entry(prefix);
        let detours = ranking.first().is_some_and(|first| Some(first) != entry.default.first());
        share * (SPILL_WEIGHT * self.spill.of_ranking(&entry, ranking) + self.detour_weight * f64::from(detours))
    }
}
