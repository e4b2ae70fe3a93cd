//! Which column holds what, judged from the headings and, where they are unfamiliar, from the first row.

use super::error::quoted;
use super::heading::{DESTINATION, Heading};
use super::unit::Unit;
use super::{destination, number, time};

const START: &[&str] = &["timestamp", "time", "ts", "datetime", "stamp", "start", "inserted", "from", "epoch", "begin"];
const END: &[&str] = &["end", "stop", "until", "to"];
const INTERVAL: &[&str] = &["interval", "duration", "period", "seconds", "secs", "sec", "minutes", "hours", "days"];
const INTERVAL_UNITS: &[&str] = &["ms", "milliseconds", "s", "min", "mins", "h", "in"];
const TIME_FILLER: &[&str] = &["date", "utc", "unix", "s", "ms", "sample", "period", "interval", "bin", "ns", "flow"];
/// Beside `first` and `last`.
const SEEN: &[&str] = &["seen", "switched", "t", "time", "date"];
/// Plain numbers under these count periods.
const PERIOD: &[&str] = &["t", "time", "bucket", "slot", "bin", "step", "tick", "minute", "hour"];
/// What single flows have, or sums of them.
const FLOW_DETAIL: &[&str] = &["flows", "proto", "protocol", "port", "bpp"];
const SAMPLING: &[&str] = &["sampling", "sample", "sampler"];
const MAX_OTHER_TIMES: usize = 4;

/// The positions of the columns that matter.
#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    pub prefix: usize,
    /// The destination's address, for rows whose prefix is unknown.
    pub address: Option<usize>,
    pub length: Option<usize>,
    pub amount: usize,
    /// The unit in the amount's heading.
    pub unit: Option<Unit>,
    pub unit_column: Option<usize>,
    /// Bytes beside a rate, with the bits in their unit. The two together show how long the row lasted.
    pub bytes: Option<(usize, f64)>,
    /// Which router or port a row is from.
    pub meters: Vec<usize>,
    pub sampling_rate: Option<usize>,
    pub date: Option<usize>,
    pub start: Option<usize>,
    /// Only its values make `start` a time, so it may be a mere remark.
    pub start_is_guessed: bool,
    /// Columns that may tell the periods apart where `start` does not.
    pub other_times: Vec<usize>,
    /// The rows may be flows, each with a time of its own.
    pub has_flow_detail: bool,
    pub end: Option<usize>,
    /// When pmacct wrote the row.
    pub written: Option<usize>,
    /// With the seconds in its unit.
    pub interval: Option<(usize, f64)>,
    /// The seconds in a heading like `bytes per 5 min`.
    pub heading_interval: Option<f64>,
    /// Columns that are passed over, though they may matter.
    pub remarks: Vec<String>,
}

/// Why headings are not a header.
#[derive(Debug)]
pub(super) enum NoHeader {
    NoPrefix,
    NoTraffic,
    Ambiguous(String),
}

/// The position of the heading with the highest rank, or what to say if two share it.
fn best<'a, R: Ord>(
    headings: &[Heading<'a>],
    what: &str,
    rank: impl Fn(&Heading<'a>) -> Option<R>,
) -> Option<Result<usize, NoHeader>> {
    let top = headings.iter().filter_map(&rank).max()?;
    let mut best = headings.iter().enumerate().filter(|(_, heading)| rank(heading).as_ref() == Some(&top));
    let (position, first) = best.next()?;
    Some(best.next().map_or(Ok(position), |(_, second)| {
        let (first, second) = (quoted(first.text), quoted(second.text));
        Err(NoHeader::Ambiguous(format!("both {first} and {second} could be the {what}; rename or remove one")))
    }))
}

impl Columns {
    /// `example` is the first row.
    pub fn find(headings: &[&str], example: &[&str]) -> Result<Columns, NoHeader> {
        let headings: Vec<Heading> = headings.iter().copied().map(Heading::new).collect();
        let any = |holds: &dyn Fn(&Heading) -> bool| headings.iter().any(holds);
        let find = |words: &[&str], fillers: &[&[&str]]| headings.iter().position(|heading| heading.is(words, fillers));
        let mut columns = Columns::of_times(&headings, example);
        let is_timed = columns.start.is_some();
        let of_flows = any(&|heading| heading.is_source_address()) || is_timed && find(&["first"], &[SEEN]).is_some();
        columns.has_flow_detail = of_flows || any(&|heading| heading.has(FLOW_DETAIL));
        let has_duration = columns.interval.is_some() || columns.end.is_some();

        // A flow's own rate holds only while it lasts, so its bytes are the better measure.
        let prefers_bytes = columns.has_flow_detail && has_duration;
        let amount_rank = |heading: &Heading| {
            let is_preferred = prefers_bytes && matches!(heading.unit, Some(Unit::Volume(_)));
            Some((is_preferred, heading.amount_rank(of_flows && is_timed)?))
        };
        let amount = best(&headings, "outbound traffic", amount_rank);
        let by_value = || prefix_by_value(&headings, example, *amount.as_ref()?.as_ref().ok()?);
        let prefix = best(&headings, "destination prefix", Heading::prefix_rank).or_else(by_value);
        let prefix = prefix.ok_or(NoHeader::NoPrefix)?;
        let amount = amount.ok_or(NoHeader::NoTraffic)??;
        let prefix = prefix?;

        let mut unit = headings[amount].unit;
        if headings[amount].text.split(|c: char| !c.is_alphanumeric()).any(|word| word == "Bps") {
            // Bytes by the book, but also what `bps` becomes in a header of capitalised words.
            let capitalised = headings[prefix].text.starts_with(char::is_uppercase) && headings[amount].text == "Bps";
            unit = Some(if capitalised { Unit::Rate(1.0) } else { Unit::BITS_OR_BYTES });
        }
        let is_rate = !matches!(unit, Some(Unit::Volume(_)));
        let may_be_own_rate =
            is_rate && headings[amount].is_plain() && (columns.has_flow_detail || has_duration && is_timed);
        let bytes = headings.iter().enumerate().find_map(|(position, heading)| match heading.unit {
            Some(Unit::Volume(bits)) if may_be_own_rate && heading.is_plain() => Some((position, bits)),
            _ => None,
        });
        // The rows of flows, and counts over a stated time, add up whatever other times they carry.
        if columns.has_flow_detail || columns.written.is_some() || has_duration && !is_rate {
            columns.other_times.clear();
        }

        // Only single flows are sure to be unscaled, and elsewhere a `sampling_interval` may be a time.
        let odd_sampling = find(SAMPLING, &[&["rate", "ratio", "factor", "1", "n"]])
            .or(find(&["sampling"], &[&["interval", "packet"]]));
        let sampling_rate = find(&["sampling"], &[&["rate"]]);
        let sampling_rate = sampling_rate.or(odd_sampling.filter(|_| of_flows && is_timed && !is_rate));
        if let Some(position) =
            odd_sampling.filter(|&position| sampling_rate.is_none() && holds_count(example, position))
        {
            let name = quoted(headings[position].text);
            columns
                .remarks
                .push(format!("{name} is passed over; if it should multiply each row, name it `sampling_rate`"));
        }
        if let Some(position) = find(&["direction"], &[]).filter(|_| !of_flows) {
            let name = quoted(headings[position].text);
            columns.remarks.push(format!("{name} is passed over, so rows of inbound traffic would count too"));
        }
        Ok(Columns {
            prefix,
            bytes,
            meters: (0..headings.len()).filter(|&position| !of_flows && headings[position].names_a_meter()).collect(),
            address: headings.iter().position(Heading::is_destination_address).filter(|&address| address != prefix),
            length: headings.iter().position(Heading::is_mask).filter(|&length| length != prefix),
            amount,
            unit,
            unit_column: find(&["unit", "units"], &[]).filter(|_| unit.is_none()),
            sampling_rate: sampling_rate.filter(|_| !headings[amount].includes_sampling()),
            heading_interval: headings[amount].interval(),
            ..columns
        })
    }

    fn of_times(headings: &[Heading], example: &[&str]) -> Columns {
        let find = |words: &[&str], fillers: &[&[&str]]| headings.iter().position(|heading| heading.is(words, fillers));
        let cell = |position: usize| example.get(position).copied().unwrap_or_default();
        let is_interval = |&(position, heading): &(usize, &Heading)| {
            heading.is(INTERVAL, &[INTERVAL_UNITS]) && !time::is_dated(cell(position))
        };
        let interval = headings.iter().enumerate().find(is_interval);
        let interval = interval.map(|(position, heading)| (position, heading.interval().unwrap_or(1.0)));
        let (first, last) = (find(&["first"], &[SEEN]), find(&["last"], &[SEEN]));
        let first = first.filter(|_| last.is_some() || interval.is_some());
        let start = first.or(find(START, &[TIME_FILLER]));
        let end = find(END, &[TIME_FILLER, &["time", "timestamp"]]).or(last.filter(|_| first.is_some()));
        let date = find(&["date", "day"], &[]);
        let written = find(&["updated"], &[&["stamp"]]).filter(|&position| headings[position].has(&["stamp"]));
        let written = written.filter(|_| start.is_some());

        let is_taken =
            |position| [date, start, end, written, interval.map(|(column, _)| column)].contains(&Some(position));
        let holds_time = |&position: &usize| {
            let (heading, cell) = (&headings[position], cell(position));
            let is_number = cell.parse::<f64>().is_ok();
            let is_time = if is_number { time::is_dated(cell) || heading.is(PERIOD, &[]) } else { time::is_time(cell) };
            is_time && !is_taken(position) && !(is_number && heading.counts_something())
        };
        let mut times: Vec<usize> = (0..headings.len()).filter(holds_time).collect();
        // A time of day alone takes its date from another column.
        let has_clock = times.iter().chain(&start).any(|&position| time::is_clock(cell(position)));
        let is_date = |&position: &usize| !cell(position).contains(':') && cell(position).parse::<f64>().is_err();
        let guessed_date = times.iter().copied().find(is_date).filter(|_| has_clock && date.is_none());
        times.retain(|&position| Some(position) != guessed_date);
        let guess = (start.or(end).is_none() && !times.is_empty()).then(|| times.remove(0));
        // A `start` may be that of the whole query, but a `time` is taken at its word.
        let is_open = guess.is_some() || start.is_some_and(|position| headings[position].has(&["start"]));
        times.truncate(if is_open { MAX_OTHER_TIMES } else { 0 });
        Columns {
            date: date.or(guessed_date),
            start: start.or(guess),
            start_is_guessed: guess.is_some() && date.is_none(),
            other_times: times,
            end,
            written,
            interval,
            ..Columns::default()
        }
    }
}

fn holds_count(example: &[&str], position: usize) -> bool {
    example.get(position).and_then(|cell| number::whole_number(cell)) > Some(1)
}

/// The column with a prefix in it, in a row that has a number for its traffic.
fn prefix_by_value(headings: &[Heading], example: &[&str], amount: usize) -> Option<Result<usize, NoHeader>> {
    number::split(example.get(amount).filter(|cell| !destination::is_in(cell))?)?;
    let rank = |heading: &Heading| {
        let cell = example.get(headings.iter().position(|other| std::ptr::eq(other, heading))?)?;
        (destination::is_in(cell) && heading.may_hold_destinations())
            .then(|| (heading.has(DESTINATION), cell.contains('/')))
    };
    best(headings, "destination prefix", rank)
}
