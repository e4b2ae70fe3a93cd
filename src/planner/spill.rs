//! Rankings that cross tiers: which routes a policy can lift, and how a ranking tells routers to.

use std::cmp::Reverse;

use ipnet::IpNet;

use super::PosedProblem;
use crate::model::{LinkName, Rankings};
use crate::routes::Offer;
use crate::settings::Settings;

/// How many of the largest prefixes show what local preference a link's routes usually have.
const SURVEYED: usize = 200;

/// Whether a ranking must leave this one of a prefix's offers behind those of better tiers.
#[inline]
pub(super) fn is_held_back(settings: &Settings, offers: &[Offer], position: usize) -> bool {
    let offer = &offers[position];
    if !settings.planner.objective().may_spill() || offer.tier == 0 {
        return false;
    }
    let link = |offer: &Offer| &settings.links[offer.link.index()];
    let needs_no_lift = offer.local_pref == offers[0].local_pref;
    // The operator's filter has singled out a route with any other preference, perhaps as a customer's.
    let is_usual = offer.local_pref == link(offer).local_pref;
    let is_within_reach = offers[..position].iter().all(|ahead| ahead.local_pref <= link(ahead).local_pref);
    offer.graceful_shutdown || link(offer).last_resort || !(needs_no_lift || (is_usual && is_within_reach))
}

impl PosedProblem {
    /// What a policy adds to a route's local preference under a ranking.
    pub(super) fn addition_under(&self, ranking: &[LinkName], offer: &Offer) -> u32 {
        let link = &self.settings.links[offer.link.index()];
        let for_rank = self.settings.planner.addition(ranking, &link.name);
        if for_rank == 0 || offer.graceful_shutdown {
            return 0;
        }
        let position = self.settings.planner.ranks() - for_rank as usize;
        match self.settings.lift(link, &ranking[position + 1..]) {
            0 => for_rank,
            lift if offer.local_pref == link.local_pref => lift + for_rank,
            _ => 0,
        }
    }

    /// Restates each ranking so that routers follow it across tiers.
    pub(super) fn for_routers(&self, mut rankings: Rankings) -> Rankings {
        rankings.retain(|&prefix, ranking| {
            self.restate(prefix, ranking);
            !ranking.is_empty()
        });
        rankings
    }

    /// Appends the best link that the ranking passes over, if it has a higher preference, since a link is lifted only as
    /// far as those named after it. Ranks that routers would still not follow are dropped.
    pub(super) fn restate(&self, prefix: IpNet, ranking: &mut Vec<LinkName>) {
        let may_spill = self.settings.planner.objective().may_spill();
        let Some(offers) = may_spill.then(|| self.decision(prefix)).flatten().map(|decision| decision.offers) else {
            return;
        };
        let name = |offer: &Offer| &self.settings.links[offer.link.index()].name;
        for length in (0..=ranking.len().min(self.settings.planner.ranks())).rev() {
            ranking.truncate(length);
            let wanted =
                Vec::from_iter(ranking.iter().filter_map(|link| offers.iter().find(|offer| name(offer) == link)));
            let best_unranked = offers.iter().find(|offer| !wanted.contains(offer));
            let passed =
                best_unranked.filter(|best| wanted.last().is_some_and(|last| last.local_pref < best.local_pref));
            ranking.extend(passed.map(name).cloned());
            let mut followed = Vec::from_iter(&offers);
            followed.sort_by_cached_key(|offer| {
                Reverse(offer.local_pref.saturating_add(self.addition_under(ranking, offer)))
            });
            if followed.starts_with(&wanted) {
                return;
            }
        }
    }

    /// A sentence for each link whose `local_pref` is not what its routes have, so that spill cannot work there.
    pub fn spill_obstacles(&self) -> Vec<String> {
        if !self.settings.planner.objective().may_spill() {
            return Vec::new();
        }
        let mut largest = Vec::from_iter(self.problem.entries().map(|(_, entry)| (entry.demand, entry.prefix)));
        if largest.len() > SURVEYED {
            largest.select_nth_unstable_by(SURVEYED, |a, b| b.0.total_cmp(&a.0));
            largest.truncate(SURVEYED);
        }
        let mut seen = vec![Vec::new(); self.settings.links.len()];
        for offer in
            largest.iter().filter_map(|&(_, prefix)| self.decision(prefix)).flat_map(|decision| decision.offers)
        {
            seen[offer.link.index()].extend((!offer.graceful_shutdown).then_some(offer.local_pref));
        }
        let obstacles = self.settings.links.iter().zip(seen).filter_map(|(link, seen)| {
            let (name, stated, real) = (&link.name, link.local_pref, seen.first()?);
            let advice = "Spill cannot work there until they match.";
            (!seen.contains(&stated)).then(|| {
                format!("Routes on {name} have local preference {real}, but its local_pref is {stated}. {advice}")
            })
        });
        obstacles.collect()
    }
}
