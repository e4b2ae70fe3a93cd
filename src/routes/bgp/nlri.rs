//! Lists of prefixes, with or without path ids (RFC 4271, RFC 7911).

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::model::Family;
use crate::wire::Cursor;

/// Whether the prefixes in a list follow path ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathIds {
    Absent,
    Present,
    /// Absent, unless the list makes sense only with them: some writers do not say that they include them.
    Unflagged,
    /// Negotiated, but the router may leave them out of its feed.
    Negotiated,
}

/// A list known to be well formed. Yields each prefix with its path id.
#[derive(Clone, Copy)]
pub struct Nlri<'a> {
    pub family: Family,
    input: Cursor<'a>,
    pub has_ids: bool,
}

impl<'a> Nlri<'a> {
    pub fn parse(family: Family, bytes: &'a [u8], ids: PathIds) -> Option<Nlri<'a>> {
        let read = |has_ids| Some(Nlri { family, input: Cursor(bytes), has_ids }).filter(Nlri::is_well_formed);
        match ids {
            PathIds::Absent => read(false),
            PathIds::Present => read(true),
            // A list may read both ways. A path id nearly always starts with a zero, and a prefix hardly ever.
            PathIds::Negotiated if bytes.first() == Some(&0) => read(true).or_else(|| read(false)),
            PathIds::Negotiated => read(false).or_else(|| read(true)),
            PathIds::Unflagged => read(false).or_else(|| read(true).filter(|_| bytes.first() == Some(&0))),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.input.is_empty()
    }

    fn is_well_formed(&self) -> bool {
        let longest = [32, 128][self.family.index()];
        let (mut input, mut default_routes) = (self.input, 0);
        while !input.is_empty() {
            let length = input.take(if self.has_ids { 4 } else { 0 }).and_then(|_| input.u8());
            match length {
                Some(0) => default_routes += 1,
                Some(length) if length <= longest && input.take(length.div_ceil(8).into()).is_some() => {}
                _ => return false,
            }
        }
        // The leading zeros of a path id read as a run of default routes, which no speaker sends.
        self.has_ids || default_routes < 2
    }
}

impl Iterator for Nlri<'_> {
    type Item = (IpNet, Option<u32>);

    fn next(&mut self) -> Option<Self::Item> {
        let id = if self.has_ids { Some(self.input.u32()?) } else { None };
        Some((read_prefix(&mut self.input, self.family)?, id))
    }
}

/// Reads a length and that many bits. Bits beyond the length are cleared.
pub fn read_prefix(input: &mut Cursor<'_>, family: Family) -> Option<IpNet> {
    let length = input.u8()?;
    let bytes = input.take(length.div_ceil(8).into())?;
    let mut octets = [0; 16];
    octets.get_mut(..bytes.len())?.copy_from_slice(bytes);
    let bits = u128::from_be_bytes(octets);
    Some(match family {
        Family::Ipv4 => Ipv4Net::new(((bits >> 96) as u32).into(), length).ok()?.trunc().into(),
        Family::Ipv6 => Ipv6Net::new(bits.into(), length).ok()?.trunc().into(),
    })
}
