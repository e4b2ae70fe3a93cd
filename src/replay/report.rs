//! A replay as one HTML page that needs no other file and no script.

use minijinja::Environment;
use minijinja::value::Serde;
use serde::Serialize;
use serde_json::json;

use super::plot::{Plot, PlotLine};
use super::record::{PeriodOutcome, PeriodRecord};
use super::summary::OUTCOMES;
use super::{ReplayLog, ReplaySummary};
use crate::model::Bps;
use crate::text::printable;

const TEMPLATE: &str = include_str!("report.html");
const THEME: &str = include_str!("../http/page/theme.css");

#[derive(Serialize)]
struct ReportPlot {
    title: String,
    svg: String,
}

pub fn html_report(log: &ReplayLog, summary: &ReplaySummary) -> Result<String, minijinja::Error> {
    let learning = Some(("learning", summary.start, summary.scored_from)).filter(|(_, start, end)| end > start);
    let bands =
        Vec::from_iter(learning.into_iter().chain(summary.outages.iter().map(|one| ("outage", one.start, one.end))));
    let plot = |title: &str, height, limit, label, lines| {
        let plot = Plot { start: summary.start, end: summary.end, height, bands: &bands, limit, label, lines };
        ReportPlot { title: printable(title), svg: plot.svg() }
    };
    let line = |class, as_bars, read: &dyn Fn(&PeriodRecord) -> Option<f64>| {
        let points = log.records.iter().filter_map(|record| Some((record.start, read(record)?)));
        PlotLine { class, points: points.collect(), as_bars }
    };
    let percent: fn(f64) -> String = |share| format!("{}%", (share * 1e4).round() / 100.0);
    let utilization = |title: &str, height, read: &dyn Fn(&PeriodOutcome) -> f64| {
        let lines =
            OUTCOMES.labelled().map(|(class, outcome)| line(class, false, &|record| Some(read(outcome(record)))));
        plot(title, height, Some(1.0), percent, lines.into_iter().rev().collect())
    };
    let traffic = line("traffic", false, &|record| Some(record.demand.routed_bps));
    let moves = line("robust", true, &|record| record.moved_share.filter(|_| record.start >= summary.scored_from));
    let plots = [
        utilization("Busiest link after the worst failure", 240.0, &|outcome| outcome.worst_omega),
        utilization("Busiest link", 200.0, &|outcome| outcome.omega),
        plot("Traffic", 150.0, None, |bps| Bps(bps).to_string(), vec![traffic]),
        plot("New plans, and the share of traffic that each moved", 130.0, None, percent, vec![moves]),
    ];
    let links = log.settings.links.iter().enumerate().map(|(position, link)| {
        let title = format!("{}, {}", link.name, link.capacity);
        utilization(&title, 120.0, &|outcome| outcome.loads[position] / link.capacity.0)
    });
    let fields = json!({
        "theme": THEME,
        "version": env!("CARGO_PKG_VERSION"),
        "extent": summary.extent(),
        "rows": summary.rows(),
        "notes": Vec::from_iter(summary.notes.iter().map(|note| printable(note))),
        "has_outages": !summary.outages.is_empty(),
        "plots": plots,
        "links": links.collect::<Vec<_>>(),
    });
    // The name turns escaping on.
    Environment::new().render_named_str("report.html", TEMPLATE, Serde(fields))
}
