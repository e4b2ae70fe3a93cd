//! What routers really do, which may not be what the plan says.
//!
//! A post-policy feed shows each route's addition through our community. Where a feed cannot, the best evidence is what
//! was last published to that router without error.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::PosedProblem;
use crate::model::{LinkName, LinkSet, Outcome, Plan, Ranking, Rankings};
use crate::routes::Offer;

/// The label for links that name no router.
const UNNAMED_ROUTER: &str = "";

/// For each link of the settings, the rankings that its router was last given. `None` if no policy covers it.
#[derive(Clone, Default)]
pub struct Delivered(pub Vec<Option<Arc<Rankings>>>);

impl PartialEq for Delivered {
    /// By identity, since it is compared several times a second.
    fn eq(&self, other: &Delivered) -> bool {
        let identity = |rankings: &Option<Arc<Rankings>>| rankings.as_ref().map(Arc::as_ptr);
        self.0.iter().map(identity).eq(other.0.iter().map(identity))
    }
}

impl PosedProblem {
    /// What a policy with these rankings adds to the local preference of one route.
    pub(super) fn planned_addition(&self, rankings: &Rankings, prefix: IpNet, offer: &Offer) -> u32 {
        rankings.get(&prefix).map_or(0, |ranking| self.addition_under(ranking, offer))
    }

    /// What the router adds to it now, as far as can be told.
    pub(super) fn actual_addition(&self, delivered: &Delivered, prefix: IpNet, offer: &Offer) -> u32 {
        let given = || delivered.0.get(offer.link.index())?.as_deref();
        offer.addition.or_else(|| Some(self.planned_addition(given()?, prefix, offer))).unwrap_or(0)
    }

    /// The ranking that these additions amount to. After the last route that has one, the default follows.
    pub(super) fn ranking_under(&self, offers: &[Offer], addition: impl Fn(&Offer) -> u32) -> Ranking {
        let mut order = Vec::from_iter(offers.iter().map(|offer| (offer, addition(offer))));
        order.sort_by_key(|(offer, addition)| Reverse(offer.local_pref.saturating_add(*addition)));
        order.truncate(order.iter().rposition(|&(_, addition)| addition > 0).map_or(0, |last| last + 1));
        let name = |offer: &Offer| &self.settings.links[offer.link.index()].name;
        order.iter().filter_map(|(offer, _)| self.problem.network().link_id(name(offer))).collect()
    }

    /// Demand that counts as not egress, although `rankings` lift a link above the neighbour that BGP would pick. No
    /// new plan does that, but a held one may, as when a link leaves the settings and its sessions stay up.
    pub fn captured_demand(&self, rankings: &Rankings) -> f64 {
        let captured = |(&prefix, ranking): (&IpNet, &Vec<LinkName>)| {
            let decision = self.decision(prefix).filter(|decision| decision.other.is_some())?;
            let lifted = |offer: &Offer| offer.local_pref.saturating_add(self.addition_under(ranking, offer));
            let id = self.inputs.routes.prefixes().find(prefix)?;
            (decision.offers.iter().map(lifted).max()? > decision.other_local_pref)
                .then(|| self.inputs.demand[id.index()])
        };
        rankings.iter().filter(|&(&prefix, _)| self.problem.find(prefix).is_none()).filter_map(captured).sum()
    }

    /// Every prefix on which routers may differ from BGP's default or from `rankings`.
    pub(super) fn prefixes_in_play(&self, rankings: &Rankings, delivered: &Delivered) -> BTreeSet<IpNet> {
        let mut given = Vec::from_iter(delivered.0.iter().flatten());
        given.sort_by_key(|rankings| Arc::as_ptr(rankings));
        given.dedup_by_key(|rankings| Arc::as_ptr(rankings));
        let ranked = given.into_iter().flat_map(|given| given.keys()).chain(rankings.keys());
        ranked.chain(&self.marked).copied().collect()
    }
}

/// `plan` is what routers would make of `rankings`. The result is what they do make of what they have.
pub(super) fn actual_plan(posed: &PosedProblem, rankings: &Rankings, plan: &Plan, delivered: &Delivered) -> Plan {
    let mut actual = plan.clone();
    for prefix in posed.prefixes_in_play(rankings, delivered) {
        let (Some(id), Some(decision)) = (posed.problem.find(prefix), posed.decision(prefix)) else { continue };
        let addition = |offer: &Offer| posed.actual_addition(delivered, prefix, offer);
        if decision.offers.iter().any(|offer| addition(offer) != posed.planned_addition(rankings, prefix, offer)) {
            actual.rankings.insert(id, posed.ranking_under(&decision.offers, addition));
        }
    }
    actual.rankings.retain(|_, ranking| !ranking.is_empty());
    actual
}

/// One router's routes to steered prefixes, as far as its feed can show our community.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct RouterUptake {
    pub router: String,
    /// Routes that should carry an addition, or that do.
    pub routes: usize,
    /// Those that carry the right one.
    pub as_planned: usize,
    /// Those that carry any.
    pub marked: usize,
}

/// Routers for which no policy is published are left out, as are the `ignored` links.
pub(super) fn uptake(posed: &PosedProblem, rankings: &Rankings, ignored: LinkSet) -> Vec<RouterUptake> {
    let settings = &posed.settings;
    let mut routers: BTreeMap<&str, RouterUptake> = BTreeMap::new();
    for prefix in posed.prefixes_in_play(rankings, &Delivered::default()) {
        for offer in posed.decision(prefix).iter().flat_map(|decision| &decision.offers) {
            let link = &settings.links[offer.link.index()];
            let counts = settings.policies.iter().any(|policy| policy.covers(link)) && !ignored.contains(offer.link);
            let planned = posed.planned_addition(rankings, prefix, offer);
            if let Some(seen) = offer.addition.filter(|&seen| counts && (seen > 0 || planned > 0)) {
                let uptake = routers.entry(link.router.as_deref().unwrap_or(UNNAMED_ROUTER)).or_default();
                uptake.routes += 1;
                uptake.as_planned += usize::from(seen == planned);
                uptake.marked += usize::from(seen > 0);
            }
        }
    }
    routers.into_iter().map(|(router, uptake)| RouterUptake { router: router.into(), ..uptake }).collect()
}

/// What would happen now if one router alone lost its policy. The other routers' ranked routes would outbid its own.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyLoss {
    pub router: String,
    pub omega: f64,
}

/// `plan` is what routers make of `rankings`, and `now` its outcome with no failure.
pub(super) fn policy_losses(posed: &PosedProblem, rankings: &Rankings, plan: &Plan, now: &Outcome) -> Vec<PolicyLoss> {
    let routers = posed.settings.routers();
    let mut loads = vec![now.loads.clone(); routers.len()];
    for (&id, ranking) in &plan.rankings {
        let entry = posed.problem.entry(id);
        let offers = posed.decision(entry.prefix).unwrap_or_default().offers;
        for (&router, loads) in routers.iter().zip(&mut loads) {
            let is_bare = |offer: &Offer| posed.settings.links[offer.link.index()].router.as_deref() == Some(router);
            let addition =
                |offer: &Offer| if is_bare(offer) { 0 } else { posed.planned_addition(rankings, entry.prefix, offer) };
            for (ranking, sign) in [(ranking, -1.0), (&posed.ranking_under(&offers, addition), 1.0)] {
                let exits = entry.exits(ranking, LinkSet::EMPTY);
                exits.into_iter().for_each(|(link, share)| loads[link.index()] += sign * share * entry.demand);
            }
        }
    }
    let omega = |loads: Vec<f64>| {
        loads.iter().zip(posed.problem.links()).map(|(load, link)| load / link.capacity).fold(0.0, f64::max)
    };
    routers
        .into_iter()
        .zip(loads)
        .map(|(router, loads)| PolicyLoss { router: router.to_owned(), omega: omega(loads) })
        .collect()
}
