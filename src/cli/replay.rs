//! `evenkeel replay`: the daemon's decisions over recorded demand. It publishes nothing and changes no state.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::json;
use tracing::subscriber::NoSubscriber;

use super::client::remarks;
use super::output::table;
use super::plan::warn_of_links_without_routes;
use super::{ConfigArg, Failure, Format};
use crate::demand::history::stored_periods;
use crate::demand::{Demand, Period};
use crate::replay::{AdoptedPlan, Outage, Replay, ReplayLog, ReplaySummary, html_report, usual_length};
use crate::routes::Routes;
use crate::settings::Settings;
use crate::sources;

#[derive(clap::Args)]
pub struct ReplayArgs {
    #[command(flatten)]
    settings: ConfigArg,
    /// Replay the demand that the daemon has remembered in state_dir, and not the demand files
    #[arg(long)]
    history: bool,
    /// Take the routes from this dump, and not from routes.mrt; may be repeated
    #[arg(long, value_name = "FILE")]
    mrt: Vec<PathBuf>,
    /// Fail links for a while, like transit-a@3d/2h or a,b@2024-03-05T19:00/30m; may be repeated
    #[arg(long, value_name = "NAMES@START/LENGTH")]
    fail: Vec<String>,
    /// Also write a report with plots, as one HTML file
    #[arg(long, value_name = "FILE", alias = "report")]
    html: Option<PathBuf>,
    /// Also write each adopted plan, as a line of JSON
    #[arg(long, value_name = "FILE")]
    emit_plans: Option<PathBuf>,
}

pub fn run(args: &ReplayArgs, format: Format) -> Result<(), Failure> {
    let settings = Arc::new(Settings::load(&args.settings.config)?);
    let periods = args.periods(&settings)?;
    let [first, .., last] = periods.as_slice() else {
        let (source, advice) = if args.history {
            ("the daemon's history has", "let it run for longer")
        } else if settings.demand.files.is_empty() {
            ("the query's history has", "check `demand.query.history`")
        } else {
            ("the demand files have", "give the rows a `time` column")
        };
        return Err(Failure::input(format!(
            "{source} fewer than two periods, so there is nothing to replay; {advice}"
        )));
    };
    let series = first.start..last.start + usual_length(&periods);
    let outage = |text: &String| {
        Outage::parse(text, &settings, series.clone()).map_err(|why| Failure::usage(format!("--fail {text}: {why}")))
    };
    let outages = args.fail.iter().map(outage).collect::<Result<Vec<_>, _>>()?;
    let routes = args.routes(&settings)?;
    // A path that cannot be written should not wait for the replay to end.
    let (html, plans) = (OutputFile::create(&args.html)?, OutputFile::create(&args.emit_plans)?);

    let log = with_progress(&Replay { settings, routes: &routes, periods: &periods, outages: &outages })?;
    let summary = ReplaySummary::of(&log);
    if let Some(file) = plans {
        file.write(&log.plans.iter().map(plan_line).collect::<String>())?;
    }
    if let Some(file) = html {
        file.write(&html_report(&log, &summary).map_err(Failure::other)?)?;
    }
    format.print(&summary, || {
        let figures = table(["", ">BGP alone", ">With evenkeel"], summary.rows());
        format!("{}\n\n{figures}{}", summary.extent(), remarks("Note", &summary.notes))
    })
}

impl ReplayArgs {
    fn periods(&self, settings: &Settings) -> Result<Arc<Vec<Period>>, Failure> {
        if self.history {
            return stored_periods(&settings.state_dir).map(Arc::new).map_err(Failure::input);
        }
        let demand = Demand::new(settings);
        if !settings.demand.files.is_empty() {
            let files = sources::expand(&settings.demand.files).map_err(Failure::input)?;
            demand.load_files(&files).map_err(Failure::input)?;
        } else if settings.demand.query.as_ref().is_some_and(|query| query.history.is_some()) {
            demand.load_query(true).map_err(Failure::input)?;
        } else {
            let advice = "a replay needs timestamped files or a query's `history`; set one, or give --history";
            return Err(self.lacks("demand.files", advice));
        }
        Ok(demand.recorded_periods())
    }

    fn routes(&self, settings: &Settings) -> Result<Routes, Failure> {
        let dumps = match (self.mrt.as_slice(), settings.routes.mrt.as_slice()) {
            ([], []) => return Err(self.lacks("routes.mrt", "a replay needs a dump; set it, or give --mrt")),
            ([], patterns) => sources::expand(patterns).map_err(Failure::input)?,
            (files, _) => files.to_vec(),
        };
        let routes = Routes::new(settings);
        routes.load_dumps(&dumps).map_err(Failure::input)?;
        warn_of_links_without_routes(settings, routes.snapshot(std::time::Instant::now()).links());
        Ok(routes)
    }

    fn lacks(&self, key: &str, advice: &str) -> Failure {
        Failure::settings(format!("{}: {key}: {advice}", self.settings.config.display()))
    }
}

/// The controller's log would bury the result, so it is shown only if `EVENKEEL_LOG` asks for one.
fn with_progress(replay: &Replay<'_>) -> Result<ReplayLog, Failure> {
    let style =
        ProgressStyle::with_template("replaying {wide_bar} {pos}/{len} periods, {eta} left").map_err(Failure::other)?;
    let bar = ProgressBar::new(replay.periods.len() as u64).with_style(style).with_finish(ProgressFinish::AndClear);
    let _quiet =
        std::env::var_os("EVENKEEL_LOG").is_none().then(|| tracing::subscriber::set_default(NoSubscriber::new()));
    replay.run(|| bar.inc(1)).map_err(Failure::input)
}

fn plan_line(AdoptedPlan { time, rankings }: &AdoptedPlan) -> String {
    let time = if time.fract() == 0.0 { json!(*time as i64) } else { json!(time) };
    format!("{{\"time\":{time},\"rankings\":{}}}\n", json!(rankings))
}

struct OutputFile<'a> {
    path: &'a Path,
    file: File,
}

impl OutputFile<'_> {
    fn create(path: &Option<PathBuf>) -> Result<Option<OutputFile<'_>>, Failure> {
        let Some(path) = path else { return Ok(None) };
        let file = File::create(path).map_err(|error| Failure::other(format!("{}: {error}", path.display())))?;
        Ok(Some(OutputFile { path, file }))
    }

    fn write(mut self, text: &str) -> Result<(), Failure> {
        self.file
            .write_all(text.as_bytes())
            .map_err(|error| Failure::other(format!("{}: {error}", self.path.display())))
    }
}
