//! What given rankings, and BGP's default, do to the links in every scenario.

use std::cmp::Reverse;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::PosedProblem;
use super::applied::{RouterUptake, applied};
use super::link_order::tier_of;
use crate::model::{Evaluation, Link, LinkId, LinkName, LinkSet, Outcome, Plan, Ranking, Rankings};
use crate::solver::{PlanReport, evaluate, evaluate_failure, floors};

/// Rankings scored on a posed problem. Evaluations and the report have one element for each of the problem's scenarios.
pub struct ScoredPlan {
    pub posed: Arc<PosedProblem>,
    pub rankings: Arc<Rankings>,
    /// The rankings as routers follow them on these routes.
    pub plan: Plan,
    pub evaluations: ByPolicy<Evaluation>,
    pub report: Arc<PlanReport>,
    pub applied: Vec<RouterUptake>,
}

/// One value under the plan and one under BGP's default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ByPolicy<T> {
    pub robust: T,
    pub default: T,
}

impl<T> ByPolicy<T> {
    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> ByPolicy<U> {
        ByPolicy { robust: convert(&self.robust), default: convert(&self.default) }
    }

    /// Both values, each with its `policy` label.
    pub fn labelled(&self) -> [(&'static str, &T); 2] {
        [("robust", &self.robust), ("default", &self.default)]
    }
}

/// The outcomes with some links down.
#[derive(Clone, Debug)]
pub struct LiveLoads {
    /// The links that the outcomes' loads belong to.
    pub links: Vec<Link>,
    pub outcomes: ByPolicy<Outcome>,
}

impl LiveLoads {
    pub fn load_of(&self, link: &str) -> ByPolicy<f64> {
        let position = self.links.iter().position(|known| &*known.name == link);
        self.outcomes.map(|outcome| position.map_or(0.0, |position| outcome.loads[position]))
    }
}

impl ScoredPlan {
    pub fn new(posed: Arc<PosedProblem>, rankings: Arc<Rankings>) -> ScoredPlan {
        let problem = &posed.problem;
        let plan = as_routers_follow(&posed, &rankings);
        let (robust, default) = (evaluate(problem, &plan), evaluate(problem, &Plan::default()));
        let floors = floors(problem);
        let report = Arc::new(PlanReport::new(problem, &plan, &robust, &default, &floors));
        ScoredPlan {
            applied: applied(&posed, &rankings),
            evaluations: ByPolicy { robust, default },
            posed,
            rankings,
            plan,
            report,
        }
    }

    /// The problem's ids of those `links` that it has.
    pub fn link_set<'a>(&self, links: impl IntoIterator<Item = &'a LinkName>) -> LinkSet {
        links.into_iter().filter_map(|name| self.posed.problem.network().link_id(name)).collect()
    }

    /// The outcomes with `failed` down, if that is one of the scenarios.
    pub fn foreseen(&self, failed: LinkSet) -> Option<LiveLoads> {
        let scenario = self.posed.problem.scenarios().iter().position(|&scenario| scenario == failed)?;
        Some(self.live(self.evaluations.map(|evaluation| evaluation.outcomes[scenario].clone())))
    }

    /// The outcomes with any links down.
    pub fn under(&self, failed: LinkSet) -> LiveLoads {
        let plans = ByPolicy { robust: &self.plan, default: &Plan::default() };
        self.foreseen(failed)
            .unwrap_or_else(|| self.live(plans.map(|plan| evaluate_failure(&self.posed.problem, plan, failed))))
    }

    fn live(&self, outcomes: ByPolicy<Outcome>) -> LiveLoads {
        LiveLoads { links: self.posed.problem.links().to_vec(), outcomes }
    }
}

/// A frozen or held ranking may cross tiers by now. Routers then follow it only as far as its additions reach.
fn as_routers_follow(posed: &PosedProblem, rankings: &Rankings) -> Plan {
    let PosedProblem { problem, settings, .. } = posed;
    let mut plan = Plan::from_names(problem, rankings);
    for (&id, ranking) in &mut plan.rankings {
        let entry = problem.entry(id);
        if ranking.iter().zip(entry.tier_at).all(|(&link, &tier)| tier_of(&entry, link) == Some(tier)) {
            continue;
        }
        let (Some(mut decision), Some(names)) = (posed.decision(entry.prefix), rankings.get(&entry.prefix)) else {
            continue;
        };
        let name = |link: LinkId| &settings.links[link.index()].name;
        decision.offers.sort_by_key(|offer| {
            let addition = if offer.graceful_shutdown { 0 } else { settings.planner.addition(names, name(offer.link)) };
            Reverse(offer.local_pref.saturating_add(addition))
        });
        *ranking =
            decision.offers.iter().filter_map(|offer| problem.network().link_id(name(offer.link))).collect::<Ranking>();
    }
    plan
}
