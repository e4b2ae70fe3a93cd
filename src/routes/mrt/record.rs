//! MRT records (RFC 6396, RFC 8050), one at a time.
//!
//! bgpkit-parser frames them and reads the peer index. Routes are read in place, for the reasons in `routes::bgp`.

use std::fmt::Display;
use std::io::BufRead;
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use bgpkit_parser::ParserError;
use bgpkit_parser::models::TableDumpV2Message;
use bgpkit_parser::parser::mrt::{RawMrtRecord, chunk_mrt_record, parse_table_dump_v2_message};
use ipnet::IpNet;

use crate::model::Family;
use crate::routes::RouteError;
use crate::routes::bgp::{self, PathIds, family_of, read_prefix, unicast};
use crate::routes::holding::Neighbor;
use crate::routes::input::{self, RouteFileReader};
use crate::text::printable;
use crate::wire::Cursor;

const TABLE_DUMP: u16 = 12;
const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
const BGP4MP_ET: u16 = 17;
/// OSPF and IS-IS.
const OTHER_PROTOCOLS: [u16; 5] = [11, 32, 33, 48, 49];
const ESTABLISHED: u16 = 6;

/// Whether these first bytes of a file are a record's header.
pub fn is_mrt(head: &[u8]) -> bool {
    matches!(head, &[_, _, _, _, 0, kind, 0, ..] if [TABLE_DUMP, TABLE_DUMP_V2, BGP4MP, BGP4MP_ET].contains(&kind.into()))
}

pub struct MrtReader<'a> {
    pub path: &'a Path,
    input: RouteFileReader,
    /// Where the latest record starts, and where the next will.
    offsets: (u64, u64),
}

impl<'a> MrtReader<'a> {
    pub fn open(path: &'a Path) -> Result<MrtReader<'a>, RouteError> {
        Ok(MrtReader { path, input: input::open(path)?, offsets: (0, 0) })
    }

    /// An error at the latest record.
    pub fn refuse(&self, cause: impl Display) -> RouteError {
        RouteError::new(self.path, Some(self.offsets.0), cause)
    }

    pub fn next(&mut self) -> Result<Option<RawRecord>, RouteError> {
        self.offsets.0 = self.offsets.1;
        let is_first = self.offsets.0 == 0;
        match self.input.fill_buf().map(|head| (head.len(), is_mrt(head), head)) {
            Ok((0, ..)) if is_first => return Err(RouteError::new(self.path, None, "it is empty, or not yet written")),
            Ok((0, ..)) => return Ok(None),
            Ok((7.., false, head)) if is_first => {
                return Err(RouteError::new(
                    self.path,
                    None,
                    crate::foreign::describe(head).unwrap_or("it is not an MRT dump"),
                ));
            }
            Ok(_) => {}
            Err(error) => return Err(self.refuse(error)),
        }
        let record =
            chunk_mrt_record(&mut self.input).map_err(|error| match (&self.input.get_ref().failure, error.error) {
                (Some(failure), _) => self.refuse(failure),
                (_, ParserError::OversizedRecord { length }) => {
                    self.refuse(format!("a record of {length} bytes is over the limit of 16 MiB; the file is corrupt"))
                }
                (_, ParserError::IoError(_) | ParserError::EofError(_) | ParserError::EofExpected) => {
                    self.refuse("a record is cut short: the file is truncated or still being written")
                }
                (_, error) => self.refuse(format!("a record's header is corrupt: {error}")),
            })?;
        self.offsets.1 += record.total_bytes_len() as u64;
        Ok(Some(RawRecord(record)))
    }
}

pub struct RawRecord(RawMrtRecord);

pub enum MrtRecord<'a> {
    /// Starts a table.
    Index {
        router_id: Ipv4Addr,
        view: String,
        neighbors: Vec<Neighbor>,
    },
    /// A prefix's routes, to be read with [`read_entry`].
    Rib {
        prefix: IpNet,
        /// The generic subtype has its path id here, and none in the entries.
        shared_id: Option<u32>,
        count: u16,
        has_ids: bool,
        entries: Cursor<'a>,
    },
    /// A route in the formats that have no index. Its AS numbers take two bytes.
    Legacy {
        sequence: Option<u16>,
        prefix: IpNet,
        neighbor: Neighbor,
        attributes: &'a [u8],
    },
    Event(SessionEvent<'a>),
    Other,
}

/// Something that happened on a BGP session.
pub struct SessionEvent<'a> {
    pub neighbor: Neighbor,
    pub local_as: u32,
    /// An UPDATE's body, or `None` when the session starts or ends.
    pub update: Option<&'a [u8]>,
    pub four_octet_as: bool,
    pub ids: PathIds,
}

/// A position in the index, a path id and the attributes.
pub fn read_entry<'a>(entries: &mut Cursor<'a>, has_ids: bool) -> Option<(u16, Option<u32>, &'a [u8])> {
    let (position, _time) = (entries.u16()?, entries.u32()?);
    let id = if has_ids { Some(entries.u32()?) } else { None };
    Some((position, id, entries.block(true)?))
}

fn neighbor(address: IpAddr, asn: u32, router_id: Ipv4Addr) -> Neighbor {
    Neighbor::new(address.to_canonical(), asn, router_id)
}

impl RawRecord {
    /// Seconds and microseconds.
    pub fn time(&self) -> (u32, u32) {
        (self.0.common_header.timestamp, self.0.common_header.microsecond_timestamp.unwrap_or(0))
    }

    pub fn parse(&self) -> Result<MrtRecord<'_>, String> {
        let (kind, subtype) = (self.0.common_header.entry_type as u16, self.0.common_header.entry_subtype);
        let body = Cursor(&self.0.message_bytes);
        let record = match (kind, subtype) {
            (TABLE_DUMP, _) => table_dump(body, subtype),
            (TABLE_DUMP_V2, 1) => self.index(),
            (TABLE_DUMP_V2, 2 | 4 | 6 | 8 | 10 | 12) => rib(body, subtype),
            (TABLE_DUMP_V2, 3 | 5 | 7 | 9 | 11) => Some(MrtRecord::Other),
            (BGP4MP | BGP4MP_ET, 0..=2 | 4 | 5 | 8 | 9) => bgp4mp(body, subtype),
            // Snapshots, and messages that the router itself sent.
            (BGP4MP | BGP4MP_ET, 3 | 6 | 7 | 10 | 11) => Some(MrtRecord::Other),
            _ if OTHER_PROTOCOLS.contains(&kind) => Some(MrtRecord::Other),
            _ => return Err(format!("a record has the unknown type {kind}, subtype {subtype}; the file is corrupt")),
        };
        record.ok_or_else(|| format!("a record of type {kind}, subtype {subtype} is corrupt"))
    }

    fn index(&self) -> Option<MrtRecord<'_>> {
        let Ok(TableDumpV2Message::PeerIndexTable(index)) =
            parse_table_dump_v2_message(1, self.0.message_bytes.clone())
        else {
            return None;
        };
        let peers = (0..=u16::MAX).map_while(|position| index.get_peer_by_id(&position));
        Some(MrtRecord::Index {
            neighbors: peers.map(|peer| neighbor(peer.peer_ip, peer.peer_asn.to_u32(), peer.peer_bgp_id)).collect(),
            router_id: index.collector_bgp_id,
            view: printable(&index.view_name.trim_end_matches('\0').chars().take(64).collect::<String>()),
        })
    }
}

fn rib(mut body: Cursor<'_>, subtype: u16) -> Option<MrtRecord<'_>> {
    let _sequence = body.u32()?;
    let family = match subtype {
        2 | 8 => Some(Family::Ipv4),
        4 | 10 => Some(Family::Ipv6),
        _ => unicast(body.u16()?, body.u8()?),
    };
    let Some(family) = family else { return Some(MrtRecord::Other) };
    let shared_id = if subtype == 12 { Some(body.u32()?) } else { None };
    let (prefix, count) = (read_prefix(&mut body, family)?, body.u16()?);
    Some(MrtRecord::Rib { prefix, shared_id, count, has_ids: matches!(subtype, 8 | 10), entries: body })
}

fn table_dump(mut body: Cursor<'_>, afi: u16) -> Option<MrtRecord<'_>> {
    let (family, _view, sequence) = (family_of(afi)?, body.u16()?, body.u16()?);
    let prefix = IpNet::new(body.address(family)?, body.u8()?).ok()?.trunc();
    let (_status, _time) = (body.u8()?, body.u32()?);
    let neighbor = neighbor(body.address(family)?, body.asn(false)?, Ipv4Addr::UNSPECIFIED);
    let attributes = body.block(true)?;
    body.is_empty().then_some(MrtRecord::Legacy { sequence: Some(sequence), prefix, neighbor, attributes })
}

fn bgp4mp(mut body: Cursor<'_>, subtype: u16) -> Option<MrtRecord<'_>> {
    let four_octet_as = matches!(subtype, 4 | 5 | 9);
    let (asn, local_as, _interface) = (body.asn(four_octet_as)?, body.asn(four_octet_as)?, body.u16()?);
    let Some(family) = body.u16().and_then(family_of) else {
        // Old Zebra logs the state of a session that has no addresses yet.
        return matches!(subtype, 0 | 5).then_some(MrtRecord::Other);
    };
    let (address, local_address) = (body.address(family)?, body.address(family)?);
    let update = match subtype {
        0 | 5 if (body.u16()? == ESTABLISHED) == (body.u16()? == ESTABLISHED) => return Some(MrtRecord::Other),
        0 | 5 => None,
        // Only OpenBGPD writes these, and it puts its own side first.
        2 => return table_entry(body, neighbor(local_address, local_as, Ipv4Addr::UNSPECIFIED)),
        _ => match bgp::read_message(&mut body)? {
            (bgp::UPDATE, update) => Some(update),
            _ => return Some(MrtRecord::Other),
        },
    };
    let neighbor = Neighbor { internal: asn == local_as, ..neighbor(address, asn, Ipv4Addr::UNSPECIFIED) };
    let ids = if subtype >= 8 { PathIds::Present } else { PathIds::Unflagged };
    Some(MrtRecord::Event(SessionEvent { neighbor, local_as, update, four_octet_as, ids }))
}

/// The rest of a BGP4MP_ENTRY.
fn table_entry(mut body: Cursor<'_>, neighbor: Neighbor) -> Option<MrtRecord<'_>> {
    let (_view, _status, _time) = (body.u16()?, body.u16()?, body.u32()?);
    let Some(family) = unicast(body.u16()?, body.u8()?) else { return Some(MrtRecord::Other) };
    let (_next_hop, prefix) = (body.block(false)?, read_prefix(&mut body, family)?);
    Some(MrtRecord::Legacy { sequence: None, prefix, neighbor, attributes: body.block(true)? })
}
