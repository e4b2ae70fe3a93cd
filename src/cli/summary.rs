//! A plan's figures as a few small tables.

use super::output::table;
use crate::model::{LinkName, Network, Summary};
use crate::solver::{EconomyReport, PlanReport, ScenarioReport};
use crate::text::percent;

/// How many of the worst scenarios are named.
const WORST_SHOWN: usize = 5;

/// BGP alone against the plan and the best possible, then the worst scenarios by name.
pub fn summary(report: &PlanReport, network: &Network) -> String {
    let policies = [
        ("BGP alone", report.summary.default),
        ("With the plan", report.summary.robust),
        ("Best possible", report.summary.floor),
    ];
    let header = ["", ">no failure δ", ">ω", ">mean δ", ">ω", ">worst δ", ">ω", ">score"];
    let overview = table(header, policies.map(|(name, summary)| overview_row(name, &summary)));

    let mut worst: Vec<&ScenarioReport> = report.scenarios.iter().collect();
    worst.sort_by(|a, b| b.omega.total_cmp(&a.omega));
    let worst = table(
        ["worst scenarios", ">BGP alone", ">with the plan", ">best possible", ">δ", "cause"],
        worst.into_iter().take(WORST_SHOWN).map(|scenario| {
            let [default, robust, floor, delta] =
                [scenario.default.omega, scenario.omega, scenario.floor.omega, scenario.delta].map(percent);
            [name(network, &scenario.failed), default, robust, floor, delta, scenario.cause.to_string()]
        }),
    );

    let (steered, scenarios) = (report.rankings.len(), report.scenarios.len());
    let economy = report.economy.as_ref().map(|economy| economy_tables(economy, network)).unwrap_or_default();
    let mut text = format!("{overview}\n{economy}{worst}\nSteered prefixes: {steered}. Scenarios: {scenarios}.\n");
    let stranding = report.scenarios.iter().filter(|scenario| scenario.unreachable > 0.0);
    if let Some(most) = stranding.clone().max_by(|a, b| a.unreachable.total_cmp(&b.unreachable)) {
        let (count, label) = (stranding.count(), crate::text::printable(&name(network, &most.failed)));
        text += &format!("Scenarios that leave traffic with no route: {count}; the worst is {label}.\n");
    }
    text + "ω is the busiest link's load, and δ is the busiest minus the idlest. A lower score is better.\n"
}

/// The economy objective's terms, and the links that lack capacity.
fn economy_tables(report: &EconomyReport, network: &Network) -> String {
    let terms = [("BGP alone", report.default), ("With the plan", report.robust)].map(|(name, terms)| {
        let [excess, spill, detour] =
            [terms.excess, terms.spill, terms.detour].map(|share| format!("{:.2}%", share * 100.0));
        [name.to_owned(), excess, spill, format!("{:.2}", terms.cost), detour]
    });
    let terms = table(["", ">excess", ">spill", ">cost", ">detour"], terms) + "\n";
    if report.short.is_empty() {
        return terms;
    }
    let short = report.short.iter().take(WORST_SHOWN).map(|short| {
        let failed = name(network, &short.failed);
        let more = format!("{:.1}%", 100.0 * (short.utilization / short.max_utilization - 1.0));
        [short.link.to_string(), failed, percent(short.utilization), percent(short.max_utilization), more]
    });
    terms + &table(["over its limit", "when these fail", ">utilisation", ">limit", ">capacity short by"], short) + "\n"
}

fn overview_row(name: &str, summary: &Summary) -> [String; 8] {
    let Summary { normal, mean, worst } = summary;
    let views = [normal.delta, normal.omega, mean.delta, mean.omega, worst.delta, worst.omega];
    std::array::from_fn(|column| match column {
        0 => name.to_owned(),
        7 => format!("{:.3}", summary.score()),
        _ => percent(views[column - 1]),
    })
}

fn name(network: &Network, failed: &[LinkName]) -> String {
    network.scenario_name(failed.iter().filter_map(|link| network.link_id(link)).collect())
}
