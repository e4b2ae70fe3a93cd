//! Asking a flow store for the present demand, and for that of the past days.

use super::server::{QueryClient, Question};
use crate::demand::{FileDemand, Period};
use crate::settings::{DemandSettings, QuerySettings};

/// The latest flows are still on their way into the store.
const SETTLING_SECONDS: u64 = 30;
/// Every half hour of a week.
const MAX_PAST_PERIODS: u64 = 336;
const MAX_PAST_ROWS: u64 = 2_000_000;

pub(super) fn present(query: &QuerySettings, settings: &DemandSettings, now: u64) -> Result<FileDemand, String> {
    let client = QueryClient::new(query.server())?;
    let read = |answer: &[u8]| read_rows(answer, settings);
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
    let read = |answer: &[u8]| match FileDemand::parse(answer, &answer_settings(settings)) {
        Err(error) if error.is_empty() => Ok(FileDemand::default()),
        other => other.map_err(|error| error.to_string()),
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

/// Bytes in an answer cover the window that was asked for.
fn answer_settings(settings: &DemandSettings) -> DemandSettings {
    DemandSettings { file_interval: Some(settings.flow_window()), ..settings.clone() }
}

fn read_rows(answer: &[u8], settings: &DemandSettings) -> Result<FileDemand, String> {
    let mut demand = FileDemand::parse(answer, &answer_settings(settings)).map_err(|error| error.to_string())?;
    // Bad rows are only counted, since nothing that a server says may be logged before it is searched for the secret.
    demand.warnings.clear();
    Ok(demand)
}
