//! `evenkeel inspect` for flow captures and demand files.

use std::fmt::Display;
use std::io::BufRead;
use std::path::Path;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Serialize, Serializer};

use crate::cli::output::table;
use crate::cli::{Failure, Format};
use crate::demand::{FileDemand, FlowCapture};
use crate::model::Bps;
use crate::settings::{DecimalMark, DemandSettings};
use crate::{foreign, unpack};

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
#[serde(tag = "kind", rename_all = "lowercase")]
enum Report<'a> {
    Flows(&'a FlowCapture),
    Demand {
        #[serde(serialize_with = "as_map")]
        prefixes: &'a [(IpNet, f64)],
        bad_rows: u64,
    },
}

fn as_map<S: Serializer>(rates: &[(IpNet, f64)], output: S) -> Result<S::Ok, S::Error> {
    output.collect_map(rates.iter().copied())
}

pub fn run(path: &Path, options: &Options, format: Format) -> Result<(), Failure> {
    if is_capture(path) {
        let refuse = |error: &dyn Display| Failure::input(format!("{}: {error}", path.display()));
        let file = unpack::open(path).map_err(|error| refuse(&error))?;
        let capture = FlowCapture::read(file).map_err(|error| refuse(&error))?;
        return format.print(&Report::Flows(&capture), || flows_table(&capture));
    }
    let settings =
        DemandSettings { file_interval: options.interval, decimal_mark: options.decimal_mark, ..Default::default() };
    let demand = FileDemand::read(&[path.to_owned()], &settings).map_err(Failure::input)?;
    demand.log_warnings();
    format.print(&Report::Demand { prefixes: &demand.rates, bad_rows: demand.bad_rows }, || demand_table(&demand))
}

fn is_capture(path: &Path) -> bool {
    unpack::open(path).is_ok_and(|mut file| file.fill_buf().is_ok_and(foreign::is_capture))
}

fn flows_table(capture: &FlowCapture) -> String {
    let rows = capture.exporters.iter().map(|(address, exporter)| {
        [
            address.to_string(),
            listed(exporter.protocols.iter().map(|protocol| protocol.name())),
            exporter.tally.records.to_string(),
            exporter.tally.bytes.to_string(),
            exporter.tally.scaled_bytes.to_string(),
            listed(exporter.sampling_rates.iter().map(|rate| format!("1:{rate}"))),
            listed(exporter.output_interfaces.iter()),
        ]
    });
    let header = ["exporter", "protocol", ">records", ">bytes", ">scaled bytes", "sampling", "output interfaces"];
    let total = &capture.total;
    let mut text = format!("flow capture: datagrams: {}; records: {}\n\n", total.datagrams, total.records);
    text += &table(header, rows);
    if total.unknown_rate_records > 0 {
        let records = total.unknown_rate_records;
        text += &format!("\nrecords with no sampling rate: {records} (they need `demand.default_sampling_rate`)");
    }
    if total.unknown_output_records > 0 {
        let records = total.unknown_output_records;
        text += &format!("\nrecords with no output interface: {records} (they count as demand, but for no link)");
    }
    for (cause, count) in &total.errors {
        text += &format!("\nnot read, for {cause}: {count}");
    }
    text
}

fn listed(items: impl ExactSizeIterator<Item = impl Display>) -> String {
    const SHOWN: usize = 8;
    let more = (items.len() > SHOWN).then(|| "…".to_owned());
    let items: Vec<String> = items.take(SHOWN).map(|item| item.to_string()).chain(more).collect();
    if items.is_empty() { "unknown".to_owned() } else { items.join(", ") }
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
