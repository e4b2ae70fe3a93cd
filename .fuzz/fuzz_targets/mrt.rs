//! An MRT file, as the daemon loads it and as `inspect` reads it.

#![no_main]

mod border;

use std::io::Write;
use std::time::Instant;

use evenkeel::internals::routes::{Routes, survey};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    let routes = Routes::new(&border::SETTINGS);
    if routes.load_dumps(&[file.path().to_owned()]).is_ok() {
        border::check(&routes, Instant::now());
        assert!(survey(file.path()).is_ok());
    }
});
