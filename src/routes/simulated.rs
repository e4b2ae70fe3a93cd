//! Snapshots made in memory, with no feed behind them.

use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::IpNet;

use super::attach::attach;
use super::bgp::Path;
use super::holding::{Account, Holding, Neighbor, Precedence};
use super::rules::RouteRules;
use super::snapshot::{RouteSnapshot, SnapshotDraft};
use super::table::{PrefixStore, RouteTable};
use crate::model::{Family, LinkId};
use crate::settings::Settings;

const FIRST_NEIGHBOR_AS: u32 = 64500;

/// A link's route, as a post-policy feed would show it.
#[derive(Clone, Copy, Debug)]
pub struct SimulatedRoute {
    pub link: LinkId,
    pub prefix: IpNet,
    /// Without the addition.
    pub local_pref: u32,
    /// What the router has added under our policy; `None` where the feed cannot show it.
    pub addition: Option<u8>,
    pub as_hops: u16,
}

impl RouteSnapshot {
    /// Each link has an AS of its own, and among equal routes the earlier link wins. Routes of unknown links, and those
    /// beyond the limit on prefixes, are left out.
    pub fn simulated(settings: &Settings, routes: impl IntoIterator<Item = SimulatedRoute>) -> RouteSnapshot {
        let rules = RouteRules::new(settings);
        let mut store = PrefixStore::new(usize::MAX);
        let mut tables: Vec<[RouteTable; 2]> = rules.links.iter().map(|_| Default::default()).collect();
        for SimulatedRoute { link, prefix, local_pref, addition, as_hops } in routes {
            let Some(families) = tables.get_mut(link.index()) else { continue };
            let addition = addition.map(u32::from);
            let local_pref = Some(local_pref.saturating_add(addition.unwrap_or(0)));
            let path = Path { local_pref, addition, as_hops, neighbor_as: asn_of(link), ..Path::default() };
            let table = &mut families[Family::of(prefix.addr()).index()];
            table.apply(&mut store, std::iter::once((prefix.trunc(), None)), Some(&path)).ok();
        }
        let mut accounts: Vec<Account<'_>> = Vec::new();
        for ((id, link), families) in settings.numbered_links().zip(&tables) {
            let Some(&address) = link.neighbors.first() else { continue };
            let router = link.router.as_deref();
            let position = accounts.iter().position(|account| account.router == router).unwrap_or_else(|| {
                accounts.push(Account { router, ..Account::default() });
                accounts.len() - 1
            });
            let mut neighbor =
                Neighbor::new(address, link.neighbor_as.unwrap_or(asn_of(id)), Ipv4Addr::new(192, 0, 2, id.0));
            neighbor.next_hops = link.next_hops.first().copied();
            let holding =
                |family: Family| Holding::new(neighbor, family, Some(&families[family.index()]), Precedence::Live);
            accounts[position].holdings.extend(Family::ALL.map(holding));
        }
        let holdings = attach(&accounts, &rules).holdings;
        SnapshotDraft::new(&accounts, &holdings, &store, &rules).into_snapshot(&mut Arc::default())
    }
}

fn asn_of(link: LinkId) -> u32 {
    FIRST_NEIGHBOR_AS + u32::from(link.0)
}
