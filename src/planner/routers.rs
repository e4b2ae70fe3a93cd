//! What is known of each router's part in ties, and the marks that this puts on a prefix's routes.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::model::{LinkId, Multipath, ShareSource, TieMark, TiedRouter, TrafficShare};
use crate::routes::{Offer, RouteSnapshot};
use crate::settings::{PolicyFormat, RouterSettings, Settings};

/// The routers that have links.
pub struct EdgeRouters {
    /// By [`TiedRouter::number`]. A router with no name goes by its BGP identifier, or else by the empty text.
    names: Vec<Arc<str>>,
    pub routers: Vec<TiedRouter>,
    /// The number of each link's router, by the link's id in the settings.
    numbers: Vec<u8>,
}

impl EdgeRouters {
    pub(super) fn new(settings: &Settings, routes: &RouteSnapshot) -> EdgeRouters {
        let (mut names, mut numbers) = (Vec::<Arc<str>>::new(), Vec::new());
        for (id, link) in settings.numbered_links() {
            // A link with neither a router nor routes ties with nothing, so any number will do.
            let name = link.router.as_deref().or(routes.router_of(id));
            names.extend(name.filter(|name| names.iter().all(|known| &**known != *name)).map(Arc::from));
            numbers.push(names.iter().position(|known| Some(&**known) == name).unwrap_or(0) as u8);
        }
        if names.is_empty() {
            names.push(Arc::from(""));
        }
        let describe = |(name, number): (&Arc<str>, u8)| {
            let (share, share_source) = share_of(name, &names, &settings.routes.routers);
            let multipath = entry_of(name, &names, settings).and_then(|entry| entry.multipath);
            TiedRouter {
                number,
                share: TrafficShare::new(share),
                share_source,
                multipath: multipath.unwrap_or_else(|| usual_multipath(name, settings)),
                multipath_is_guess: multipath.is_none(),
            }
        };
        EdgeRouters { routers: names.iter().zip(0..=u8::MAX).map(describe).collect(), names, numbers }
    }

    pub fn are_several(&self) -> bool {
        self.routers.len() > 1
    }

    /// The router of a link, given its id in the settings.
    pub fn of(&self, link: LinkId) -> &TiedRouter {
        &self.routers[usize::from(self.numbers.get(link.index()).copied().unwrap_or(0))]
    }

    pub fn name_of(&self, link: LinkId) -> &Arc<str> {
        &self.names[usize::from(self.of(link).number)]
    }

    /// False if the marks of these offers are sure to split no traffic, which is much quicker to tell.
    pub(super) fn may_split(&self, offers: &[Offer]) -> bool {
        offers.iter().enumerate().any(|(position, offer)| {
            let mut equals = offers[position + 1..].iter().take_while(|other| other.is_level_with(offer));
            equals.any(|other| {
                let router = self.of(offer.link);
                other.neighbor_as == offer.neighbor_as
                    || router.multipath == Multipath::Any
                    || router.number != self.of(other.link).number
            })
        })
    }

    /// A mark for each of a decision's offers.
    pub(super) fn marks(&self, offers: &[Offer]) -> SmallVec<[TieMark; 16]> {
        let mut marks = SmallVec::new();
        for (equals, level) in offers.chunk_by(Offer::is_level_with).zip(0..=u8::MAX) {
            let has_meds = equals.iter().any(|offer| offer.med > 0);
            for offer in equals {
                let is_rival = |other: &Offer| other.neighbor_as == offer.neighbor_as;
                let neighbor_as = equals.iter().position(is_rival).unwrap_or(0) as u8;
                let better = equals.iter().filter(|other| other.med < offer.med && is_rival(other));
                let key = |offer: &Offer| (offer.internal, offer.router_id, offer.neighbor);
                let preferred = equals.iter().filter(|other| key(other) < key(offer));
                let (med, tie_break) = if has_meds { (better.count() as u8, preferred.count() as u8) } else { (0, 0) };
                let mut router = *self.of(offer.link);
                if offer.internal {
                    (router.multipath, router.multipath_is_guess) = (Multipath::Off, false);
                }
                marks.push(TieMark { level, neighbor_as, med, tie_break, router });
            }
        }
        marks
    }
}

/// A router's entry in the settings. Where there is one router and one entry, their names need not match.
fn entry_of<'a>(name: &str, names: &[Arc<str>], settings: &'a Settings) -> Option<&'a RouterSettings> {
    match settings.routes.routers.as_slice() {
        [only] if names.len() == 1 && settings.routers().is_empty() => Some(only),
        entries => entries.iter().find(|entry| entry.name == name),
    }
}

/// Routers with no share of their own divide what the others leave.
fn share_of(name: &str, names: &[Arc<str>], entries: &[RouterSettings]) -> (f64, ShareSource) {
    let given = |name: &str| entries.iter().find(|entry| entry.name == name)?.traffic_share;
    if let Some(share) = given(name) {
        return (share, ShareSource::Settings);
    }
    let rest = 1.0 - names.iter().filter_map(|name| given(name)).sum::<f64>();
    let without_share = names.iter().filter(|name| given(name).is_none()).count();
    // A share on a router with no links may be this one's under a misspelt name.
    let has_stray =
        entries.iter().any(|entry| entry.traffic_share.is_some() && !names.contains(&entry.name.as_str().into()));
    let source = if without_share == 1 && !has_stray { ShareSource::Settings } else { ShareSource::Guess };
    (rest.max(0.0) / without_share as f64, source)
}

/// FRR shares traffic between equal routes from one AS unless it is told not to. Most routers do not.
fn usual_multipath(name: &str, settings: &Settings) -> Multipath {
    let mut policies = settings.policies.iter().filter(|policy| policy.router.as_deref().is_none_or(|own| own == name));
    if policies.any(|policy| policy.format == PolicyFormat::Frr) { Multipath::SameAs } else { Multipath::Off }
}
