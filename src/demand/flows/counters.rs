//! Counts of bad input by cause, each logged at most once a minute.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::rules::SkipReason;
use crate::demand::status::DemandStatus;
use crate::demand::wire::DatagramFault;

pub(super) const NOT_ALLOWED: &str = "exporter_not_allowed";
pub(super) const EXPORTER_LIMIT: &str = "exporter_limit";
const UNKNOWN_OUTPUT: &str = "unknown_output";
const LOG_EVERY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct FlowErrorCounts {
    errors: BTreeMap<&'static str, u64>,
    skipped: [u64; SkipReason::NAMES.len()],
    logged: BTreeMap<&'static str, Instant>,
}

impl FlowErrorCounts {
    pub fn error(&mut self, cause: &'static str, explanation: &str, exporter: IpAddr, now: Instant) {
        *self.errors.entry(cause).or_default() += 1;
        self.warn(cause, explanation, exporter, now);
    }

    pub fn unknown_output(&mut self, exporter: IpAddr, now: Instant) {
        let explanation = "records have no output interface, so they count as demand but for no link; on Junos, \
                           turn on `nexthop-learning`";
        self.error(UNKNOWN_OUTPUT, explanation, exporter, now);
    }

    pub fn skip(&mut self, reason: SkipReason, exporter: IpAddr, now: Instant) {
        self.skipped[reason as usize] += 1;
        let explanation = match reason {
            SkipReason::UnknownRate => {
                "records with no known sampling rate are left out; if the exporter never states one, set \
                 `demand.default_sampling_rate` (1 if it does not sample)"
            }
            SkipReason::Implausible => {
                "a record that claims over 10 Tbit/s is left out; if its rate is wrong, set the exporter's `sampling_rate`"
            }
            _ => return,
        };
        self.warn(SkipReason::NAMES[reason as usize], explanation, exporter, now);
    }

    fn warn(&mut self, cause: &'static str, explanation: &str, exporter: IpAddr, now: Instant) {
        if self.logged.get(cause).is_none_or(|&logged| now.saturating_duration_since(logged) >= LOG_EVERY) {
            self.logged.insert(cause, now);
            tracing::warn!(%exporter, cause, "{explanation}");
        }
    }

    pub fn report(&self, status: &mut DemandStatus) {
        let causes = DatagramFault::ALL.map(DatagramFault::name).into_iter().chain([
            NOT_ALLOWED,
            EXPORTER_LIMIT,
            UNKNOWN_OUTPUT,
        ]);
        status.errors.extend(causes.map(|cause| (cause, self.errors.get(cause).copied().unwrap_or(0))));
        status.skipped.extend(SkipReason::NAMES.into_iter().zip(self.skipped));
    }
}
