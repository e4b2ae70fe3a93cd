//! The one polling loop, for every test program and benchmark.
// Each uses its own part of this.
#![allow(dead_code, clippy::panic)]

use std::time::{Duration, Instant};

/// Generous, because tests share the machine with builds.
pub const PATIENCE: Duration = Duration::from_secs(120);
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// Polls until `probe` succeeds or `patience` runs out, and returns its last answer.
pub fn poll_for<T, E>(patience: Duration, mut probe: impl FnMut() -> Result<T, E>) -> Result<T, E> {
    let deadline = Instant::now() + patience;
    loop {
        let start = Instant::now();
        match probe() {
            // A costly probe must leave the processor to what it waits for.
            Err(_) if start < deadline => {
                std::thread::sleep((start.elapsed() * 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE))
            }
            answer => return answer,
        }
    }
}

/// Polls until `probe` gives a value; `None` if it never does.
pub fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    poll_for(PATIENCE, || probe().ok_or(())).ok()
}

/// Polls until `probe` succeeds, and fails the test with its last complaint if it never does.
#[track_caller]
pub fn eventually<T>(probe: impl FnMut() -> Result<T, String>) -> T {
    match poll_for(PATIENCE, probe) {
        Ok(value) => value,
        Err(complaint) => panic!("gave up waiting: {complaint}"),
    }
}

/// Polls until `holds`.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(|| holds().then_some(()).ok_or_else(|| what.to_owned()));
}

/// Polls until what `read` gives passes `holds`, and shows it if it never does.
#[track_caller]
pub fn wait_for_state<S: std::fmt::Debug>(read: impl Fn() -> S, holds: impl Fn(&S) -> bool) {
    eventually(|| {
        let state = read();
        holds(&state).then_some(()).ok_or_else(|| format!("{state:#?}"))
    });
}
