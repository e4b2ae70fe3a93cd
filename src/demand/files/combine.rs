//! From the samples of all files to one rate for each prefix.
//!
//! Rows without a time add up. Rows with one are grouped into periods, in which a prefix with no row was idle, and the
//! statistic is taken over the periods.

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};
use ipnet::IpNet;

use super::error::{DemandError, RefusalCause};
use super::read::MAX_ROWS;
use super::sample::{Amount, CountedTime, Sample};
use crate::demand::Period;
use crate::demand::statistic::summarise;
use crate::settings::DemandSettings;

/// Samples of one prefix from two files or meters belong to one period if they are closer than this.
const SAME_PERIOD_SECONDS: f64 = 30.0;
/// A row that pmacct wrote later than this after its period began is from a replay, and says nothing of its length.
const MAX_PMACCT_PERIOD_SECONDS: f64 = 2.0 * 3600.0;

/// A sample, and the position of its file.
type FiledSample = (usize, Sample);

/// Bit/s by prefix, sorted.
type Rates = Vec<(IpNet, f64)>;

/// Returns the rates and every period, or an error with the position of the file at fault.
pub(super) fn combine(
    samples: Vec<FiledSample>,
    settings: &DemandSettings,
) -> Result<(Rates, Vec<Period>), (usize, DemandError)> {
    let (mut timed, untimed): (Vec<FiledSample>, Vec<FiledSample>) =
        samples.into_iter().partition(|(_, sample)| sample.time.is_some());
    let given = settings.file_interval.map(|interval| interval.as_secs_f64());
    let mut rates = Vec::with_capacity(untimed.len());
    for (file, sample) in untimed {
        rates.push((sample.prefix, rate(&sample, given).ok_or_else(|| (file, no_interval()))?));
    }
    timed.sort_by(|a, b| time(a).total_cmp(&time(b)));
    let interval = given.or_else(|| usual_gap(&timed)).or_else(|| until_written(&timed));
    let newest = timed.last().map_or(0.0, time);
    let mut series = Vec::new();
    let mut too_old = 0;
    for samples in periods(&timed, interval) {
        let rate_of = |(file, sample): &FiledSample| match rate(sample, interval) {
            Some(rate) => Ok((sample.prefix, rate)),
            None => Err((*file, no_interval())),
        };
        let rates = add_up(samples.iter().map(rate_of).collect::<Result<_, _>>()?);
        series.push(Period { start: samples.first().map_or(0.0, time), rates });
        let age = newest - samples.last().map_or(0.0, time);
        too_old += usize::from(settings.window.is_some_and(|window| age >= window.as_secs_f64()));
    }
    let summary = summarise_periods(&series[too_old..], settings);
    // Rows without a time hold in every period, unless there would then be more rows than files may have.
    if rates.len().saturating_mul(series.len()) > MAX_ROWS {
        series.clear();
    }
    for period in series.iter_mut().filter(|_| !rates.is_empty()) {
        period.rates = add_up([&period.rates[..], &rates].concat());
    }
    rates.extend(summary);
    Ok((add_up(rates), series))
}

pub(in crate::demand) fn summarise_periods(periods: &[Period], settings: &DemandSettings) -> Rates {
    let mut rows: Rates = periods.iter().flat_map(|period| period.rates.iter().copied()).collect();
    rows.sort_by_key(|&(prefix, _)| prefix);
    let of_prefix = |rows: &[(IpNet, f64)]| {
        let mut values: Vec<f64> = rows.iter().map(|&(_, rate)| rate).collect();
        (rows[0].0, summarise(settings.statistic, &mut values, periods.len()))
    };
    rows.chunk_by(|(a, _), (b, _)| a == b).map(of_prefix).collect()
}

/// Sorts by key, and adds the rates of equal keys.
pub(in crate::demand) fn add_up<K: Ord + Copy>(mut rates: Vec<(K, f64)>) -> Vec<(K, f64)> {
    rates.sort_by_key(|&(key, _)| key);
    rates.dedup_by(|(key, rate), (kept_key, kept)| {
        *kept += if key == kept_key { *rate } else { 0.0 };
        key == kept_key
    });
    rates
}

fn time((_, sample): &FiledSample) -> f64 {
    sample.time.unwrap_or_default()
}

fn seconds(sample: &Sample, interval: Option<f64>) -> Option<f64> {
    match sample.amount {
        Amount::Bps(_) => None,
        Amount::Bits { over: CountedTime::Stated(seconds), .. } => Some(seconds).filter(|&seconds| seconds > 0.0),
        Amount::Bits { .. } => interval,
    }
}

fn rate(sample: &Sample, interval: Option<f64>) -> Option<f64> {
    match sample.amount {
        Amount::Bps(rate) => Some(rate),
        Amount::Bits { bits, .. } => Some(bits / seconds(sample, interval)?),
    }
}

fn no_interval() -> DemandError {
    RefusalCause::Ambiguous.error(
        "it counts bytes but does not say over what time; add an `interval` column, or give the time \
         (`demand.file_interval`, or `inspect --interval`)",
    )
}

/// The time from each of these to the next.
pub(super) fn gaps(times: impl Iterator<Item = f64> + Clone) -> impl Iterator<Item = f64> {
    times.clone().zip(times.skip(1)).map(|(earlier, later)| later - earlier)
}

/// The median time from one period to the next, if it could be a polling interval.
pub(super) fn usual_gap(timed: &[FiledSample]) -> Option<f64> {
    let starts: Vec<f64> = periods(timed, None).iter().filter_map(|period| period.first()).map(time).collect();
    let mut gaps: Vec<f64> = gaps(starts.iter().copied()).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get(gaps.len().checked_sub(1)? / 2).copied().filter(|&gap| gap >= 1.0)
}

fn until_written(timed: &[FiledSample]) -> Option<f64> {
    let seconds = timed.iter().filter_map(|(_, sample)| match sample.amount {
        Amount::Bits { over: CountedTime::UntilWritten(seconds), .. }
            if (1.0..=MAX_PMACCT_PERIOD_SECONDS).contains(&seconds) =>
        {
            Some(seconds)
        }
        _ => None,
    });
    seconds.max_by(f64::total_cmp)
}

/// Cuts samples, sorted by time, into periods. A poller stamps each row of one round a little later than the last, so a
/// period ends only when a prefix comes round again or its interval is over.
fn periods(timed: &[FiledSample], interval: Option<f64>) -> Vec<&[FiledSample]> {
    let mut periods = Vec::new();
    let (mut seen_series, mut seen_prefixes) = (HashSet::new(), HashSet::new());
    let (mut start, mut end) = (0, 0);
    // Routers may be polled minutes apart, and each still once a period.
    let round_seconds = shortest_round(timed).map_or(0.0, |round| round * 0.95).max(SAME_PERIOD_SECONDS);
    for moment in timed.chunk_by(|a, b| time(a) == time(b)) {
        let elapsed = time(&moment[0]) - time(&timed[start]);
        let ends_period = |filed: &FiledSample| match seconds(&filed.1, interval) {
            _ if seen_series.contains(&series(filed)) => true,
            Some(seconds) => elapsed >= seconds * 0.95,
            None => seen_prefixes.contains(&filed.1.prefix) && elapsed >= round_seconds,
        };
        if end > start && moment.iter().any(ends_period) {
            periods.push(&timed[start..end]);
            (seen_series, seen_prefixes) = (HashSet::new(), HashSet::new());
            start = end;
        }
        seen_series.extend(moment.iter().map(series));
        seen_prefixes.extend(moment.iter().map(|(_, sample)| sample.prefix));
        end += moment.len();
    }
    periods.extend(Some(&timed[start..]).filter(|period| !period.is_empty()));
    periods
}

/// What the samples of one prefix from one router share.
fn series(&(file, sample): &FiledSample) -> (usize, u32, IpNet) {
    (file, sample.meter, sample.prefix)
}

/// The least time in which a series comes round again, if there are several files or meters.
fn shortest_round(timed: &[FiledSample]) -> Option<f64> {
    let (first_file, first) = timed.first()?;
    timed.iter().find(|(file, sample)| (file, sample.meter) != (first_file, first.meter))?;
    let mut latest = HashMap::new();
    let rounds = timed.iter().filter_map(|filed| Some(time(filed) - latest.insert(series(filed), time(filed))?));
    rounds.filter(|&round| round > 0.0).min_by(f64::total_cmp)
}
