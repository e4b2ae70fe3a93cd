//! A row's destination: a prefix or an address, with its length in the same cell or in another.

use std::net::IpAddr;

use ipnet::IpNet;

use super::error::{RowFault, bad};
use super::number::whole_number;
use super::rows::FileRow;

/// The bits before an IPv4 address in `::ffff:a.b.c.d`.
const MAPPED_BITS: u32 = 96;

pub(super) fn read(row: &FileRow) -> Result<IpNet, RowFault> {
    let length = row.columns.length.map_or("", |column| row.cell(column).trim_start_matches('/'));
    let prefix = parse(row.cell(row.columns.prefix), length);
    // Collectors leave the prefix empty or zero where the exporter sent no mask.
    let is_unknown = !prefix.as_ref().is_ok_and(|prefix| prefix.prefix_len() > 0);
    let address = row.columns.address.filter(|_| is_unknown).and_then(|column| parse(row.cell(column), "").ok());
    address.map_or(prefix, Ok)
}

fn parse(cell: &str, length: &str) -> Result<IpNet, RowFault> {
    let refusal = || bad(cell, "is not a prefix or an address");
    let (address, length) = cell.split_once('/').unwrap_or((cell, length));
    let (written, length) = (address.trim().parse::<IpAddr>().map_err(|_| refusal())?, length.trim());
    let address = written.to_canonical();
    if length.is_empty() && !cell.contains('/') {
        return Ok(address.into());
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
