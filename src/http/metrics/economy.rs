//! The month's bills, and the economy objective's terms.

use prometheus::Result;

use super::{Exposition, flag};
use crate::billing::RunningBill;
use crate::controller::ControllerView;
use crate::solver::EconomyFigures;

pub(super) fn add(page: &Exposition, view: &ControllerView) -> Result<()> {
    page.gauge("economy", "1 if the objective is economy.", flag(view.settings.planner.objective().is_economy()))?;
    add_terms(page, view)?;
    add_bills(page, &view.bills.bills)
}

fn add_terms(page: &Exposition, view: &ControllerView) -> Result<()> {
    let Some(report) = view.scored.as_ref().and_then(|scored| scored.report.economy.as_ref()) else { return Ok(()) };
    let by_policy = |name: &str, help: &str, read: fn(&EconomyFigures) -> f64| {
        page.gauges(name, help, ["policy"], [(["robust"], read(&report.robust)), (["default"], read(&report.default))])
    };
    by_policy("excess_ratio", "The share of demand above the links' limits, in three views.", |terms| terms.excess)?;
    by_policy("spill_ratio", "The share of demand outside its best live tier, in two views.", |terms| terms.spill)?;
    by_policy("detour_ratio", "The share of demand whose first choice is not BGP's.", |terms| terms.detour)?;
    let missing = view.links.iter().map(|link| {
        let shortfall = report.short.iter().find(|short| short.link == link.name);
        ([&*link.name], shortfall.map_or(0.0, |short| short.missing_capacity))
    });
    page.gauges(
        "link_missing_capacity_bps",
        "What the link lacks to keep its limit in every scenario.",
        ["link"],
        missing,
    )
}

fn add_bills(page: &Exposition, bills: &[RunningBill]) -> Result<()> {
    let billed = bills.iter().flat_map(|bill| bill.links.iter().map(|link| ([&**link], bill.billed_bps)));
    page.gauges("link_billed_bps", "The level that this month's bill has reached for certain.", ["link"], billed)?;
    let priced = || bills.iter().filter(|bill| bill.is_priced);
    let by_contract = |name: &str, help: &str, read: fn(&RunningBill) -> f64| {
        page.gauges(name, help, ["contract"], priced().map(|bill| ([&*bill.contract], read(bill))))
    };
    by_contract("bill_commit_bps", "The rate that is paid for in any case.", |bill| bill.commit_bps)?;
    by_contract("bill_free_seconds", "The time left above the commit that is not billed.", |bill| bill.free_seconds)?;
    by_contract("bill_projected_bps", "The 95th percentile of this month so far.", |bill| bill.projected_bps)?;
    let projected = priced().flat_map(|bill| {
        [([&*bill.contract, "robust"], bill.projected), ([&*bill.contract, "default"], bill.projected_default)]
    });
    page.gauges(
        "bill_projected",
        "The bill, if the rest of the month is like its start.",
        ["contract", "policy"],
        projected,
    )
}
