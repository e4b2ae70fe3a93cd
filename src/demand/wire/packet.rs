//! The destination in a sampled packet's headers, behind any VLAN tags and MPLS labels.
//!
//! `etherparse` does not read MPLS, and wants more of the IP header than a short sample may hold.

use std::net::IpAddr;

use crate::wire::Cursor;

/// What an IP header says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SampledPacket {
    pub destination: IpAddr,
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
    let at = |offset: usize| header.get(offset..).map(Cursor);
    match header.first()? {
        0x45..=0x4f => Some(SampledPacket { destination: at(16)?.array::<4>()?.into(), length: at(2)?.u16()?.into() }),
        0x60..=0x6f => {
            Some(SampledPacket { destination: at(24)?.array::<16>()?.into(), length: u32::from(at(4)?.u16()?) + 40 })
        }
        _ => None,
    }
}
