//! The controller again, on recorded demand and a simulated clock.
//!
//! Each period is first scored under the plan in force, and only then shown to the controller. So a plan is always
//! judged on traffic that it has not seen.

mod host;
mod outage;
mod plot;
mod record;
mod report;
mod summary;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use outage::Outage;
pub use report::html_report;
pub use summary::ReplaySummary;

use crate::demand::Period;
use crate::model::{LinkSet, Rankings};
use crate::planner::PlanError;
use crate::routes::Routes;
use crate::settings::Settings;
use host::ReplayHost;
use record::PeriodRecord;

/// What to replay.
pub struct Replay<'a> {
    pub settings: Arc<Settings>,
    pub routes: &'a Routes,
    /// Oldest first; at least two.
    pub periods: &'a [Period],
    pub outages: &'a [Outage],
}

/// A plan, and the start of the first period in which it is in force.
pub struct AdoptedPlan {
    pub time: f64,
    pub rankings: Arc<Rankings>,
}

/// All that happened.
pub struct ReplayLog {
    pub settings: Arc<Settings>,
    pub records: Vec<PeriodRecord>,
    pub plans: Vec<AdoptedPlan>,
    /// By cause, how many periods ended with the policy held, and why the first did.
    pub holds: BTreeMap<&'static str, (usize, String)>,
    /// The usual time from one period to the next.
    pub period_seconds: f64,
}

impl Replay<'_> {
    /// Calls `on_period` after each period.
    pub fn run(&self, mut on_period: impl FnMut()) -> Result<ReplayLog, PlanError> {
        let period_seconds = usual_length(self.periods);
        let mut host = ReplayHost::new(self);
        let (mut records, mut plans, mut holds) = (Vec::new(), Vec::new(), BTreeMap::new());
        let (mut before, mut in_force) = (Arc::<Rankings>::default(), Arc::<Rankings>::default());
        for (position, period) in self.periods.iter().enumerate() {
            let failed = self.failed_during(period.start, period_seconds);
            let record = PeriodRecord::of(self, period, failed, &before, &in_force)?;
            if self.settings.planner.objective().is_economy() {
                host.bill(period.start, &record.outcome.robust.loads, period_seconds);
            }
            records.push(record);
            before = in_force.clone();
            if let Some(next) = self.periods.get(position + 1) {
                if let Some(rankings) = host.live_through(position, failed, next.start) {
                    plans.push(AdoptedPlan { time: next.start, rankings: rankings.clone() });
                    in_force = rankings;
                }
                if let Some(hold) = host.hold() {
                    holds.entry(hold.cause.name()).or_insert((0, hold.detail)).0 += 1;
                }
            }
            on_period();
        }
        Ok(ReplayLog { settings: self.settings.clone(), records, plans, holds, period_seconds })
    }

    /// A link that is down for any part of a period counts as down for all of it.
    fn failed_during(&self, start: f64, length: f64) -> LinkSet {
        let overlapping = self.outages.iter().filter(|outage| outage.start < start + length && start < outage.end);
        overlapping.fold(LinkSet::EMPTY, |failed, outage| failed | outage.links)
    }
}

/// The median time from one period to the next.
pub fn usual_length(periods: &[Period]) -> f64 {
    let mut gaps: Vec<f64> = periods.windows(2).map(|pair| pair[1].start - pair[0].start).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get(gaps.len() / 2).copied().unwrap_or_default()
}
