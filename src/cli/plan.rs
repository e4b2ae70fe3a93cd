//! `evenkeel plan`: one cycle from the configured files. It publishes nothing and leaves the daemon's state alone.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use super::summary::summary;
use super::{ConfigArg, Failure, Format};
use crate::demand::Demand;
use crate::http::api::guess_remark;
use crate::model::{Bps, Rankings};
use crate::planner::{
    ByPolicy, DemandShares, GuessSummary, LinksByFamily, PosedProblem, RoutesAndDemand, ScoredPlan, propose,
};
use crate::routes::Routes;
use crate::settings::Settings;
use crate::solver::{PlanReport, write_problem};
use crate::sources;
use crate::text::percent;

#[derive(clap::Args)]
pub struct PlanArgs {
    #[command(flatten)]
    settings: ConfigArg,
    /// Also write the problem file that `solve` reads
    #[arg(long, value_name = "FILE")]
    emit_problem: Option<PathBuf>,
}

#[derive(Serialize)]
struct PlanWithDemand<'a> {
    #[serde(flatten)]
    plan: &'a PlanReport,
    demand: DemandShares,
    guessed: ByPolicy<Option<GuessSummary>>,
}

pub fn run(args: &PlanArgs, format: Format) -> Result<(), Failure> {
    let scored = plan_from_files(&args.settings.config)?;
    let PosedProblem { problem, shares, .. } = &*scored.posed;
    if let Some(path) = &args.emit_problem {
        let written = std::fs::File::create(path).and_then(|file| write_problem(problem, file));
        written.map_err(|error| Failure::other(format!("{}: {error}", path.display())))?;
        if problem.has_ties() {
            tracing::warn!("a problem file records no ties, so `solve` sends each tied prefix over one link");
        }
    }
    let guessed = scored.guesses.map(|guess| Some(guess.as_ref()?.summary.clone()));
    format.print(&PlanWithDemand { plan: &scored.report, demand: *shares, guessed }, || {
        let [routed, unrouted, not_egress] = [shares.routed_bps, shares.unrouted_bps, shares.not_egress_bps].map(Bps);
        let remark = shares.default_route_remark().map(|remark| remark + "\n").unwrap_or_default();
        let figures = if shares.has_nothing_to_steer() {
            worst_cases(&scored.report)
        } else {
            summary(&scored.report, problem.network())
        };
        format!("Demand: {routed} over the links, {unrouted} unrouted, {not_egress} not egress.\n{remark}{figures}")
            + &guess_remarks(&scored)
    })
}

fn worst_cases(report: &PlanReport) -> String {
    let [default, robust] = [report.summary.default, report.summary.robust].map(|policy| percent(policy.worst.omega));
    format!("At worst the busiest link reaches {default} with BGP alone, and {robust} with the plan.\n")
}

fn guess_remarks(scored: &ScoredPlan) -> String {
    let policies = [
        ("With the plan", &scored.evaluations.robust, &scored.guesses.robust),
        ("With BGP alone", &scored.evaluations.default, &scored.guesses.default),
    ];
    let remarks = policies.into_iter().filter_map(|(policy, likely, guess)| {
        Some(format!("{policy}: {}\n", guess_remark(scored, likely, guess.as_ref()?)?))
    });
    remarks.collect()
}

/// Reads the settings' dumps and demand files, and plans from scratch.
pub fn plan_from_files(config: &Path) -> Result<ScoredPlan, Failure> {
    plan_once(config, false)
}

/// The same, as a daemon would: with the periods of timestamped files as its history.
pub fn plan_on_history(config: &Path) -> Result<ScoredPlan, Failure> {
    plan_once(config, true).map(ScoredPlan::at_busy_time)
}

fn plan_once(config: &Path, with_history: bool) -> Result<ScoredPlan, Failure> {
    let settings = Arc::new(Settings::load(config)?);
    for (key, patterns) in [("routes.mrt", &settings.routes.mrt), ("demand.files", &settings.demand.files)] {
        if patterns.is_empty() && (key == "routes.mrt" || settings.demand.query.is_none()) {
            let advice = "planning without the daemon needs files; set it, or ask the running daemon";
            return Err(Failure::settings(format!("{}: {key}: {advice}", config.display())));
        }
    }
    let (routes, demand) = (Routes::new(&settings), Demand::new(&settings));
    demand.load_files(&sources::expand(&settings.demand.files).map_err(Failure::input)?).map_err(Failure::input)?;
    demand.load_query(with_history).map_err(Failure::input)?;
    routes.load_dumps(&sources::expand(&settings.routes.mrt).map_err(Failure::input)?).map_err(Failure::input)?;
    let now = Instant::now();
    let rates = demand.snapshot(now).rates;
    let mut inputs = RoutesAndDemand::new(routes.snapshot(now), &rates, 0.0);
    inputs.taken_at = crate::clock::unix_now();
    if with_history {
        inputs.remember(demand.remember(&settings, Some(&rates), inputs.taken_at), &rates, None);
    }
    let links = inputs.routes.links();
    warn_of_links_without_routes(&settings, links);
    let posed = PosedProblem::new(settings, Arc::new(inputs), links, &Rankings::new()).map_err(Failure::input)?;
    posed.warn_of_unrouted(0.0);
    posed.spill_obstacles().iter().for_each(|obstacle| tracing::warn!("{obstacle}"));
    let proposal = propose(&posed, None, &BTreeSet::new()).map_err(Failure::input)?;
    Ok(ScoredPlan::new(Arc::new(posed), proposal.rankings))
}

pub fn warn_of_links_without_routes(settings: &Settings, links: LinksByFamily) {
    for (_, link) in settings.numbered_links().filter(|(id, _)| !links.iter().any(|family| family.contains(*id))) {
        tracing::warn!(link = &*link.name, "link has no routes, so the plan leaves it out; check its `neighbors`");
    }
}
