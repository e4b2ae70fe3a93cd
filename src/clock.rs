//! Reading the time. Code that decides is given the time instead, so that tests and replays can set it.

use std::ops::Add;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

pub fn unix_seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

pub fn unix_now() -> f64 {
    unix_seconds(SystemTime::now())
}

/// One point in time, on both clocks. Timers use the monotonic one; only what people see uses the other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment {
    pub instant: Instant,
    /// Unix seconds.
    pub unix: f64,
}

impl Moment {
    pub fn now() -> Moment {
        Moment { instant: Instant::now(), unix: unix_now() }
    }
}

impl Add<Duration> for Moment {
    type Output = Moment;

    fn add(self, later: Duration) -> Moment {
        Moment { instant: self.instant + later, unix: self.unix + later.as_secs_f64() }
    }
}
