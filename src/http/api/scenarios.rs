//! The scored scenarios: as a list, one by one, and as a heat map.

use std::collections::HashMap;

use serde::Serialize;

use super::ApiError;
use super::parameters::Page;
use crate::controller::ControllerView;
use crate::model::{Balance, Evaluation, LinkName, LinkSet, Outcome};
use crate::planner::{ByPolicy, Figures, ScoredPlan, failed_links};
use crate::solver::{Cause, ScenarioReport};
use crate::text::percent;

#[derive(Serialize)]
pub struct Scenario {
    /// For people.
    name: String,
    failed: Vec<LinkName>,
    outcome: ByPolicy<Figures>,
    /// The most that ω can be, if it rests on guessed ties.
    pessimistic_omega: ByPolicy<Option<f64>>,
    floor: Balance,
    /// Default routes carry all the traffic, so no plan comes near the floor.
    nothing_to_steer: bool,
    cause: Cause,
    /// The cause as a sentence.
    why: String,
}

impl Scenario {
    fn new(view: &ControllerView, scored: &ScoredPlan, scenario: usize) -> Scenario {
        let (report, shares) = (&scored.report.scenarios[scenario], scored.posed.shares);
        let remark =
            shares.default_route_remark().filter(|_| shares.has_nothing_to_steer() && report.unreachable == 0.0);
        Scenario {
            name: scored.posed.problem.network().scenario_name(scored.posed.problem.scenarios()[scenario]),
            failed: report.failed.clone(),
            outcome: scored.evaluations.map(|evaluation| Figures::of(&evaluation.outcomes[scenario])),
            pessimistic_omega: scored.guesses.map(|guess| Some(guess.as_ref()?.omega(scenario))),
            floor: report.floor,
            nothing_to_steer: shares.has_nothing_to_steer(),
            cause: report.cause.clone(),
            why: remark.unwrap_or_else(|| why(view, report)),
        }
    }
}

/// The solver blames any gap to the floor on itself, but the daemon may know better.
fn why(view: &ControllerView, report: &ScenarioReport) -> String {
    let limit = match report.cause {
        Cause::Compromise { .. } if view.plan.is_none() => "There is no plan yet",
        Cause::Compromise { .. } if view.hold.is_some() => "The plan is held, and may be out of date",
        Cause::Compromise { .. } if !view.controls.drained.is_empty() => "The plan avoids drained links",
        _ => return report.cause.to_string(),
    };
    format!("{limit}; the best possible is {}.", percent(report.floor.omega))
}

#[derive(Serialize)]
pub struct ScenarioList {
    total: usize,
    offset: usize,
    scenarios: Vec<Scenario>,
}

pub fn list(view: &ControllerView, scored: &ScoredPlan, Page { offset, limit }: Page) -> ScenarioList {
    let outcomes = &view.in_force(&scored.evaluations).outcomes;
    let mut order: Vec<_> = outcomes.iter().map(Figures::of).enumerate().collect();
    order.sort_by(|(_, a), (_, b)| b.severity(a));
    let scenarios = order.iter().skip(offset).take(limit).map(|&(scenario, _)| Scenario::new(view, scored, scenario));
    ScenarioList { total: order.len(), offset, scenarios: scenarios.collect() }
}

#[derive(Serialize)]
pub struct Detail {
    #[serde(flatten)]
    scenario: Scenario,
    links: Vec<LinkLoad>,
}

#[derive(Serialize)]
struct LinkLoad {
    name: LinkName,
    /// `up` or `failed`.
    state: &'static str,
    capacity_bps: f64,
    load_bps: ByPolicy<f64>,
    utilization: ByPolicy<f64>,
    pessimistic_utilization: ByPolicy<Option<f64>>,
}

pub fn detail(view: &ControllerView, scored: &ScoredPlan, names: &str) -> Result<Detail, ApiError> {
    let (settings, problem) = (&scored.posed.settings, &scored.posed.problem);
    let named = failed_links(settings, names).map_err(ApiError::not_found)?;
    // A link that is down already is down in every scenario.
    let failed = scored.link_set(named.iter().map(|id| &settings.links[id.index()].name));
    let scenario = problem.scenarios().iter().position(|&found| found == failed).ok_or_else(|| {
        let why = if failed.len() == problem.links().len() { "no link is left" } else { "see planner.max_failures" };
        ApiError::not_found(format!(
            "{} is not a scored scenario ({why}); ask what-if",
            problem.network().label(failed)
        ))
    })?;
    let found = Scenario::new(view, scored, scenario);
    let links = problem.links().iter().enumerate().map(|(position, link)| {
        let load_bps = scored.evaluations.map(|evaluation| evaluation.outcomes[scenario].loads[position]);
        LinkLoad {
            name: link.name.clone(),
            state: if found.failed.contains(&link.name) { "failed" } else { "up" },
            capacity_bps: link.capacity,
            utilization: load_bps.map(|load| load / link.capacity),
            pessimistic_utilization: scored
                .guesses
                .map(|guess| Some(guess.as_ref()?.pessimistic.outcomes[scenario].loads[position] / link.capacity)),
            load_bps,
        }
    });
    Ok(Detail { links: links.collect(), scenario: found })
}

/// Row `r` has `r + 1` cells: link `r` failing with each earlier link, then alone. A cell that is not scored is `None`.
type Triangle = Vec<Vec<Option<f64>>>;

#[derive(Serialize)]
pub struct Heatmap {
    /// All links of the settings, so that the map keeps its shape when one goes down.
    links: Vec<LinkName>,
    /// Those that had no routes.
    down: Vec<LinkName>,
    omega: ByPolicy<Triangle>,
    unreachable_bps: ByPolicy<Triangle>,
    groups: Vec<GroupOutcome>,
}

/// A router or a risk group.
#[derive(Serialize)]
struct GroupOutcome {
    name: String,
    links: Vec<LinkName>,
    outcome: ByPolicy<Figures>,
}

pub fn heatmap(scored: &ScoredPlan) -> Heatmap {
    let (problem, evaluations) = (&scored.posed.problem, &scored.evaluations);
    let network = problem.network();
    let scenario_of: HashMap<LinkSet, usize> = problem.scenarios().iter().copied().zip(0..).collect();
    let links: Vec<LinkName> = scored.posed.settings.links.iter().map(|link| link.name.clone()).collect();
    let ids: Vec<_> = links.iter().map(|name| network.link_id(name)).collect();
    let cell = |row: usize, column: usize| scenario_of.get(&LinkSet::from_iter([ids[row]?, ids[column]?])).copied();
    let cells: Vec<Vec<_>> = (0..ids.len()).map(|row| (0..=row).map(|column| cell(row, column)).collect()).collect();
    let triangles = |read: fn(&Outcome) -> f64| {
        evaluations.map(|Evaluation { outcomes }| {
            let row = |row: &Vec<Option<usize>>| row.iter().map(|&cell| Some(read(&outcomes[cell?]))).collect();
            cells.iter().map(row).collect()
        })
    };
    let groups = network.risk_groups.iter().filter_map(|group| {
        let scenario = *scenario_of.get(&group.links)?;
        let outcome = evaluations.map(|evaluation| Figures::of(&evaluation.outcomes[scenario]));
        Some(GroupOutcome { name: group.name.clone(), links: network.names(group.links.iter()), outcome })
    });
    Heatmap {
        down: links.iter().zip(&ids).filter(|(_, id)| id.is_none()).map(|(name, _)| name.clone()).collect(),
        // Short numbers, rounded up so that no overload is rounded away.
        omega: triangles(|outcome| (outcome.balance.omega * 1e4).ceil() / 1e4),
        unreachable_bps: triangles(|outcome| outcome.unreachable.ceil()),
        groups: groups.collect(),
        links,
    }
}
