//! Links' counters from the operator's Prometheus.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Map, Value};

use crate::demand::files::complaint;
use crate::demand::query::{Poller, QueryClient, Question};
use crate::demand::status::{LinkReading, QueryKind};
use crate::settings::{CounterSettings, LINK_PLACEHOLDER, Settings};

/// The running queries of one `[demand.counters]`.
pub(super) struct CounterQuery {
    settings: CounterSettings,
    /// Each link's `counters`.
    selectors: Vec<Option<String>>,
    /// By link. All are `None` while the server fails.
    pub readings: Arc<Mutex<Vec<Option<LinkReading>>>>,
    pub poller: Poller,
}

fn selectors(settings: &Settings) -> Vec<Option<String>> {
    settings.links.iter().map(|link| link.counters.clone()).collect()
}

impl CounterQuery {
    pub fn start(settings: &Settings) -> Option<CounterQuery> {
        let (counters, selectors) = (settings.demand.counters.clone()?, selectors(settings));
        let readings = Arc::new(Mutex::new(Vec::new()));
        let ask = {
            let (counters, selectors, readings) = (counters.clone(), selectors.clone(), Arc::clone(&readings));
            let mut has_answered = vec![false; selectors.len()];
            move || {
                let round = read_links(&counters, &selectors, &mut has_answered);
                *readings.lock() = round.clone().unwrap_or_default();
                round.map(drop)
            }
        };
        let poller = Poller::start(QueryKind::Counters, counters.interval, ask);
        Some(CounterQuery { settings: counters, selectors, readings, poller })
    }

    pub fn follows(&self, settings: &Settings) -> bool {
        settings.demand.counters.as_ref() == Some(&self.settings) && selectors(settings) == self.selectors
    }
}

fn read_links(
    counters: &CounterSettings,
    selectors: &[Option<String>],
    has_answered: &mut [bool],
) -> Result<Vec<Option<LinkReading>>, String> {
    let client = QueryClient::new(counters.server())?;
    let read = |(selector, has_answered): (&Option<String>, &mut bool)| {
        let Some(selector) = selector else { return Ok(None) };
        let labels = format!("{{{}}}", selector.trim().trim_start_matches('{').trim_end_matches('}'));
        let mut sums = [None; 4];
        for (sum, (key, expression)) in
            sums.iter_mut().zip(counters.expressions()).filter(|(_, (_, text))| !text.is_empty())
        {
            let form = [("query", &*expression.replace(LINK_PLACEHOLDER, &labels))];
            *sum = client
                .ask(Question::Prometheus("query", &form), sum_of_series)
                .map_err(|error| format!("`{key}`: {error}"))?;
        }
        let [speed, up, out_bps, in_bps] = sums;
        let is_answered = sums.iter().any(Option::is_some);
        *has_answered |= is_answered;
        let (speed_bps, up) = (speed.filter(|&speed| speed >= 1.0), up.map(|ports| ports > 0.0));
        Ok(has_answered.then_some(LinkReading { speed_bps, up, out_bps, in_bps, is_silent: !is_answered }))
    };
    selectors.iter().zip(has_answered).map(read).collect()
}

/// `None` if there are no series, or if one has no real value: node_exporter gives a negative speed for an unknown one.
pub fn sum_of_series(answer: &[u8]) -> Result<Option<f64>, String> {
    let foreign = || "it is not Prometheus's answer to an instant query".to_owned();
    let answer: Map<String, Value> = serde_json::from_slice(answer).map_err(|_| foreign())?;
    if let Some(complaint) = complaint(&answer) {
        return Err(complaint);
    }
    let series = answer.get("data").and_then(|data| data["result"].as_array()).ok_or_else(foreign)?;
    let mut sum = Some(0.0).filter(|_| !series.is_empty());
    for one in series {
        let value: f64 = one["value"][1].as_str().and_then(|text| text.parse().ok()).ok_or_else(foreign)?;
        sum = sum.filter(|_| (0.0..1e18).contains(&value)).map(|sum| sum + value);
    }
    Ok(sum)
}
