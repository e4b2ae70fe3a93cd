//! AS paths: their length, the AS that they start with, and loops.

use super::Sender;
use crate::wire::Cursor;

const AS_SET: u8 = 1;
const AS_SEQUENCE: u8 = 2;
const AS_TRANS: u32 = 23456;

/// A well-formed AS_PATH.
#[derive(Default)]
pub struct AsPath<'a> {
    bytes: &'a [u8],
    four_octets: bool,
    hops: u16,
    /// The first AS numbers, where the path starts with a sequence.
    head: [Option<u32>; 3],
    pub crosses_confederation: bool,
    /// How many of the first AS numbers the feed has added, and the router does not count.
    added: u16,
}

impl<'a> AsPath<'a> {
    pub fn read(bytes: &'a [u8], sender: &Sender) -> Option<AsPath<'a>> {
        // Some routers flag the width of AS numbers wrongly. A cut path of wide numbers reads as one that holds AS 0.
        let other_width = || AsPath::parse(bytes, !sender.four_octet_as).filter(|path| !path.head.contains(&Some(0)));
        let mut path = AsPath::parse(bytes, sender.four_octet_as).or_else(other_width)?;
        path.added = path.added_by_feed(sender);
        Some(path)
    }

    fn parse(bytes: &'a [u8], four_octets: bool) -> Option<AsPath<'a>> {
        let (mut input, mut path) = (Cursor(bytes), AsPath { bytes, four_octets, ..AsPath::default() });
        while !input.is_empty() {
            let (kind, count, mut members) = read_segment(&mut input, four_octets)?;
            match kind {
                AS_SET => path.hops = path.hops.saturating_add(1),
                AS_SEQUENCE => {
                    for slot in path.head.iter_mut().skip(path.hops.into()) {
                        *slot = members.asn(four_octets);
                    }
                    path.hops = path.hops.saturating_add(count.into());
                }
                3 | 4 => path.crosses_confederation = true,
                _ => return None,
            }
        }
        Some(path)
    }

    /// FRR adds the AS of its OPEN. If that is a `local-as`, its real AS follows, unless `replace-as` is set.
    fn added_by_feed(&self, sender: &Sender) -> u16 {
        let [first, second, third] = self.head;
        if !sender.adds_own_as || !sender.is_external() || first != sender.local_as || self.hops < 2 {
            return 0;
        }
        let may_start_path = |asn: Option<u32>| asn == sender.local_as || asn == Some(sender.asn);
        let is_real_as = second.is_some_and(|asn| sender.own_asns.contains(&asn)) || may_start_path(third);
        1 + u16::from(self.hops > 2 && !may_start_path(second) && is_real_as)
    }

    pub fn hops(&self) -> u16 {
        self.hops - self.added
    }

    pub fn first_as(&self) -> Option<u32> {
        self.head[usize::from(self.added)].filter(|&asn| asn != AS_TRANS)
    }

    /// Whether the route has been through the router's own AS. Where the router has had its hands on the path, that AS
    /// at the front is its own prepending.
    pub fn loops(&self, sender: &Sender) -> bool {
        let Some(local_as) = sender.local_as else { return false };
        let real_as = self.head[1].filter(|_| self.added == 2);
        let is_own = |asn: &u32| *asn == local_as || Some(*asn) == real_as;
        let mut input = Cursor(self.bytes);
        let segments = std::iter::from_fn(|| read_segment(&mut input, self.four_octets));
        let members = segments.flat_map(|(.., mut members)| std::iter::from_fn(move || members.asn(self.four_octets)));
        let may_be_prepended = sender.post_policy || sender.rebuilt;
        let mut received = members.skip(self.added.into()).skip_while(|asn| may_be_prepended && is_own(asn)).peekable();
        let is_all_own = received.peek().is_none() && self.hops() > 0;
        is_all_own || received.any(|asn| is_own(&asn))
    }
}

/// Its kind, its count and its members.
fn read_segment<'a>(input: &mut Cursor<'a>, four_octets: bool) -> Option<(u8, u8, Cursor<'a>)> {
    let (kind, count) = (input.u8()?, input.u8().filter(|&count| count > 0)?);
    Some((kind, count, Cursor(input.take(usize::from(count) * if four_octets { 4 } else { 2 })?)))
}
