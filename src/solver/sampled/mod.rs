//! Planning on many samples of demand at once, so that a plan suits the traffic to come and not one period's noise.
//!
//! A [`Descent`] fits the plan to some samples. The result is adopted only if it also gains on others that it never saw.

mod bench;
mod descent;
mod economy;
mod loads;
mod movers;
mod objective;
mod samples;
mod tail;

pub use economy::ExpectedEconomy;
pub use loads::SampledLoads;
pub use objective::{ALARMING_OMEGA, ExpectedBalance, SampledObjective};
pub use samples::DemandSamples;
pub use tail::TailDemand;

use super::lattice::Lattice;
use super::revise::{Revision, repair};
use super::search::LEAST_GAIN;
use super::{Calm, Search, evaluate_failure, moved_share, refine, revise};
use crate::model::{LinkSet, Plan, Problem};
use bench::TestBench;
use descent::{ChangePrices, Descent, DescentRules};
use movers::{Mover, movers};

/// As shares of the objective's scale.
const RANKING_PRICE: f64 = 2e-4;
const SLOT_PRICE: f64 = 1e-6;
/// A first plan has nothing to stay close to.
const FIRST_PLAN_PRICES: ChangePrices = ChangePrices { all_moved: 0.0, one_ranking: 1e-5, one_slot: SLOT_PRICE };
/// The economy objective's search on one demand takes this busiest share of the forecast.
const BUSY_SHARE: f32 = 0.1;
/// With more prefixes to try than this, each change is a smaller part of the plan and costs less.
const FEW_MOVERS: usize = 200;
/// A worst ω above this in the newest sample is a threat. That sample then gets this share of the forecast.
const THREATENING_OMEGA: f32 = 1.0;
const SHARE_UNDER_THREAT: f32 = 0.5;
/// A plan made for a threat must bring it down to this, or by this share. Anything less would be chasing noise.
const REMEDIED_OMEGA: f32 = 0.95;
const LEAST_REMEDY: f32 = 0.2;
/// The work of one descent at normal effort, which takes under a second.
const WORK: f64 = 4e8;
/// The most values in the loads of all samples, which bounds the memory that they take.
const MOST_LOADS: usize = 2_000_000;
const FEWEST_SAMPLES: usize = 4;

/// Two sets of samples of the traffic to come. Both end with the newest.
pub struct Forecast<'a> {
    pub to_fit: DemandSamples<'a>,
    pub to_check: DemandSamples<'a>,
}

impl Forecast<'_> {
    fn favouring_the_newest(&self) -> Self {
        let [to_fit, to_check] = [&self.to_fit, &self.to_check].map(|samples| {
            let mut weights: Vec<f32> =
                samples.weights.iter().map(|weight| weight * (1.0 - SHARE_UNDER_THREAT)).collect();
            weights.last_mut().into_iter().for_each(|newest| *newest += SHARE_UNDER_THREAT);
            DemandSamples { weights, ..samples.clone() }
        });
        Forecast { to_fit, to_check }
    }
}

fn newest_worst_omega(loads: &SampledLoads<'_>) -> f32 {
    loads.worst_omega(0..loads.problem.scenarios().len()).pop().unwrap_or_default()
}

/// As many of the `wanted` samples as a network of this size allows.
pub fn affordable_samples(problem: &Problem, wanted: usize) -> usize {
    (MOST_LOADS / (problem.links().len() * problem.scenarios().len())).max(FEWEST_SAMPLES).min(wanted)
}

/// A problem whose demand is uncertain, and how to search in it.
pub struct SampledSearch<'a> {
    pub problem: &'a Problem,
    pub forecast: &'a Forecast<'a>,
    pub objective: &'a dyn SampledObjective,
    pub search: &'a Search,
}

impl SampledSearch<'_> {
    /// A plan from scratch: the best for the expected demand, then fitted to the samples.
    pub fn first_plan(&self) -> Plan {
        let start = refine(self.expected_problem().as_ref().unwrap_or(self.problem), self.search);
        let fitting = Fitting::new(self, &start);
        fitting.descend(FIRST_PLAN_PRICES, f64::INFINITY).plan
    }

    /// Repairs what is invalid in the plan in force, and improves on it if the gain is large enough to last.
    pub fn revise(&self, previous: &Plan, calm: &Calm) -> Revision {
        let start = repair(self.problem, previous, self.max_ranks());
        let repaired =
            previous.rankings.iter().filter(|&(id, ranking)| start.rankings.get(id) != Some(ranking)).count();
        let fitting = Fitting::new(self, &start);
        let (mut next, mut limited) = self.improve(&fitting, previous, calm);
        let before = newest_worst_omega(&fitting.loads);
        let omega_under =
            |plan: &Plan| newest_worst_omega(&SampledLoads::of(self.problem, plan, &self.forecast.to_fit));
        let mut after = next.as_ref().map_or(before, omega_under);
        if after > before.max(REMEDIED_OMEGA) {
            // After a shift, the older samples would pull the plan back into the risk.
            (next, limited, after) = (None, false, before);
        }
        if after > THREATENING_OMEGA {
            let (remedy, is_partial) = self.remedy(&start, previous, calm);
            let enough = REMEDIED_OMEGA.max(after * (1.0 - LEAST_REMEDY));
            if remedy.as_ref().is_some_and(|remedy| omega_under(remedy) <= enough) {
                (next, limited) = (remedy, is_partial);
            }
        }
        Revision { improved: next.is_some(), plan: next.unwrap_or_else(|| start.clone()), repaired, limited }
    }

    /// As [`Self::improve`], for when a failure would overload a link in the newest sample.
    fn remedy(&self, start: &Plan, previous: &Plan, calm: &Calm) -> (Option<Plan>, bool) {
        let forecast = &self.forecast.favouring_the_newest();
        let urgent = SampledSearch { forecast, ..*self };
        let fitting = Fitting::new(&urgent, start);
        if self.problem.network().objective.is_economy() {
            // It may be a burst. New backups cost nothing, while moved traffic uses up other links' free time.
            (Some(fitting.best_step(calm.min_gain, 0.0)).filter(|plan| fitting.gains(plan, LEAST_GAIN)), false)
        } else {
            urgent.improve(&fitting, previous, calm)
        }
    }

    /// A better plan, if there is one that gains enough, and whether `max_moved_share` held part of it back.
    fn improve(&self, fitting: &Fitting<'_>, previous: &Plan, calm: &Calm) -> (Option<Plan>, bool) {
        let goal = fitting.best_step(calm.min_gain, f64::INFINITY);
        let is_worthwhile = fitting.gains(&goal, self.objective.required_gain(calm.min_gain).max(LEAST_GAIN));
        let limited = is_worthwhile && moved_share(self.problem, previous, &goal) > calm.max_moved_share;
        let next = if limited {
            // It is the whole way that must gain `min_gain`, and not each step.
            let allowance = calm.max_moved_share * (1.0 - 1e-9) - moved_share(self.problem, previous, fitting.start);
            Some(fitting.best_step(calm.min_gain, allowance.max(0.0))).filter(|step| fitting.gains(step, LEAST_GAIN))
        } else {
            is_worthwhile.then_some(goal)
        };
        (next.filter(|next| !self.overloads_now(fitting.start, next)), limited)
    }

    /// Whether a change would cause an overload with the present demand, or worsen one. No forecast excuses that.
    fn overloads_now(&self, from: &Plan, to: &Plan) -> bool {
        let omega = |plan| evaluate_failure(self.problem, plan, LinkSet::EMPTY).balance.omega;
        let after = omega(to);
        after > 1.0 && after > omega(from)
    }

    fn expected_problem(&self) -> Option<Problem> {
        let samples = &self.forecast.to_fit;
        let busy = self.problem.network().objective.is_economy().then(|| samples.busiest(BUSY_SHARE));
        busy.as_ref().unwrap_or(samples).expected_problem(self.problem).ok()
    }

    fn max_ranks(&self) -> usize {
        self.search.max_ranks.unwrap_or(usize::MAX)
    }
}

/// What the searches from one plan share.
struct Fitting<'a> {
    task: &'a SampledSearch<'a>,
    start: &'a Plan,
    lattice: Lattice,
    movers: Vec<Mover<'a>>,
    /// Those of `start`, in the samples to fit.
    loads: SampledLoads<'a>,
    scale: f64,
}

impl<'a> Fitting<'a> {
    fn new(task: &'a SampledSearch<'a>, start: &'a Plan) -> Fitting<'a> {
        let (problem, samples, lattice) = (task.problem, &task.forecast.to_fit, Lattice::new(task.problem));
        let loads = SampledLoads::of(problem, start, samples);
        let scale = task.objective.scale(&loads, &samples.weights);
        Fitting { task, start, movers: movers(problem, &lattice, samples, start), lattice, loads, scale }
    }

    fn descend(&self, shares: ChangePrices, max_moved_share: f64) -> descent::DescentEnd {
        let SampledSearch { objective, forecast, search, .. } = *self.task;
        let per_ranking = self.scale * FEW_MOVERS as f64 / self.movers.len().max(FEW_MOVERS) as f64;
        let prices = ChangePrices {
            all_moved: shares.all_moved * self.scale,
            one_ranking: shares.one_ranking * per_ranking,
            one_slot: shares.one_slot * per_ranking,
        };
        let rules = DescentRules {
            objective,
            movers: &self.movers,
            in_force: self.start,
            prices,
            max_ranks: self.task.max_ranks(),
            max_moved_share,
            max_work: (WORK * search.effort) as usize,
        };
        Descent::new(rules, TestBench::new(self.loads.clone(), &self.lattice, objective, &forecast.to_fit.weights))
            .run()
    }

    /// On a large network a descent gets to few prefixes, so the search on one demand competes with it.
    fn best_step(&self, min_gain: f64, max_moved_share: f64) -> Plan {
        let SampledSearch { problem, forecast, search, .. } = *self.task;
        let all_moved = self.task.objective.move_price();
        let end =
            self.descend(ChangePrices { all_moved, one_ranking: RANKING_PRICE, one_slot: SLOT_PRICE }, max_moved_share);
        let Some(expected) = end.cut_short.then(|| self.task.expected_problem()).flatten() else {
            return end.plan;
        };
        let rival = revise(&expected, self.start, search, &Calm { min_gain, max_moved_share }).plan;
        let moved = |plan| moved_share(problem, self.start, plan);
        let priced = |plan| self.cost(plan, &forecast.to_fit) + moved(plan) * all_moved * self.scale;
        if moved(&rival) <= max_moved_share && priced(&rival) < priced(&end.plan) { rival } else { end.plan }
    }

    /// Whether a plan gains this share on both sets of samples.
    fn gains(&self, plan: &Plan, share: f64) -> bool {
        let Forecast { to_fit, to_check } = self.task.forecast;
        let gains_on = |samples, before: f64| before - self.cost(plan, samples) > share * self.scale;
        plan != self.start
            && gains_on(to_fit, self.cost_with(self.start, &self.loads, to_fit))
            && gains_on(to_check, self.cost(self.start, to_check))
    }

    fn cost(&self, plan: &Plan, samples: &DemandSamples<'_>) -> f64 {
        self.cost_with(plan, &SampledLoads::of(self.task.problem, plan, samples), samples)
    }

    fn cost_with(&self, plan: &Plan, loads: &SampledLoads<'_>, samples: &DemandSamples<'_>) -> f64 {
        let objective = self.task.objective;
        let of_ranking =
            |mover: &Mover<'_>| objective.ranking_cost(mover.id, plan.ranking(mover.id), mover.expected_share);
        objective.cost(loads, &samples.weights) + self.movers.iter().map(of_ranking).sum::<f64>()
    }
}
