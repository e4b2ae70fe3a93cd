//! A pcap or pcapng file, as `inspect` reads it.

#![no_main]

use evenkeel::internals::demand::FlowCapture;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Ok(capture) = FlowCapture::read(file) {
        let records: u64 = capture.exporters.values().map(|exporter| exporter.tally.records).sum();
        assert_eq!(records, capture.total.records);
    }
});
