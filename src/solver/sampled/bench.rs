//! Trying new rankings on the loads, and keeping those that are wanted.

use super::loads::{SampledLoads, SeriesGrid};
use super::movers::Mover;
use super::objective::SampledObjective;
use super::samples::dot;
use crate::model::{LinkId, Problem};
use crate::solver::lattice::Lattice;

/// Traffic that a change books to a link, or takes off it.
#[derive(Clone, Copy)]
pub struct Rebooking<'a> {
    scenario: usize,
    link: LinkId,
    /// 1 or -1.
    sign: f64,
    demand: &'a [f32],
}

/// The loads of the plan being worked on, with their cost and its slopes.
pub struct TestBench<'a> {
    pub problem: &'a Problem,
    pub lattice: &'a Lattice,
    objective: &'a dyn SampledObjective,
    weights: &'a [f32],
    loads: SampledLoads<'a>,
    pub cost: f64,
    /// How fast the cost rises with a booking, in units of its link's capacity.
    slopes: SeriesGrid,
    /// The same as `loads`, except while a change is tried.
    trial: SampledLoads<'a>,
    /// The scenarios and links in which `trial` differs.
    touched: Vec<(usize, LinkId)>,
    /// The work so far, in steps on one value of a series.
    pub work: usize,
}

impl<'a> TestBench<'a> {
    pub fn new(
        loads: SampledLoads<'a>,
        lattice: &'a Lattice,
        objective: &'a dyn SampledObjective,
        weights: &'a [f32],
    ) -> Self {
        let (problem, cost, trial) = (loads.problem, objective.cost(&loads, weights), loads.clone());
        let slopes = SeriesGrid::new(problem, weights.len());
        let mut bench = TestBench {
            problem,
            lattice,
            objective,
            weights,
            loads,
            cost,
            slopes,
            trial,
            touched: Vec::new(),
            work: 0,
        };
        bench.find_slopes();
        bench
    }

    /// Adds to `change` what it takes to give a mover the `new` ranking in place of the `old`.
    pub fn rerank<'m>(&self, mover: &'m Mover<'_>, old: &[LinkId], new: &[LinkId], change: &mut Vec<Rebooking<'m>>) {
        for followers in &mover.followers {
            let (first, demand) = (change.len(), followers.demand.as_slice());
            for (ranking, sign) in [(old, -1.0), (new, 1.0)] {
                let order = || ranking.iter().chain(mover.entry.default).copied();
                self.lattice.trace(self.problem.scenarios(), followers.scenario, order, |scenario, link| match change
                    [first..]
                    .iter()
                    .position(|other| (other.scenario, other.link) == (scenario, link))
                {
                    Some(opposite) => drop(change.swap_remove(first + opposite)),
                    None => change.push(Rebooking { scenario, link, sign, demand }),
                });
            }
        }
    }

    /// What booking this traffic adds to the cost, by the slopes.
    pub fn price(&self, scenario: usize, link: LinkId, demand: &[f32]) -> f64 {
        f64::from(dot(self.slopes.series(scenario, link), demand)) / self.problem.links()[link.index()].capacity
    }

    /// What a change adds to the cost by the slopes. For a convex cost, the truth is no better.
    pub fn estimate(&self, change: &[Rebooking<'_>]) -> f64 {
        change.iter().map(|one| one.sign * self.price(one.scenario, one.link, one.demand)).sum()
    }

    /// What a change really adds to the cost.
    pub fn try_out(&mut self, change: &[Rebooking<'_>]) -> f64 {
        let cost = self.cost_in_trial(change);
        self.trial.copy_from(&self.loads, &self.touched);
        cost - self.cost
    }

    pub fn keep(&mut self, change: &[Rebooking<'_>]) {
        self.cost = self.cost_in_trial(change);
        self.loads.copy_from(&self.trial, &self.touched);
        self.find_slopes();
    }

    fn cost_in_trial(&mut self, change: &[Rebooking<'_>]) -> f64 {
        self.touched.clear();
        let (scenarios, samples) = (self.problem.scenarios(), self.weights.len());
        for (scenario, &failed) in scenarios.iter().enumerate() {
            // A large risk group's load has only its own bookings and those of no failure.
            let has_subsets = scenario < self.lattice.regular;
            let includes = |booked: usize| {
                booked == 0 || booked == scenario || (has_subsets && (scenarios[booked] - failed).is_empty())
            };
            let before = self.touched.len();
            for one in change.iter().filter(|one| includes(one.scenario) && !failed.contains(one.link)) {
                self.trial.add(scenario, one.link, one.demand, one.sign);
                self.touched.push((scenario, one.link));
            }
            if self.touched.len() > before {
                self.trial.find_extremes(scenario);
                self.work += self.problem.links().len() * (samples + 16);
            }
        }
        self.work += scenarios.len() * 4 * (samples + 16);
        self.objective.cost(&self.trial, self.weights)
    }

    fn find_slopes(&mut self) {
        let scenarios = self.problem.scenarios().len();
        self.slopes.clear();
        self.objective.add_slopes(&self.loads, self.weights, &mut self.slopes);
        self.slopes.pass_to_narrower_scenarios(self.lattice, scenarios);
        self.work += 3 * scenarios * self.problem.links().len() * (self.weights.len() + 16);
    }
}
