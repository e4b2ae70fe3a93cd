//! Prometheus's answer to a query for link counters: whatever is accepted is a sound figure.

#![no_main]

use evenkeel::internals::demand::sum_of_series;

libfuzzer_sys::fuzz_target!(|answer: &[u8]| {
    if let Ok(Some(sum)) = sum_of_series(answer) {
        assert!(sum.is_finite() && sum >= 0.0);
    }
});
