//! `evenkeel advise`: the growth that is left and the best upgrade, asked of a daemon or worked out from files.

use std::path::PathBuf;

use super::client::{Client, Request, WHAT_IF_PATIENCE, remarks};
use super::output::table;
use super::plan::plan_on_history;
use super::{Failure, Format};
use crate::clock::date_and_time;
use crate::http::api::Answer;
use crate::model::Bps;
use crate::planner::{Advice, GrowthLeft, Headroom, OperatingState, Upgrade};
use crate::text::printable;

#[derive(clap::Args)]
pub struct AdviseArgs {
    /// Work from this settings file's dumps and demand files, with no daemon
    #[arg(long, short, value_name = "FILE", conflicts_with = "url")]
    config: Option<PathBuf>,
    #[command(flatten)]
    client: Client,
}

pub fn run(args: &AdviseArgs, format: Format) -> Result<(), Failure> {
    let Some(config) = &args.config else {
        let request = Request { endpoint: "advise", parameters: &[], patience: WHAT_IF_PATIENCE };
        return args.client.show(&request, format, describe);
    };
    let scored = plan_on_history(config)?;
    let answer = Answer::offline(Advice::new(&scored, &OperatingState::default()).map_err(Failure::input)?, &scored);
    format.print(&answer, || describe(&answer))
}

fn describe(Answer { body, caveats, .. }: &Answer<Advice>) -> String {
    if body.headroom.is_empty() {
        return format!("No traffic leaves by a link, so nothing can be said.\n{}", remarks("Note", caveats));
    }
    let rows = body.headroom.iter().map(|headroom| {
        let GrowthLeft { default, robust, replanned, floor } = headroom.growth;
        let [default, robust, replanned, floor] = [default, robust, replanned, floor].map(growth);
        [kind(headroom).to_owned(), default, robust, replanned, floor, limit(headroom)]
    });
    let header = ["with", ">BGP alone", ">today's plan", ">a new plan", ">best possible", "first to fill"];
    let basis = match body.has_history {
        true => "at the busy time of the remembered days",
        false => "from the present demand, which may not be the busiest (there is no history)",
    };
    let upgrades: String = body.headroom.iter().filter(|headroom| headroom.failures > 0).map(upgrade).collect();
    format!(
        "Growth left before a link is full, {basis}:\n\n{}\n{upgrades}{}",
        table(header, rows),
        remarks("Note", caveats)
    )
}

fn kind(headroom: &Headroom) -> &'static str {
    ["no failure", "one failure", "two failures"][headroom.failures.min(2)]
}

/// Rounded down, so that it never promises too much.
fn growth(share: f64) -> String {
    format!("{:+}%", (share * 100.0 + 1e-6).floor())
}

fn limit(Headroom { link, failed, busy_at, .. }: &Headroom) -> String {
    let down = if failed.is_empty() { String::new() } else { format!(", with {} down", failed.join("+")) };
    let when = busy_at.map_or(String::new(), |time| format!(", as at {} UTC", date_and_time(time)));
    format!("{link}{down}{when}")
}

fn upgrade(headroom: &Headroom) -> String {
    let advice = match &headroom.upgrade {
        Some(Upgrade { link, from_bps, to_bps, growth: after }) => {
            let ([from, to], [before, after]) =
                ([*from_bps, *to_bps].map(Bps), [headroom.growth.replanned, *after].map(growth));
            format!("upgrade {link} from {from} to {to}. The growth left goes from {before} to {after}.")
        }
        None => "no single upgrade helps. It takes several, or one more link.".to_owned(),
    };
    printable(&format!("Against {}: {advice}", kind(headroom))) + "\n"
}
