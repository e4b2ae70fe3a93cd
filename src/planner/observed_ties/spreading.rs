//! A router's multipath, from how it spread traffic over its own equal routes.

use super::mean::WeightedMean;
use super::{ENOUGH_RECORDS, is_among};
use crate::model::{LinkId, Multipath, ObservedExits, TieMark, TiedRouter};

/// Links that carry less than this share of a router's part are not in use.
const IN_USE: f64 = 0.1;

#[derive(Clone, Copy, Default)]
pub(super) struct Spreading {
    /// The share on other links to the AS of its best route, where there are any.
    within_as: WeightedMean,
    /// The share of traffic in prefixes that used links to several ASes, of those that could.
    across_ases: WeightedMean,
}

impl Spreading {
    pub fn add(&mut self, routes: &[(LinkId, TieMark)], exits: &ObservedExits, weight: f64) {
        let (best_link, best) = routes[0];
        let to_as =
            |asn: u8| exits.share_on(|link| routes.iter().any(|&(own, mark)| own == link && mark.neighbor_as == asn));
        let same_as = routes.iter().filter(|(_, mark)| mark.neighbor_as == best.neighbor_as).count();
        let (records, to_best_as) = (f64::from(exits.records), to_as(best.neighbor_as));
        if same_as > 1 {
            let on_others = 1.0 - exits.share_on(|link| link == best_link) / to_best_as;
            self.within_as.add(on_others, weight * to_best_as, records * to_best_as);
        }
        let on_router = exits.share_on(|link| is_among(routes, link));
        if same_as < routes.len() && records * on_router >= f64::from(ObservedExits::FEWEST_RECORDS) {
            let most = routes.iter().map(|(_, mark)| to_as(mark.neighbor_as)).fold(0.0, f64::max);
            self.across_ases.add(f64::from(most < (1.0 - IN_USE) * on_router), weight * on_router, records * on_router);
        }
    }

    pub fn conclude(self, router: &mut TiedRouter) {
        let crosses_ases = self.across_ases.given(ENOUGH_RECORDS).map(|share| share > 0.5);
        let spreads = self.within_as.given(ENOUGH_RECORDS).map(|share| (IN_USE..1.0 - IN_USE / 2.0).contains(&share));
        router.multipath = match (crosses_ases, spreads) {
            (Some(true), _) => Multipath::Any,
            (_, Some(false)) => Multipath::Off,
            (None, Some(true)) => router.multipath.max(Multipath::SameAs),
            (Some(false), Some(true)) => Multipath::SameAs,
            (_, None) => return,
        };
        router.multipath_is_guess = false;
    }
}
