//! Reading the time. Code that decides is given the time instead, so that tests and replays can set it.

use std::ops::Add;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

pub fn unix_seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

pub fn unix_now() -> f64 {
    unix_seconds(SystemTime::now())
}

/// A time as people read it, in UTC.
pub fn date_and_time(unix: f64) -> String {
    format_time(unix, "%Y-%m-%d %H:%M")
}

/// `format` is that of `strftime`, in UTC.
pub fn format_time(unix: f64, format: &str) -> String {
    let time = jiff::Timestamp::from_second(unix as i64);
    time.map_or_else(|_| unix.to_string(), |time| time.strftime(format).to_string())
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
