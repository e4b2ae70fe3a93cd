//! Path attributes, boiled down to what BGP's decision needs, and checked as RFC 7606 asks.

use std::cmp::Reverse;
use std::net::IpAddr;

use super::as_path::AsPath;
use crate::model::Family;
use crate::settings::{Community, LinkSettings};
use crate::wire::Cursor;

pub const ORIGIN: u8 = 1;
pub const AS_PATH: u8 = 2;
pub const NEXT_HOP: u8 = 3;
const MED: u8 = 4;
const LOCAL_PREF: u8 = 5;
const COMMUNITIES: u8 = 8;
const ORIGINATOR_ID: u8 = 9;
const CLUSTER_LIST: u8 = 10;
const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;
const EXTENDED_COMMUNITIES: u8 = 16;
const LARGE_COMMUNITIES: u8 = 32;

const OPTIONAL: u8 = 0x80;
const TRANSITIVE: u8 = 0x40;
const EXTENDED_LENGTH: u8 = 0x10;

const GRACEFUL_SHUTDOWN: [u8; 4] = [0xff, 0xff, 0, 0];

/// No ranking is longer.
const MAX_RANKS: u32 = 16;

/// All that is kept of a route.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Path {
    pub local_pref: Option<u32>,
    pub med: u32,
    /// The first AS of the path: MEDs compare only within one.
    pub neighbor_as: u32,
    /// The router that brought a reflected route into our AS, or 0.
    pub originator: u32,
    pub as_hops: u16,
    pub origin: u8,
    /// What our community says was added to local preference; `None` before import policy.
    pub addition: Option<u32>,
    pub graceful_shutdown: bool,
    /// Learned over iBGP.
    pub internal: bool,
    /// Learned over iBGP, or possibly so: a dump does not tell an iBGP neighbour from a route server.
    pub relayed: bool,
}

impl Path {
    /// Orders one neighbour's paths to a prefix, best first.
    pub fn merit(&self) -> impl Ord + use<> {
        let local_pref = self.unaided_local_pref().unwrap_or(u32::from(!self.graceful_shutdown));
        (Reverse(local_pref), self.as_hops, self.origin, self.med)
    }

    /// Local preference with our own addition taken out.
    pub fn unaided_local_pref(&self) -> Option<u32> {
        Some(self.local_pref?.saturating_sub(self.addition.unwrap_or(0)))
    }
}

/// Who sent some attributes, and how they reached us.
#[derive(Clone, Copy)]
pub struct Sender<'a> {
    pub asn: u32,
    pub local_as: Option<u32>,
    pub post_policy: bool,
    pub four_octet_as: bool,
    /// The router has encoded the attributes anew, so their flags are its own.
    pub rebuilt: bool,
    /// The feed puts the router's own AS in front of the path, as FRR does over BMP.
    pub adds_own_as: bool,
    /// The AS numbers that the router has used in any of its sessions.
    pub own_asns: &'a [u32],
    /// The routes include those that the router ignores for having been through its own AS, and these are to go.
    pub drops_loops: bool,
    pub community: OwnCommunity,
}

/// The large communities that our policies can set.
#[derive(Clone, Copy)]
pub struct OwnCommunity {
    first_parts: Community,
    /// A greater third part is not ours.
    max_addition: u32,
}

impl OwnCommunity {
    /// It allows for spill even when that is off, since routers may still hold a policy from when it was on.
    pub fn new(first_parts: Community, links: &[LinkSettings]) -> OwnCommunity {
        let bands = || links.iter().map(|link| link.local_pref);
        OwnCommunity {
            first_parts,
            max_addition: MAX_RANKS + (bands().max().unwrap_or(0) - bands().min().unwrap_or(0)),
        }
    }
}

impl Sender<'_> {
    pub(super) fn is_external(&self) -> bool {
        self.local_as.is_some_and(|local| local != self.asn)
    }
}

#[derive(Default)]
pub struct Attributes<'a> {
    pub path: Path,
    pub reach: Option<&'a [u8]>,
    pub unreach: Option<&'a [u8]>,
    /// Why the routes with these attributes must be treated as withdrawn.
    pub fault: Option<&'static str>,
    /// The route has been through the router's own AS, so it is of no use.
    pub loops: bool,
    next_hop: Option<&'a [u8]>,
    /// An attribute ran past the end of the block.
    pub overrun: bool,
    /// MP_REACH or MP_UNREACH came twice.
    pub repeated_routes: bool,
    seen: u64,
}

impl<'a> Attributes<'a> {
    pub fn parse(bytes: &'a [u8], sender: &Sender) -> Attributes<'a> {
        let mut attributes = Attributes::default();
        attributes.path.internal = sender.local_as == Some(sender.asn);
        let mut input = Cursor(bytes);
        while !input.is_empty() {
            let attribute =
                input.array().and_then(|[flags, code]| Some((flags, code, input.block(flags & EXTENDED_LENGTH != 0)?)));
            let Some((flags, code, value)) = attribute else {
                attributes.overrun = true;
                attributes.fault = Some("an attribute runs past the end of the attributes");
                break;
            };
            if attributes.has(code) {
                attributes.repeated_routes |= matches!(code, MP_REACH | MP_UNREACH);
                continue;
            }
            attributes.seen |= 1u64.checked_shl(code.into()).unwrap_or(0);
            if let Err(fault) = attributes.note(code, value, sender).and_then(|()| check_flags(code, flags, sender)) {
                attributes.fault = Some(fault);
            }
        }
        attributes.path.finish(sender);
        attributes
    }

    /// The next hop of a dumped route. Its MP_REACH may lack the family (RFC 6396, 4.3.4).
    pub fn dumped_next_hop(&self) -> Option<IpAddr> {
        let in_reach = self.reach.and_then(|reach| {
            let is_short = reach.first().is_some_and(|&length| usize::from(length) + 1 == reach.len());
            Cursor(reach.get(if is_short { 0 } else { 3 }..)?).block(false)
        });
        let bytes = in_reach.or(self.next_hop)?;
        let family = if bytes.len() == 4 { Family::Ipv4 } else { Family::Ipv6 };
        Cursor(bytes).address(family).map(|address| address.to_canonical())
    }

    pub fn has(&self, code: u8) -> bool {
        self.seen.checked_shr(code.into()).is_some_and(|seen| seen & 1 == 1)
    }

    fn note(&mut self, code: u8, value: &'a [u8], sender: &Sender) -> Result<(), &'static str> {
        let number = |fault| value.try_into().map(u32::from_be_bytes).map_err(|_| fault);
        // A filter that deletes the last community can leave an empty list behind.
        let list = |size: usize, fault| {
            let valid = value.len().is_multiple_of(size) && (sender.post_policy || !value.is_empty());
            valid.then(|| value.chunks_exact(size)).ok_or(fault)
        };
        let path = &mut self.path;
        match (code, value) {
            (ORIGIN, &[origin @ 0..=2]) => path.origin = origin,
            (ORIGIN, _) => return Err("ORIGIN is malformed"),
            (AS_PATH, _) => {
                let as_path = AsPath::read(value, sender).ok_or("AS_PATH is malformed")?;
                (path.as_hops, path.neighbor_as) = (as_path.hops(), as_path.first_as().unwrap_or(sender.asn));
                path.internal |= as_path.crosses_confederation || (as_path.hops() == 0 && !sender.is_external());
                self.loops = sender.drops_loops && as_path.loops(sender);
            }
            (NEXT_HOP, _) if sender.post_policy => self.next_hop = Some(value),
            (NEXT_HOP, _) => _ = number("NEXT_HOP is malformed")?,
            (MED, _) => path.med = number("MULTI_EXIT_DISC is malformed")?,
            (LOCAL_PREF, _) => match number("LOCAL_PREF is malformed") {
                Err(_) if sender.is_external() => {}
                local_pref => path.local_pref = Some(local_pref?),
            },
            (COMMUNITIES, _) => {
                path.graceful_shutdown = list(4, "COMMUNITIES is malformed")?.any(|tag| tag == GRACEFUL_SHUTDOWN);
            }
            (ORIGINATOR_ID, _) if !sender.is_external() => {
                path.originator = number("ORIGINATOR_ID is malformed")?;
                path.internal = true;
            }
            (CLUSTER_LIST, _) if !sender.is_external() => _ = list(4, "CLUSTER_LIST is malformed")?,
            (MP_REACH, _) => self.reach = Some(value),
            (MP_UNREACH, _) => self.unreach = Some(value),
            (EXTENDED_COMMUNITIES, _) => _ = list(8, "EXTENDED_COMMUNITIES is malformed")?,
            (LARGE_COMMUNITIES, _) => {
                let tags = list(12, "LARGE_COMMUNITY is malformed")?;
                path.addition = tags.filter_map(|tag| addition(Cursor(tag), sender.community)).max();
            }
            _ => {}
        }
        Ok(())
    }
}

/// Only the neighbour's own flags count. BIRD leaves some of its own zero.
fn check_flags(code: u8, flags: u8, sender: &Sender) -> Result<(), &'static str> {
    let expected = match code {
        _ if sender.post_policy || sender.rebuilt => return Ok(()),
        ORIGIN | AS_PATH | NEXT_HOP => TRANSITIVE,
        MED | MP_REACH | MP_UNREACH => OPTIONAL,
        COMMUNITIES | EXTENDED_COMMUNITIES | LARGE_COMMUNITIES => OPTIONAL | TRANSITIVE,
        _ => return Ok(()),
    };
    if flags & (OPTIONAL | TRANSITIVE) == expected { Ok(()) } else { Err("an attribute has the wrong flags") }
}

fn addition(mut tag: Cursor<'_>, ours: OwnCommunity) -> Option<u32> {
    let is_ours = tag.u32()? == ours.first_parts.asn && tag.u32()? == ours.first_parts.function;
    tag.u32().filter(|&addition| is_ours && addition <= ours.max_addition)
}

impl Path {
    fn finish(&mut self, sender: &Sender) {
        self.relayed = self.internal || (sender.local_as.is_none() && self.neighbor_as != sender.asn);
        // An iBGP route has been through the import policy of the router that brought it in.
        if sender.post_policy || self.internal {
            self.addition.get_or_insert(0);
        } else {
            (self.local_pref, self.addition) = (None, None);
        }
    }
}
