//! Which neighbour of which feed belongs to which link.

use std::collections::BTreeSet;
use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use super::holding::{Account, Holding, Instance, Neighbor};
use super::rules::RouteRules;
use crate::model::LinkId;

/// A holding that counts: for a link, or as a neighbour on none.
pub struct Attached<'a> {
    /// The position of its account.
    pub feed: usize,
    pub holding: &'a Holding<'a>,
    pub link: Option<LinkId>,
    /// The feed is known to be from the router that the link names.
    exact: bool,
}

pub struct Attachment<'a> {
    pub holdings: Vec<Attached<'a>>,
    /// What the settings leave unclear, with the position of the feed.
    pub warnings: BTreeSet<(usize, String)>,
}

pub fn attach<'a>(accounts: &'a [Account<'a>], rules: &RouteRules) -> Attachment<'a> {
    let mut attachment = Attachment { holdings: Vec::new(), warnings: BTreeSet::new() };
    for (feed, account) in accounts.iter().enumerate() {
        attachment.add_feed(feed, account, rules);
    }
    let holdings = &mut attachment.holdings;
    let session = |&Attached { feed, holding, link, .. }: &Attached| {
        let Neighbor { address, asn, .. } = holding.neighbor;
        // With no link to go by, the same address in the same AS is the same neighbour; own routes are never shared.
        (link, address, link.is_none().then_some((asn, address.is_unspecified().then_some(feed))))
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
        for holding in account.holdings.iter().filter(|holding| instances.contains(&holding.neighbor.instance)) {
            let address = holding.neighbor.address;
            let link = link_of(address, account.router, rules);
            if account.router.is_none() && rules.links_of(address).len() > 1 {
                warn(format!(
                    "neighbour {address} is on links of several routers; say which router this feed is in \
                     [[routes.routers]]"
                ));
            }
            let exact = link.is_some_and(|id| account.router.is_some() && rules.links[id.index()].router.is_some());
            self.holdings.push(Attached { feed, holding, link, exact });
        }
    }
}

fn link_of(address: IpAddr, router: Option<&str>, rules: &RouteRules) -> Option<LinkId> {
    match (rules.links_of(address), router) {
        (&[only], None) => Some(only),
        (_, None) => None,
        (links, Some(router)) => {
            links.iter().copied().find(|id| rules.links[id.index()].router.as_deref().is_none_or(|own| own == router))
        }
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
    for neighbor in neighbors().filter(|neighbor| link_of(neighbor.address, account.router, rules).is_some()) {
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
