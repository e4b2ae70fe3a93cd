//! What flows show of ties: the routers' shares and multipath, and how each prefix differs from those.

mod contests;
mod mean;
mod spreading;

use ipnet::IpNet;
use smallvec::SmallVec;

use super::RoutesAndDemand;
use super::routers::EdgeRouters;
use crate::model::{Family, LinkId, Multipath, ObservedExits, ShareSource, TieMark, TiedRouter, TrafficShare};
use crate::routes::Offer;
use crate::settings::Settings;
use contests::RouterContests;
use spreading::Spreading;

/// The routers' ways are learnt from this many of the largest prefixes.
const SAMPLE: usize = 5000;
/// The weight of what a prefix showed before it was steered, which is not renewed.
const REMEMBERED_WEIGHT: f64 = 0.01;
/// A prefix's bytes show its split only if this share of them is counted on links.
const COUNTED: f64 = 0.98;
/// It takes this many records to show a prefix's split, or a router's multipath.
const ENOUGH_RECORDS: f64 = 30.0;
/// A router's usual share counts as this many records of each prefix.
const USUAL_RECORDS: f64 = 2.0;

/// One prefix's best routes, and where its traffic was seen to leave.
struct ObservedTie<'a> {
    routers: &'a EdgeRouters,
    exits: &'a ObservedExits,
    /// The routes that MED leaves of the best level, each router's own choice first.
    candidates: SmallVec<[(LinkId, TieMark); 8]>,
}

impl<'a> ObservedTie<'a> {
    /// There is none unless flows would have shown each of the routes in use.
    fn new(
        flows: &'a TieEvidence<'_>,
        routers: &'a EdgeRouters,
        prefix: IpNet,
        offers: &[Offer],
        marks: &[TieMark],
    ) -> Option<Self> {
        let observed = &flows.inputs.observed;
        let exits = observed.get(prefix).filter(|exits| exits.share_on(|_| true) >= COUNTED)?;
        let best = offers.iter().zip(marks).take_while(|(_, mark)| mark.level == 0).filter(|(_, mark)| mark.med == 0);
        let mut candidates: SmallVec<[_; 8]> = best.map(|(offer, &mark)| (offer.link, mark)).collect();
        candidates.sort_by_key(|(_, mark)| (mark.router.number, mark.tie_break));
        let would_show =
            |link: LinkId| observed.was_present(link) && !flows.settings.links[link.index()].interfaces.is_empty();
        (candidates.len() > 1 && candidates.iter().all(|&(link, _)| would_show(link))).then_some(ObservedTie {
            routers,
            exits,
            candidates,
        })
    }

    /// Each router's candidates.
    fn by_router(&self) -> impl Iterator<Item = &[(LinkId, TieMark)]> {
        self.candidates.chunk_by(|(_, a), (_, b)| a.router.number == b.router.number)
    }

    /// Each router with the share that it was seen to take, over any of its links.
    fn router_shares(&self) -> SmallVec<[(TiedRouter, f64); 4]> {
        let share = |router: TiedRouter| self.exits.share_on(|link| self.routers.of(link).number == router.number);
        self.by_router().map(|routes| (routes[0].1.router, share(routes[0].1.router))).collect()
    }
}

/// What is needed to read flows as evidence.
pub(super) struct TieEvidence<'a> {
    pub settings: &'a Settings,
    pub inputs: &'a RoutesAndDemand,
}

impl TieEvidence<'_> {
    /// Corrects each router's share and multipath, where flows show them.
    pub fn learn(&self, routers: &mut EdgeRouters) {
        let (routes, usable) = (&self.inputs.routes, self.inputs.routes.links());
        let weigh = |prefix: IpNet| {
            let (id, is_remembered) = (routes.prefixes().find(prefix)?, self.inputs.observed.is_remembered(prefix));
            Some((self.inputs.demand[id.index()] * if is_remembered { REMEMBERED_WEIGHT } else { 1.0 }, id))
        };
        let mut sample: Vec<_> = self.inputs.observed.prefixes().filter_map(weigh).collect();
        sample.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));

        let mut contests = RouterContests::new(routers.routers.len());
        let mut spreading = vec![Spreading::default(); routers.routers.len()];
        for (weight, id) in sample.into_iter().take(SAMPLE) {
            let prefix = routes.prefixes().prefix(id);
            let decision = routes.decide(id, usable[Family::of(prefix.addr()).index()]);
            let is_unaided = decision.other.is_none() && decision.offers.iter().all(|offer| offer.addition <= Some(0));
            let tie = ObservedTie::new(self, routers, prefix, &decision.offers, &routers.marks(&decision.offers));
            let Some(tie) = tie.filter(|_| is_unaided || self.inputs.observed.is_remembered(prefix)) else { continue };
            contests.add(&tie, weight);
            for routes in tie.by_router() {
                spreading[usize::from(routes[0].1.router.number)].add(routes, tie.exits, weight);
            }
        }
        contests.conclude(&mut routers.routers);
        for (router, spreading) in routers.routers.iter_mut().zip(spreading) {
            spreading.conclude(router);
        }
    }

    /// Fits one prefix's marks to its own flows: its sources may be nearer to one router than most are.
    pub fn fit(&self, routers: &EdgeRouters, prefix: IpNet, offers: &[Offer], marks: &mut [TieMark]) {
        let Some(tie) = ObservedTie::new(self, routers, prefix, offers, marks) else { return };
        let shares = tie.router_shares();
        let seen: f64 = shares.iter().map(|(_, share)| share).sum();
        let usual: f64 = shares.iter().map(|(router, _)| router.share.get()).sum();
        let records = f64::from(tie.exits.records) * seen;
        for &(router, share) in shares.iter().filter(|_| shares.len() > 1 && records > 0.0) {
            let own = share / seen * if usual > 0.0 { usual } else { 1.0 };
            let blend = (own * records + router.share.get() * USUAL_RECORDS) / (records + USUAL_RECORDS);
            for mark in marks.iter_mut().filter(|mark| mark.router.number == router.number) {
                mark.router.share = TrafficShare::new(blend);
                if router.share_source == ShareSource::Guess && records >= ENOUGH_RECORDS {
                    mark.router.share_source = ShareSource::Flows;
                }
            }
        }

        // A router may break its own tie otherwise than expected, or hash all of a prefix's few flows onto one link.
        for routes in tie.by_router().filter(|routes| routes.len() > 1) {
            let Some(winner) = tie.exits.clear_winner_among(|link| is_among(routes, link)) else { continue };
            let first_place = routes[0].1.tie_break;
            for (offer, mark) in offers.iter().zip(marks.iter_mut()) {
                if offer.link == winner {
                    mark.tie_break = first_place;
                    (mark.router.multipath, mark.router.multipath_is_guess) = (Multipath::Off, false);
                } else if mark.tie_break >= first_place {
                    mark.tie_break = mark.tie_break.saturating_add(1);
                }
            }
        }
    }
}

fn is_among(routes: &[(LinkId, TieMark)], link: LinkId) -> bool {
    routes.iter().any(|&(own, _)| own == link)
}
