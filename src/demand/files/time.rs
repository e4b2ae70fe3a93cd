//! Timestamps in demand files. Only their order and distance matter, so one with no offset is taken as UTC.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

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
    let clock_start = cell.find(':').map(|colon| cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (date, rest) = cell.split_at(clock_start.unwrap_or(cell.len()));
    let read = || {
        let (seconds, year) = if rest.is_empty() { (0.0, "") } else { clock_and_year(rest)? };
        let date = date.trim_end_matches([' ', ',', 'T', '@', '_']);
        let date = if date.is_empty() && !rest.is_empty() { "1970-01-01".to_owned() } else { format!("{date} {year}") };
        let at = |day_first| Some(midnight(&date, day_first)? + seconds);
        Some(RowTime { day_first: at(true), month_first: at(false) })
    };
    read().unwrap_or(RowTime { day_first: None, month_first: None })
}

/// Whether a cell starts with a time of day, and so has no date.
pub(super) fn is_clock(cell: &str) -> bool {
    cell.find(':').is_some_and(|colon| colon <= 2)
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

/// `20240131`, with or without `1200` or `120000` after it, and with or without the marks of a file's name.
fn compact(cell: &str) -> Option<f64> {
    let cell = cell.starts_with("20").then(|| cell.replace(['-', '_'], ""))?;
    let fits = matches!(cell.len(), 8 | 12 | 14) && cell.bytes().all(|b| b.is_ascii_digit());
    let digits = fits.then(|| format!("{cell:0<14}"))?;
    DateTime::strptime("%Y%m%d%H%M%S", digits).ok().map(unix_seconds)
}

fn unix_seconds(time: DateTime) -> f64 {
    time.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs_f64()
}

fn midnight(date: &str, day_first: bool) -> Option<f64> {
    let is_weekday =
        |part: &str| WEEKDAYS.iter().any(|day| part.get(..3).is_some_and(|own| own.eq_ignore_ascii_case(day)));
    let parts: Vec<&str> =
        date.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty() && !is_weekday(part)).collect();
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

/// The seconds since midnight in UTC, and the year if that follows, as in `1:05 PM +0100 CET 2024`.
fn clock_and_year(text: &str) -> Option<(f64, &str)> {
    let after = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == ':' || c == '.');
    let (mut seconds, mut year) = (clock_seconds(text.strip_suffix(after)?)?, "");
    for word in after.split_whitespace().take_while(|word| !word.starts_with('(')) {
        let digits = word.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        if let Some(half) = ["am", "pm"].iter().position(|half| half.eq_ignore_ascii_case(word)) {
            seconds = seconds % 43_200.0 + 43_200.0 * half as f64;
        } else if let Some((sign @ ("+" | "-"), offset)) = digits.split_at_checked(1) {
            let number: u16 = offset.replace(':', "").parse().ok()?;
            let minutes = f64::from(if offset.len() > 2 { number / 100 * 60 + number % 100 } else { number * 60 });
            seconds -= 60.0 * if sign == "-" { -minutes } else { minutes };
        } else if word.len() == 4 && word.parse::<u16>().is_ok() {
            year = word;
        } else if !digits.is_empty() || word.contains(char::is_lowercase) {
            return None;
        }
    }
    Some((seconds, year))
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
            "20240201-1305",
            "Thu, 01 Feb 2024 14:05:00 +0100",
            "Thu Feb  1 13:05:00 UTC 2024",
            "2024-02-01 08:05:00 -0500 EST",
            "Thu Feb 01 2024 14:05:00 GMT+0100 (Central European Time)",
            "Feb 1, 2024 @ 13:05:00.000",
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
