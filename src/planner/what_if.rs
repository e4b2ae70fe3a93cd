//! What failures, other capacities or more demand would do: under BGP's default, today's plan and a new plan.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::link_order::LinkOrder;
use super::{Figures, OperatingState, PlanDifference, PlanError, PosedProblem, ScoredPlan, WhatIfQuestion, propose};
use crate::model::{LinkId, LinkName, LinkSet, Network, Plan, Problem, ProblemBuilder, Rankings};
use crate::settings::Settings;
use crate::solver::{evaluate, evaluate_pessimistic, guessed_demand};

/// The answer to a [`WhatIfQuestion`].
#[derive(Debug, Serialize, Deserialize)]
pub struct WhatIf {
    pub failed: Vec<LinkName>,
    /// The failure, for people.
    #[serde(default)]
    pub name: String,
    pub growth: f64,
    pub demand_bps: f64,
    pub outcome: Compared<Projection>,
    pub links: Vec<SupposedLink>,
    pub replan: Option<Replan>,
    /// Why there is no new plan, though one was asked for.
    pub replan_error: Option<String>,
}

/// One value under each policy.
#[derive(Debug, Serialize, Deserialize)]
pub struct Compared<T> {
    pub default: T,
    pub robust: T,
    pub replanned: Option<T>,
}

impl<T> Compared<T> {
    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> Compared<U> {
        let Compared { default, robust, replanned } = self;
        Compared { default: convert(default), robust: convert(robust), replanned: replanned.as_ref().map(convert) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Projection {
    #[serde(flatten)]
    pub figures: Figures,
    /// The most that ω can be, if it rests on guessed ties.
    pub pessimistic_omega: Option<f64>,
    /// The worst loss of one more link, if more than one is left.
    pub further_failure: Option<FurtherFailure>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FurtherFailure {
    pub link: LinkName,
    #[serde(flatten)]
    pub figures: Figures,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SupposedLink {
    pub name: LinkName,
    /// `up`, `failed` in the question, or `down` already.
    pub state: String,
    pub capacity_bps: f64,
    pub load_bps: Compared<f64>,
    pub utilization: Compared<f64>,
}

/// How the new plan differs from today's.
#[derive(Debug, Serialize, Deserialize)]
pub struct Replan {
    pub steered: usize,
    pub changed: usize,
    pub moved_share: f64,
}

impl WhatIf {
    pub fn new(scored: &ScoredPlan, now: &OperatingState, question: &WhatIfQuestion) -> Result<WhatIf, PlanError> {
        let (posed, growth) = (&*scored.posed, question.growth);
        let settings = Arc::new(supposed_settings(&posed.settings, question));
        let down = settings.numbered_links().filter(|(_, link)| now.down.contains(&link.name)).map(|(id, _)| id);
        let usable = (posed.usable[0] | posed.usable[1]) - down.collect();
        let live = usable - question.failed;
        let left = (!live.is_empty()).then(|| narrowed(&posed.problem, settings.network(live))).transpose()?;

        let today = scored.plan.to_names(&posed.problem);
        let replanned = question.replan.then(|| replan(scored, settings.clone(), live, now));
        let (replanned, replan_error) = replanned.transpose().map_or_else(|why| (None, Some(why)), |new| (new, None));
        let replan = replanned.as_deref().map(|new| {
            let difference = PlanDifference::between(&scored.rankings, new, left.as_ref());
            Replan { steered: new.len(), changed: difference.changes.len(), moved_share: difference.moved_share }
        });

        let demand_bps = posed.problem.total_demand() * growth;
        let plans = Compared { default: &Rankings::new(), robust: &today, replanned: replanned.as_deref() };
        let projected = plans.map(|rankings| match &left {
            Some(left) => project(left, rankings, growth),
            None => {
                let figures = Figures { unreachable_bps: demand_bps, ..Figures::default() };
                (Projection { figures, pessimistic_omega: None, further_failure: None }, Vec::new())
            }
        });
        let links = posed.settings.numbered_links().map(|(id, link)| {
            let position = live.iter().position(|live| live == id);
            let capacity_bps = question.capacities.get(&id).copied().unwrap_or(link.capacity.0);
            let load_bps = projected.map(|(_, loads)| position.map_or(0.0, |position| loads[position]));
            let state = match () {
                () if live.contains(id) => "up",
                () if usable.contains(id) => "failed",
                () => "down",
            };
            let utilization = load_bps.map(|load| load / capacity_bps);
            SupposedLink { name: link.name.clone(), state: state.to_owned(), capacity_bps, load_bps, utilization }
        });
        Ok(WhatIf {
            failed: question.failed.iter().map(|id| settings.links[id.index()].name.clone()).collect(),
            name: settings.network(LinkId::first(settings.links.len()).collect()).scenario_name(question.failed),
            links: links.collect(),
            outcome: projected.map(|(projection, _)| projection.clone()),
            growth,
            demand_bps,
            replan,
            replan_error,
        })
    }
}

/// Shrinking every link and commit gives the same utilisations as growing all demand, and lets the inputs be shared.
pub(super) fn supposed_settings(actual: &Settings, question: &WhatIfQuestion) -> Settings {
    let mut settings = actual.clone();
    for (id, link) in LinkId::first(actual.links.len()).zip(&mut settings.links) {
        link.capacity.0 = question.capacities.get(&id).copied().unwrap_or(link.capacity.0) / question.growth;
        link.commit.iter_mut().for_each(|commit| commit.0 /= question.growth);
    }
    // The daemon would get there in several steps.
    settings.planner.max_moved_share = 1.0;
    settings
}

/// The same prefixes on fewer links, with each single failure as a scenario. Traffic with no link left stays in it.
fn narrowed(whole: &Problem, network: Network) -> Result<Problem, PlanError> {
    let renumbered: Vec<_> = whole.links().iter().map(|link| network.link_id(&link.name)).collect();
    let mut builder = ProblemBuilder::new(Network { max_failures: 1, risk_groups: Vec::new(), ..network })?;
    for (_, entry) in whole.entries() {
        let mut kept = LinkOrder::of(&entry);
        kept.renumber(|link| renumbered[link.index()]);
        kept.add_to(&mut builder, entry.prefix, entry.demand, false)?;
    }
    Ok(builder.finish()?)
}

/// The plan that the daemon would settle on once it had given up on the other links.
fn replan(
    scored: &ScoredPlan,
    settings: Arc<Settings>,
    live: LinkSet,
    now: &OperatingState,
) -> Result<Arc<Rankings>, String> {
    let ScoredPlan { posed, rankings, .. } = scored;
    if live.is_empty() {
        return Err("no link is left".to_owned());
    }
    let usable = posed.usable.map(|family| family & live);
    let supposed = PosedProblem::new(settings, posed.inputs.clone(), usable, rankings).map_err(|e| e.to_string())?;
    if supposed.shares.routed_bps <= 0.0 {
        return Err("none of the demand has a route over a link".to_owned());
    }
    Ok(propose(&supposed, Some(rankings), &now.drained).map_err(|error| error.to_string())?.rankings)
}

/// The figures, and each link's load.
fn project(problem: &Problem, rankings: &Rankings, growth: f64) -> (Projection, Vec<f64>) {
    let plan = Plan::from_names(problem, rankings);
    let outcomes = evaluate(problem, &plan).outcomes;
    let is_guess = guessed_demand(problem, &plan).demand > 0.0;
    let pessimistic_omega = is_guess.then(|| evaluate_pessimistic(problem, &plan).summary().normal.omega);
    let figures = |scenario: usize| {
        let figures = Figures::of(&outcomes[scenario]);
        Figures { unreachable_bps: figures.unreachable_bps * growth, ..figures }
    };
    let further = problem.scenarios().iter().enumerate().filter_map(|(scenario, failed)| {
        let link = problem.links()[failed.iter().next()?.index()].name.clone();
        Some(FurtherFailure { link, figures: figures(scenario) })
    });
    let further_failure = further.max_by(|a, b| a.figures.severity(&b.figures));
    (
        Projection { figures: figures(0), pessimistic_omega, further_failure },
        outcomes[0].loads.iter().map(|load| load * growth).collect(),
    )
}
