//! Reading the time. Code that decides is given the time instead, so that tests and replays can set it.

use std::time::{SystemTime, UNIX_EPOCH};

pub fn unix_seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

pub fn unix_now() -> f64 {
    unix_seconds(SystemTime::now())
}
