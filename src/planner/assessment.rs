//! What given rankings, and BGP's default, do to the links in every scenario.

use std::cmp::Reverse;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Situation;
use super::applied::{Applied, applied};
use super::choices::tier_of;
use crate::model::{Evaluation, Link, LinkId, LinkName, LinkSet, Outcome, Plan, Ranking, Rankings};
use crate::solver::{PlanReport, evaluate, evaluate_failure, floors};

/// Rankings scored on a situation. Evaluations and the report have one element for each of the problem's scenarios.
pub struct Assessment {
    pub situation: Arc<Situation>,
    pub rankings: Arc<Rankings>,
    /// The rankings as routers follow them on these routes.
    pub plan: Plan,
    pub evaluations: ByPolicy<Evaluation>,
    pub report: Arc<PlanReport>,
    pub applied: Vec<Applied>,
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
pub struct Live {
    /// The links that the outcomes' loads belong to.
    pub links: Vec<Link>,
    pub outcomes: ByPolicy<Outcome>,
}

impl Live {
    pub fn load_of(&self, link: &str) -> ByPolicy<f64> {
        let position = self.links.iter().position(|known| &*known.name == link);
        self.outcomes.map(|outcome| position.map_or(0.0, |position| outcome.loads[position]))
    }
}

impl Assessment {
    pub fn new(situation: Arc<Situation>, rankings: Arc<Rankings>) -> Assessment {
        let problem = &situation.problem;
        let plan = as_routers_follow(&situation, &rankings);
        let (robust, default) = (evaluate(problem, &plan), evaluate(problem, &Plan::default()));
        let floors = floors(problem);
        let report = Arc::new(PlanReport::new(problem, &plan, &robust, &default, &floors));
        Assessment {
            applied: applied(&situation, &rankings),
            evaluations: ByPolicy { robust, default },
            situation,
            rankings,
            plan,
            report,
        }
    }

    /// The problem's ids of those `links` that it has.
    pub fn link_set<'a>(&self, links: impl IntoIterator<Item = &'a LinkName>) -> LinkSet {
        links.into_iter().filter_map(|name| self.situation.problem.network().link_id(name)).collect()
    }

    /// The outcomes with `failed` down, if that is one of the scenarios.
    pub fn foreseen(&self, failed: LinkSet) -> Option<Live> {
        let scenario = self.situation.problem.scenarios().iter().position(|&scenario| scenario == failed)?;
        Some(self.live(self.evaluations.map(|evaluation| evaluation.outcomes[scenario].clone())))
    }

    /// The outcomes with any links down.
    pub fn under(&self, failed: LinkSet) -> Live {
        let plans = ByPolicy { robust: &self.plan, default: &Plan::default() };
        self.foreseen(failed)
            .unwrap_or_else(|| self.live(plans.map(|plan| evaluate_failure(&self.situation.problem, plan, failed))))
    }

    fn live(&self, outcomes: ByPolicy<Outcome>) -> Live {
        Live { links: self.situation.problem.links().to_vec(), outcomes }
    }
}

/// A frozen or held ranking may cross tiers by now. Routers then follow it only as far as its additions reach.
fn as_routers_follow(situation: &Situation, rankings: &Rankings) -> Plan {
    let Situation { problem, settings, .. } = situation;
    let mut plan = Plan::from_names(problem, rankings);
    for (&id, ranking) in &mut plan.rankings {
        let entry = problem.entry(id);
        if ranking.iter().zip(entry.tier_at).all(|(&link, &tier)| tier_of(&entry, link) == Some(tier)) {
            continue;
        }
        let (Some(mut decision), Some(names)) = (situation.decision(entry.prefix), rankings.get(&entry.prefix)) else {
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
