//! BGP's decision among one prefix's routes, with our own influence taken out, and the tiers that it leaves.

use std::net::IpAddr;

use smallvec::SmallVec;

use super::bgp::Path;
use super::holding::Neighbor;
use crate::model::{LinkId, LinkSet};

/// Who offers a prefix.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Decision {
    /// One for each link, in default order.
    pub offers: SmallVec<[Offer; 16]>,
    /// The best route is through this neighbour on no link, so the traffic is not egress. The address is unspecified
    /// for a route of the router's own.
    pub other: Option<IpAddr>,
    /// That route's local preference.
    pub other_local_pref: u32,
}

/// A link's best route to a prefix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offer {
    pub link: LinkId,
    /// From 0, rising in steps of 1.
    pub tier: u8,
    pub neighbor: IpAddr,
    /// With our own addition taken out.
    pub local_pref: u32,
    pub as_hops: u32,
    pub origin: u8,
    /// The first AS of the path.
    pub neighbor_as: u32,
    pub med: u32,
    /// Learned over iBGP.
    pub internal: bool,
    /// The BGP identifier that breaks ties.
    pub router_id: u32,
    /// The policy adds nothing to such a route, so it has a tier to itself.
    pub graceful_shutdown: bool,
    /// What our community says the router added, 0 without it; `None` where the view cannot show it.
    pub addition: Option<u32>,
}

impl Offer {
    /// Whether only MED and the routers' own tie-breaks lie between the two.
    pub fn is_level_with(&self, other: &Offer) -> bool {
        (self.local_pref, self.as_hops, self.origin) == (other.local_pref, other.as_hops, other.origin)
    }
}

/// Where a table's routes come from.
pub struct TableOrigin {
    pub neighbor: Neighbor,
    pub link: Option<LinkId>,
    /// For routes that carry none.
    pub local_pref: u32,
    pub ignores_shutdown: bool,
}

#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    source: &'a TableOrigin,
    path: Path,
    local_pref: u32,
    /// The steps of the decision that come before MED, as one number. Lower is better.
    merit: u64,
}

pub type Candidates<'a> = SmallVec<[Candidate<'a>; 32]>;

impl<'a> Candidate<'a> {
    #[inline]
    pub fn new(source: &'a TableOrigin, mut path: Path) -> Candidate<'a> {
        // A dump does not tell an iBGP neighbour from a route server, but a route server would be on a link.
        path.internal |= source.link.is_none() && (path.relayed || source.neighbor.internal);
        let assumed = match () {
            () if source.neighbor.address.is_unspecified() => u32::MAX,
            // RFC 8326.
            () if path.graceful_shutdown && !source.ignores_shutdown => 0,
            () => source.local_pref,
        };
        // Our policy does not run for other neighbours, so on their routes our community means nothing.
        let carried = if source.link.is_some() || path.internal { path.unaided_local_pref() } else { path.local_pref };
        let local_pref = carried.unwrap_or(assumed);
        let merit = u64::from(!local_pref) << 24 | u64::from(path.as_hops) << 8 | u64::from(path.origin);
        Candidate { source, path, local_pref, merit }
    }

    /// The router that the route came into our AS through, or else the neighbour.
    fn router_id(&self) -> u32 {
        if self.path.originator == 0 { self.source.neighbor.router_id.to_bits() } else { self.path.originator }
    }

    /// Whether this is an iBGP copy of a route that we see first-hand: it came in through one of the routers that feed
    /// us, or it looks like a link's route. Any other iBGP route is a real way out.
    fn is_copy(&self, all: &[Candidate<'_>], our_routers: &[u32]) -> bool {
        let shape = |route: &Candidate<'_>| (route.path.neighbor_as, route.path.as_hops, route.path.origin);
        self.source.link.is_none()
            && self.path.relayed
            && self.path.as_hops > 0
            && (our_routers.contains(&self.router_id())
                || all.iter().any(|other| other.source.link.is_some() && shape(other) == shape(self)))
    }

    fn loses_on_med(&self, other: &Candidate<'_>) -> bool {
        other.path.neighbor_as == self.path.neighbor_as && other.path.med < self.path.med
    }
}

/// The default order is the best route, then the best once that link has failed, and so on.
pub fn decide(
    all: &[Candidate<'_>],
    usable: LinkSet,
    our_routers: &[u32],
    max_extra_as_hops: u32,
    decision: &mut Decision,
) {
    let exists = |route: &&Candidate<'_>| match route.source.link {
        Some(link) => usable.contains(link),
        None => !route.is_copy(all, our_routers),
    };
    let mut left: SmallVec<[&Candidate<'_>; 32]> = SmallVec::new();
    left.extend(all.iter().filter(exists));
    // Best last, so that taking it moves nothing.
    left.sort_unstable_by(|b, a| {
        let tie_break = |route: &Candidate<'_>| {
            (route.path.internal, route.router_id(), route.source.neighbor.address, route.source.link)
        };
        a.merit.cmp(&b.merit).then_with(|| tie_break(a).cmp(&tie_break(b)))
    });
    decision.offers.clear();
    (decision.other, decision.other_local_pref) = (None, 0);
    let (mut placed, mut shortest_in_tier) = (LinkSet::EMPTY, 0);
    while let Some(best) = take_best(&mut left, placed) {
        let Some(link) = best.source.link else {
            if decision.offers.is_empty() && decision.other.is_none() {
                (decision.other, decision.other_local_pref) = (Some(best.source.neighbor.address), best.local_pref);
            }
            continue;
        };
        placed.insert(link);
        let Candidate {
            path: Path { graceful_shutdown, addition, origin, neighbor_as, med, internal, .. },
            local_pref,
            ..
        } = *best;
        let as_hops = u32::from(best.path.as_hops);
        let previous = decision.offers.last();
        let joins = previous.is_some_and(|previous| {
            previous.local_pref == local_pref
                && as_hops.saturating_sub(shortest_in_tier) <= max_extra_as_hops
                && !(previous.graceful_shutdown || graceful_shutdown)
        });
        if !joins {
            shortest_in_tier = as_hops;
        }
        let tier = previous.map_or(0, |previous| previous.tier + u8::from(!joins));
        let neighbor = best.source.neighbor.address;
        decision.offers.push(Offer {
            link,
            tier,
            neighbor,
            local_pref,
            as_hops,
            origin,
            neighbor_as,
            med,
            internal,
            router_id: best.router_id(),
            graceful_shutdown,
            addition,
        });
    }
}

/// MED is no total order: among equals it first knocks out routes within each neighbouring AS (RFC 4271, 9.1.2.2).
fn take_best<'a, 'b>(left: &mut SmallVec<[&'a Candidate<'b>; 32]>, placed: LinkSet) -> Option<&'a Candidate<'b>> {
    let is_open = |route: &Candidate<'_>| route.source.link.is_none_or(|link| !placed.contains(link));
    while !is_open(left.last()?) {
        left.pop();
    }
    let &&Candidate { merit, path: Path { med, .. }, .. } = left.last()?;
    if med == 0 {
        return left.pop();
    }
    let equals = || {
        let equals = left.iter().enumerate().rev().take_while(|(_, route)| route.merit == merit);
        equals.filter(|(_, route)| is_open(route))
    };
    let (position, _) =
        equals().find(|(_, route)| route.path.med == 0 || !equals().any(|(_, other)| route.loses_on_med(other)))?;
    Some(left.remove(position))
}
