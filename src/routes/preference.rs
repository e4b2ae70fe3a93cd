//! The local preference of links whose feed does not carry it.
//!
//! A wrong guess puts whole links in the wrong tier. The copies of a link's routes that other routers get over iBGP do
//! carry it, so it is read from those. It is learnt for the link as a whole and then kept: a router passes on only its
//! best routes, so any one copy comes and goes with our own steering.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};

use super::attach::{Attached, Attachment};
use super::holding::Account;
use super::rules::RouteRules;
use crate::model::{Family, LinkId, LinkName};

const LOOK_EVERY: Duration = Duration::from_secs(2);
/// A link's preference varies if more than one copy in this many differs from the usual.
const ODD_ONE_IN: u64 = 100;

#[derive(Clone, Copy)]
struct CopiedPreference {
    usual: u32,
    varies: bool,
}

#[derive(Default)]
pub struct LinkPreferences {
    /// The links with routes that carry none, and what their copies have shown.
    hidden: HashMap<(LinkName, Family), Option<CopiedPreference>>,
    /// When the tables were last looked through, and how many there were.
    looked: Option<(Instant, usize)>,
}

impl LinkPreferences {
    /// Gives each holding what has been learnt, and notes the links whose preference is still a guess.
    pub fn apply(
        &mut self,
        accounts: &[Account<'_>],
        attachment: &mut Attachment<'_>,
        rules: &RouteRules,
        now: Instant,
    ) {
        let tables = attachment.holdings.iter().filter(|one| one.holding.table.is_some()).count();
        if self.looked.is_none_or(|(at, count)| count != tables || now - at >= LOOK_EVERY) {
            self.looked = Some((now, tables));
            self.learn(accounts, &attachment.holdings, rules);
        }
        // A lone link has no other to be ranked against.
        if self.hidden.is_empty() || rules.links.len() < 2 {
            return;
        }
        for one in attachment.holdings.iter_mut().filter(|one| one.holding.hides_local_pref) {
            let Some((id, link)) = one.link.map(|id| (id, &rules.links[id.index()])) else { continue };
            let Some(&copied) = self.hidden.get(&(link.name.clone(), one.holding.family)) else { continue };
            one.learnt_local_pref = copied.map(|copied| copied.usual).filter(|_| link.stated_local_pref.is_none());
            let name = &link.name;
            let warning = match (copied, link.stated_local_pref) {
                (None, None) => {
                    "local preference is assumed, as this feed does not carry it; set `local_pref` on its links"
                        .to_owned()
                }
                (Some(CopiedPreference { varies: true, .. }), _) => {
                    format!("link {name}: its local preference varies by prefix, which this feed hides; use dumps")
                }
                (Some(CopiedPreference { usual, .. }), Some(stated)) if usual != stated => {
                    format!("link {name}: its `local_pref` is {stated}, but other routers get its routes with {usual}")
                }
                _ => continue,
            };
            attachment.warnings.insert((one.feed, warning));
            attachment.assumed_local_pref.insert(id);
        }
    }

    fn learn(&mut self, accounts: &[Account<'_>], holdings: &[Attached<'_>], rules: &RouteRules) {
        self.hidden.retain(|(name, _), copied| copied.is_some() && rules.links.iter().any(|link| link.name == *name));
        let lacks_preference = |one: &&Attached<'_>| {
            one.holding.hides_local_pref && one.holding.paths_in_use().any(|(path, _)| path.local_pref.is_none())
        };
        let mut feeds = HashSet::default();
        let key = |link: LinkId, family| (rules.links[link.index()].name.clone(), family);
        for one in holdings.iter().filter(lacks_preference) {
            if let Some(link) = one.link {
                self.hidden.entry(key(link, one.holding.family)).or_default();
                feeds.insert(one.feed);
            }
        }
        for ((link, family), counts) in count_copies(accounts, holdings, &feeds) {
            let total: u64 = counts.values().sum();
            let commonest = counts.into_iter().max_by_key(|&(_, routes)| routes);
            if let (Some(copied), Some((usual, routes))) = (self.hidden.get_mut(&key(link, family)), commonest) {
                *copied = Some(CopiedPreference { usual, varies: (total - routes) * ODD_ONE_IN > total });
            }
        }
    }
}

/// For each link of these feeds, how many iBGP copies of its routes have each local preference. A copy is known by the
/// router that it came in through and by its first AS, if that router has that AS on one link only.
fn count_copies(
    accounts: &[Account<'_>],
    holdings: &[Attached<'_>],
    feeds: &HashSet<usize>,
) -> HashMap<(LinkId, Family), BTreeMap<u32, u64>> {
    let mut counts = HashMap::<_, BTreeMap<_, _>>::default();
    let internal = || holdings.iter().map(|one| one.holding).filter(|holding| holding.neighbor.internal);
    if feeds.is_empty() || internal().next().is_none() {
        return counts;
    }
    let mut links = HashMap::default();
    for one in holdings.iter().filter(|one| feeds.contains(&one.feed) && one.holding.neighbor.is_external()) {
        for (path, _) in one.holding.paths_in_use() {
            for router in accounts[one.feed].router_ids {
                let link = links.entry((router.to_bits(), one.holding.family, path.neighbor_as)).or_insert(one.link);
                *link = link.filter(|&link| Some(link) == one.link);
            }
        }
    }
    for holding in internal() {
        for (path, routes) in holding.paths_in_use().filter(|(path, _)| path.as_hops > 0 && !path.graceful_shutdown) {
            let router = if path.originator == 0 { holding.neighbor.router_id.to_bits() } else { path.originator };
            let link = links.get(&(router, holding.family, path.neighbor_as)).copied().flatten();
            if let (Some(link), Some(local_pref)) = (link, path.unaided_local_pref()) {
                *counts.entry((link, holding.family)).or_default().entry(local_pref).or_default() += u64::from(routes);
            }
        }
    }
    counts
}
