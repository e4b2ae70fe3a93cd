//! What given rankings, and BGP's default, do to the links in every scenario.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::actual::{Delivered, PolicyLoss, RouterUptake, actual_plan, policy_losses, uptake};
use super::guess::TieGuess;
use super::link_order::tier_of;
use super::{BusyTime, PosedProblem};
use crate::model::{Evaluation, Link, LinkName, LinkSet, Outcome, Plan, Rankings};
use crate::routes::Decision;
use crate::solver::{PlanReport, evaluate, evaluate_failure, floors};

/// Rankings scored on a posed problem. Evaluations and the report have one element for each of the problem's scenarios.
pub struct ScoredPlan {
    pub posed: Arc<PosedProblem>,
    pub rankings: Arc<Rankings>,
    /// The rankings as routers follow them on these routes.
    pub plan: Plan,
    pub evaluations: ByPolicy<Evaluation>,
    /// What each evaluation owes to guessed ties.
    pub guesses: ByPolicy<Option<TieGuess>>,
    pub report: Arc<PlanReport>,
    /// What keeps spill from working, in sentences.
    pub spill_obstacles: Vec<String>,
    pub applied: Vec<RouterUptake>,
    /// One for each router. Only [`ScoredPlan::on_routers`] works them out.
    pub policy_losses: Vec<PolicyLoss>,
    /// There is none without a history, or before [`ScoredPlan::at_busy_time`].
    pub busy_time: Option<BusyTime>,
    /// What routers follow instead of `plan`, if that is known to differ.
    deviation: Option<Deviation>,
}

struct Deviation {
    plan: Plan,
    evaluation: Evaluation,
    guess: Option<TieGuess>,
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
    /// Under what the routers have really applied.
    pub actual: Outcome,
}

impl LiveLoads {
    /// A link's traffic in one of these outcomes.
    pub fn load_of(&self, link: &str, outcome: &Outcome) -> f64 {
        self.links.iter().position(|known| &*known.name == link).map_or(0.0, |position| outcome.loads[position])
    }
}

impl ScoredPlan {
    pub fn new(posed: Arc<PosedProblem>, rankings: Arc<Rankings>) -> ScoredPlan {
        let problem = &posed.problem;
        let plan = posed.as_routers_follow(&rankings);
        let (robust, default) = (evaluate(problem, &plan), evaluate(problem, &Plan::default()));
        let floors = floors(problem);
        let report = Arc::new(PlanReport::new(problem, &plan, &robust, &default, &floors));
        ScoredPlan {
            applied: uptake(&posed, &rankings, LinkSet::EMPTY),
            policy_losses: Vec::new(),
            deviation: None,
            guesses: ByPolicy { robust: &plan, default: &Plan::default() }.map(|plan| TieGuess::of(&posed, plan)),
            busy_time: None,
            spill_obstacles: posed.spill_obstacles(),
            evaluations: ByPolicy { robust, default },
            posed,
            rankings,
            plan,
            report,
        }
    }

    /// Adds what the routers really do, as their feeds and the last deliveries tell it.
    pub fn on_routers(mut self, delivered: &Delivered) -> ScoredPlan {
        self.policy_losses =
            policy_losses(&self.posed, &self.rankings, &self.plan, &self.evaluations.robust.outcomes[0]);
        let actual = actual_plan(&self.posed, &self.rankings, &self.plan, delivered);
        if actual != self.plan {
            let (evaluation, guess) = match actual.rankings.is_empty() {
                true => (self.evaluations.default.clone(), self.guesses.default.clone()),
                false => (evaluate(&self.posed.problem, &actual), TieGuess::of(&self.posed, &actual)),
            };
            self.deviation = Some(Deviation { plan: actual, evaluation, guess });
        }
        self
    }

    /// Adds the figures on the remembered traffic. It comes after [`ScoredPlan::on_routers`].
    pub fn at_busy_time(self) -> ScoredPlan {
        ScoredPlan { busy_time: BusyTime::of(&self), ..self }
    }

    /// The rankings that routers really follow.
    pub fn actual_plan(&self) -> &Plan {
        self.deviation.as_ref().map_or(&self.plan, |deviation| &deviation.plan)
    }

    pub fn actual(&self) -> &Evaluation {
        self.deviation.as_ref().map_or(&self.evaluations.robust, |deviation| &deviation.evaluation)
    }

    pub fn actual_guess(&self) -> Option<&TieGuess> {
        self.deviation.as_ref().map_or(&self.guesses.robust, |deviation| &deviation.guess).as_ref()
    }

    pub fn is_followed(&self) -> bool {
        self.deviation.is_none()
    }

    /// False if feeds could show a policy of ours, and none does.
    pub fn is_shown_at_all(&self) -> bool {
        self.applied.is_empty() || self.applied.iter().any(|router| router.marked > 0)
    }

    /// Whether some traffic that left by one of `links` under the `earlier` rankings no longer does.
    pub fn takes_traffic_off(&self, links: &BTreeSet<LinkName>, earlier: &Rankings) -> bool {
        let links = self.link_set(links);
        let load = |outcome: &Outcome| links.iter().map(|link| outcome.loads[link.index()]).sum::<f64>();
        let before = || evaluate_failure(&self.posed.problem, &self.posed.as_routers_follow(earlier), LinkSet::EMPTY);
        !links.is_empty() && load(&self.evaluations.robust.outcomes[0]) < load(&before()) * (1.0 - 1e-9)
    }

    /// The problem's ids of those `links` that it has.
    pub fn link_set<'a>(&self, links: impl IntoIterator<Item = &'a LinkName>) -> LinkSet {
        links.into_iter().filter_map(|name| self.posed.problem.network().link_id(name)).collect()
    }

    /// The outcomes with `failed` down, if that is one of the scenarios.
    pub fn foreseen(&self, failed: LinkSet) -> Option<LiveLoads> {
        let scenario = self.posed.problem.scenarios().iter().position(|&scenario| scenario == failed)?;
        let outcome = |evaluation: &Evaluation| evaluation.outcomes[scenario].clone();
        Some(self.live(self.evaluations.map(outcome), outcome(self.actual())))
    }

    /// The outcomes with any links down.
    pub fn under(&self, failed: LinkSet) -> LiveLoads {
        let plans = ByPolicy { robust: &self.plan, default: &Plan::default() };
        let outcome = |plan: &&Plan| evaluate_failure(&self.posed.problem, plan, failed);
        self.foreseen(failed).unwrap_or_else(|| self.live(plans.map(outcome), outcome(&self.actual_plan())))
    }

    fn live(&self, outcomes: ByPolicy<Outcome>, actual: Outcome) -> LiveLoads {
        LiveLoads { links: self.posed.problem.links().to_vec(), outcomes, actual }
    }
}

impl PosedProblem {
    /// A ranking may spill, or cross tiers since it was made. Routers follow it only as far as its additions reach.
    pub fn as_routers_follow(&self, rankings: &Rankings) -> Plan {
        let may_spill = self.settings.planner.objective().may_spill();
        let mut plan = Plan::from_names(&self.problem, rankings);
        for (&id, ranking) in &mut plan.rankings {
            let entry = self.problem.entry(id);
            let keeps_tiers =
                ranking.iter().zip(entry.tier_at).all(|(&link, &tier)| tier_of(&entry, link) == Some(tier));
            let may_cross = may_spill || !keeps_tiers;
            let decision = (may_cross || entry.is_tied()).then(|| self.decision(entry.prefix)).flatten();
            // Routes in graceful shutdown get no addition, so naming them settles no tie.
            let has_shutdown = |decision: &Decision| decision.offers.iter().any(|offer| offer.graceful_shutdown);
            if let Some(decision) = decision.filter(|decision| may_cross || has_shutdown(decision)) {
                *ranking =
                    self.ranking_under(&decision.offers, |offer| self.planned_addition(rankings, entry.prefix, offer));
            }
        }
        plan.rankings.retain(|_, ranking| !ranking.is_empty());
        plan
    }
}
