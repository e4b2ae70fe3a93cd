//! Which remembered periods stand for the traffic to come.

use super::table::{DAY_SECONDS, History, PERIOD_SECONDS};

/// How the weight of a forecast is shared.
#[derive(Clone, Copy)]
pub struct ForecastMix {
    newest: f64,
    /// The last day's busiest period.
    busiest: f64,
    /// How the rest is shared among the recent periods, those of the last day, and all.
    rest: [f64; 3],
}

impl ForecastMix {
    pub const NEXT_HOURS: ForecastMix = ForecastMix { newest: 0.08, busiest: 0.03, rest: [0.4, 0.3, 0.3] };

    /// For bills, to which every hour counts alike. The next few are like the recent periods, and those that are left of
    /// the month after that are like the whole week.
    pub fn rest_of_month(seconds_left: Option<f64>) -> ForecastMix {
        let seconds_left = seconds_left.unwrap_or(f64::INFINITY).max(1.0);
        let recent = (RECENT_LASTS_SECONDS / seconds_left).clamp(0.02, MOST_RECENT);
        ForecastMix { newest: 0.01, busiest: 0.005, rest: [recent, 0.05, 0.95 - recent] }
    }
}

/// How long traffic is expected to stay as it has lately been.
const RECENT_LASTS_SECONDS: f64 = 6.0 * 3600.0;
/// Limits must hold for the whole week even at the end of a month.
const MOST_RECENT: f64 = 0.5;

/// A recent period counts for less by a factor of e every so many periods.
const RECENT_PERIODS: usize = 12;
/// With fewer periods, there is nothing to check a plan on.
const FEWEST_PERIODS: usize = 3;

/// A period, and its share of a forecast.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WeightedPeriod {
    pub period: usize,
    pub weight: f32,
}

/// Every other period. The two halves share only the newest, so a single burst is in one of them at most.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PeriodHalf {
    Even,
    Odd,
}

impl History {
    /// Whether there is enough to forecast from.
    pub fn is_telling(&self) -> bool {
        self.len() >= FEWEST_PERIODS
    }

    /// A period as a sample: the bit/s of each of [`History::prefixes`], and last that of the tail.
    ///
    /// A recent one is the median of itself and the two before. A shift then shows in its second period, and a burst
    /// of one period does not show until it is old enough to count for little.
    pub fn sample(&self, period: usize) -> Vec<f32> {
        let mut rates = self.rates_and_tail(period);
        if period + RECENT_PERIODS >= self.len() {
            let [before, earliest] = [1, 2].map(|back| self.rates_and_tail(period.saturating_sub(back)));
            for ((rate, before), earliest) in rates.iter_mut().zip(before).zip(earliest) {
                *rate = median(*rate, before, earliest);
            }
        }
        rates
    }

    /// About `count` periods of one half, oldest first, whose weights add up to 1. The newest is always the last.
    pub fn forecast(&self, count: usize, half: PeriodHalf, mix: ForecastMix) -> Vec<WeightedPeriod> {
        if self.is_empty() {
            return Vec::new();
        }
        let newest = self.len() - 1;
        let periods: Vec<usize> = (0..newest).filter(|period| (newest - period) % 2 == half as usize).collect();
        let busiest = (periods.iter().copied().filter(|&period| self.is_in_last_day(period)))
            .max_by(|&a, &b| self.lasting_total(a).total_cmp(&self.lasting_total(b)));

        // Evenly spaced draws from the likelihoods, so the same history always gives the same forecast.
        let draws = count.saturating_sub(2).max(1) as f64;
        let (mut chosen, mut reached) = (Vec::new(), 0.5_f64);
        for (&period, likelihood) in periods.iter().zip(self.likelihoods(&periods, mix)) {
            let drawn = (reached + likelihood * draws).floor() - reached.floor();
            reached += likelihood * draws;
            let weight = drawn / draws * (1.0 - mix.newest - mix.busiest)
                + if Some(period) == busiest { mix.busiest } else { 0.0 };
            chosen.extend((weight > 0.0).then_some((period, weight)));
        }
        chosen.push((newest, mix.newest));
        let total: f64 = chosen.iter().map(|(_, weight)| weight).sum();
        chosen.into_iter().map(|(period, weight)| WeightedPeriod { period, weight: (weight / total) as f32 }).collect()
    }

    /// How like the traffic to come each of these periods is taken to be. They add up to 1 at most.
    fn likelihoods(&self, periods: &[usize], mix: ForecastMix) -> Vec<f64> {
        // Where periods are short, each stands for less of the day.
        let length = |period: usize| (self.start(period + 1) - self.start(period)).min(PERIOD_SECONDS);
        let views = |&period: &usize| {
            let recency = (-((self.len() - period) as f64) / RECENT_PERIODS as f64).exp();
            [recency, if self.is_in_last_day(period) { length(period) } else { 0.0 }, length(period)]
        };
        let views: Vec<[f64; 3]> = periods.iter().map(views).collect();
        let sums = [0, 1, 2].map(|at| views.iter().map(|view| view[at]).sum::<f64>().max(f64::MIN_POSITIVE));
        views.iter().map(|view| (0..3).map(|at| mix.rest[at] * view[at] / sums[at]).sum()).collect()
    }

    fn is_in_last_day(&self, period: usize) -> bool {
        self.newest().is_some_and(|newest| newest - self.start(period) <= DAY_SECONDS)
    }

    /// The total, unless it is a burst of this one period.
    fn lasting_total(&self, period: usize) -> f64 {
        let neighbours = self.total_bps(period.saturating_sub(1)).max(self.total_bps(period + 1));
        self.total_bps(period).min(neighbours)
    }
}

fn median(a: f32, b: f32, c: f32) -> f32 {
    a.max(b.min(c)).min(b.max(c))
}
