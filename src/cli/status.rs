//! `evenkeel status`: the verdict, the links and the feeds of a running daemon.

use std::time::Duration;

use super::client::{Client, READ_PATIENCE, Request, remarks};
use super::output::table;
use super::{Failure, Format};
use crate::http::api::{Exposure, Status};
use crate::model::Bps;
use crate::text::{counted, percent, printable};

pub fn run(client: &Client, format: Format) -> Result<(), Failure> {
    client.show(&Request { endpoint: "status", parameters: &[], patience: READ_PATIENCE }, format, describe)
}

fn describe(status: &Status) -> String {
    let Status { verdict, caveats, .. } = status;
    let mut head = format!("{}.\n{}\n{}", verdict.headline, printable(&verdict.detail), remarks("Note", caveats));
    if let Some(plan) = &status.plan {
        let age = ago(status.time - plan.adopted_at);
        head += &format!("Plan {}, adopted {age}, steers {}.\n", plan.id, counted(plan.steered, "prefix"));
    }
    let mut parts = vec![head];
    if let Some(figures) = &status.figures {
        parts[0] +=
            &format!("{} of demand, scored {}.\n", Bps(figures.demand_bps), ago(status.time - figures.scored_at));
        parts.extend((!figures.exposure.is_empty()).then(|| exposure(&figures.exposure, figures.nothing_to_steer)));
    }
    parts.extend([links(status), health(status)]);
    parts.join("\n")
}

fn exposure(kinds: &[Exposure], nothing_to_steer: bool) -> String {
    let rows = kinds.iter().map(
        |Exposure { failures, scenarios, floor_omega, outcome, actual: worst, pessimistic_omega: at_most, .. }| {
            [
                failures.map_or("router or group".to_owned(), |failures| failures.to_string()),
                percent(worst.omega) + &at_most.map(|omega| format!(" (up to {})", percent(omega))).unwrap_or_default(),
                percent(outcome.default.omega),
                percent(outcome.robust.omega),
                if nothing_to_steer { "-".to_owned() } else { percent(*floor_omega) },
                format!("{} of {scenarios}", worst.overloaded),
                format!("{} of {scenarios}", worst.stranding),
                worst.name.clone(),
            ]
        },
    );
    table(
        ["failures", ">as it is", ">BGP alone", ">with the plan", ">best possible", ">overload", ">strand", "worst"],
        rows,
    )
}

fn links(status: &Status) -> String {
    let optional = |utilization: Option<f64>| utilization.map_or("-".to_owned(), percent);
    let rows = status.links.iter().map(|link| {
        [
            link.name.to_string(),
            link.router.clone().unwrap_or_else(|| "-".to_owned()),
            link.state.replace('_', " ") + if link.drained { ", drained" } else { "" },
            Bps(link.capacity_bps).to_string(),
            optional(link.actual_utilization),
            optional(link.utilization.map(|utilization| utilization.default)),
            optional(link.utilization.map(|utilization| utilization.robust)),
            optional(link.measured_utilization),
            link.ipv4_routes.to_string(),
            link.ipv6_routes.to_string(),
        ]
    });
    table(
        ["link", "router", "state", ">capacity", ">now", ">BGP alone", ">with the plan", ">measured", ">IPv4", ">IPv6"],
        rows,
    )
}

fn health(status: &Status) -> String {
    let rows = status.health.iter().map(|one| {
        let said = std::iter::once(&one.detail).chain(&one.warnings).filter(|text| !text.is_empty());
        let said = said.cloned().collect::<Vec<_>>().join("; ");
        [one.kind.replace('_', " "), one.name.clone(), one.state.clone(), one.age_seconds.map_or("-".into(), ago), said]
    });
    table(["kind", "name", "state", ">last", "detail"], rows)
}

fn ago(seconds: f64) -> String {
    let spoken = humantime::format_duration(Duration::from_secs(seconds as u64)).to_string();
    format!("{} ago", spoken.split(' ').take(2).collect::<Vec<_>>().join(" "))
}
