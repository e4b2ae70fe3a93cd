//! The stretch of time that one bill covers.

use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

/// From `start` until just before `end`, in Unix seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BillingMonth {
    pub start: f64,
    pub end: f64,
}

impl BillingMonth {
    /// The month around `time`, if months start at midnight UTC on `first_day`, which is from 1 to 28.
    pub fn around(time: f64, first_day: u8) -> BillingMonth {
        let by_calendar = || {
            let today = Offset::UTC.to_datetime(Timestamp::from_second(time.floor() as i64).ok()?).date();
            let this_month = today.first_of_month().checked_add((i64::from(first_day) - 1).days()).ok()?;
            let first = if this_month <= today { this_month } else { this_month.checked_sub(1.month()).ok()? };
            let midnight = |day: jiff::civil::Date| Some(Offset::UTC.to_timestamp(day.into()).ok()?.as_second() as f64);
            Some(BillingMonth { start: midnight(first)?, end: midnight(first.checked_add(1.month()).ok()?)? })
        };
        // The calendar ends with the year 9999.
        by_calendar().unwrap_or(BillingMonth { start: time, end: time + 30.0 * 86_400.0 })
    }

    /// How many samples of this length it has; at least one.
    pub fn samples(&self, seconds: f64) -> usize {
        (((self.end - self.start) / seconds).round() as usize).max(1)
    }

    pub fn contains(&self, time: f64) -> bool {
        (self.start..self.end).contains(&time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> f64 {
        format!("{text}:00:00Z").parse::<Timestamp>().unwrap().as_second() as f64
    }

    #[test]
    fn a_month_runs_from_its_first_day_to_the_next() {
        for (time, first_day, start, end) in [
            ("2024-02-29T23", 1, "2024-02-01T00", "2024-03-01T00"),
            ("2024-03-01T00", 1, "2024-03-01T00", "2024-04-01T00"),
            ("2024-01-14T23", 15, "2023-12-15T00", "2024-01-15T00"),
            ("2023-02-28T00", 28, "2023-02-28T00", "2023-03-28T00"),
        ] {
            assert_eq!(BillingMonth::around(at(time), first_day), BillingMonth { start: at(start), end: at(end) });
        }
    }
}
