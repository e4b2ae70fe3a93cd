//! A plan's figures as a few small tables.

use super::output::table;
use crate::model::Summary;
use crate::solver::{EconomyReport, PlanReport, ScenarioReport};

/// How many of the worst scenarios are named.
const WORST_SHOWN: usize = 5;

/// The default against the robust plan and the floor, then the worst scenarios by name.
pub fn summary(report: &PlanReport) -> String {
    let policies =
        [("default", report.summary.default), ("robust", report.summary.robust), ("floor", report.summary.floor)];
    let header = ["", ">no failure δ", ">ω", ">mean δ", ">ω", ">worst δ", ">ω", ">score"];
    let overview = table(header, policies.map(|(name, summary)| overview_row(name, &summary)));

    let mut worst: Vec<&ScenarioReport> = report.scenarios.iter().collect();
    worst.sort_by(|a, b| b.omega.total_cmp(&a.omega));
    let worst = table(
        ["worst scenarios", ">default ω", ">robust ω", ">floor ω", ">robust δ", "cause"],
        worst.into_iter().take(WORST_SHOWN).map(|scenario| {
            let [default, robust, floor, delta] =
                [scenario.default.omega, scenario.omega, scenario.floor.omega, scenario.delta].map(figure);
            [scenario.label(), default, robust, floor, delta, scenario.cause.to_string()]
        }),
    );

    let (steered, scenarios) = (report.rankings.len(), report.scenarios.len());
    let economy = report.economy.as_ref().map(economy_tables).unwrap_or_default();
    let mut text = format!("{overview}\n{economy}{worst}\nSteered prefixes: {steered}. Scenarios: {scenarios}.\n");
    let stranding = report.scenarios.iter().filter(|scenario| scenario.unreachable > 0.0);
    if let Some(most) = stranding.clone().max_by(|a, b| a.unreachable.total_cmp(&b.unreachable)) {
        let (count, label) = (stranding.count(), crate::text::printable(&most.label()));
        text += &format!("Scenarios that leave traffic with no route: {count}; the worst is {label}.\n");
    }
    text + "ω is the highest link utilisation (1 is full); δ is the highest minus the lowest.\n"
}

/// The economy objective's terms, and the links that lack capacity.
fn economy_tables(report: &EconomyReport) -> String {
    let terms = [("default", report.default), ("robust", report.robust)].map(|(name, terms)| {
        let [excess, spill, detour] = [terms.excess, terms.spill, terms.detour].map(|share| format!("{share:.4}"));
        [name.to_owned(), excess, spill, format!("{:.2}", terms.cost), detour]
    });
    let terms = table(["", ">excess", ">spill", ">cost", ">detour"], terms) + "\n";
    if report.short.is_empty() {
        return terms;
    }
    let short = report.short.iter().take(WORST_SHOWN).map(|short| {
        let failed = if short.failed.is_empty() { "none".to_owned() } else { short.failed.join("+") };
        let more = format!("{:.1}%", 100.0 * (short.utilization / short.max_utilization - 1.0));
        [short.link.to_string(), failed, figure(short.utilization), figure(short.max_utilization), more]
    });
    terms + &table(["over its limit", "when these fail", ">utilisation", ">limit", ">capacity short by"], short) + "\n"
}

fn overview_row(name: &str, summary: &Summary) -> [String; 8] {
    let Summary { normal, mean, worst } = summary;
    let figures = [normal.delta, normal.omega, mean.delta, mean.omega, worst.delta, worst.omega, summary.score()];
    std::array::from_fn(|column| if column == 0 { name.to_owned() } else { figure(figures[column - 1]) })
}

fn figure(value: f64) -> String {
    format!("{value:.3}")
}
