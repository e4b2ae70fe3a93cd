//! Timestamps in demand files. Only their order and distance matter, so one with no zone is taken as UTC.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};

/// A moment in Unix seconds, as read with the day first and with the month first. They differ only for dates like
/// `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Moment {
    pub day_first: Option<f64>,
    pub month_first: Option<f64>,
}

pub(super) fn parse(cell: &str) -> Moment {
    let certain = |seconds| Moment { day_first: Some(seconds), month_first: Some(seconds) };
    if let Some(number) = cell.parse::<f64>().ok().filter(|number| (0.0..1e20).contains(number)) {
        // Seconds, or their thousandths, millionths or billionths.
        let per_second = [1e9, 1e6, 1e3].into_iter().find(|per_second| number >= 1e8 * per_second);
        return certain(number / per_second.unwrap_or(1.0));
    }
    if let Ok(timestamp) = cell.parse::<Timestamp>() {
        return certain(timestamp.as_duration().as_secs_f64());
    }
    let cell = cell.trim_end_matches("UTC").trim_end_matches("GMT").trim_end();
    let (date, clock) = match cell.split_once([' ', 'T']) {
        Some((date, clock)) if !date.contains(':') => (date.trim_end_matches(','), clock.trim()),
        _ if cell.contains(':') => ("1970-01-01", cell),
        _ => (cell, "0:00"),
    };
    let at = |day_first| Some(midnight(date, day_first)? + time_of_day(clock)?);
    Moment { day_first: at(true), month_first: at(false) }
}

fn midnight(date: &str, day_first: bool) -> Option<f64> {
    let parts: Vec<i16> = date.split(['-', '/', '.']).map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let (year, month, day) = match *parts.as_slice() {
        [year, month, day] if year > 31 => (year, month, day),
        [day, month, year] if day_first || date.contains('.') => (year, month, day),
        [month, day, year] => (year, month, day),
        _ => return None,
    };
    let year = if year < 100 { year + 2000 } else { year };
    let date = Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    Some(DateTime::from(date).duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs_f64())
}

fn time_of_day(clock: &str) -> Option<f64> {
    let clock = clock.to_ascii_lowercase();
    let half_day = [("am", 0.0), ("pm", 43_200.0)].iter().find_map(|&(name, at)| Some((clock.strip_suffix(name)?, at)));
    let seconds = clock_seconds(half_day.map_or(&clock, |(digits, _)| digits.trim_end()))?;
    Some(half_day.map_or(seconds, |(_, start)| start + seconds % 43_200.0))
}

/// The seconds in `H:MM` or `H:MM:SS`.
pub(super) fn clock_seconds(clock: &str) -> Option<f64> {
    let part = |text: &str| text.parse().ok().filter(|number| (0.0..=60.0).contains(number));
    match *clock.split(':').map(part).collect::<Option<Vec<f64>>>()? {
        [hours, minutes] => Some(hours * 3600.0 + minutes * 60.0),
        [hours, minutes, seconds] => Some(hours * 3600.0 + minutes * 60.0 + seconds),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_reads_alike_in_every_spelling() {
        let moment = Some(1_706_792_700.0);
        for cell in [
            "1706792700",
            "1706792700000",
            "2024-02-01T13:05:00Z",
            "2024-02-01 14:05:00+01:00",
            "2024-02-01 13:05:00.000000",
            "2024/2/1 1:05 PM",
            "01.02.2024 13:05 UTC",
        ] {
            assert_eq!(parse(cell), Moment { day_first: moment, month_first: moment }, "{cell}");
        }
        assert_eq!(parse("01/02/2024 13:05").day_first, moment);
        assert_eq!(parse("2/1/24 13:05").month_first, moment);
        assert_eq!(parse("13/02/2024").month_first, None);
        assert_eq!(parse("yesterday"), Moment { day_first: None, month_first: None });
    }
}
