//! `evenkeel solve`: plan for a problem file.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::{Serialize, Serializer};

use super::summary::summary;
use super::{Failure, Format};
use crate::model::Plan;
use crate::progress;
use crate::settings::PlannerSettings;
use crate::solver::coarse::{self, Robustness};
use crate::solver::{self, Calm, EconomyReport, FileError, PlanReport, ProblemFile, ScenarioReport, Search, Summaries};
use crate::text::printable;

#[derive(clap::Args)]
pub struct SolveArgs {
    /// The problem file
    problem: PathBuf,
    /// How to find the plan
    #[arg(long, value_enum, default_value_t)]
    algorithm: Algorithm,
    /// Start from this plan file, and change it only where that pays
    #[arg(long, value_name = "PLAN")]
    previous: Option<PathBuf>,
    /// Scales the search's work, from 0.01 to 100
    #[arg(long, default_value_t = 1.0, value_parser = |text: &str| number_within(text, 0.01, 100.0))]
    effort: f64,
    /// With --previous: the share of the score that a change must gain
    #[arg(long, value_name = "SHARE", requires = "previous", value_parser = share)]
    #[arg(default_value_t = PlannerSettings::default().min_gain)]
    min_gain: f64,
    /// With --previous: the share of traffic whose first choice may change
    #[arg(long, value_name = "SHARE", requires = "previous", value_parser = share, default_value_t = 1.0)]
    max_moved_share: f64,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
enum Algorithm {
    /// The greedy algorithm of Qiu and Gao
    Greedy,
    /// Their constructions for equal demands and capacities
    Coarse,
    /// A search for the lowest score
    #[default]
    Refined,
}

fn number_within(text: &str, least: f64, most: f64) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number| (least..=most).contains(number));
    number.ok_or(format!("it must be a number from {least} to {most}"))
}

fn share(text: &str) -> Result<f64, String> {
    number_within(text, 0.0, 1.0)
}

/// The plan file, with what only `solve` knows.
#[derive(Serialize)]
struct Solution<'a> {
    version: u32,
    #[serde(serialize_with = "as_spelled")]
    rankings: (&'a PlanReport, &'a ProblemFile),
    summary: &'a Summaries,
    scenarios: &'a [ScenarioReport],
    #[serde(skip_serializing_if = "Option::is_none")]
    economy: Option<&'a EconomyReport>,
    solve_seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    moved_share: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    coarse: Option<Robustness>,
}

fn as_spelled<S: Serializer>((report, file): &(&PlanReport, &ProblemFile), out: S) -> Result<S::Ok, S::Error> {
    let spell = |prefix| file.spellings.get(prefix).map_or_else(|| Cow::from(format!("{prefix}")), Cow::from);
    out.collect_map(report.rankings.iter().map(|(prefix, links)| (spell(prefix), links)))
}

pub fn run(args: &SolveArgs, format: Format) -> Result<(), Failure> {
    if args.previous.is_some() && args.algorithm != Algorithm::Refined {
        return Err(Failure::usage("--previous works only with --algorithm refined"));
    }
    let previous = args.previous.as_deref().map(|path| read(path, solver::read_rankings)).transpose()?;
    let file = read(&args.problem, solver::read_problem)?;
    let problem = &file.problem;
    let previous = previous.map(|rankings| Plan::from_names(problem, &rankings));

    let started = Instant::now();
    let search = Search { effort: args.effort, max_ranks: None };
    let calm = Calm { min_gain: args.min_gain, max_moved_share: args.max_moved_share };
    let plan = match (args.algorithm, &previous) {
        (Algorithm::Greedy, _) => solver::greedy(problem),
        (Algorithm::Coarse, _) => coarse::plan(problem).map_err(|error| refuse(&args.problem, error))?,
        (Algorithm::Refined, None) => solver::refine(problem, &search),
        (Algorithm::Refined, Some(previous)) => solver::revise(problem, previous, &search, &calm).plan,
    };
    let solve_seconds = started.elapsed().as_secs_f64();

    let [robust, default] = [&plan, &Plan::default()].map(|plan| solver::evaluate(problem, plan));
    let report = PlanReport::new(problem, &plan, &robust, &default, &solver::floors(problem));
    let solution = Solution {
        version: report.version,
        rankings: (&report, &file),
        summary: &report.summary,
        scenarios: &report.scenarios,
        economy: report.economy.as_ref(),
        solve_seconds,
        moved_share: previous.map(|previous| solver::moved_share(problem, &previous, &plan)),
        coarse: Robustness::of(problem, &plan),
    };
    format.print(&solution, || {
        let mut text = summary(&report, problem.network());
        if let Some(share) = solution.moved_share {
            text += &format!("The first choice changes for {:.2}% of traffic.\n", share * 100.0);
        }
        if let Some(verdict) = solution.coarse {
            text += &format!("{verdict}\n");
        }
        text + &format!("Solved in {solve_seconds:.2} s. --format json prints the plan file.")
    })
}

fn read<T>(path: &Path, parse: impl FnOnce(Box<dyn Read>) -> Result<T, FileError>) -> Result<T, Failure> {
    if path.metadata().is_ok_and(|file| file.len() >= solver::MAX_FILE_BYTES) {
        return Err(refuse(path, FileError::TooLarge));
    }
    let parsed = progress::open(path).map_err(FileError::from).and_then(|file| parse(Box::new(file)));
    parsed.map_err(|error| refuse(path, error))
}

fn refuse(path: &Path, cause: impl Display) -> Failure {
    Failure::input(printable(&format!("{}: {cause}", path.display())))
}
