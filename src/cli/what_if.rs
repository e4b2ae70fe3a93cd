//! `evenkeel what-if`: failures, other capacities or more demand, asked of a daemon or worked out from files.

use std::path::PathBuf;

use super::client::{Client, Request, WHAT_IF_PATIENCE, remarks};
use super::output::table;
use super::plan::plan_from_files;
use super::{Failure, Format};
use crate::http::api::Answer;
use crate::model::Bps;
use crate::planner::{Compared, FurtherFailure, OperatingState, WhatIf, WhatIfQuestion};
use crate::settings::Settings;
use crate::text::{counted, percent};

#[derive(clap::Args)]
pub struct WhatIfArgs {
    /// Links, routers or risk groups that fail, like a,b or a+b; may be repeated
    #[arg(long, value_name = "NAMES")]
    fail: Vec<String>,
    /// Another capacity for a link, like transit-a=400G; may be repeated
    #[arg(long, value_name = "LINK=RATE")]
    capacity: Vec<String>,
    /// A change in all demand, like 20%, -10% or 1.5x
    #[arg(long, value_name = "CHANGE", allow_hyphen_values = true)]
    growth: Option<String>,
    /// Leave out the new plan, which is the slow part
    #[arg(long)]
    no_replan: bool,
    /// Work from this settings file's dumps and demand files, with no daemon
    #[arg(long, short, value_name = "FILE", conflicts_with = "url")]
    config: Option<PathBuf>,
    #[command(flatten)]
    client: Client,
}

impl WhatIfArgs {
    fn terms(&self) -> Vec<(String, String)> {
        let replan = [(!self.no_replan).to_string()];
        let terms: [(&str, &[String]); 4] = [
            ("fail", &self.fail),
            ("capacity", &self.capacity),
            ("growth", self.growth.as_slice()),
            ("replan", &replan),
        ];
        terms.iter().flat_map(|(name, values)| values.iter().map(|value| (name.to_string(), value.clone()))).collect()
    }
}

pub fn run(args: &WhatIfArgs, format: Format) -> Result<(), Failure> {
    let parameters = &args.terms();
    let Some(config) = &args.config else {
        let request = Request { endpoint: "what-if", parameters, patience: WHAT_IF_PATIENCE };
        return args.client.show(&request, format, describe);
    };
    // A mistake in the question should not wait for the tables to load.
    WhatIfQuestion::parse(&Settings::load(config)?, parameters).map_err(Failure::usage)?;
    let scored = plan_from_files(config)?;
    let question = WhatIfQuestion::parse(&scored.posed.settings, parameters).map_err(Failure::usage)?;
    let what_if = WhatIf::new(&scored, &OperatingState::default(), &question).map_err(Failure::input)?;
    let answer = Answer::offline(what_if, &scored);
    format.print(&answer, || describe(&answer))
}

fn describe(Answer { body, caveats, .. }: &Answer<WhatIf>) -> String {
    let failed = if body.failed.is_empty() {
        "no failure".to_owned()
    } else {
        format!("{} failed", body.name.replace('+', ", "))
    };
    let growth = if body.growth == 1.0 { String::new() } else { format!(" ({:+.1}%)", (body.growth - 1.0) * 100.0) };
    let links = body.links.iter().map(|link| {
        let load = |utilization: &f64| match &*link.state {
            "up" => format!("{} ({})", Bps(utilization * link.capacity_bps), percent(*utilization)),
            state => state.to_owned(),
        };
        row(&link.name, Bps(link.capacity_bps).to_string(), link.utilization.map(load))
    });
    let further = |read: fn(&FurtherFailure) -> String| {
        body.outcome.map(|projection| projection.further_failure.as_ref().map_or("-".to_owned(), read))
    };
    let pessimistic = body.outcome.map(|one| one.pessimistic_omega.map_or("-".to_owned(), percent));
    let is_guess = body.outcome.default.pessimistic_omega.or(body.outcome.robust.pessimistic_omega).is_some();
    let mut figures = vec![
        ("", body.outcome.map(|_| String::new())),
        ("busiest link (ω)", body.outcome.map(|one| percent(one.figures.omega))),
        ("imbalance (δ)", body.outcome.map(|one| percent(one.figures.delta))),
        ("no route", body.outcome.map(|one| Bps(one.figures.unreachable_bps).to_string())),
        ("worst further failure", further(|one| one.link.to_string())),
        ("  busiest link (ω)", further(|one| percent(one.figures.omega))),
        ("  no route", further(|one| Bps(one.figures.unreachable_bps).to_string())),
    ];
    if is_guess {
        figures.insert(2, ("  if ties fall badly", pessimistic));
    }
    let rows = links.chain(figures.into_iter().map(|(name, cells)| row(name, String::new(), cells)));
    let last = if body.replan.is_some() { ">after a replan" } else { "" };
    let table = table(["link", ">capacity", ">BGP alone", ">today's plan", last], rows);
    let replan = match (&body.replan, &body.replan_error) {
        (Some(replan), _) if replan.changed == 0 => "A replan would change nothing.\n".to_owned(),
        (Some(replan), _) => format!(
            "A replan would change {}, move {:.1}% of traffic, and steer {}.\n",
            counted(replan.changed, "ranking"),
            replan.moved_share * 100.0,
            counted(replan.steered, "prefix")
        ),
        (None, error) => remarks("No replan", error.as_slice()),
    };
    format!(
        "With {failed} and {} of demand{growth}:\n\n{table}\n{replan}{}",
        Bps(body.demand_bps),
        remarks("Note", caveats)
    )
}

fn row(name: &str, capacity: String, Compared { default, robust, replanned }: Compared<String>) -> [String; 5] {
    [name.to_owned(), capacity, default, robust, replanned.unwrap_or_default()]
}
