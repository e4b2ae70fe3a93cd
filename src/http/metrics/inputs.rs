//! The health of route feeds, flow exporters and files.

use std::collections::BTreeMap;

use prometheus::Result;

use super::{Exposition, flag};
use crate::controller::ControllerView;
use crate::demand::ExporterStatus;
use crate::routes::FeedStatus;

pub(super) fn add(page: &Exposition, view: &ControllerView) -> Result<()> {
    let files = &view.files;
    let failing = files.iter().map(|files| ([files.kind.name()], flag(files.error.is_some())));
    page.gauges("file_refused", "1 while a file of this source is refused.", ["source"], failing)?;
    let refusals = files.iter().map(|files| ([files.kind.name()], files.refusals as f64));
    page.counters("file_errors_total", "Times that a source's files were refused.", ["source"], refusals)?;
    add_routes(page, view)?;
    add_demand(page, view)
}

fn by_cause(counts: &BTreeMap<&'static str, u64>) -> impl Iterator<Item = ([&'static str; 1], f64)> {
    counts.iter().map(|(&cause, &count)| ([cause], count as f64))
}

fn add_routes(page: &Exposition, view: &ControllerView) -> Result<()> {
    let routes = &view.routes;
    page.gauge("routes", "Routes held.", routes.routes as f64)?;
    page.counters("route_errors_total", "Bad input from route feeds.", ["cause"], by_cause(&routes.errors))?;
    let series =
        |read: fn(&FeedStatus) -> f64| routes.feeds.iter().map(move |feed| ([&*feed.name, feed.kind], read(feed)));
    let gauges = |name, help, read| page.gauges(name, help, ["feed", "kind"], series(read));
    gauges("feed_up", "1 if the router is connected, or the dump is loaded.", |feed| flag(feed.connected))?;
    gauges("feed_stale", "1 if the feed is lost and its routes are kept as stale.", |feed| flag(feed.stale))?;
    gauges("feed_loading", "1 while the feed's table is coming in.", |feed| flag(feed.loading))?;
    gauges("feed_peers", "Neighbours that the feed tells of.", |feed| feed.peers as f64)?;
    gauges("feed_routes", "Routes held from the feed.", |feed| feed.routes as f64)?;
    gauges("feed_age_seconds", "Time since the feed's last message, or the dump's last change.", |feed| {
        feed.age_seconds
    })?;
    gauges("feed_warnings", "Known router faults that the feed shows.", |feed| feed.warnings.len() as f64)?;
    page.counters(
        "feed_messages_total",
        "Messages read from the feed.",
        ["feed", "kind"],
        series(|feed| feed.messages as f64),
    )?;
    let unlinked = routes
        .unlinked
        .iter()
        .map(|neighbor| ([neighbor.feed.clone(), neighbor.address.to_string()], neighbor.routes as f64));
    page.gauges(
        "unlinked_neighbor_routes",
        "Routes from a neighbour that is on no link.",
        ["feed", "neighbor"],
        unlinked,
    )
}

fn add_demand(page: &Exposition, view: &ControllerView) -> Result<()> {
    let demand = &view.demand;
    page.gauge("demand_file_age_seconds", "Time since the demand files changed.", demand.file_age_seconds)?;
    page.gauge("demand_bad_rows", "Rows skipped in the demand files.", demand.bad_rows as f64)?;
    page.counters("demand_file_errors_total", "Refused demand files.", ["cause"], by_cause(&demand.file_errors))?;
    page.counters("flow_errors_total", "Bad input from flow exporters.", ["cause"], by_cause(&demand.errors))?;
    page.counters(
        "flow_skipped_records_total",
        "Flow records left out of the demand.",
        ["cause"],
        by_cause(&demand.skipped),
    )?;
    page.gauge(
        "demand_correction",
        "What demand is multiplied by to match the links' counters.",
        demand.correction.unwrap_or(1.0),
    )?;
    let queries = || demand.queries.iter().map(|query| ([query.kind.name()], query));
    let failing = queries().map(|(label, query)| (label, flag(query.error.is_some())));
    page.gauges("query_failing", "1 if the query's last request failed.", ["query"], failing)?;
    page.counter("flow_kernel_drops_total", "Flow datagrams that the kernel dropped.", demand.kernel_drops as f64)?;
    let series = |read: fn(&ExporterStatus) -> f64| {
        demand.exporters.iter().map(move |exporter| ([exporter.address.to_string()], read(exporter)))
    };
    let gauges = |name, help, read| page.gauges(name, help, ["exporter"], series(read));
    gauges("exporter_silent", "1 if the exporter has stopped sending.", |exporter| flag(exporter.silent))?;
    gauges("exporter_age_seconds", "Time since the exporter's last record.", |exporter| exporter.age_seconds)?;
    gauges("exporter_lost_ratio", "The share of its samples that never arrive.", |exporter| exporter.lost_share)?;
    let counters = |name, help, read| page.counters(name, help, ["exporter"], series(read));
    counters("exporter_datagrams_total", "Datagrams from the exporter.", |exporter| exporter.datagrams as f64)?;
    counters("exporter_records_total", "Flow records from the exporter.", |exporter| exporter.records as f64)?;
    counters("exporter_unknown_rate_records_total", "Records with no known sampling rate.", |exporter| {
        exporter.unknown_rate_records as f64
    })
}
