//! Bills by the 95th percentile: a month's five-minute samples are sorted, and the highest twentieth is free.

mod month;

pub use month::BillingMonth;

/// How many of a month's samples are not billed.
pub fn free_samples(samples: usize) -> usize {
    samples / 20
}

/// The level that these samples are billed at, or 0 if there are none. Their order is lost.
pub fn billed_level(samples: &mut [f64]) -> f64 {
    if samples.is_empty() {
        return 0.0;
    }
    let (_, level, _) = samples.select_nth_unstable_by(free_samples(samples.len()), |a, b| b.total_cmp(a));
    *level
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_highest_twentieth_is_dropped() {
        for (count, expected) in [(0, 0.0), (1, 1.0), (19, 19.0), (20, 19.0), (8640, 8208.0)] {
            let mut samples: Vec<f64> = (1..=count).map(f64::from).collect();
            assert_eq!(billed_level(&mut samples), expected, "{count} samples");
        }
    }
}
