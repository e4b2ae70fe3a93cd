//! Timestamps in demand files. Only their order and distance matter, so one with no zone is taken as UTC.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// A moment in Unix seconds, as read with the day first and with the month first. They differ only for dates like
/// `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct RowTime {
    pub day_first: Option<f64>,
    pub month_first: Option<f64>,
}

pub(super) fn parse(cell: &str) -> RowTime {
    let certain = |seconds| RowTime { day_first: Some(seconds), month_first: Some(seconds) };
    if let Some(seconds) = compact(cell) {
        return certain(seconds);
    }
    if let Some(number) = cell.parse::<f64>().ok().filter(|number| (0.0..1e20).contains(number)) {
        // Seconds, or their thousandths, millionths or billionths.
        let per_second = [1e9, 1e6, 1e3].into_iter().find(|per_second| number >= 1e8 * per_second);
        return certain(number / per_second.unwrap_or(1.0));
    }
    if let Ok(timestamp) = cell.parse::<Timestamp>() {
        return certain(timestamp.as_duration().as_secs_f64());
    }
    let cell = cell.trim_end_matches("UTC").trim_end_matches("GMT").trim_end();
    let clock_start = cell.find(':').map(|colon| cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (date, clock) = match clock_start {
        None => (cell, "0:00"),
        Some(0) => ("1970-01-01", cell),
        Some(start) => (cell[..start].trim_end_matches([' ', ',', 'T']), &cell[start..]),
    };
    let at = |day_first| Some(midnight(date, day_first)? + time_of_day(clock)?);
    RowTime { day_first: at(true), month_first: at(false) }
}

/// Whether a cell reads as a date, a time of day or both.
pub(super) fn is_time(cell: &str) -> bool {
    let RowTime { day_first, month_first } = parse(cell);
    day_first.or(month_first).is_some()
}

/// Whether a cell is a time from 2001 to 2096, which a duration or a small number is not.
pub(super) fn is_dated(cell: &str) -> bool {
    let RowTime { day_first, month_first } = parse(cell);
    let with_time_of_day = spreadsheet_serial(cell).filter(|seconds| seconds % 86_400.0 != 0.0);
    with_time_of_day.or(day_first).or(month_first).is_some_and(|seconds| (1e9..4e9).contains(&seconds))
}

/// A spreadsheet's days since 1900, for the years 2000 to 2099.
pub(super) fn spreadsheet_serial(cell: &str) -> Option<f64> {
    let days = cell.replace(',', ".").parse().ok().filter(|days| (36_526.0..73_051.0).contains(days));
    days.map(|days: f64| ((days - 25_569.0) * 86_400.0).round())
}

/// `20240131`, with or without `1200` or `120000` after it.
fn compact(cell: &str) -> Option<f64> {
    let fits = matches!(cell.len(), 8 | 12 | 14) && cell.starts_with("20") && cell.bytes().all(|b| b.is_ascii_digit());
    let digits = fits.then(|| format!("{cell:0<14}"))?;
    DateTime::strptime("%Y%m%d%H%M%S", digits).ok().map(unix_seconds)
}

fn unix_seconds(time: DateTime) -> f64 {
    time.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs_f64()
}

fn midnight(date: &str, day_first: bool) -> Option<f64> {
    let parts: Vec<&str> = date.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).collect();
    let month_name = |part: &str| (1..).zip(MONTHS).find(|(_, name)| part.to_lowercase().starts_with(name));
    let (year, month, day) = match *parts.as_slice() {
        [year, month, day] if year.len() == 4 && month_name(year).is_none() => (year, month, day),
        [month, day, year] if month_name(month).is_some() => (year, month, day),
        [day, month, year] if day_first || date.contains('.') || month_name(month).is_some() => (year, month, day),
        [month, day, year] => (year, month, day),
        _ => return None,
    };
    let year = year.parse().ok().map(|year: i16| if year < 100 { year + 2000 } else { year })?;
    let month = month.parse().ok().or_else(|| Some(month_name(month)?.0))?;
    Date::new(year, month, day.parse().ok()?).ok().map(|date| unix_seconds(date.into()))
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
            "1 Feb 2024 13:05:00",
            "February 1, 2024, 1:05 pm",
            "202402011305",
        ] {
            assert_eq!(parse(cell), RowTime { day_first: moment, month_first: moment }, "{cell}");
        }
        assert_eq!(parse("01/02/2024 13:05").day_first, moment);
        assert_eq!(parse("2/1/24 13:05").month_first, moment);
        assert_eq!(spreadsheet_serial("45323.545139"), moment);
        assert_eq!(parse("13/02/2024").month_first, None);
        assert_eq!(parse("yesterday"), RowTime { day_first: None, month_first: None });
    }
}
