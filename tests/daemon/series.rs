//! Timestamped demand for the small site.

use std::f64::consts::TAU;

use serde_json::Value;

use crate::support::site::{CAPACITIES, FROM_DUMP, LINKS, Site, prefixes};

pub const START: u64 = 1_709_251_200;
/// Fewer prefixes than the site has keep an unoptimised build quick.
const PREFIXES: usize = 16;

/// Bit/s by period and prefix.
#[derive(Clone)]
pub struct Series {
    pub period_seconds: u64,
    pub rates: Vec<Vec<f64>>,
}

impl Series {
    /// Skewed demand of about 11 Gbit/s. Each rate is off by up to `noise` of itself.
    pub fn steady(periods: usize, noise: f64) -> Series {
        let mut rng = fastrand::Rng::with_seed(12);
        let mut rate = |rank: usize| (10e9 / (rank + 8) as f64 * (1.0 + noise * (2.0 * rng.f64() - 1.0))).round();
        Series { period_seconds: 300, rates: (0..periods).map(|_| (0..PREFIXES).map(&mut rate).collect()).collect() }
    }

    /// Periods of two hours, which swing by half around their mean each day. The first is at the bottom.
    pub fn daily(periods: usize, noise: f64) -> Series {
        let mut series = Series { period_seconds: 7200, ..Series::steady(periods, noise) };
        for period in 0..periods {
            series.scale(period..period + 1, |_| 1.0 - 0.5 * (period as f64 / 12.0 * TAU).cos());
        }
        series
    }

    /// Multiplies each prefix's rate in these periods.
    pub fn scale(&mut self, periods: std::ops::Range<usize>, factor: impl Fn(usize) -> f64) {
        for row in &mut self.rates[periods] {
            row.iter_mut().enumerate().for_each(|(prefix, rate)| *rate = (*rate * factor(prefix)).round());
        }
    }

    pub fn time(&self, period: usize) -> u64 {
        START + period as u64 * self.period_seconds
    }

    /// A site with this as its demand file. `rest` continues `[planner]`.
    pub fn site(&self, rest: &str) -> Site {
        let (site, prefixes) = (Site::new(FROM_DUMP, rest), prefixes());
        let mut text = "time,prefix,bps\n".to_owned();
        for (period, row) in self.rates.iter().enumerate() {
            text.extend(
                prefixes.iter().zip(row).map(|(prefix, rate)| format!("{},{prefix},{rate}\n", self.time(period))),
            );
        }
        site.write("demand.csv", text);
        site
    }

    /// Each link's load in a period, by plain simulation.
    pub fn loads(&self, period: usize, rankings: &Value, failed: &[usize]) -> [f64; 4] {
        let mut loads = [0.0; 4];
        self.rates[period].iter().enumerate().for_each(|(prefix, rate)| loads[exit(rankings, prefix, failed)] += rate);
        loads
    }

    pub fn omega(&self, period: usize, rankings: &Value, failed: &[usize]) -> f64 {
        self.loads(period, rankings, failed)
            .iter()
            .zip(CAPACITIES)
            .map(|(load, capacity)| load / capacity)
            .fold(0.0, f64::max)
    }

    /// The worst ω with up to this many failed links.
    pub fn worst_omega(&self, period: usize, rankings: &Value, failures: usize) -> f64 {
        scenarios(failures).map(|failed| self.omega(period, rankings, &failed)).fold(0.0, f64::max)
    }
}

pub fn scenarios(failures: usize) -> impl Iterator<Item = Vec<usize>> {
    let sets = (0..16).map(|bits| Vec::from_iter((0..4).filter(|link| bits >> link & 1 == 1)));
    sets.filter(move |failed| failed.len() <= failures)
}

/// The link that a prefix leaves by. BGP's own order is that of the links.
pub fn exit(rankings: &Value, prefix: usize, failed: &[usize]) -> usize {
    let ranking = rankings[format!("10.0.{prefix}.0/24")].as_array().into_iter().flatten();
    let ranked = ranking.map(|name| LINKS.iter().position(|link| name == link).unwrap());
    ranked.chain(0..4).find(|link| !failed.contains(link)).unwrap()
}
