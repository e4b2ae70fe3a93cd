//! A replay in a few figures.

use serde::Serialize;

use super::ReplayLog;
use super::record::{PeriodOutcome, PeriodRecord};
use crate::billing::{BillingMonth, billed_level};
use crate::clock::date_and_time;
use crate::demand::history::DAY_SECONDS;
use crate::planner::ByPolicy;
use crate::text::percent;

/// Less of the demand than this may go unrouted without a note.
const NOTABLE_SHARE: f64 = 0.01;

#[derive(Serialize)]
pub struct ReplaySummary {
    /// The start of the first period, and of the first that is scored, and the end of the last, in Unix seconds.
    pub start: f64,
    pub scored_from: f64,
    pub end: f64,
    pub periods: usize,
    pub period_seconds: f64,
    #[serde(flatten)]
    pub figures: ByPolicy<ReplayFigures>,
    pub outages: Vec<OutageFigures>,
    pub notes: Vec<String>,
}

#[derive(Default, Serialize)]
pub struct ReplayFigures {
    pub mean_omega: f64,
    pub mean_worst_omega: f64,
    pub overloaded_share: f64,
    pub at_risk_share: f64,
    pub plans_per_day: f64,
    pub moved_per_day: f64,
    pub spill_share: f64,
    pub bill: f64,
}

/// A stretch with the same links down.
#[derive(Serialize)]
pub struct OutageFigures {
    pub failed: String,
    pub start: f64,
    pub end: f64,
    pub highest_omega: ByPolicy<f64>,
}

type Choose = fn(&PeriodRecord) -> &PeriodOutcome;
pub(super) const OUTCOMES: ByPolicy<Choose> =
    ByPolicy { robust: |record| &record.outcome.robust, default: |record| &record.outcome.default };

impl ReplaySummary {
    pub fn of(log: &ReplayLog) -> ReplaySummary {
        let (records, period_seconds) = (&log.records, log.period_seconds);
        let start = records.first().map_or(0.0, |first| first.start);
        let end = records.last().map_or(0.0, |last| last.start + period_seconds);
        let learning = if end - start < 2.0 * DAY_SECONDS { 0.0 } else { DAY_SECONDS };
        let scored = &records[records.partition_point(|record| record.start < start + learning)..];

        let mut figures = OUTCOMES.map(|&outcome| ReplayFigures { bill: bill(log, outcome), ..means(scored, outcome) });
        let days = scored.len() as f64 * period_seconds / DAY_SECONDS;
        for moved_share in scored.iter().filter_map(|record| record.moved_share) {
            figures.robust.plans_per_day += 1.0 / days;
            figures.robust.moved_per_day += moved_share / days;
        }
        ReplaySummary {
            scored_from: scored.first().map_or(start, |first| first.start),
            periods: records.len(),
            outages: outages(log),
            notes: notes(log),
            start,
            end,
            period_seconds,
            figures,
        }
    }

    /// What was replayed, in a sentence or two.
    pub fn extent(&self) -> String {
        let [start, end] = [self.start, self.end].map(date_and_time);
        let length = humantime::format_duration(std::time::Duration::from_secs(self.period_seconds.round() as u64));
        let learning =
            if self.scored_from > self.start { " The first day is for learning; only the bill counts it." } else { "" };
        format!("{} periods of {length}, from {start} to {end} UTC.{learning}", self.periods)
    }

    /// Each figure's name, then its value with BGP alone and with the plans.
    pub fn rows(&self) -> Vec<[String; 3]> {
        let row = |name: &str, show: fn(&ReplayFigures) -> String| {
            [name.to_owned(), show(&self.figures.default), show(&self.figures.robust)]
        };
        fn share(value: f64) -> String {
            format!("{:.1}%", value * 100.0)
        }
        let mut rows = vec![
            row("Busiest link, on average", |figures| share(figures.mean_omega)),
            row("The same after the worst failure", |figures| share(figures.mean_worst_omega)),
            row("Time with a link overloaded", |figures| share(figures.overloaded_share)),
            row("Time when a failure would overload one", |figures| share(figures.at_risk_share)),
            row("New plans a day", |figures| format!("{:.1}", figures.plans_per_day)),
            row("Traffic moved a day", |figures| share(figures.moved_per_day)),
        ];
        if self.figures.robust.spill_share > 0.0 {
            rows.push(row("Traffic outside its best tier", |figures| share(figures.spill_share)));
        }
        if self.figures.default.bill.max(self.figures.robust.bill) > 0.0 {
            rows.push(row("Bill", |figures| format!("{:.2}", figures.bill)));
        }
        rows.extend(self.outages.iter().map(|OutageFigures { failed, start, highest_omega, .. }| {
            let name = format!("Busiest link with {failed} down, from {}", date_and_time(*start));
            [name, percent(highest_omega.default), percent(highest_omega.robust)]
        }));
        rows
    }
}

fn means(records: &[PeriodRecord], outcome: Choose) -> ReplayFigures {
    let mean =
        |read: fn(&PeriodOutcome) -> f64| records.iter().map(outcome).map(read).sum::<f64>() / records.len() as f64;
    let mean_bps = records.iter().map(|record| record.demand.routed_bps).sum::<f64>() / records.len() as f64;
    ReplayFigures {
        mean_omega: mean(|outcome| outcome.omega),
        mean_worst_omega: mean(|outcome| outcome.worst_omega),
        overloaded_share: mean(|outcome| f64::from(outcome.omega > 1.0)),
        at_risk_share: mean(|outcome| f64::from(outcome.worst_omega > 1.0)),
        spill_share: mean(|outcome| outcome.spilt_bps) / mean_bps.max(f64::MIN_POSITIVE),
        ..ReplayFigures::default()
    }
}

/// A part of a month is billed on its own periods.
fn bill(log: &ReplayLog, outcome: Choose) -> f64 {
    let month_of = |record: &PeriodRecord| BillingMonth::around(record.start, log.settings.billing.first_day);
    let (contracts, mut bill) = (log.settings.contracts(), 0.0);
    for month in log.records.chunk_by(|a, b| month_of(a).contains(b.start)) {
        for contract in &contracts {
            let mut loads: Vec<f64> = month.iter().map(|record| contract.load(&outcome(record).loads)).collect();
            bill += contract.charge(billed_level(&mut loads));
        }
    }
    bill
}

fn outages(log: &ReplayLog) -> Vec<OutageFigures> {
    let stretches = log.records.chunk_by(|a, b| a.failed == b.failed).filter(|stretch| !stretch[0].failed.is_empty());
    let figures = stretches.map(|stretch| OutageFigures {
        failed: Vec::from_iter(stretch[0].failed.iter().map(|link| &*log.settings.links[link.index()].name)).join("+"),
        start: stretch[0].start,
        end: stretch[stretch.len() - 1].start + log.period_seconds,
        highest_omega: OUTCOMES.map(|outcome| stretch.iter().map(|record| outcome(record).omega).fold(0.0, f64::max)),
    });
    figures.collect()
}

fn notes(log: &ReplayLog) -> Vec<String> {
    let sum = |read: fn(&PeriodRecord) -> f64| log.records.iter().map(read).sum::<f64>();
    let (unrouted, not_egress) = (sum(|record| record.demand.unrouted_bps), sum(|record| record.demand.not_egress_bps));
    let total = sum(|record| record.demand.routed_bps) + unrouted + not_egress;
    let left_out = [(unrouted, "had no route"), (not_egress, "went to neighbours on no link")].into_iter();
    let left_out = left_out.filter(|(bps, _)| *bps > total * NOTABLE_SHARE);
    let left_out = left_out.map(|(bps, why)| format!("{} of the demand {why}, and is left out.", percent(bps / total)));
    let held =
        log.holds.values().map(|(periods, why)| format!("The plan was held in {periods} of the periods: {why}."));
    left_out.chain(held).collect()
}
