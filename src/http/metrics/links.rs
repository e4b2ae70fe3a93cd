//! The links as they are right now.

use prometheus::Result;

use super::scenarios::FIGURES;
use super::{Exposition, flag};
use crate::controller::{ControllerView, LinkView, RouteKnowledge};
use crate::model::Family;
use crate::planner::ServiceState;

pub(super) fn add(page: &Exposition, view: &ControllerView) -> Result<()> {
    let links = &view.links;
    let by_link = |name: &str, help: &str, read: &dyn Fn(&LinkView) -> Option<f64>| {
        page.gauges(name, help, ["link"], links.iter().filter_map(|link| Some(([&*link.name], read(link)?))))
    };
    let by_family = |name: &str, help: &str, read: &dyn Fn(&LinkView, usize) -> f64| {
        let series = links
            .iter()
            .flat_map(|link| Family::ALL.map(|family| ([&*link.name, family.name()], read(link, family.index()))));
        page.gauges(name, help, ["link", "family"], series)
    };
    by_link("link_up", "1 if one of the link's BGP sessions is established.", &|link| Some(flag(link.up)))?;
    by_link("link_drained", "1 if the operator has drained the link.", &|link| Some(flag(link.drained)))?;
    by_link("link_capacity_bps", "The link's capacity, or its real speed if that is lower, in bit/s.", &|link| {
        Some(link.capacity_bps)
    })?;
    by_link("link_routes_current", "1 if the link's feed is in contact, so that its routes are current.", &|link| {
        Some(flag(link.knowledge == RouteKnowledge::Current && !link.is_feed_lost))
    })?;
    by_link("link_actual_utilization", "The link's utilisation under what routers have applied.", &|link| {
        link.actual_utilization
    })?;
    by_link("link_measured_utilization", "The link's utilisation as counters or flows show it.", &|link| {
        link.measured_utilization
    })?;
    by_link("link_prediction_error", "Measured minus actual utilisation.", &|link| {
        Some(link.measured_utilization? - link.actual_utilization?)
    })?;
    by_family("link_routes", "Prefixes available over the link now.", &|link, family| link.routes[family] as f64)?;
    by_family("link_in_service", "1 if new plans may use the link for this family.", &|link, family| {
        flag(link.standing[family] == ServiceState::InService)
    })?;
    let predicted = links.iter().flat_map(|link| {
        let policies = link.utilization.iter().flat_map(|utilization| utilization.labelled());
        policies.map(|(policy, &utilization)| ([&*link.name, policy], utilization))
    });
    page.gauges("link_utilization", "The link's predicted utilisation now.", ["link", "policy"], predicted)?;
    for (name, meaning, read) in FIGURES {
        let help = format!("{meaning}, now, under what routers have applied.");
        page.gauge(&format!("actual_{name}"), &help, view.live.as_ref().map(|live| read(&live.actual)))?;
        let outcomes = view.live.iter().flat_map(|live| live.outcomes.labelled());
        let series = outcomes.map(|(policy, outcome)| ([policy], read(outcome)));
        page.gauges(
            &format!("live_{name}"),
            &format!("{meaning}, with the links that are up now."),
            ["policy"],
            series,
        )?;
    }
    Ok(())
}
