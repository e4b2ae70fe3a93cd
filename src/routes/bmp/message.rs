//! BMP messages (RFC 7854, 8671, 9069), read in place.
//!
//! bgpkit-parser's reader assumes that there are no path ids, and cuts a peer's AS number to two bytes under the flag
//! that is about its AS_PATH.

use std::net::{IpAddr, Ipv4Addr};

use super::Hangup;
use super::dialect::BmpDialect;
use crate::model::Family;
use crate::routes::bgp::{self, Open};
use crate::routes::holding::{Instance, Neighbor, View};
use crate::text::printable;
use crate::wire::Cursor;

/// Four times the largest BGP message (RFC 8654).
pub const MAX_MESSAGE: usize = 256 << 10;
pub const HEADER_LENGTH: usize = 6;
const MAX_NAME: usize = 64;

const LOCAL_INSTANCE: u8 = 2;
const IPV6: u8 = 0x80;
const POST_POLICY: u8 = 0x40;
const TWO_OCTET_AS: u8 = 0x20;
const ADJ_RIB_OUT: u8 = 0x10;
/// The Peer Down reason for a view that is no longer monitored.
const DECONFIGURED: u8 = 5;

/// Whether these first bytes of a file are a BMP header, of any version.
pub fn is_bmp(head: &[u8]) -> bool {
    matches!(head, [1..=4, 0, 0..=4, _, _, 0..=6, ..])
}

/// The length of the message that `bytes` starts with, once its header is there.
pub fn frame_length(bytes: &[u8]) -> Result<Option<usize>, Hangup> {
    let mut input = Cursor(bytes);
    match (input.u8(), input.u32().map(|length| length as usize)) {
        (Some(version @ (1 | 2 | 4)), _) => Err(Hangup::Version(version)),
        (Some(byte), _) if byte != 3 => Err(Hangup::NotBmp(byte)),
        (_, Some(length @ ..HEADER_LENGTH)) => Err(Hangup::TooShort(length)),
        (_, Some(length)) if length > MAX_MESSAGE => Err(Hangup::TooLarge(length)),
        (_, length) => Ok(length),
    }
}

pub enum BmpMessage<'a> {
    Initiation {
        sys_name: Option<String>,
        dialect: BmpDialect,
    },
    Termination,
    Peer(PeerHeader, PeerEvent<'a>),
    /// Routes that say nothing about a link: Loc-RIB or Adj-RIB-Out.
    OtherRoutes,
    /// Statistics, mirroring, and types that are newer than this code.
    Other,
}

pub enum PeerEvent<'a> {
    /// With the OPEN that the router sent and the one that it received, if they can be read.
    Up(Option<(Open, Open)>),
    Down,
    /// The router will send no more about this neighbour, whose session may well stay up.
    Unmonitored,
    /// The body of an UPDATE, if the message holds one.
    Routes(Option<&'a [u8]>),
}

pub struct PeerHeader {
    pub instance: Instance,
    pub address: IpAddr,
    pub asn: u32,
    pub router_id: Ipv4Addr,
    flags: u8,
}

/// What tells one router's neighbours apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PeerKey {
    pub address: IpAddr,
    pub instance: Instance,
    /// The AS and the identifier behind a link-local address, which several neighbours may have.
    pub speaker: Option<(u32, Ipv4Addr)>,
}

impl PeerHeader {
    fn read(input: &mut Cursor<'_>) -> Option<PeerHeader> {
        let (kind, flags, distinguisher) = (input.u8()?, input.u8()?, u64::from_be_bytes(input.array()?));
        let family = if flags & IPV6 == 0 { input.take(12).map(|_| Family::Ipv4)? } else { Family::Ipv6 };
        let (address, asn, router_id) = (input.address(family)?.to_canonical(), input.u32()?, input.u32()?.into());
        let _timestamp = input.take(8)?;
        // BIRD reports its iBGP neighbours as those of a local instance with no distinguisher.
        let kind = if kind == LOCAL_INSTANCE && distinguisher == 0 { 0 } else { kind };
        Some(PeerHeader { instance: Instance { kind, distinguisher }, address, asn, router_id, flags })
    }

    pub fn neighbor(&self) -> Neighbor {
        Neighbor { instance: self.instance, ..Neighbor::new(self.address, self.asn, self.router_id) }
    }

    pub fn key(&self) -> PeerKey {
        let speaker = self.neighbor().link_local_as().map(|asn| (asn, self.router_id));
        PeerKey { address: self.address, instance: self.instance, speaker }
    }

    pub fn view(&self) -> View {
        if self.flags & POST_POLICY == 0 { View::PrePolicy } else { View::PostPolicy }
    }

    pub fn four_octet_as(&self) -> bool {
        self.flags & TWO_OCTET_AS == 0
    }
}

impl BmpMessage<'_> {
    /// Reads one whole message, header included.
    pub fn parse(frame: &[u8]) -> Option<BmpMessage<'_>> {
        let mut input = Cursor(frame);
        let [.., kind] = input.array::<HEADER_LENGTH>()?;
        let header = match kind {
            0 | 2 | 3 => PeerHeader::read(&mut input)?,
            4 => return Some(initiation(input)),
            5 => return Some(BmpMessage::Termination),
            _ => return Some(BmpMessage::Other),
        };
        let outbound = header.flags & ADJ_RIB_OUT != 0;
        let event = match kind {
            0 if outbound || header.instance.kind > LOCAL_INSTANCE => return Some(BmpMessage::OtherRoutes),
            _ if header.instance.kind > LOCAL_INSTANCE => return Some(BmpMessage::Other),
            0 => PeerEvent::Routes(bgp::read_message(&mut input).filter(|(kind, _)| *kind == bgp::UPDATE).map(|m| m.1)),
            2 if input.u8() != Some(DECONFIGURED) => PeerEvent::Down,
            2 if outbound => return Some(BmpMessage::Other),
            2 => PeerEvent::Unmonitored,
            // The OPENs follow the local address and the two ports.
            _ => PeerEvent::Up(input.take(20).and_then(|_| Open::read(&mut input).zip(Open::read(&mut input)))),
        };
        Some(BmpMessage::Peer(header, event))
    }
}

fn initiation(mut input: Cursor<'_>) -> BmpMessage<'_> {
    let (mut sys_name, mut description) = (None, "".into());
    while let (Some(kind), Some(value)) = (input.u16(), input.block(true)) {
        match kind {
            1 => description = String::from_utf8_lossy(value),
            2 => {
                let text = String::from_utf8_lossy(value);
                let name: String = text.trim_matches([' ', '\0', '\n']).chars().take(MAX_NAME).collect();
                sys_name = Some(printable(&name)).filter(|name| !name.is_empty());
            }
            _ => {}
        }
    }
    BmpMessage::Initiation { dialect: BmpDialect::of(sys_name.as_deref(), &description), sys_name }
}
