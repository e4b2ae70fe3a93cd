//! From a row's cells to a sample of traffic.

use std::cell::OnceCell;

use ipnet::IpNet;

use super::error::{RowFault, bad, quoted};
use super::habits::{self, FileHabits};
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
    /// Differs between the routers or ports in one file.
    pub meter: u32,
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
    /// As long as the bytes take at the row's own bit/s.
    AtRate(f64),
    Unknown,
}

/// Reads the rows of one file. A cell with two readings is settled by the file's other cells.
pub(super) struct SampleReader<'a> {
    text: &'a str,
    layout: &'a FileLayout,
    decimal_mark: Option<DecimalMark>,
    habits: OnceCell<FileHabits>,
    time_choice: OnceCell<Option<usize>>,
}

impl<'a> SampleReader<'a> {
    pub fn new(text: &'a str, layout: &'a FileLayout, decimal_mark: Option<DecimalMark>) -> Self {
        SampleReader { text, layout, decimal_mark, habits: OnceCell::new(), time_choice: OnceCell::new() }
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
        let time = match self.start_cell(row)?.filter(|_| !is_remark).map(|cell| self.moment(&cell)).transpose() {
            // Where each prefix has one rate, a column of dates is only a remark.
            Err(_) if matches!(unit, Unit::Rate(_)) && !self.habits().repeats_prefixes => None,
            Err(_) if row.columns.start_is_guessed && !self.habits().repeats_prefixes => None,
            time => time?,
        };
        let amount = match unit {
            Unit::Rate(bps) => self.rate_or_flow(row, time, scaled(bps)?, sampling_rate),
            Unit::Volume(bits) => Amount::Bits { bits: scaled(bits)?, over: self.span(row, time)? },
            Unit::Unclear(why) => return Err(RowFault::Ambiguous(why.to_owned())),
        };
        Ok(Sample { prefix, amount, time, meter: row.meter() })
    }

    /// A flow's rate holds only while it lasts, so its bytes are kept where the row shows them.
    fn rate_or_flow(&self, row: &FileRow, time: Option<f64>, bps: f64, sampling_rate: u32) -> Amount {
        let columns = row.columns;
        let stated_bits = columns.bytes.and_then(|(column, unit)| match number::split(row.cell(column))? {
            (WrittenNumber::Plain(count), "") => Some(count * unit * f64::from(sampling_rate.max(1))),
            _ => None,
        });
        if let Some(bits) = stated_bits.filter(|&bits| bits <= LARGEST) {
            return Amount::Bits { bits, over: CountedTime::AtRate(bps) };
        }
        match (columns.has_flow_detail && columns.heading_interval.is_none()).then(|| self.span(row, time)) {
            Some(Ok(over @ CountedTime::Stated(seconds))) => Amount::Bits { bits: bps * seconds, over },
            _ => Amount::Bps(bps),
        }
    }

    /// The traffic of a row that is left out, as [`Amount::size`] would give it.
    pub fn size(&self, row: &FileRow) -> Option<f64> {
        match self.amount(row).ok()? {
            (value, Unit::Rate(factor) | Unit::Volume(factor)) => Some(value * factor),
            (_, Unit::Unclear(_)) => None,
        }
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
            (Some(factor), Some(unit)) => unit
                .times(factor)
                .ok_or_else(|| bad(cell, "has a multiple, and so has its heading; write the whole unit"))?,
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
            let shortest = if start.is_some() || columns.has_flow_detail { 0.0 } else { 1e-3 };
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
        // An end with no start beside it is the row's time.
        let end = columns.end.filter(|_| columns.start.or(columns.date).is_some());
        match (start, end, columns.heading_interval, columns.written) {
            // pmacct gives a sampled packet no end.
            (Some(1e9..), Some(end), ..)
                if row.cell(end).starts_with("0000-") || row.cell(end).starts_with("1970-") =>
            {
                Ok(CountedTime::Stated(0.0))
            }
            (Some(start), Some(end), ..) => stated(Some(self.moment(&row.dated(end))? - start), end),
            (_, _, Some(seconds), _) => Ok(CountedTime::Stated(seconds)),
            (Some(start), _, _, Some(written)) => {
                Ok(CountedTime::UntilWritten(self.moment(row.cell(written))? - start))
            }
            _ => Ok(CountedTime::Unknown),
        }
    }

    fn start_cell(&self, row: &FileRow) -> Result<Option<String>, RowFault> {
        if row.columns.other_times.is_empty() {
            return Ok(row.start_cell(0));
        }
        let why = "no one column tells its periods apart; write each row's date and time in a column named `time`";
        Ok(row.start_cell(self.time_choice().ok_or_else(|| RowFault::Ambiguous(why.to_owned()))?))
    }

    fn time_choice(&self) -> Option<usize> {
        *self.time_choice.get_or_init(|| habits::choose_time(self.text, self.layout))
    }

    fn habits(&self) -> &FileHabits {
        self.habits.get_or_init(|| FileHabits::of(self.text, self.layout, || self.time_choice().unwrap_or(0)))
    }
}
