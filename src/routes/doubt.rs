//! How far each link's routes can be trusted. A feed's trouble reaches only the links that depend on it.

use std::time::Instant;

use super::attach::Attached;
use super::holding::Account;
use super::rules::RouteRules;
use super::status::{FamilyStatus, RouteStatus};
use super::witness::{RouterIdentity, SessionWatch, Witness};
use crate::settings::LinkSettings;

const NO_TABLE: &str = "no source has a table yet";

/// Everything that bears on trust, at one moment.
pub struct FeedEvidence<'a> {
    pub accounts: &'a [Account<'a>],
    pub holdings: &'a [Attached<'a>],
    pub sessions: &'a SessionWatch,
    /// Why a file was refused in the last load of dumps.
    pub refusal: Option<&'a str>,
    pub rules: &'a RouteRules,
    pub now: Instant,
}

impl FeedEvidence<'_> {
    /// Fills in `has_table`, the doubts, `feed_lost` and `witness`.
    pub fn judge(&self, status: &mut RouteStatus) {
        let has_routes = |one: &Attached<'_>| one.holding.table.is_some_and(|table| !table.is_empty());
        status.has_table = self.holdings.iter().any(|one| self.accounts[one.feed].is_whole && has_routes(one));
        // A feed matters only while some link depends on it.
        let mut is_needed = vec![false; self.accounts.len()];
        for one in self.holdings.iter().filter(|one| one.link.is_some() && one.holding.up) {
            is_needed[one.feed] = true;
        }
        let mut witnesses = vec![None; self.accounts.len()];
        for &Attached { feed, holding, link, .. } in self.holdings {
            let Some(link) = link else { continue };
            let (account, family) = (&self.accounts[feed], &mut status.links[link.index()][holding.family.index()]);
            family.feed_lost |= account.is_lost || holding.is_unmonitored;
            if holding.is_unmonitored {
                let (feed, neighbor) = (&account.status.name, holding.neighbor.address);
                family.doubt.get_or_insert_with(|| format!("{feed} no longer monitors neighbour {neighbor}"));
            }
            if family.doubt.is_none() && is_needed[feed] {
                family.doubt = account.doubt_in_words();
            }
            if family.feed.as_ref() == Some(&account.status.name) {
                let ask = || self.witness(&RouterIdentity::of(account, self.rules));
                family.witness = *witnesses[feed].get_or_insert_with(ask);
            }
        }
        let mut first_doubt = status.links.iter().flatten().find_map(|family| family.doubt.clone());
        if !status.has_table {
            first_doubt.get_or_insert(NO_TABLE.to_owned());
        }
        for (link, families) in self.rules.links.iter().zip(&mut status.links) {
            if families.iter().all(|family| family.feed.is_none()) {
                let untold = self.untold(link, &is_needed, status.has_table);
                first_doubt = first_doubt.or_else(|| untold.doubt.clone());
                families.fill(untold);
            }
        }
        status.doubt = first_doubt;
    }

    /// A link that no feed tells of is simply down, unless its feed may be yet to come.
    fn untold(&self, link: &LinkSettings, is_needed: &[bool], has_table: bool) -> FamilyStatus {
        let router = link.router.as_deref();
        let own_feed = self.accounts.iter().find(|account| router.is_some() && account.router == router);
        let is_awaited = own_feed.is_none() && router.is_some_and(|name| self.rules.router(name).is_some());
        let may_yet_tell = |&(account, &is_needed): &(&Account<'_>, &bool)| {
            is_needed && account.status.loading && (router.is_none() || account.router.is_none())
        };
        let loading_feed = self.accounts.iter().zip(is_needed).find(may_yet_tell).map(|(account, _)| account);
        let relay = link.neighbors.first().filter(|_| has_table && !link.next_hops.is_empty());
        let doubt = match (own_feed, router) {
            _ if relay.is_some() => {
                relay.map(|relay| format!("no dump has a session to {relay}, which relays {}", link.name))
            }
            (Some(feed), _) => feed.doubt_in_words(),
            (None, Some(name)) if is_awaited => Some(format!("router {name} has not been heard from")),
            (None, _) => (loading_feed.and_then(Account::doubt_in_words))
                .or_else(|| self.refusal.map(|refusal| format!("a dump was refused: {refusal}"))),
        };
        FamilyStatus {
            doubt: doubt.or_else(|| (!has_table).then(|| NO_TABLE.to_owned())),
            feed_lost: is_awaited || relay.is_some() || own_feed.is_some_and(|feed| feed.is_lost),
            witness: self.witness(&RouterIdentity::named(router, self.rules)),
            ..FamilyStatus::default()
        }
    }

    fn witness(&self, router: &RouterIdentity<'_>) -> Witness {
        self.sessions.witness(router, self.accounts, self.now)
    }
}
