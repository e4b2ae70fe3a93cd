//! Bills by the 95th percentile: a month's five-minute samples are sorted, and the highest twentieth is free.

mod ledger;
mod members;
mod meter;
mod month;
#[cfg(test)]
mod tests;

pub use ledger::{BillLedger, LinkRates, RunningBill, RunningBills};
pub use meter::BillMeter;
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
