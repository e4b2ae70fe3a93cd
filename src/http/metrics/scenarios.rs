//! δ, ω and unreachable demand: for each scenario up to a bound, and always in summary.

use std::collections::{BTreeMap, HashSet};

use prometheus::Result;

use super::Exposition;
use crate::model::{Balance, Evaluation, LinkSet, Outcome};
use crate::planner::{ByPolicy, ScoredPlan};
use crate::settings::Settings;

/// A metric's last word, what it means, and how to read it from an outcome.
pub(super) type Figure = (&'static str, &'static str, fn(&Outcome) -> f64);

pub(super) const FIGURES: [Figure; 3] = [
    ("delta", "Highest minus lowest utilisation among live links", |outcome| outcome.balance.delta),
    ("omega", "Highest link utilisation (1 is full)", |outcome| outcome.balance.omega),
    ("unreachable_bps", "Demand with no live route, in bit/s", |outcome| outcome.unreachable),
];

pub(super) fn add(page: &Exposition, scored: &ScoredPlan, settings: &Settings) -> Result<()> {
    let problem = &scored.posed.problem;
    // A scored plan outlives a reload for as long as there is nothing to score on.
    let configured = scored.link_set(settings.links.iter().map(|link| &link.name));
    let shown: Vec<(usize, String, String)> =
        worth_showing(problem.scenarios(), &scored.evaluations, settings.http.max_scenarios)
            .map(|scenario| (scenario, problem.scenarios()[scenario]))
            .filter(|&(_, failed)| failed.iter().all(|link| configured.contains(link)))
            .map(|(scenario, failed)| (scenario, problem.network().label(failed), failed.len().to_string()))
            .collect();
    page.gauge("scenarios", "Failure scenarios that the plan is scored on.", problem.scenarios().len() as f64)?;
    let omitted = problem.scenarios().len() - shown.len();
    page.gauge("scenarios_omitted", "Scenarios without series of their own.", omitted as f64)?;

    let policies = scored.evaluations.labelled();
    for (name, meaning, read) in FIGURES {
        let series = policies.iter().flat_map(|&(policy, evaluation)| {
            shown.iter().map(move |(scenario, failed, failures)| {
                ([failed, failures, policy], read(&evaluation.outcomes[*scenario]))
            })
        });
        let labels = ["failed", "failures", "policy"];
        page.gauges::<&str, 3>(&format!("scenario_{name}"), &format!("{meaning}, in one scenario."), labels, series)?;

        let worst = by_size(scored, |worst, outcome| worst.max(read(outcome)));
        let help = format!("{meaning}, in the worst scenario with this many failed links.");
        page.gauges(&format!("worst_{name}"), &help, ["failures", "policy"], worst)?;

        let actual = fold_by_size(scored, scored.actual(), |worst, outcome| worst.max(read(outcome)));
        let help = format!("{meaning}, at worst with this many failed links, under what routers have applied.");
        let series = actual.into_iter().map(|(failures, value)| ([failures.to_string()], value));
        page.gauges(&format!("actual_worst_{name}"), &help, ["failures"], series)?;
    }
    add_busy_time(page, scored)?;
    let guess = scored.actual_guess();
    let help = "Demand whose exit, in some scenario, rests on a tie that nothing has settled, in bit/s.";
    page.gauge("guessed_demand_bps", help, guess.map_or(0.0, |guess| guess.summary.demand_bps))?;
    let bounds = guess.map_or(scored.actual(), |guess| &guess.pessimistic);
    let worst = fold_by_size(scored, bounds, |worst, outcome| worst.max(outcome.balance.omega)).into_iter();
    let help = "The most that the actual worst omega can be, however guessed ties fall.";
    page.gauges(
        "pessimistic_omega",
        help,
        ["failures"],
        worst.map(|(failures, omega)| ([failures.to_string()], omega)),
    )?;

    let overloaded = by_size(scored, |count, outcome| count + super::flag(outcome.balance.omega > 1.0));
    page.gauges(
        "overloaded_scenarios",
        "Scenarios in which a link is over capacity.",
        ["failures", "policy"],
        overloaded,
    )?;

    let summary = scored.report.summary;
    let summaries = [("robust", summary.robust), ("default", summary.default), ("floor", summary.floor)];
    let scores = summaries.map(|(policy, summary)| ([policy], summary.score()));
    page.gauges("score", "Delta plus omega, summed over the three views. Lower is better.", ["policy"], scores)?;
    let parts: [fn(&Balance) -> f64; 2] = [|balance| balance.delta, |balance| balance.omega];
    for ((name, meaning, _), read) in FIGURES.into_iter().zip(parts) {
        let views = summaries.iter().flat_map(|(policy, summary)| {
            [("normal", summary.normal), ("mean", summary.mean), ("worst", summary.worst)]
                .map(|(view, balance)| ([view, *policy], read(&balance)))
        });
        let help = format!("{meaning}, with no failure, on average and at worst.");
        page.gauges(&format!("view_{name}"), &help, ["view", "policy"], views)?;

        let floors = shown
            .iter()
            .map(|(scenario, failed, failures)| ([failed, failures], read(&scored.report.scenarios[*scenario].floor)));
        let help = format!("{meaning}: the least that any controller could reach in one scenario.");
        page.gauges(&format!("scenario_floor_{name}"), &help, ["failed", "failures"], floors)?;
    }
    Ok(())
}

/// Without a history, the present is the busiest time known.
fn add_busy_time(page: &Exposition, scored: &ScoredPlan) -> Result<()> {
    let peaks = match &scored.busy_time {
        Some(busy) => Vec::from_iter(busy.omegas.labelled().into_iter().flat_map(|(policy, series)| {
            series.peaks().map(move |(failures, peak)| ([failures.to_string(), policy.to_owned()], peak.omega))
        })),
        None => by_size(scored, |worst, outcome| worst.max(outcome.balance.omega)),
    };
    let help = "Highest link utilisation at the busy time of the remembered days, with this many failed links.";
    page.gauges("peak_omega", help, ["failures", "policy"], peaks)?;
    let periods = scored.posed.inputs.outlook.as_ref().map_or(0, |outlook| outlook.history.len());
    page.gauge("history_periods", "Remembered periods of demand that are planned on.", periods as f64)
}

/// Folds all scenarios into one value for each count of failed links and each policy.
fn by_size(scored: &ScoredPlan, fold: impl Fn(f64, &Outcome) -> f64) -> Vec<([String; 2], f64)> {
    let series = |(policy, evaluation): (&'static str, &Evaluation)| {
        let values = fold_by_size(scored, evaluation, &fold).into_iter();
        values.map(move |(failures, value)| ([failures.to_string(), policy.to_owned()], value))
    };
    scored.evaluations.labelled().into_iter().flat_map(series).collect()
}

fn fold_by_size(
    scored: &ScoredPlan,
    evaluation: &Evaluation,
    fold: impl Fn(f64, &Outcome) -> f64,
) -> BTreeMap<usize, f64> {
    let mut values = BTreeMap::new();
    for (failed, outcome) in scored.posed.problem.scenarios().iter().zip(&evaluation.outcomes) {
        let value = values.entry(failed.len()).or_insert(0.0);
        *value = fold(*value, outcome);
    }
    values
}

/// No failure, the very worst by each figure, the single failures, then the next worst.
fn worth_showing(
    scenarios: &[LinkSet],
    evaluations: &ByPolicy<Evaluation>,
    limit: usize,
) -> impl Iterator<Item = usize> {
    let mut worst_first: Vec<Vec<usize>> = Vec::new();
    if scenarios.len() > limit {
        for (_, evaluation) in evaluations.labelled() {
            for (_, _, read) in FIGURES {
                let value = |scenario: &usize| read(&evaluation.outcomes[*scenario]);
                let mut order: Vec<usize> = (0..scenarios.len()).filter(|scenario| value(scenario) > 0.0).collect();
                order.sort_by(|a, b| value(b).total_cmp(&value(a)));
                worst_first.push(order);
            }
        }
    }
    let at_rank = |rank: usize| worst_first.iter().filter_map(move |order| order.get(rank).copied());
    let singles = (0..scenarios.len()).filter(|&scenario| scenarios[scenario].len() == 1);
    let rest = (1..limit.min(scenarios.len())).flat_map(at_rank).chain(0..scenarios.len());
    let mut seen = HashSet::new();
    let order = std::iter::once(0).chain(at_rank(0)).chain(singles).chain(rest);
    order.filter(|&scenario| seen.insert(scenario)).take(limit).collect::<Vec<_>>().into_iter()
}
