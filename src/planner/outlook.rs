//! Remembered demand on the present routes, as samples for the solver.

use std::collections::BTreeMap;
use std::sync::Arc;

use ipnet::IpNet;

use super::review::Review;
use super::{PosedProblem, RoutesAndDemand};
use crate::demand::history::{ForecastMix, History, MAX_PREFIXES, PeriodHalf, WeightedPeriod};
use crate::model::{Objective, PrefixId, Problem};
use crate::solver::sampled::{DemandSamples, Forecast, TailDemand, affordable_samples};

/// How many samples a plan is fitted to, and on how many it is then checked.
const SAMPLES: [usize; 2] = [32, 96];
/// Bills and limits depend on the few highest, so the economy objective needs more.
const ECONOMY_SAMPLES: [usize; 2] = [128, 192];
/// A prefix with this share of demand would have a column, unless it has only just appeared. So it is not tail.
const NEWCOMER_SHARE: f64 = 4.0 / MAX_PREFIXES as f64;
/// The present tail stands for one that is at most this much larger a share of all traffic.
const MOST_TAIL_GROWTH: f64 = 4.0;
/// Periods are turned into series this many at a time, which fills a cache line of each.
const PERIODS_IN_A_BATCH: usize = 16;

/// A history that is long enough to plan on, beside the present demand. Routes have the snapshot's ids.
pub struct Outlook {
    pub history: Arc<History>,
    /// For each of the history's prefixes, the route that carries it.
    pub(super) routes: Vec<Option<PrefixId>>,
    /// The present demand that is not tail.
    large_bps: Vec<(PrefixId, f64)>,
    present_bps: f64,
    present_tail_bps: f64,
    pub last_review: Option<Arc<Review>>,
}

impl RoutesAndDemand {
    /// Adds the history, if it is long enough to plan on. `rates` are those that the inputs were made from.
    pub fn remember(&mut self, history: Arc<History>, rates: &[(IpNet, f64)], last_review: Option<Arc<Review>>) {
        if !history.is_telling() {
            return;
        }
        let index = self.routes.prefixes();
        let present_bps: f64 = rates.iter().map(|(_, rate)| rate).sum();
        let (mut large_bps, mut present_tail_bps) = (Vec::new(), 0.0);
        for &(prefix, rate) in rates {
            if history.column(prefix).is_some() || rate > present_bps * NEWCOMER_SHARE {
                large_bps.extend(index.longest_match(prefix).map(|route| (route, rate)));
            } else {
                present_tail_bps += rate;
            }
        }
        let routes = history.prefixes().map(|prefix| index.longest_match(prefix)).collect();
        self.outlook = Some(Outlook { history, routes, large_bps, present_bps, present_tail_bps, last_review });
    }
}

/// The history in the terms of one problem.
pub struct RememberedDemand<'a> {
    pub history: &'a History,
    outlook: &'a Outlook,
    problem: &'a Problem,
    /// For each of the history's prefixes, the problem's prefix that carries it, and the part of it that counts.
    pub(super) carriers: Vec<Option<(PrefixId, f32)>>,
    /// The part of the present demand that is tail.
    tail: Arc<TailDemand>,
    /// The time left in the billing month, if there are bills.
    billing_seconds: Option<f64>,
}

impl<'a> RememberedDemand<'a> {
    /// `problem` is the posed one, or a narrower one with the same prefixes. There is none without an [`Outlook`].
    pub fn new(posed: &'a PosedProblem, problem: &'a Problem) -> Option<RememberedDemand<'a>> {
        let outlook = posed.inputs.outlook.as_ref()?;
        // A narrower problem leaves out the traffic that stays on a drained link.
        let counted = |id: PrefixId| match posed.problem.entry(id).demand {
            0.0 => 1.0,
            whole => problem.entry(id).demand / whole,
        };
        let new_tail = || {
            let mut demands: Vec<f64> = problem.entries().map(|(_, entry)| entry.demand).collect();
            for (id, rate) in outlook.large_bps.iter().filter_map(|&(route, rate)| Some((carrier(posed, route)?, rate)))
            {
                demands[id.index()] -= rate * counted(id);
            }
            let as_tail = |bps: f64| if outlook.present_tail_bps > 0.0 { bps.max(0.0) as f32 } else { 0.0 };
            Arc::new(TailDemand::new(problem, demands.into_iter().map(as_tail).collect()))
        };
        let is_whole = std::ptr::eq(problem, &posed.problem);
        let carriers = outlook.routes.iter().map(|&route| carrier(posed, route?).map(|id| (id, counted(id) as f32)));
        Some(RememberedDemand {
            history: &outlook.history,
            carriers: carriers.collect(),
            tail: if is_whole { posed.tail.get_or_init(new_tail).clone() } else { new_tail() },
            billing_seconds: posed.inputs.months.values().map(|month| month.seconds_left).reduce(f64::min),
            outlook,
            problem,
        })
    }

    /// The traffic to come.
    pub fn forecast(&self) -> Forecast<'_> {
        let ([to_fit, to_check], mix) = match self.problem.network().objective {
            Objective::Balance => (SAMPLES, ForecastMix::NEXT_HOURS),
            Objective::Economy { .. } => (ECONOMY_SAMPLES, ForecastMix::rest_of_month(self.billing_seconds)),
        };
        let samples =
            |wanted, half| self.samples(&self.history.forecast(affordable_samples(self.problem, wanted), half, mix));
        Forecast { to_fit: samples(to_fit, PeriodHalf::Odd), to_check: samples(to_check, PeriodHalf::Even) }
    }

    /// These periods as [`History::sample`] gives them.
    pub fn samples(&self, periods: &[WeightedPeriod]) -> DemandSamples<'_> {
        self.samples_from(periods, History::sample)
    }

    /// These periods just as they were.
    pub fn as_recorded(&self, periods: &[WeightedPeriod]) -> DemandSamples<'_> {
        self.samples_from(periods, History::rates_and_tail)
    }

    fn samples_from(&self, periods: &[WeightedPeriod], read: fn(&History, usize) -> Vec<f32>) -> DemandSamples<'_> {
        let mut columns = Vec::from_iter(self.carriers.iter().map(|_| Vec::with_capacity(periods.len())));
        let mut tail_factors = Vec::with_capacity(periods.len());
        for batch in periods.chunks(PERIODS_IN_A_BATCH) {
            let mut rows = Vec::with_capacity(batch.len());
            for &WeightedPeriod { period, .. } in batch {
                let mut rates = read(self.history, period);
                let tail_bps = rates.pop().unwrap_or_default();
                let (tail_factor, large_factor) = self.factors(rates.iter().sum::<f32>().into(), tail_bps.into());
                tail_factors.push(tail_factor);
                rows.push((rates, large_factor));
            }
            for (column, series) in columns.iter_mut().enumerate() {
                series.extend(rows.iter().map(|(rates, factor)| rates[column] * factor));
            }
        }
        let mut own: BTreeMap<PrefixId, Vec<f32>> = BTreeMap::new();
        for (mut series, (id, counted)) in
            columns.into_iter().zip(&self.carriers).filter_map(|(series, carrier)| Some((series, (*carrier)?)))
        {
            series.iter_mut().for_each(|rate| *rate *= counted);
            if let Some(others) = own.remove(&id) {
                series.iter_mut().zip(others).for_each(|(sum, rate)| *sum += rate);
            }
            own.insert(id, series);
        }
        DemandSamples { weights: periods.iter().map(|one| one.weight).collect(), own, tail: &self.tail, tail_factors }
    }

    /// The factors on the present tail and on a period's large prefixes that together give that period's total.
    ///
    /// Where the tail went then is unknown, so it goes where it goes now. If there is too little of it now to tell,
    /// the large prefixes share the rest.
    fn factors(&self, large_bps: f64, tail_bps: f64) -> (f32, f32) {
        let Outlook { present_bps, present_tail_bps, .. } = *self.outlook;
        let most = MOST_TAIL_GROWTH * (large_bps + tail_bps) / present_bps;
        let tail_factor = if present_tail_bps > 0.0 { most.min(tail_bps / present_tail_bps) } else { 0.0 };
        let rest = tail_bps - tail_factor * present_tail_bps;
        (tail_factor as f32, if large_bps > 0.0 { 1.0 + rest / large_bps } else { 1.0 } as f32)
    }
}

/// The prefixes that have over twice their usual traffic now, each with how much more, the largest surge first.
pub(super) fn surges(posed: &PosedProblem) -> Vec<(PrefixId, f64)> {
    let Some(outlook) = &posed.inputs.outlook else { return Vec::new() };
    let mut extra_bps: BTreeMap<PrefixId, f64> = BTreeMap::new();
    let usual = outlook.routes.iter().zip(outlook.history.usual_rates());
    let less_usual = usual.filter_map(|(&route, usual)| Some((route?, -f64::from(usual))));
    for (route, bps) in outlook.large_bps.iter().copied().chain(less_usual) {
        carrier(posed, route).into_iter().for_each(|id| *extra_bps.entry(id).or_default() += bps);
    }
    let mut surges = Vec::from_iter(extra_bps);
    surges.retain(|&(id, extra)| extra > posed.problem.entry(id).demand / 2.0);
    surges.sort_by(|a, b| b.1.total_cmp(&a.1));
    surges
}

/// The problem's prefix that a route's traffic follows: the route, or a covering one if it has no usable link.
fn carrier(posed: &PosedProblem, route: PrefixId) -> Option<PrefixId> {
    let index = posed.inputs.routes.prefixes();
    let prefix = index.prefix(route);
    posed.problem.find(prefix).or_else(|| {
        let is_egress = posed.decision(prefix)?.other.is_none();
        carrier(posed, index.parent(route).filter(|_| is_egress)?)
    })
}
