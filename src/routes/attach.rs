//! Which neighbour of which feed belongs to which link.

use std::collections::BTreeSet;
use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use super::holding::{Account, Holding, Instance, Neighbor};
use super::rules::RouteRules;
use crate::model::{LinkId, LinkSet};

/// A holding that counts: for a link, or as a neighbour on none.
pub struct Attached<'a> {
    /// The position of its account.
    pub feed: usize,
    pub holding: &'a Holding<'a>,
    pub link: Option<LinkId>,
    /// What other routers have shown of a local preference that its feed hides.
    pub learnt_local_pref: Option<u32>,
    /// The feed is known to be from the router that the link names.
    exact: bool,
}

#[derive(Default)]
pub struct Attachment<'a> {
    pub holdings: Vec<Attached<'a>>,
    /// What the settings leave unclear, with the position of the feed.
    pub warnings: BTreeSet<(usize, String)>,
    /// The links whose local preference is a guess.
    pub assumed_local_pref: LinkSet,
}

pub fn attach<'a>(accounts: &'a [Account<'a>], rules: &RouteRules) -> Attachment<'a> {
    let mut attachment = Attachment::default();
    for (feed, account) in accounts.iter().enumerate() {
        attachment.add_feed(feed, account, rules);
    }
    let holdings = &mut attachment.holdings;
    let session = |&Attached { feed, holding, link, .. }: &Attached| {
        let Neighbor { address, asn, .. } = holding.neighbor;
        // With no link to go by, the same address in the same AS is the same neighbour; own routes are never shared.
        (
            link,
            address,
            holding.neighbor.link_local_as(),
            link.is_none().then_some((asn, address.is_unspecified().then_some(feed))),
        )
    };
    // The same address on a router with no name is another neighbour, once the link's own router has shown it.
    let kind = |attached: &Attached| accounts[attached.feed].status.kind;
    let claimed: HashSet<_> = holdings.iter().filter(|one| one.exact).map(|one| (session(one), kind(one))).collect();
    for attached in holdings.iter_mut().filter(|one| !one.exact && claimed.contains(&(session(one), kind(one)))) {
        attached.link = None;
    }
    let mut highest = HashMap::default();
    for attached in holdings.iter() {
        let precedence =
            highest.entry((session(attached), attached.holding.family)).or_insert(attached.holding.precedence);
        *precedence = attached.holding.precedence.max(*precedence);
    }
    holdings.retain(|one| highest.get(&(session(one), one.holding.family)) == Some(&one.holding.precedence));
    attachment
}

impl<'a> Attachment<'a> {
    fn add_feed(&mut self, feed: usize, account: &'a Account<'a>, rules: &RouteRules) {
        let mut warn = |warning: String| _ = self.warnings.insert((feed, warning));
        let instances = instances(account, rules, &mut warn);
        let mut link_local = HashMap::default();
        for holding in account.holdings.iter().filter(|holding| instances.contains(&holding.neighbor.instance)) {
            let address = holding.neighbor.address;
            let link = link_of(&holding.neighbor, account.router, rules);
            if let (Some(link), Some(asn), true) = (link, holding.neighbor.link_local_as(), holding.up)
                && *link_local.entry((link, address)).or_insert(asn) != asn
            {
                warn(format!(
                    "neighbours in several ASes have the address {address}; give each link its `neighbor_as`"
                ));
            }
            if account.router.is_none() && link.is_none() && links_for(&holding.neighbor, rules).count() > 1 {
                warn(format!(
                    "neighbour {address} is on links of several routers; say which router this feed is in \
                     [[routes.routers]]"
                ));
            }
            let exact = link.is_some_and(|id| account.router.is_some() && rules.links[id.index()].router.is_some());
            self.holdings.push(Attached { feed, holding, link, learnt_local_pref: None, exact });
        }
    }
}

/// The links that this neighbour fits, on whichever router.
fn links_for(neighbor: &Neighbor, rules: &RouteRules) -> impl Iterator<Item = LinkId> {
    rules.links_of(neighbor.address).iter().copied().filter(|id| {
        let link = &rules.links[id.index()];
        let has_its_as = link.neighbor_as.zip(neighbor.link_local_as()).is_none_or(|(wanted, asn)| wanted == asn);
        has_its_as && neighbor.next_hops.map_or(link.next_hops.is_empty(), |own| link.next_hops.contains(&own))
    })
}

fn link_of(neighbor: &Neighbor, router: Option<&str>, rules: &RouteRules) -> Option<LinkId> {
    let mut links = links_for(neighbor, rules);
    // A relayed link is on another router than the one that dumps it.
    match router.filter(|_| neighbor.next_hops.is_none()) {
        None => links.next().filter(|_| links.next().is_none()),
        Some(router) => links.find(|id| rules.links[id.index()].router.as_deref().is_none_or(|own| own == router)),
    }
}

/// A dump does not give its router's AS. A neighbour on no link is in it if it is one of our routers, or has the AS of
/// a neighbour that some feed knows to be internal.
pub fn find_internal_neighbors(accounts: &mut [Account<'_>], rules: &RouteRules) {
    let is_dump = |account: &Account<'_>| account.status.kind == "mrt";
    if !accounts.iter().any(is_dump) {
        return;
    }
    let declared = rules.routes.routers.iter().filter_map(|router| router.router_id);
    let our_ids: HashSet<_> = accounts.iter().flat_map(|account| account.router_ids).copied().chain(declared).collect();
    let is_unlinked = |neighbor: &Neighbor| neighbor.is_external() && rules.links_of(neighbor.address).is_empty();
    let mut our_asns = HashSet::default();
    for account in accounts.iter() {
        let is_our_router = |neighbor: &Neighbor| is_dump(account) && our_ids.contains(&neighbor.router_id);
        let neighbors = account.holdings.iter().map(|holding| &holding.neighbor);
        let internal =
            neighbors.filter(|neighbor| neighbor.internal || (is_our_router(neighbor) && is_unlinked(neighbor)));
        our_asns.extend(internal.map(|neighbor| neighbor.asn));
    }
    for holding in accounts.iter_mut().filter(|account| is_dump(account)).flat_map(|account| &mut account.holdings) {
        holding.neighbor.internal |= our_asns.contains(&holding.neighbor.asn) && is_unlinked(&holding.neighbor);
    }
}

/// The routing instances that hold a router's links: the configured one, else the global one, else those where a
/// link's neighbour appears and nowhere else. Routes in any other VRF compete with none of ours.
fn instances(account: &Account, rules: &RouteRules, warn: &mut impl FnMut(String)) -> HashSet<Instance> {
    let global = || HashSet::from_iter([Instance::default()]);
    let neighbors = || account.holdings.iter().map(|holding| &holding.neighbor);
    let configured = account.router.and_then(|name| rules.router(name)?.distinguisher.as_ref());
    if let Some(distinguisher) = configured.filter(|_| account.status.kind == "bmp") {
        let all: HashSet<_> = neighbors().map(|neighbor| neighbor.instance).collect();
        return all.into_iter().filter(|instance| instance.to_string() == *distinguisher).collect();
    }
    let mut homes = HashMap::<IpAddr, BTreeSet<Instance>>::default();
    for neighbor in neighbors().filter(|neighbor| link_of(neighbor, account.router, rules).is_some()) {
        if neighbor.instance.is_global() {
            return global();
        }
        homes.entry(neighbor.address).or_default().insert(neighbor.instance);
    }
    if let Some(address) = homes.iter().filter(|(_, homes)| homes.len() > 1).map(|(address, _)| address).min() {
        warn(format!(
            "neighbour {address} is in several VRFs; set this router's `distinguisher` in [[routes.routers]]"
        ));
        return global();
    }
    if homes.is_empty() { global() } else { homes.into_values().flatten().collect() }
}
