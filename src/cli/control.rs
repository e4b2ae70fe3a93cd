//! The operator's controls, such as `freeze`, `rollback` and `drain`: orders to the daemon, and its replies as text.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use super::output::table;
use super::{ConfigArg, Failure, Format};
use crate::clock::unix_now;
use crate::control_socket;
use crate::controller::{EconomyChange, NextPlan, Order, Reply};
use crate::model::{Bps, LinkName};
use crate::planner::DrainRemainder;
use crate::policy::{Publication, Publisher};
use crate::settings::Settings;
use crate::state::{PlanSummary, Reason, Store};
use crate::text::{counted, percent};

/// The table shows this many changes; JSON has them all.
const CHANGES_SHOWN: usize = 30;

#[derive(clap::Subcommand)]
pub enum ControlCommand {
    /// Show how the next plan differs from the published one, and the traffic it moves
    Diff(DaemonArgs),
    /// List the plans that can be rolled back to
    History(DaemonArgs),
    /// Keep the published plan until `resume`
    Freeze(DaemonArgs),
    /// Follow routes and demand again, after `freeze`, `rollback` or `neutral`
    Resume(DaemonArgs),
    /// Publish an earlier plan, and freeze
    Rollback {
        /// A number from `history`; by default the plan before the current one
        plan: Option<u64>,
        #[command(flatten)]
        haste: HasteArg,
        #[command(flatten)]
        target: DaemonArgs,
    },
    /// Publish the empty plan, and freeze; works with the daemon down too
    Neutral {
        #[command(flatten)]
        haste: HasteArg,
        #[command(flatten)]
        target: DaemonArgs,
    },
    /// From a neutral policy: check that routers call it on every link, then start steering
    GoLive(DaemonArgs),
    /// Move a link's steerable traffic to the others, and say what stays
    Drain(LinkArgs),
    /// Use a drained link again
    Undrain(LinkArgs),
    /// Take a removed or renamed link's entry point out of the policies, once no router calls it
    Retire(LinkArgs),
}

#[derive(clap::Args)]
pub struct DaemonArgs {
    #[command(flatten)]
    settings: ConfigArg,
    /// The daemon's state directory, for when the settings file cannot be read
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct HasteArg {
    /// Give every router the whole change at once, even if a link overloads until all have taken it
    #[arg(long)]
    now: bool,
}

#[derive(clap::Args)]
pub struct LinkArgs {
    /// The link's name
    link: String,
    #[command(flatten)]
    target: DaemonArgs,
}

pub fn run(command: ControlCommand, format: Format) -> Result<(), Failure> {
    let (order, target) = match command {
        ControlCommand::Diff(target) => (Order::Diff, target),
        ControlCommand::History(target) => (Order::History, target),
        ControlCommand::Freeze(target) => (Order::Freeze, target),
        ControlCommand::Resume(target) => (Order::Resume, target),
        ControlCommand::Rollback { plan, haste, target } => (Order::Rollback { plan, now: haste.now }, target),
        ControlCommand::Neutral { haste, target } => (Order::Neutral { now: haste.now }, target),
        ControlCommand::GoLive(target) => (Order::GoLive, target),
        ControlCommand::Drain(LinkArgs { link, target }) => (Order::Drain { link: link.into() }, target),
        ControlCommand::Undrain(LinkArgs { link, target }) => (Order::Undrain { link: link.into() }, target),
        ControlCommand::Retire(LinkArgs { link, target }) => (Order::Retire { link: link.into() }, target),
    };
    let settings = || Settings::load(&target.settings.config);
    let state_dir = match &target.state_dir {
        Some(directory) => directory.clone(),
        None => settings()?.state_dir,
    };
    let reply = match (control_socket::ask(&state_dir, &order).map_err(Failure::other)?, order) {
        (Some(reply), _) => reply,
        (None, Order::Neutral { .. }) => neutral_without_daemon(&Settings { state_dir, ..settings()? })?,
        (None, _) => return Err(Failure::other(format!("no daemon is running on {}", state_dir.display()))),
    };
    if reply.ok || format == Format::Json {
        format.print(&reply, || describe(&reply))?;
    }
    if reply.ok { Ok(()) } else { Err(Failure::other(reply.message)) }
}

fn neutral_without_daemon(settings: &Settings) -> Result<Reply, Failure> {
    let (store, mut stored) = Store::open(&settings.state_dir).map_err(Failure::other)?;
    stored.follow_settings(settings, true);
    (stored.controls.frozen, stored.controls.in_transit) = (true, None);
    let plan = stored.next_plan(Arc::default(), Reason::Neutral, None, unix_now());
    let saved = store.save(Some(&stored.controls), Some(&plan));
    let reply = saved.map_or_else(|error| Reply::neutral().but_unsaved(&error), |()| Reply::neutral());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Failure::other)?;
    let former_links = stored.controls.roster.former.into();
    Ok(runtime.block_on(async {
        let publisher = Publisher::start(settings);
        publisher.publish(Publication { former_links, ..Publication::of(Arc::default()) }, true);
        publisher.settled().await;
        let reply = reply.unless_publishing_failed(&publisher.status());
        publisher.shutdown().await;
        reply
    }))
}

fn describe(reply: &Reply) -> String {
    let parts = [
        Some(reply.message.clone()).filter(|message| !message.is_empty()),
        reply.next.as_ref().map(describe_next),
        reply.remainder.as_ref().map(describe_remainder),
        reply.history.as_deref().map(describe_history),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

fn describe_next(plan: &NextPlan) -> String {
    let NextPlan { difference, published, next, economy } = plan;
    if difference.changes.is_empty() {
        return "The next plan is the same as the published one.".to_owned();
    }
    let ranking = |links: &[LinkName]| if links.is_empty() { "default".to_owned() } else { links.join(" > ") };
    let rows = difference.changes.iter().take(CHANGES_SHOWN).map(|change| {
        let when = if change.moves { "at once" } else { "on failure" };
        [
            change.prefix.to_string(),
            Bps(change.demand_bps).to_string(),
            ranking(&change.from),
            ranking(&change.to),
            when.to_owned(),
        ]
    });
    format!(
        "The next plan changes {} and moves {} ({:.1}% of traffic).\n{}; the busiest link at worst {} to {}.\n\n{}{}",
        counted(difference.changes.len(), "ranking"),
        Bps(difference.moved_bps),
        difference.moved_share * 100.0,
        economy
            .as_ref()
            .map_or_else(|| format!("Score {:.3} to {:.3}", published.score(), next.score()), describe_terms),
        percent(published.worst.omega),
        percent(next.worst.omega),
        table(["prefix", ">traffic", "published", "next", "moves"], rows),
        if difference.changes.len() > CHANGES_SHOWN { "These are the largest; --format json lists all." } else { "" },
    )
}

fn describe_terms(EconomyChange { published, next }: &EconomyChange) -> String {
    let shares = |from: f64, to: f64| format!("{:.1}% to {:.1}%", from * 100.0, to * 100.0);
    format!(
        "Excess {}; spill {}; cost {:.0} to {:.0}; detour {}",
        shares(published.excess, next.excess),
        shares(published.spill, next.spill),
        published.cost,
        next.cost,
        shares(published.detour, next.detour),
    )
}

fn describe_remainder(remainder: &DrainRemainder) -> String {
    if remainder.remaining_prefixes == 0 {
        return "No traffic remains on it.".to_owned();
    }
    let rows = remainder
        .largest
        .iter()
        .map(|stuck| [stuck.prefix.to_string(), Bps(stuck.demand_bps).to_string(), stuck.reason.clone()]);
    format!(
        "{} to {} cannot be moved. The largest:\n\n{}",
        Bps(remainder.remaining_bps),
        counted(remainder.remaining_prefixes, "prefix"),
        table(["prefix", ">traffic", "why"], rows)
    )
}

fn describe_history(plans: &[PlanSummary]) -> String {
    let rows = plans.iter().rev().map(|plan| {
        // RFC 3339 ends with the year 9999.
        let adopted = UNIX_EPOCH + Duration::from_secs((plan.adopted_at as u64).min(253_402_300_799));
        [
            plan.id.to_string(),
            humantime::format_rfc3339_seconds(adopted).to_string(),
            plan.restores.map_or(plan.reason.name().to_owned(), |restored| format!("rollback to {restored}")),
            plan.steered.to_string(),
            plan.changed.to_string(),
            format!("{:.1}%", plan.moved_share * 100.0),
        ]
    });
    table([">plan", "adopted", "why", ">steered", ">changed", ">moved"], rows)
}
