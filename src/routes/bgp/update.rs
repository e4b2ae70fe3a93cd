//! An UPDATE message as withdrawals and announcements of unicast routes.

use super::attributes::{AS_PATH, NEXT_HOP, ORIGIN};
use super::nlri::Nlri;
use super::{Attributes, Path, PathIds, Sender, unicast};
use crate::model::Family;
use crate::wire::Cursor;

#[derive(Default)]
pub struct Update<'a> {
    /// The classic and the multiprotocol lists, where they are not empty.
    withdrawn: [Option<Nlri<'a>>; 2],
    announced: [Option<Nlri<'a>>; 2],
    path: Path,
    /// The router will not use the announced routes, so they only withdraw earlier ones.
    loops: bool,
    pub end_of_rib: Option<Family>,
    /// What is malformed. Every prefix that can still be read is then withdrawn (RFC 7606). Where that RFC resets the
    /// session, the reset is left to the router, which reports it.
    pub fault: Option<&'static str>,
}

impl<'a> Update<'a> {
    /// `ids` goes by family. NEXT_HOP is demanded only of an update that is `verbatim`, as the neighbour sent it: FRR
    /// rebuilds updates, and leaves it out of IPv4 routes that have an IPv6 next hop.
    pub fn parse(body: &'a [u8], sender: &Sender, ids: [PathIds; 2], verbatim: bool) -> Update<'a> {
        let mut update = Update::default();
        let mut input = Cursor(body);
        let (Some(withdrawn), Some(block)) = (input.block(true), input.block(true)) else {
            return Update { fault: Some("its lengths do not add up"), ..update };
        };
        let attributes = Attributes::parse(block, sender);
        (update.path, update.fault, update.loops) = (attributes.path, attributes.fault, attributes.loops);
        let unreach = attributes.unreach.and_then(|value| update.multiprotocol(value, false));
        let reach = attributes.reach.and_then(|value| update.multiprotocol(value, true));
        update.withdrawn = [Some((Family::Ipv4, withdrawn)), unreach].map(|list| update.prefixes(list?, ids));
        update.announced = [Some((Family::Ipv4, input.0)), reach].map(|list| update.prefixes(list?, ids));
        let mandatory = attributes.has(ORIGIN)
            && attributes.has(AS_PATH)
            && (attributes.has(NEXT_HOP) || input.is_empty() || !verbatim);
        if attributes.repeated_routes {
            update.fault = Some("MP_REACH_NLRI or MP_UNREACH_NLRI comes twice");
        } else if update.announces() && !mandatory {
            update.fault.get_or_insert("ORIGIN, AS_PATH or NEXT_HOP is missing");
        }
        if update.fault.is_none() && attributes.reach.is_none() && update.changes().next().is_none() {
            update.end_of_rib = if block.is_empty() { Some(Family::Ipv4) } else { unreach.map(|(family, _)| family) };
        }
        update
    }

    pub fn announces(&self) -> bool {
        self.fault.is_none() && self.announced.iter().any(Option::is_some)
    }

    /// Each list of prefixes in the order to apply it, with its path, or with `None` to withdraw it.
    pub fn changes(&self) -> impl Iterator<Item = (Nlri<'a>, Option<&Path>)> {
        let path = (self.fault.is_none() && !self.loops).then_some(&self.path);
        let withdrawals = self.withdrawn.iter().flatten().map(|list| (*list, None));
        withdrawals.chain(self.announced.iter().flatten().map(move |list| (*list, path)))
    }

    /// The family and prefix bytes of MP_REACH_NLRI or MP_UNREACH_NLRI, if they are unicast.
    fn multiprotocol(&mut self, value: &'a [u8], has_next_hop: bool) -> Option<(Family, &'a [u8])> {
        let mut input = Cursor(value);
        let mut read_header = || {
            let family = unicast(input.u16()?, input.u8()?);
            if has_next_hop && family.is_some() {
                input.block(false).filter(|next_hop| matches!(next_hop.len(), 4 | 16 | 32))?;
                input.u8()?;
            }
            Some(family)
        };
        let Some(family) = read_header() else {
            self.fault = Some("MP_REACH_NLRI or MP_UNREACH_NLRI is malformed");
            return None;
        };
        Some((family?, input.0))
    }

    fn prefixes(&mut self, (family, bytes): (Family, &'a [u8]), ids: [PathIds; 2]) -> Option<Nlri<'a>> {
        let list = Nlri::parse(family, bytes, ids[family.index()]);
        if list.is_none() {
            self.fault = Some("its prefixes cannot be read");
        }
        list.filter(|list| !list.is_empty())
    }
}
