//! A row's destination: a prefix or an address, with its length in the same cell or in another.

use std::net::IpAddr;

use ipnet::IpNet;

use super::error::{RowFault, bad};
use super::heading::{DESTINATION, Heading};
use super::number::{self, whole_number};
use super::rows::FileRow;

/// The bits before an IPv4 address in `::ffff:a.b.c.d`.
const MAPPED_BITS: u32 = 96;

pub(super) fn read(row: &FileRow) -> Result<IpNet, RowFault> {
    let length = row.columns.length.map_or("", |column| row.cell(column).trim_start_matches('/'));
    let length = if number::is_no_value(length) { "" } else { length };
    let prefix = parse(without_labels(row.cell(row.columns.prefix)), length);
    // Collectors leave the prefix empty or zero where the exporter sent no mask.
    let is_unknown = !prefix.as_ref().is_ok_and(|prefix| prefix.prefix_len() > 0);
    let address = row.columns.address.filter(|_| is_unknown).and_then(|column| parse(row.cell(column), "").ok());
    address.map_or(prefix, Ok)
}

pub(super) fn is_in(cell: &str) -> bool {
    parse(without_labels(cell), "").is_ok()
}

/// Whether a cell is empty, or holds the address that stands for none.
pub(super) fn is_blank(cell: &str) -> bool {
    cell.is_empty() || cell.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_unspecified())
}

fn without_labels(cell: &str) -> &str {
    cell.contains('{').then(|| in_legend(cell)).flatten().unwrap_or(cell)
}

/// The destination in a series' name, like `{instance="192.0.2.1", prefix="198.51.100.0/24"}`.
pub(super) fn in_legend(legend: &str) -> Option<&str> {
    let words = legend.split(|c: char| c.is_whitespace() || "\"'={}()[],".contains(c)).filter(|word| !word.is_empty());
    let words = words.map(|word| if word.ends_with("::") { word } else { word.trim_end_matches(':') });
    // Only among labels does a word name the next.
    let names =
        std::iter::once("").chain(words.clone().map(|word| if legend.contains(['=', '{']) { word } else { "" }));
    among_labels(names.zip(words))
}

/// The one value that is likeliest to be the destination.
pub(super) fn among_labels<'a>(labels: impl Iterator<Item = (&'a str, &'a str)>) -> Option<&'a str> {
    let rank = |(name, value): (&str, &'a str)| {
        let heading = Some(Heading::new(name)).filter(Heading::may_hold_destinations)?;
        Some(((value.contains('/'), heading.prefix_rank(), heading.has(DESTINATION)), value))
    };
    let mut ranked: Vec<_> = labels.filter(|(_, value)| parse(value, "").is_ok()).filter_map(rank).collect();
    ranked.sort_unstable();
    ranked.dedup();
    let (best, value) = ranked.pop()?;
    ranked.last().is_none_or(|(second, _)| *second < best).then_some(value)
}

fn parse(cell: &str, length: &str) -> Result<IpNet, RowFault> {
    let refusal = || bad(cell, "is not a prefix or an address");
    let (address, length) = cell.split_once('/').unwrap_or((cell, length));
    let (written, length) = (address.trim().parse::<IpAddr>().map_err(|_| refusal())?, length.trim());
    let address = written.to_canonical();
    if length.is_empty() && !cell.contains('/') {
        return if address.is_unspecified() {
            IpNet::new(address, 0).map_err(|_| refusal())
        } else {
            Ok(address.into())
        };
    }
    let netmask = || ipnet::ip_mask_to_prefix(length.parse::<IpAddr>().ok()?).ok().map(u32::from);
    let bits = match whole_number(length).or_else(netmask).ok_or_else(|| bad(length, "is not a prefix length"))? {
        // A store that keeps both families in one column may count either family's bits.
        bits @ MAPPED_BITS.. if address != written => bits - MAPPED_BITS,
        bits => bits,
    };
    if bits == 0 && !address.is_unspecified() {
        // Exporters send 0 for a mask that they do not know.
        return Ok(address.into());
    }
    u8::try_from(bits).ok().and_then(|bits| IpNet::new(address, bits).ok()).map(|net| net.trunc()).ok_or_else(refusal)
}
