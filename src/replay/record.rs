//! What one period's traffic did to the links, under the plan in force and under BGP's default.

use std::sync::Arc;
use std::time::Instant;

use super::Replay;
use crate::demand::Period;
use crate::model::{LinkSet, Plan, Problem, Rankings};
use crate::planner::{ByPolicy, DemandShares, PlanError, PosedProblem, RoutesAndDemand};
use crate::solver::{evaluate, moved_share};

pub struct PeriodRecord {
    pub start: f64,
    /// The links that the replay has failed, by the settings' ids.
    pub failed: LinkSet,
    pub demand: DemandShares,
    pub outcome: ByPolicy<PeriodOutcome>,
    /// If the plan is new and changes an exit in some scenario, the share of traffic whose first choice it changes.
    pub moved_share: Option<f64>,
}

pub struct PeriodOutcome {
    pub omega: f64,
    /// After the worst further failure.
    pub worst_omega: f64,
    /// The traffic that left outside its best tier.
    pub spilt_bps: f64,
    /// By the settings' link.
    pub loads: Vec<f64>,
}

impl PeriodRecord {
    /// `before` was in force during the period before this one.
    pub(super) fn of(
        replay: &Replay<'_>,
        period: &Period,
        failed: LinkSet,
        before: &Rankings,
        in_force: &Rankings,
    ) -> Result<PeriodRecord, PlanError> {
        let routes = replay.routes.snapshot(Instant::now()).without(failed);
        let (usable, inputs) = (routes.links(), RoutesAndDemand::new(routes, &period.rates, 0.0));
        let is_new = before != in_force;
        let either = is_new.then(|| Rankings::from_iter(before.clone().into_iter().chain(in_force.clone())));
        let posed =
            PosedProblem::new(replay.settings.clone(), Arc::new(inputs), usable, either.as_ref().unwrap_or(in_force))?;
        let plans = ByPolicy { robust: posed.as_routers_follow(in_force), default: Plan::default() };
        let earlier = is_new.then(|| posed.as_routers_follow(before));
        let earlier = earlier.filter(|earlier| changes_an_exit(&posed.problem, earlier, &plans.robust));
        Ok(PeriodRecord {
            start: period.start,
            failed,
            demand: posed.shares,
            outcome: plans.map(|plan| PeriodOutcome::of(&posed, plan)),
            moved_share: earlier.map(|earlier| moved_share(&posed.problem, &earlier, &plans.robust)),
        })
    }
}

impl PeriodOutcome {
    fn of(posed: &PosedProblem, plan: &Plan) -> PeriodOutcome {
        let (problem, evaluation) = (&posed.problem, evaluate(&posed.problem, plan));
        let summary = evaluation.summary();
        let load =
            |name| problem.network().link_id(name).map_or(0.0, |link| evaluation.outcomes[0].loads[link.index()]);
        let spilt =
            plan.rankings.iter().map(|(&id, ranking)| (problem.entry(id), ranking)).filter(|(entry, ranking)| {
                entry.tiers().next().zip(ranking.first()).is_some_and(|(best, first)| !best.contains(first))
            });
        PeriodOutcome {
            omega: summary.normal.omega,
            worst_omega: summary.worst.omega,
            spilt_bps: spilt.fold(0.0, |sum, (entry, _)| sum + entry.demand),
            loads: posed.settings.links.iter().map(|link| load(&link.name)).collect(),
        }
    }
}

fn changes_an_exit(problem: &Problem, from: &Plan, to: &Plan) -> bool {
    let mut reranked = from.rankings.keys().chain(to.rankings.keys()).filter(|&&id| from.ranking(id) != to.ranking(id));
    reranked.any(|&id| {
        problem.scenarios().iter().any(|&failed| problem.exits(from, id, failed) != problem.exits(to, id, failed))
    })
}
