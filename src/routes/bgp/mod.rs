//! The parts of BGP messages that decide where traffic leaves, read in place.
//!
//! bgpkit-parser is not used here. It guesses ADD-PATH whenever a prefix list starts with a zero byte, which loses the
//! routes next to a default route, and it allocates for every attribute. `tests/routes` compares the two.

mod as_path;
mod attributes;
mod nlri;
mod open;
mod update;

pub use attributes::{Attributes, OwnCommunity, Path, Sender};
pub use nlri::{Nlri, PathIds, read_prefix};
pub use open::Open;
pub use update::Update;

use crate::model::Family;
use crate::wire::Cursor;

pub const OPEN: u8 = 1;
pub const UPDATE: u8 = 2;
const HEADER_LENGTH: usize = 19;

/// Reads one BGP message, and gives its type and body.
pub fn read_message<'a>(input: &mut Cursor<'a>) -> Option<(u8, &'a [u8])> {
    input.take(16)?;
    let (length, kind) = (usize::from(input.u16()?), input.u8()?);
    Some((kind, input.take(length.checked_sub(HEADER_LENGTH)?)?))
}

pub fn family_of(afi: u16) -> Option<Family> {
    match afi {
        1 => Some(Family::Ipv4),
        2 => Some(Family::Ipv6),
        _ => None,
    }
}

/// The family of plain unicast routes. VPN, labelled and multicast routes say nothing about an egress link.
pub fn unicast(afi: u16, safi: u8) -> Option<Family> {
    family_of(afi).filter(|_| safi == 1)
}
