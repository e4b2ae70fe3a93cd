//! Files whose rows are flows, or sums of flows, each with a time of its own.
//!
//! A flow's rate holds only while it lasts, so rates must not be added up. The file's bytes are spread over the whole
//! time that it covers instead, which makes it one period.

use super::combine::{gaps, usual_gap};
use super::error::{DemandError, RefusalCause};
use super::sample::{Amount, CountedTime, Sample};

/// Periods may be this many times longer than one another before the rows look like flows.
const MAX_DURATION_SPREAD: f64 = 10.0;
/// Collectors do not cut periods shorter than this.
const SHORTEST_PERIOD_SECONDS: f64 = 30.0;

/// Makes one period of `samples` if they are flows. `given` is the operator's word for the seconds that a file covers.
/// Returns a remark if it had to go by the flows' own times.
pub(super) fn merge(
    samples: &mut [Sample],
    has_flow_detail: bool,
    given: Option<f64>,
) -> Result<Option<String>, DemandError> {
    let Some(spans) = samples.iter().map(start_and_duration).collect::<Option<Vec<_>>>() else { return Ok(None) };
    if !are_flows(samples, &spans, has_flow_detail, given) {
        return Ok(None);
    }
    let (first_start, _) = range(spans.iter().map(|&(start, _)| start));
    let (first_end, last_end) = range(spans.iter().map(|&(start, duration)| start + duration.unwrap_or(0.0)));
    // Long flows begin before their file does, but all of them end in or near it.
    let (start, seconds, remark) = match given.filter(|&given| last_end - first_end <= 2.0 * given) {
        Some(given) => (((last_end / given).round() - 1.0) * given, given, None),
        None => {
            let seconds = last_end - first_start;
            let remark = format!(
                "its flows are spread over the {seconds:.0} seconds from the first to the last; if it covers another time, \
                 give that (`demand.file_interval`, or `inspect --interval`)"
            );
            (first_start, seconds, Some(remark))
        }
    };
    if seconds < 1.0 {
        let advice = "give the time that it covers (`demand.file_interval`, or `inspect --interval`)";
        return Err(RefusalCause::Ambiguous.error(format!("its flows span less than a second; {advice}")));
    }
    for sample in samples {
        sample.time = Some(start);
        sample.amount = Amount::Bits { bits: sample.amount.size(), over: CountedTime::Stated(seconds) };
    }
    Ok(remark)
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
    longest >= shortest * MAX_DURATION_SPREAD || has_flow_detail && !are_periods
}

fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), value| (least.min(value), most.max(value)))
}
