//! A BMP stream in pieces, with time passing, and then again on a new connection.

#![no_main]

mod border;

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use evenkeel::internals::routes::{Routes, Session};

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let routes = Arc::new(Routes::new(&border::SETTINGS));
    let mut now = Instant::now();
    for (piece, pause) in [(stream.len().max(1), 0), (stream.len() % 700 + 50, 2)] {
        let mut session = Session::new(routes.clone(), Ipv4Addr::LOCALHOST.into());
        for bytes in stream.chunks(piece) {
            now += Duration::from_secs(pause);
            if session.receive(bytes, now).is_err() {
                break;
            }
        }
        now += Duration::from_secs(6);
        routes.status(now);
        session.close(now);
    }
    border::check(&routes, now);
});
