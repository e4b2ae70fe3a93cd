//! The destination in a sampled packet's headers, behind any VLAN tags, MPLS labels and SRv6 segments.
//!
//! `etherparse` does not read MPLS, and wants more of the IP header than a short sample may hold.

use std::net::IpAddr;

use crate::wire::Cursor;

/// What an IP header says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SampledPacket {
    pub destination: IpAddr,
    /// See [`super::FlowRecord::tunnelled`].
    pub tunnelled: Option<IpAddr>,
    pub length: u32,
}

pub(super) fn from_ethernet(frame: &[u8]) -> Option<SampledPacket> {
    let mut rest = Cursor(frame.get(12..)?);
    loop {
        match rest.u16()? {
            0x8100 | 0x88a8 | 0x9100 => rest.take(2)?,
            0x8847 | 0x8848 => return from_mpls(rest.0),
            0x0800 | 0x86dd => return from_ip(rest.0),
            // A PPPoE session, and its PPP protocol.
            0x8864 => return rest.take(8).filter(|pppoe| matches!(pppoe, [.., 0, 0x21 | 0x57])).and(from_ip(rest.0)),
            _ => return None,
        };
    }
}

pub(super) fn from_mpls(stack: &[u8]) -> Option<SampledPacket> {
    const BOTTOM_OF_STACK: u32 = 0x100;
    let mut rest = Cursor(stack);
    while rest.u32()? & BOTTOM_OF_STACK == 0 {}
    from_ip(rest.0)
}

pub(super) fn from_ip(header: &[u8]) -> Option<SampledPacket> {
    const ROUTING_HEADER: u8 = 43;
    const SEGMENT_ROUTING: u8 = 4;
    let outer = outermost(header)?;
    let inside = |next_header: u8, offset: usize| match next_header {
        4 | 41 => Some(outermost(header.get(offset..)?)?.destination),
        _ => None,
    };
    Some(match (header.get(6), header.get(40..43)) {
        _ if outer.destination.is_ipv4() => outer,
        // Segments lead to the border router, which forwards what is inside.
        (Some(&ROUTING_HEADER), Some(&[next_header, length, SEGMENT_ROUTING])) => {
            let destination = inside(next_header, 48 + 8 * usize::from(length)).unwrap_or(outer.destination);
            SampledPacket { destination, ..outer }
        }
        (next_header, _) => SampledPacket { tunnelled: inside(*next_header?, 40), ..outer },
    })
}

fn outermost(header: &[u8]) -> Option<SampledPacket> {
    let at = |offset: usize| header.get(offset..).map(Cursor);
    let (destination, length) = match header.first()? {
        0x45..=0x4f => (at(16)?.array::<4>()?.into(), at(2)?.u16()?.into()),
        0x60..=0x6f => (at(24)?.array::<16>()?.into(), u32::from(at(4)?.u16()?) + 40),
        _ => return None,
    };
    Some(SampledPacket { destination, tunnelled: None, length })
}
