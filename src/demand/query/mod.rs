//! Demand from a query to the operator's flow store. An answer is read, and doubted, as a file is.

mod ask;
mod poller;
mod server;

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

pub(super) use poller::Poller;
pub use server::check_key_files;
pub(super) use server::{QueryClient, Question};

use super::Period;
use super::files::GuardedDemand;
use super::status::{DemandStatus, Doubt, DoubtCause, QueryKind};
use crate::clock::unix_now;
use crate::settings::{QuerySettings, Settings};

/// The running queries of one `[demand.query]`.
pub(super) struct DemandQuery {
    pub settings: QuerySettings,
    pub answers: Arc<GuardedDemand>,
    past: Arc<Mutex<Option<Arc<Vec<Period>>>>>,
    pollers: Vec<Poller>,
}

impl DemandQuery {
    /// The other settings are read anew for each request, since a reload may change them.
    pub fn start(query: &QuerySettings, settings: &Arc<ArcSwap<Settings>>) -> DemandQuery {
        let (answers, past) = (Arc::new(GuardedDemand::default()), Arc::new(Mutex::new(None)));
        let ask_present = {
            let (query, settings, answers) = (query.clone(), Arc::clone(settings), Arc::clone(&answers));
            move || {
                let settings = settings.load_full();
                ask::present(&query, &settings.demand, unix_now() as u64)
                    .map(|demand| answers.accept(demand, &settings))
            }
        };
        let ask_past = {
            let (query, settings) = (query.clone(), Arc::clone(settings));
            let (answers, past) = (Arc::clone(&answers), Arc::clone(&past));
            move || {
                // It is asked once, and only when the present answer has shown how large a period is.
                let rows_now = answers.latest().rates.len();
                if rows_now > 0 && past.lock().is_none() {
                    let periods = ask::past(&query, &settings.load_full().demand, rows_now, unix_now() as u64)?;
                    tracing::info!(periods = periods.len(), "past demand fetched");
                    *past.lock() = Some(Arc::new(periods));
                }
                Ok(())
            }
        };
        let mut pollers = vec![Poller::start(QueryKind::Demand, query.interval, ask_present)];
        pollers.extend(query.history.map(|_| Poller::start(QueryKind::History, query.interval, ask_past)));
        DemandQuery { settings: query.clone(), answers, past, pollers }
    }

    pub fn asked_once(query: &QuerySettings, settings: &Settings, with_past: bool) -> Result<DemandQuery, String> {
        let now = unix_now() as u64;
        let present = ask::present(query, &settings.demand, now)?;
        let past =
            query.history.filter(|_| with_past).map(|_| ask::past(query, &settings.demand, present.rates.len(), now));
        let (answers, past) =
            (Arc::new(GuardedDemand::default()), Arc::new(Mutex::new(past.transpose()?.map(Arc::new))));
        answers.accept(present, settings);
        Ok(DemandQuery { settings: query.clone(), answers, past, pollers: Vec::new() })
    }

    pub fn past_periods(&self) -> Option<Arc<Vec<Period>>> {
        self.past.lock().clone()
    }

    /// Fills in the query's part of the status.
    pub fn report(&self, settings: &Settings, now: Instant, status: &mut DemandStatus) {
        status.queries.extend(self.pollers.iter().map(|poller| poller.status(now)));
        if let Some(error) = self.pollers.first().and_then(|present| present.status(now).error) {
            status.doubts.push(Doubt::new(DoubtCause::QueryFailed, format!("the demand query failed: {error}")));
        }
        let latest = self.answers.latest();
        if latest.rates.is_empty() {
            status.doubts.push(Doubt::new(DoubtCause::NoDemand, "the demand query has not been answered yet"));
        }
        status.bad_rows += latest.bad_rows;
        status.doubts.extend(self.answers.collapse_doubt(&settings.demand, now));
    }
}
