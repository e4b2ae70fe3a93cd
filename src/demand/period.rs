//! Demand during one stretch of time.

use ipnet::IpNet;

use super::files::{lost_prefixes, summarise_periods};
use crate::settings::DemandSettings;

/// The rates of one period of a series.
#[derive(Clone, Debug, PartialEq)]
pub struct Period {
    /// In Unix seconds.
    pub start: f64,
    /// Bit/s, sorted.
    pub rates: Vec<(IpNet, f64)>,
}

impl Period {
    pub fn total_bps(&self) -> f64 {
        self.rates.iter().map(|(_, rate)| rate).sum()
    }

    /// Whether it has lost so much of the `usual` period that it is likely to be incomplete.
    pub(super) fn lacks_much_of(&self, usual: &Period, collapse_share: f64) -> bool {
        let has_collapsed = self.total_bps() < usual.total_bps() * collapse_share;
        collapse_share > 0.0 && (has_collapsed || lost_prefixes(&usual.rates, &self.rates).is_some())
    }
}

/// The demand at the end of these periods: the statistic over the `window`, or with none the last period.
pub fn present_rates(periods: &[Period], settings: &DemandSettings) -> Vec<(IpNet, f64)> {
    let Some(last) = periods.last() else { return Vec::new() };
    let Some(window) = settings.window else { return last.rates.clone() };
    let too_old = periods.partition_point(|period| last.start - period.start >= window.as_secs_f64());
    summarise_periods(&periods[too_old..], settings)
}
