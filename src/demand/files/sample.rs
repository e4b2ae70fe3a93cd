//! From a row's cells to a sample of traffic.

use std::cell::OnceCell;
use std::collections::HashSet;

use ipnet::IpNet;

use super::error::{RowFault, bad, quoted};
use super::number::{self, WrittenNumber, whole_number};
use super::rows::{FileLayout, FileRow};
use super::unit::{self, Unit};
use super::{destination, time};
use crate::settings::DecimalMark;

/// Far above any network, and far below where sums would overflow.
const LARGEST: f64 = 1e24;
const DATE_ADVICE: &str = "write dates like 2024-01-31";

/// One row's traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sample {
    pub prefix: IpNet,
    pub amount: Amount,
    /// In Unix seconds.
    pub time: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Amount {
    Bps(f64),
    Bits { bits: f64, over: CountedTime },
}

impl Amount {
    /// Its size, to compare with others of the same file.
    pub fn size(self) -> f64 {
        match self {
            Amount::Bps(size) | Amount::Bits { bits: size, .. } => size,
        }
    }
}

/// The seconds that a count of bytes covers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum CountedTime {
    Stated(f64),
    /// From the start of pmacct's period to the moment that it wrote the row.
    UntilWritten(f64),
    Unknown,
}

/// Reads the rows of one file. A cell with two readings is settled by the file's other cells.
pub(super) struct SampleReader<'a> {
    text: &'a str,
    layout: &'a FileLayout,
    decimal_mark: Option<DecimalMark>,
    habits: OnceCell<FileHabits>,
}

/// What a file's unambiguous cells show.
#[derive(Default)]
struct FileHabits {
    point: bool,
    comma: bool,
    day_first: bool,
    month_first: bool,
    /// Up to two of the dates that could be read either way. One alone does no harm.
    unclear_dates: HashSet<u64>,
    /// Some time is not a spreadsheet's count of days, or one that is has a time of day.
    times_beside_serials: bool,
    serial_fractions: bool,
    repeats_prefixes: bool,
    first_time: Option<String>,
    times_differ: bool,
}

impl<'a> SampleReader<'a> {
    pub fn new(text: &'a str, layout: &'a FileLayout, decimal_mark: Option<DecimalMark>) -> Self {
        SampleReader { text, layout, decimal_mark, habits: OnceCell::new() }
    }

    pub fn read(&self, row: &FileRow) -> Result<Sample, RowFault> {
        let prefix = destination::read(row)?;
        let (value, unit) = self.amount(row)?;
        let sampling_rate = match row.columns.sampling_rate.map_or("", |column| row.cell(column)) {
            "" => 1,
            cell => whole_number(cell).ok_or_else(|| bad(cell, "is not a sampling rate like 1000"))?,
        };
        let scaled = |factor: f64| {
            Some(value * factor * f64::from(sampling_rate.max(1)))
                .filter(|&scaled| scaled <= LARGEST)
                .ok_or_else(|| bad(row.cell(row.columns.amount), "is too large"))
        };
        // A series repeats its prefixes, or has a file for each time. Other dates under a strange heading are remarks.
        let is_remark = row.columns.start_is_guessed && !self.habits().repeats_prefixes && self.habits().times_differ;
        let time = match start_cell(row).filter(|_| !is_remark).map(|cell| self.moment(&cell)).transpose() {
            // Where each prefix has one rate, a column of dates is only a remark.
            Err(_) if matches!(unit, Unit::Rate(_)) && !self.habits().repeats_prefixes => None,
            Err(_) if row.columns.start_is_guessed && !self.habits().repeats_prefixes => None,
            time => time?,
        };
        let amount = match unit {
            Unit::Rate(bps) => match row.columns.has_flow_detail.then(|| self.span(row, time)) {
                Some(Ok(over @ CountedTime::Stated(seconds))) if row.columns.heading_interval.is_none() => {
                    Amount::Bits { bits: scaled(bps)? * seconds, over }
                }
                _ => Amount::Bps(scaled(bps)?),
            },
            Unit::Volume(bits) => Amount::Bits { bits: scaled(bits)?, over: self.span(row, time)? },
            Unit::Unclear => {
                let advice = "write it like `Mbit/s` or `Mbyte/s`";
                return Err(RowFault::Ambiguous(format!("the unit could mean bits or bytes; {advice}")));
            }
        };
        Ok(Sample { prefix, amount, time })
    }

    fn amount(&self, row: &FileRow) -> Result<(f64, Unit), RowFault> {
        let columns = row.columns;
        let cell = row.cell(columns.amount);
        let (number, suffix) = number::split(cell).ok_or_else(|| bad(cell, "is not an amount of traffic"))?;
        let named = columns.unit_column.filter(|_| suffix.is_empty()).map_or(suffix, |column| row.cell(column));
        let unit = match (unit::multiple(named), columns.unit) {
            (_, Some(unit)) if named.is_empty() => unit,
            (_, None) if named.is_empty() => {
                let advice = "name the column `bps`, `Mbps` or `bytes`, or put a unit in each cell";
                return Err(RowFault::Ambiguous(format!("{} has no unit; {advice}", quoted(cell))));
            }
            (Some(factor), None) => Unit::Rate(factor),
            (Some(factor), Some(Unit::Rate(base @ (1.0 | 8.0)))) => Unit::Rate(factor * base),
            (Some(factor), Some(Unit::Volume(base @ (1.0 | 8.0)))) => Unit::Volume(factor * base),
            (Some(_), Some(_)) => {
                return Err(bad(cell, "has a multiple, and so has its heading; write the whole unit"));
            }
            (None, _) => {
                unit::traffic(&named.replace(' ', "")).ok_or_else(|| bad(named, "is not a unit of traffic"))?
            }
        };
        match (self.settle(row, columns.amount, number), number) {
            // Bytes come whole.
            (Err(_), WrittenNumber::Either { point, comma }) if unit == Unit::Volume(8.0) => {
                Ok((point.max(comma), unit))
            }
            (value, _) => Ok((value?, unit)),
        }
    }

    fn settle(&self, row: &FileRow, column: usize, number: WrittenNumber) -> Result<f64, RowFault> {
        let (point, comma) = match number {
            WrittenNumber::Plain(value) | WrittenNumber::Marked(value, _) => return Ok(value),
            WrittenNumber::Either { point, .. } if row.is_json_number(column) => return Ok(point),
            WrittenNumber::Either { point, comma } => (point, comma),
        };
        let shown = || match (self.habits().point, self.habits().comma) {
            (true, false) => Some(DecimalMark::Point),
            (false, true) => Some(DecimalMark::Comma),
            // Where commas separate cells, a point is a decimal point.
            (false, false) if point < comma && self.layout.separator().is_none_or(|separator| separator == b',') => {
                Some(DecimalMark::Point)
            }
            _ => None,
        };
        match self.decimal_mark.or_else(shown) {
            Some(DecimalMark::Point) => Ok(point),
            Some(DecimalMark::Comma) => Ok(comma),
            None => Err(RowFault::Ambiguous(format!(
                "{} is ambiguous: it could be {point} or {comma}; drop the thousands marks, or give the decimal mark \
                 (`demand.decimal_mark`, or `inspect --decimal-mark`)",
                quoted(row.cell(column))
            ))),
        }
    }

    fn moment(&self, cell: &str) -> Result<f64, RowFault> {
        if let Some(seconds) = time::spreadsheet_serial(cell).filter(|_| !self.habits().times_beside_serials) {
            let why = || format!("{} is ambiguous: it could count seconds or days; {DATE_ADVICE}", quoted(cell));
            return Some(seconds).filter(|_| self.habits().serial_fractions).ok_or_else(|| RowFault::Ambiguous(why()));
        }
        let time::RowTime { day_first, month_first } = time::parse(cell);
        match (day_first, month_first) {
            (Some(day_first), Some(month_first)) if day_first != month_first => match self.habits() {
                FileHabits { day_first: false, month_first: true, .. } => Ok(month_first),
                FileHabits { day_first: true, month_first: false, .. } => Ok(day_first),
                FileHabits { day_first: false, unclear_dates, .. } if unclear_dates.len() < 2 => Ok(day_first),
                _ => Err(RowFault::Ambiguous(format!(
                    "{} is ambiguous: the day or the month could come first; {DATE_ADVICE}",
                    quoted(cell)
                ))),
            },
            _ => day_first.or(month_first).ok_or_else(|| bad(cell, "is not a time like 2024-01-31 12:00:00")),
        }
    }

    fn span(&self, row: &FileRow, start: Option<f64>) -> Result<CountedTime, RowFault> {
        let columns = row.columns;
        let stated = |seconds: Option<f64>, column| {
            // A flow of one packet takes no time.
            let shortest = if start.is_some() { 0.0 } else { 1e-3 };
            let seconds = seconds.filter(|seconds| (shortest..1e9).contains(seconds));
            seconds
                .map(CountedTime::Stated)
                .ok_or_else(|| bad(row.cell(column), "leaves no time for the bytes to be sent in"))
        };
        if let Some((column, unit)) = columns.interval {
            let cell = row.cell(column);
            let seconds = match number::split(cell) {
                Some((number, "")) => Some(self.settle(row, column, number)? * unit),
                _ if cell.matches(':').count() == 2 => time::clock_seconds(cell),
                _ => humantime::parse_duration(cell).ok().map(|duration| duration.as_secs_f64()),
            };
            return stated(seconds, column);
        }
        match (start, columns.end, columns.heading_interval, columns.written) {
            (Some(start), Some(end), ..) => stated(Some(self.moment(&dated(row, end))? - start), end),
            (_, _, Some(seconds), _) => Ok(CountedTime::Stated(seconds)),
            (Some(start), _, _, Some(written)) => {
                Ok(CountedTime::UntilWritten(self.moment(row.cell(written))? - start))
            }
            _ => Ok(CountedTime::Unknown),
        }
    }

    /// Takes a pass over the file, which most files never need.
    fn habits(&self) -> &FileHabits {
        self.habits.get_or_init(|| {
            let mut habits = FileHabits::default();
            let mut prefixes = HashSet::new();
            // The pass that reads the samples reports any error.
            let _ = self.layout.each_row(self.text, &mut |_, row| {
                if let Some((prefix, row)) = row.ok().and_then(|row| Some((destination::read(&row).ok()?, row))) {
                    habits.repeats_prefixes |= !prefixes.insert(prefix);
                    habits.note(&row);
                }
                Ok(())
            });
            habits
        })
    }
}

impl FileHabits {
    fn note(&mut self, row: &FileRow) {
        let amount = row.columns.amount;
        match number::split(row.cell(amount)).filter(|_| !row.is_json_number(amount)) {
            Some((WrittenNumber::Marked(_, DecimalMark::Point), _)) => self.point = true,
            Some((WrittenNumber::Marked(_, DecimalMark::Comma), _)) => self.comma = true,
            _ => {}
        }
        let Some(cell) = start_cell(row) else { return };
        self.times_differ |= *self.first_time.get_or_insert_with(|| cell.clone()) != cell;
        let time::RowTime { day_first, month_first } = time::parse(&cell);
        match time::spreadsheet_serial(&cell) {
            Some(seconds) => self.serial_fractions |= seconds % 86_400.0 != 0.0,
            None => self.times_beside_serials |= day_first.or(month_first).is_some(),
        }
        match (day_first, month_first) {
            (Some(_), None) => self.day_first = true,
            (None, Some(_)) => self.month_first = true,
            (Some(seconds), Some(_)) if self.unclear_dates.len() < 2 => {
                self.unclear_dates.insert(seconds as u64 / 86_400);
            }
            _ => {}
        }
    }
}

fn start_cell(row: &FileRow) -> Option<String> {
    let columns = row.columns;
    columns.start.or(columns.end).or(columns.date).map(|column| dated(row, column))
}

/// A time of day with the row's date, where that has a column of its own.
fn dated(row: &FileRow, column: usize) -> String {
    let cell = row.cell(column);
    match row.columns.date.filter(|&date| date != column && cell.find(':').is_some_and(|colon| colon <= 2)) {
        Some(date) => format!("{} {cell}", row.cell(date)),
        None => cell.to_owned(),
    }
}
