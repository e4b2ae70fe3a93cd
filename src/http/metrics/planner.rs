//! Cycles, the plan, and its way to the routers.

use prometheus::Result;

use super::{Exposition, flag};
use crate::controller::{ControllerView, CycleOutcome, HoldCause};
use crate::planner::ByPolicy;
use crate::policy::TargetStatus;

pub(super) fn add(page: &Exposition, view: &ControllerView) -> Result<()> {
    add_cycles(page, view)?;
    add_plan(page, view)?;
    add_targets(page, view)
}

fn add_cycles(page: &Exposition, view: &ControllerView) -> Result<()> {
    let counters = &view.counters;
    page.gauges("build_info", "The running release.", ["version"], [([env!("CARGO_PKG_VERSION")], 1.0)])?;
    let cycles = CycleOutcome::NAMES.into_iter().zip(counters.cycles).map(|(outcome, count)| ([outcome], count as f64));
    page.counters("cycles_total", "Planning cycles.", ["outcome"], cycles)?;
    page.gauge("cycle_duration_seconds", "How long the last cycle took.", counters.last_cycle_seconds)?;
    page.gauge("cycle_interval_seconds", "The set time between cycles.", view.settings.planner.interval.as_secs_f64())?;
    page.gauge("last_cycle_timestamp_seconds", "When the last cycle ended.", counters.last_cycle_at)?;
    page.gauge("planner_stuck", "1 if a cycle has run for longer than stuck_after.", flag(view.stuck))?;
    let holds = HoldCause::all()
        .map(|cause| ([cause.name()], flag(view.hold.as_ref().is_some_and(|hold| hold.cause == cause))));
    page.gauges(
        "policy_held",
        "1 for the reason why the policy is not following routes and demand.",
        ["cause"],
        holds,
    )?;
    let reloads =
        ["accepted", "refused"].into_iter().zip(counters.reloads).map(|(outcome, count)| ([outcome], count as f64));
    page.counters("reloads_total", "Reloads of the settings.", ["outcome"], reloads)?;
    page.gauge("settings_refused", "1 if the last reload was refused.", flag(counters.reload_error.is_some()))?;
    page.gauge("damaged_state_files", "State files set aside at start.", counters.damaged_state_files as f64)
}

fn add_plan(page: &Exposition, view: &ControllerView) -> Result<()> {
    let (plan, counters) = (view.plan.as_ref(), &view.counters);
    page.gauge("steered_prefixes", "Prefixes in the current plan.", plan.map_or(0.0, |plan| plan.steered as f64))?;
    page.gauge(
        "steered_prefixes_limit",
        "The set limit on steered prefixes.",
        view.settings.planner.max_steered as f64,
    )?;
    page.gauge("plan_id", "The current plan's number in the history.", plan.map(|plan| plan.id as f64))?;
    page.gauge("plan_timestamp_seconds", "When the current plan was adopted.", plan.map(|plan| plan.adopted_at))?;
    page.gauge("plan_limited", "1 if max_moved_share held back part of a better plan.", flag(counters.limited))?;
    page.gauge("frozen", "1 after a freeze, a rollback or going neutral.", flag(view.controls.frozen))?;
    page.counter("changed_rankings_total", "Rankings changed by new plans.", counters.changed_rankings as f64)?;
    page.counter("moved_share_total", "Sum of the shares of traffic that new plans moved.", counters.moved_share)?;
    let policies = ByPolicy { robust: "robust", default: "default" };
    let in_force = policies.labelled().map(|(policy, _)| ([policy], flag(*view.in_force(&policies) == policy)));
    page.gauges("policy_in_force", "1 for robust if policies are published, else for default.", ["policy"], in_force)?;

    let posed = view.scored.as_ref().map(|scored| &scored.posed);
    let shares = posed.map(|posed| posed.shares).unwrap_or_default();
    page.gauge("demand_bps", "Demand routed over the links in the last cycle, in bit/s.", shares.routed_bps)?;
    page.gauge("unrouted_demand_bps", "Demand that no route covers, in bit/s.", shares.unrouted_bps)?;
    page.gauge("not_egress_demand_bps", "Demand whose best route is on no link, in bit/s.", shares.not_egress_bps)?;
    let corrected = posed.map_or(0.0, |posed| posed.corrected as f64);
    page.gauge("corrected_prefixes", "Prefixes whose default link was taken from flows.", corrected)
}

fn add_targets(page: &Exposition, view: &ControllerView) -> Result<()> {
    let targets = &view.targets;
    let series = |read: fn(&TargetStatus) -> Option<f64>| {
        targets.iter().filter_map(move |target| Some(([&target.path], read(target)?)))
    };
    page.gauges(
        "publish_current",
        "1 if the target holds the current plan.",
        ["path"],
        series(|target| Some(flag(target.current))),
    )?;
    page.gauges(
        "publish_failing",
        "1 if the last attempt to publish failed.",
        ["path"],
        series(|target| Some(flag(target.error.is_some()))),
    )?;
    page.gauges(
        "publish_unsaved",
        "1 if a restart of the router would lose the policy.",
        ["path"],
        series(|target| Some(flag(target.unsaved.is_some()))),
    )?;
    page.gauges(
        "publish_timestamp_seconds",
        "When the target last changed.",
        ["path"],
        series(|target| target.last_published),
    )?;
    page.counters(
        "publishes_total",
        "Changes published to the target.",
        ["path"],
        series(|target| Some(target.published as f64)),
    )?;
    let failures = targets
        .iter()
        .flat_map(|target| target.failures.iter().map(|(&stage, &count)| ([&*target.path, stage], count as f64)));
    page.counters("publish_failures_total", "Failed attempts to publish.", ["path", "stage"], failures)?;
    let losses = view.scored.iter().flat_map(|scored| &scored.policy_losses).map(|loss| ([&loss.router], loss.omega));
    page.gauges(
        "policy_loss_omega",
        "Highest link utilisation if this router alone lost its policy.",
        ["router"],
        losses,
    )?;
    let routers = view.scored.iter().flat_map(|scored| &scored.applied);
    let applied = routers.map(|router| ([&router.router], router.as_planned as f64 / router.routes as f64));
    page.gauges("applied_ratio", "Share of the plan that the router's feed shows as applied.", ["router"], applied)
}
