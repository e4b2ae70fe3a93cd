//! What the rest of the program learns of demand: plain data.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use serde::Serialize;

use crate::model::ObservedExits;

/// Demand at one moment.
#[derive(Clone, Debug, Default)]
pub struct DemandSnapshot {
    /// Bit/s by prefix or address, sorted, with files and flows added. Each belongs to its longest covering route.
    pub rates: Vec<(IpNet, f64)>,
    /// Flows that matched no route.
    pub unrouted_bps: f64,
    /// Where most of those go, largest first.
    pub unrouted_examples: Vec<IpNet>,
    /// The links that each prefix's flows leave by.
    pub observed: Vec<(IpNet, ObservedExits)>,
    /// How far back `observed` looks.
    pub observed_over: Duration,
}

/// The health of the sources.
#[derive(Clone, Debug, Default, Serialize)]
pub struct DemandStatus {
    /// Every standing doubt, gravest first.
    pub doubts: Vec<Doubt>,
    /// What each link carries, in the order of the settings: by its counters, or else by flows if it names interfaces.
    pub measured_bps: Vec<Option<f64>>,
    /// In the same order, or empty.
    pub links: Vec<LinkReading>,
    /// What demand is multiplied by to match the counters, where they can be compared.
    pub correction: Option<f64>,
    pub queries: Vec<QueryStatus>,
    pub exporters: Vec<ExporterStatus>,
    pub file_age_seconds: Option<f64>,
    /// Rows left out of the files now in use.
    pub bad_rows: u64,
    /// Refused files, by cause.
    pub file_errors: BTreeMap<&'static str, u64>,
    /// Datagrams and parts of them that were not read, by cause.
    pub errors: BTreeMap<&'static str, u64>,
    /// Flow records left out, by reason.
    pub skipped: BTreeMap<&'static str, u64>,
    /// Datagrams that the kernel dropped because the socket's buffer was full.
    pub kernel_drops: u64,
}

/// What a link's counters say. `None` is unknown, which is not zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct LinkReading {
    /// Of the members that are up; the last that was known.
    pub speed_bps: Option<f64>,
    pub up: Option<bool>,
    pub out_bps: Option<f64>,
    pub in_bps: Option<f64>,
    /// Its counters came before, and have stopped.
    pub is_silent: bool,
}

/// How one of the queries to the operator's servers is doing.
#[derive(Clone, Debug, Serialize)]
pub struct QueryStatus {
    pub kind: QueryKind,
    /// Why the last request failed.
    pub error: Option<String>,
    /// Since the last good answer, or the start.
    pub age_seconds: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum QueryKind {
    Demand,
    History,
    Counters,
}

impl QueryKind {
    pub fn name(self) -> &'static str {
        ["demand", "history", "counters"][self as usize]
    }
}

/// One source of flows.
#[derive(Clone, Debug, Serialize)]
pub struct ExporterStatus {
    pub address: IpAddr,
    pub datagrams: u64,
    pub records: u64,
    pub unknown_rate_records: u64,
    /// No records that can be read have come for too long.
    pub silent: bool,
    /// Datagrams of some kind are coming, so its router is up even if it is `silent`.
    pub sends_datagrams: bool,
    /// The share of its samples that never arrive, which demand makes up for.
    pub lost_share: f64,
    /// Since its last record that could be read.
    pub age_seconds: f64,
}

/// Why demand must not be planned from now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Doubt {
    pub cause: DoubtCause,
    pub detail: String,
    /// Set if it is only about this exporter. Should its router be gone, the other exporters show all the traffic.
    pub exporter: Option<IpAddr>,
}

impl Doubt {
    pub fn new(cause: DoubtCause, detail: impl Into<String>) -> Doubt {
        Doubt { cause, detail: detail.into(), exporter: None }
    }

    pub fn is_about(&self, exporters: &[IpAddr]) -> bool {
        self.exporter.is_some_and(|exporter| exporters.contains(&exporter))
    }

    pub(super) fn about(self, exporter: IpAddr) -> Doubt {
        Doubt { exporter: Some(exporter), ..self }
    }
}

/// The kinds of [`Doubt`], gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum DoubtCause {
    QueryFailed,
    NoDemand,
    Stale,
    ExporterSilent,
    Collapse,
    /// The links' counters show other traffic than the demand has.
    Mismatch,
    WarmingUp,
}

impl DoubtCause {
    pub const ALL: [DoubtCause; 7] = [
        Self::QueryFailed,
        Self::NoDemand,
        Self::Stale,
        Self::ExporterSilent,
        Self::Collapse,
        Self::Mismatch,
        Self::WarmingUp,
    ];

    /// The word for it in metrics and the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoDemand => "no_demand",
            Self::QueryFailed => "query_failed",
            Self::Mismatch => "mismatch",
            Self::Stale => "stale",
            Self::ExporterSilent => "exporter_silent",
            Self::Collapse => "collapse",
            Self::WarmingUp => "warming_up",
        }
    }
}

/// A duration in whole seconds, for a message.
pub(super) fn spoken(duration: Duration) -> humantime::FormattedDuration {
    humantime::format_duration(Duration::from_secs(duration.as_secs()))
}
