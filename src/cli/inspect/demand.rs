//! `evenkeel inspect` for demand files.

use std::path::Path;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Serialize, Serializer};

use crate::cli::output::table;
use crate::cli::{Failure, Format};
use crate::demand::FileDemand;
use crate::model::Bps;
use crate::settings::{DecimalMark, DemandSettings};

const LARGEST_SHOWN: usize = 20;

/// What a demand file may leave unsaid.
#[derive(clap::Args)]
pub struct Options {
    /// The time that a demand file's byte counts cover, if it does not say, like 5m
    #[arg(long, value_name = "DURATION", value_parser = interval)]
    interval: Option<Duration>,
    /// A demand file's decimal mark, if its numbers could be read either way
    #[arg(long, value_name = "MARK")]
    decimal_mark: Option<DecimalMark>,
}

fn interval(text: &str) -> Result<Duration, String> {
    let interval = humantime::parse_duration(text).ok().filter(|interval| interval.as_secs() >= 1);
    interval.ok_or_else(|| "write a duration of at least a second, like 300s or 5m".to_owned())
}

#[derive(Serialize)]
#[serde(tag = "kind", rename = "demand")]
struct DemandReport<'a> {
    #[serde(serialize_with = "as_map")]
    prefixes: &'a [(IpNet, f64)],
    bad_rows: u64,
}

fn as_map<S: Serializer>(rates: &[(IpNet, f64)], output: S) -> Result<S::Ok, S::Error> {
    output.collect_map(rates.iter().copied())
}

pub fn run(path: &Path, options: &Options, format: Format) -> Result<(), Failure> {
    let settings =
        DemandSettings { file_interval: options.interval, decimal_mark: options.decimal_mark, ..Default::default() };
    let demand = FileDemand::read(&[path.to_owned()], &settings).map_err(Failure::input)?;
    demand.warnings.iter().for_each(|warning| tracing::warn!("{warning}; the row is left out"));
    format.print(&DemandReport { prefixes: &demand.rates, bad_rows: demand.bad_rows }, || demand_table(&demand))
}

fn demand_table(demand: &FileDemand) -> String {
    let total = demand.total_bps();
    let mut largest = demand.rates.clone();
    largest.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    let rows = largest.iter().take(LARGEST_SHOWN).map(|&(prefix, rate)| {
        [prefix.to_string(), Bps(rate).to_string(), format!("{:.1}%", 100.0 * rate / total.max(f64::MIN_POSITIVE))]
    });
    let (prefixes, bad) = (largest.len(), demand.bad_rows);
    let largest = table(["largest", ">demand", ">share"], rows);
    format!("demand file: {} in all; prefixes: {prefixes}; bad rows: {bad}\n\n{largest}", Bps(total))
}
