//! One figure from a prefix's rates over a window.

use crate::settings::Statistic;

/// The statistic of `periods` equal periods, of which those beyond `rates` were idle. Reorders `rates`.
pub(super) fn summarise(statistic: Statistic, rates: &mut [f64], periods: usize) -> f64 {
    match statistic {
        Statistic::Mean => rates.iter().sum::<f64>() / periods.max(1) as f64,
        Statistic::Percentile(rank) => {
            // Nearest rank, as in 95th-percentile billing: drop the busiest periods and take the next.
            let dropped = periods.saturating_sub(((rank * periods as f64 / 100.0).ceil() as usize).max(1));
            if dropped < rates.len() { *rates.select_nth_unstable_by(dropped, |a, b| b.total_cmp(a)).1 } else { 0.0 }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_go_by_nearest_rank_and_count_idle_periods() {
        let of = |statistic, periods| summarise(statistic, &mut Vec::from_iter((1..=20).map(f64::from)), periods);
        assert_eq!(of(Statistic::Mean, 20), 10.5);
        assert_eq!(of(Statistic::Mean, 42), 5.0);
        assert_eq!(of(Statistic::Percentile(100.0), 20), 20.0);
        assert_eq!(of(Statistic::Percentile(95.0), 20), 19.0);
        assert_eq!(of(Statistic::Percentile(0.1), 20), 1.0);
        assert_eq!(of(Statistic::Percentile(50.0), 40), 0.0);
    }
}
