//! A demand file or a query's answer, plain or packed: whatever is accepted has sorted, canonical prefixes and sound rates.

#![no_main]

use std::time::Duration;

use evenkeel::internals::demand::FileDemand;
use evenkeel::internals::settings::DemandSettings;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let with_interval = DemandSettings { file_interval: Some(Duration::from_secs(300)), ..DemandSettings::default() };
    for demand in [DemandSettings::default(), with_interval].iter().flat_map(|one| FileDemand::parse(file, one)) {
        assert!(demand.rates.is_sorted_by(|a, b| a.0 < b.0));
        assert!(demand.rates.iter().all(|&(prefix, rate)| prefix == prefix.trunc() && rate.is_finite() && rate >= 0.0));
    }
});
