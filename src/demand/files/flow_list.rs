//! Files whose rows are flows, or sums of flows, each with a time of its own.
//!
//! A flow's rate holds only while it lasts, so rates must not be added up. The file's bytes are spread over the whole
//! time that it covers instead, which makes it one period.

use foldhash::HashSet;

use super::combine::{gaps, usual_gap};
use super::error::{DemandError, RefusalCause};
use super::sample::{Amount, CountedTime, Sample};

/// Periods may be this many times longer than one another before the rows look like flows.
const MAX_DURATION_SPREAD: f64 = 10.0;
/// Collectors do not cut periods shorter than this.
const SHORTEST_PERIOD_SECONDS: f64 = 30.0;
/// Routers usually report a long flow this often.
const ACTIVE_TIMEOUT_SECONDS: f64 = 60.0;
/// A few flows with a broken clock say nothing of the time that a file covers.
const STRAY_SHARE: f64 = 0.01;
const STRAY_SECONDS: f64 = 86_400.0;
/// Fewer flows than this may well fill only a part of their period.
const MANY_FLOWS: usize = 20;
const ADVICE: &str = "(`demand.file_interval`, or `inspect --interval`)";

/// Makes one period of `samples` if they are flows. `given` is the operator's word for the seconds that a file covers.
/// Returns a remark if the flows' own times had to stand in for that, or disagree with it.
pub(super) fn merge(
    samples: &mut [Sample],
    has_flow_detail: bool,
    given: Option<f64>,
) -> Result<Option<String>, DemandError> {
    let have_own_rates = settle_own_rates(samples);
    let Some(spans) = samples.iter().map(start_and_duration).collect::<Option<Vec<_>>>() else {
        let durations = samples.iter().map(stated_duration).collect::<Option<Vec<_>>>();
        let are_untimed_flows = (has_flow_detail || have_own_rates) && samples.iter().all(|one| one.time.is_none());
        if are_untimed_flows && durations.is_some_and(|durations| differ_widely(durations.into_iter())) {
            samples
                .iter_mut()
                .for_each(|one| one.amount = Amount::Bits { bits: one.amount.size(), over: CountedTime::Unknown });
        }
        return Ok(None);
    };
    if !are_flows(samples, &spans, has_flow_detail, given) {
        return Ok(None);
    }
    let (start, seconds, remark) = covered_time(samples, &spans, given)?;
    for sample in samples {
        sample.time = Some(start);
        sample.amount = Amount::Bits { bits: sample.amount.size(), over: CountedTime::Stated(seconds) };
    }
    Ok(remark)
}

/// Rows with both bytes and a rate keep the rate if all lasted about as long. Says whether they did not.
fn settle_own_rates(samples: &mut [Sample]) -> bool {
    let bits_and_rate = |sample: &Sample| match sample.amount {
        Amount::Bits { bits, over: CountedTime::AtRate(bps) } => Some((bits, bps)),
        _ => None,
    };
    let lasting = samples.iter().filter_map(bits_and_rate).filter(|&(bits, bps)| bits > 0.0 && bps >= 1.0);
    let are_own = samples.iter().all(|sample| bits_and_rate(sample).is_some())
        && differ_widely(lasting.map(|(bits, bps)| bits / bps));
    for sample in samples {
        sample.amount = match bits_and_rate(sample) {
            Some((bits, bps)) if are_own => {
                Amount::Bits { bits, over: CountedTime::Stated(if bps >= 1.0 { bits / bps } else { 0.0 }) }
            }
            Some((_, bps)) => Amount::Bps(bps),
            None => continue,
        };
    }
    are_own
}

/// The start and the seconds of the flows' period, and a remark on them.
fn covered_time(
    samples: &[Sample],
    spans: &[(f64, Option<f64>)],
    given: Option<f64>,
) -> Result<(f64, f64, Option<String>), DemandError> {
    let starts = spans.iter().map(|&(start, _)| start);
    let ends = spans.iter().map(|&(start, duration)| start + duration.unwrap_or(0.0));
    let ((bulk_start, _), (bulk_first_end, bulk_end)) = (bulk(starts.clone(), samples), bulk(ends.clone(), samples));
    let margin = (bulk_end - bulk_start).max(STRAY_SECONDS);
    let is_sound = |time: &f64| (bulk_start - margin..=bulk_end + margin).contains(time);
    let ((first_start, _), (first_end, last_end)) = (range(starts.filter(is_sound)), range(ends.filter(is_sound)));
    let seconds = last_end - first_start + even_step(spans).unwrap_or(0.0);
    let remark = |spread_over: f64| {
        let span = format!("its flows span {seconds:.0} seconds, and are spread over {spread_over:.0}");
        format!("{span}; if it covers another time, give that {ADVICE}")
    };
    // Long flows begin before their file does, but nearly all of them end in or near it.
    if let Some(given) = given.filter(|&given| bulk_end - bulk_first_end <= 1.25 * given + ACTIVE_TIMEOUT_SECONDS) {
        let falls_short = spans.len() >= MANY_FLOWS && seconds < given / 2.0;
        return Ok((((last_end / given).round() - 1.0) * given, given, falls_short.then(|| remark(given))));
    }
    let refuse = |why: &str| RefusalCause::Ambiguous.error(format!("{why}; give the time that it covers {ADVICE}"));
    if seconds < 1.0 {
        return Err(refuse("its flows span less than a second"));
    }
    // Junos keeps a flow's start from one report to the next, which would make five minutes look like hours.
    let ending = last_end - first_end;
    let repeats_prefixes = || samples.iter().map(|sample| sample.prefix).collect::<HashSet<_>>().len() < samples.len();
    if ending >= ACTIVE_TIMEOUT_SECONDS && seconds > 2.0 * (ending + ACTIVE_TIMEOUT_SECONDS) && repeats_prefixes() {
        return Err(refuse(&format!("its flows span {seconds:.0} seconds, but all end within {ending:.0}")));
    }
    Ok((first_start, seconds, Some(remark(seconds))))
}

/// The range of these times, one for each sample, less a sliver of the bytes at either end.
fn bulk(times: impl Iterator<Item = f64>, samples: &[Sample]) -> (f64, f64) {
    let mut weighed: Vec<(f64, f64)> = times.zip(samples).map(|(time, sample)| (time, sample.amount.size())).collect();
    weighed.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    let sliver = STRAY_SHARE * weighed.iter().map(|(_, bits)| bits).sum::<f64>();
    let edge = |from_outside: &mut dyn Iterator<Item = &(f64, f64)>| {
        let mut passed = 0.0;
        for &(time, bits) in from_outside {
            passed += bits;
            if passed >= sliver {
                return time;
            }
        }
        0.0
    };
    (edge(&mut weighed.iter()), edge(&mut weighed.iter().rev()))
}

/// Rows with no duration that come at even steps each cover one step.
fn even_step(spans: &[(f64, Option<f64>)]) -> Option<f64> {
    let mut starts: Vec<f64> =
        spans.iter().map(|&(start, duration)| duration.is_none().then_some(start)).collect::<Option<_>>()?;
    starts.sort_by(f64::total_cmp);
    starts.dedup();
    let (least, most) = range(gaps(starts.iter().copied()));
    (starts.len() > 2 && least == most).then_some(least)
}

fn stated_duration(sample: &Sample) -> Option<f64> {
    if let Amount::Bits { over: CountedTime::Stated(seconds), .. } = sample.amount { Some(seconds) } else { None }
}

fn differ_widely(durations: impl Iterator<Item = f64>) -> bool {
    let (shortest, longest) = range(durations);
    longest >= shortest * MAX_DURATION_SPREAD
}

/// `None` for a rate, or for bytes with no time.
fn start_and_duration(sample: &Sample) -> Option<(f64, Option<f64>)> {
    match sample.amount {
        Amount::Bits { over: CountedTime::Stated(seconds), .. } => Some((sample.time?, Some(seconds))),
        Amount::Bits { over: CountedTime::Unknown, .. } => Some((sample.time?, None)),
        _ => None,
    }
}

fn are_flows(samples: &[Sample], spans: &[(f64, Option<f64>)], has_flow_detail: bool, given: Option<f64>) -> bool {
    let Some(&(origin, duration)) = spans.first() else { return false };
    let Some(duration) = duration else {
        let mut timed: Vec<_> = samples.iter().map(|&sample| (0, sample)).collect();
        timed.sort_by(|(_, a), (_, b)| a.time.unwrap_or(0.0).total_cmp(&b.time.unwrap_or(0.0)));
        let recur_too_soon = usual_gap(&timed).zip(given).is_some_and(|(gap, given)| gap < given / 2.0);
        let are_scattered = || {
            gaps(timed.iter().filter_map(|(_, sample)| sample.time))
                .any(|gap| gap > 0.0 && gap < SHORTEST_PERIOD_SECONDS)
        };
        return recur_too_soon || has_flow_detail && are_scattered();
    };
    let (shortest, longest) = range(spans.iter().filter_map(|&(_, duration)| duration));
    let are_periods = shortest == longest
        && duration >= SHORTEST_PERIOD_SECONDS
        && given.is_none_or(|given| given == duration)
        && spans.iter().all(|&(start, _)| (start - origin) % duration == 0.0);
    differ_widely([shortest, longest].into_iter()) || has_flow_detail && !are_periods
}

fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), value| (least.min(value), most.max(value)))
}
