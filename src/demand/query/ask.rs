//! Asking a flow store for the present demand, and for that of the past days.

use super::server::{QueryClient, Question};
use crate::demand::{FileDemand, Period};
use crate::settings::{DemandSettings, QuerySettings};

/// The latest flows are still on their way into the store.
const SETTLING_SECONDS: u64 = 30;
/// Every half hour of a week.
const MAX_PAST_PERIODS: u64 = 336;
const MAX_PAST_ROWS: u64 = 2_000_000;
/// An answer whose bad rows may carry more than this share of its traffic is partial.
const MAX_LEFT_OUT_SHARE: f64 = 0.05;

pub(super) fn present(query: &QuerySettings, settings: &DemandSettings, now: u64) -> Result<FileDemand, String> {
    let client = QueryClient::new(query.server())?;
    let read = |answer: &[u8]| {
        let mut demand =
            FileDemand::parse(answer, &answer_settings(query, settings)).map_err(|error| error.to_string())?;
        check_whole(&demand)?;
        // An answer's lines differ each time, and would make an old warning look new.
        demand.warnings.iter_mut().for_each(|warning| drop(warning.drain(..warning.find(": ").map_or(0, |at| at + 2))));
        // These are logged, and quote the answer.
        let may_quote_secret = |said: &String| client.is_secret_in(answer) || client.is_secret_in(said.as_bytes());
        for sayings in [&mut demand.warnings, &mut demand.remarks] {
            sayings.retain(|said| !may_quote_secret(said));
            sayings.iter_mut().for_each(|said| said.insert_str(0, "the demand query's answer: "));
        }
        Ok(demand)
    };
    match (&query.sql, &query.promql) {
        (Some(sql), _) => client.ask(Question::Sql(&until(sql, now.saturating_sub(SETTLING_SECONDS), settings)), read),
        (_, promql) => {
            client.ask(Question::Prometheus("query", &[("query", promql.as_deref().unwrap_or_default())]), read)
        }
    }
}

/// Periods spread over `history`, oldest first. There are fewer where each has many rows, as `rows_now` shows.
pub(super) fn past(
    query: &QuerySettings,
    settings: &DemandSettings,
    rows_now: usize,
    now: u64,
) -> Result<Vec<Period>, String> {
    let client = QueryClient::new(query.server())?;
    let (span, length) = (query.history.unwrap_or_default().as_secs(), settings.flow_window().as_secs());
    let most_periods = (MAX_PAST_ROWS / rows_now.max(1) as u64).clamp(1, MAX_PAST_PERIODS);
    let step = span.div_ceil(most_periods).max(1).next_multiple_of(length);
    // On round times, so that a restart fetches the same periods again.
    let last = now.saturating_sub(SETTLING_SECONDS) / step * step;
    let first = last.saturating_sub((span / step).saturating_sub(1) * step);
    // The store need not reach back that far.
    let read = |answer: &[u8]| match FileDemand::parse(answer, &answer_settings(query, settings)) {
        Err(error) if error.is_empty() => Ok(FileDemand::default()),
        Err(error) => Err(error.to_string()),
        Ok(demand) => check_whole(&demand).map(|()| demand),
    };
    let period = |end: f64, rates| Period { start: end - length as f64, rates };
    let Some(sql) = &query.sql else {
        let [start, end, step] = [first, last, step].map(|seconds| seconds.to_string());
        let form =
            [("query", query.promql.as_deref().unwrap_or_default()), ("start", &start), ("end", &end), ("step", &step)];
        let series = client.ask(Question::Prometheus("query_range", &form), read)?;
        return Ok(series.periods.iter().map(|one| period(one.start, one.rates.clone())).collect());
    };
    // One small query for each period, rather than one that would outlast any timeout.
    let (mut periods, mut rows) = (Vec::new(), 0);
    for end in (first..=last).rev().step_by(step as usize) {
        let rates = client.ask(Question::Sql(&until(sql, end, settings)), read)?.rates;
        rows += rates.len() as u64;
        periods.extend((!rates.is_empty()).then(|| period(end as f64, rates)));
        if rows > MAX_PAST_ROWS {
            break;
        }
    }
    periods.reverse();
    Ok(periods)
}

/// The query for one window.
fn until(sql: &str, end: u64, settings: &DemandSettings) -> String {
    let start = end.saturating_sub(settings.flow_window().as_secs());
    sql.replace("{start}", &start.to_string()).replace("{end}", &end.to_string())
}

/// Bytes in an answer cover the window if that was asked for. A query that picks its own time must say what it is.
fn answer_settings(query: &QuerySettings, settings: &DemandSettings) -> DemandSettings {
    let asks_for_window = query.sql.as_ref().is_some_and(|sql| sql.contains("{start}"));
    let file_interval = asks_for_window.then(|| settings.flow_window()).or(settings.file_interval);
    DemandSettings { file_interval, ..settings.clone() }
}

fn check_whole(demand: &FileDemand) -> Result<(), String> {
    match demand.warnings.first().filter(|_| demand.left_out_share > MAX_LEFT_OUT_SHARE) {
        Some(first) => Err(format!("it is partial, since bad rows may hold much of its traffic; the first is {first}")),
        None => Ok(()),
    }
}
