//! Routes that BGP finds equal, and how traffic divides among them.
//!
//! Each router with such a route prefers its own, so traffic leaves by the nearest. A router may also spread its part
//! over several of its links.

use serde::Deserialize;
use smallvec::SmallVec;

use super::{LinkId, LinkSet};

/// Flows that show less than this share on a set of routers do not show which of them is nearest.
const LEAST_MEASURED_SHARE: f64 = 0.005;

/// Which equal eBGP routes a router shares traffic over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Multipath {
    #[default]
    Off,
    SameAs,
    Any,
}

/// The share of traffic to which a router is nearest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct TrafficShare(u16);

impl TrafficShare {
    /// Thirds and any four decimals are exact.
    const WHOLE: f64 = 60_000.0;

    /// A share above zero stays so, since any share beats none.
    pub fn new(share: f64) -> TrafficShare {
        let units = (share.clamp(0.0, 1.0) * Self::WHOLE).round() as u16;
        TrafficShare(units.max(u16::from(share > 0.0)))
    }

    pub fn get(self) -> f64 {
        f64::from(self.0) / Self::WHOLE
    }
}

/// Where a router's share comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum ShareSource {
    Settings,
    Flows,
    #[default]
    Guess,
}

/// How one router takes part in ties.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct TiedRouter {
    /// It only tells routers apart.
    pub number: u8,
    pub share: TrafficShare,
    pub share_source: ShareSource,
    pub multipath: Multipath,
    /// The truth may be either `Off` or `SameAs`.
    pub multipath_is_guess: bool,
}

impl TiedRouter {
    /// Whether nothing about it can be a guess.
    pub fn is_stated(&self) -> bool {
        self.share_source == ShareSource::Settings && !self.multipath_is_guess
    }
}

/// What decides a tie, for one link's route to one prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct TieMark {
    /// Adjacent routes of one level are equal in local preference, path length and origin.
    pub level: u8,
    /// Routes of a level that come from one AS have the same number.
    pub neighbor_as: u8,
    /// Only its order matters, and only within one AS. The lowest is 0.
    pub med: u8,
    /// A router prefers its routes in this order, and then in default order, which puts the losers on MED last.
    pub tie_break: u8,
    pub router: TiedRouter,
}

impl TieMark {
    fn beats_on_med(&self, other: &TieMark) -> bool {
        self.neighbor_as == other.neighbor_as && self.med < other.med
    }

    /// Whether one router spreads traffic over both routes, given its multipath.
    fn pairs_with(&self, other: &TieMark, multipath: impl Fn(&TiedRouter) -> Multipath) -> bool {
        match multipath(&self.router).min(multipath(&other.router)) {
            Multipath::Off => false,
            Multipath::SameAs => self.neighbor_as == other.neighbor_as,
            Multipath::Any => true,
        }
    }

    /// Whether two routes of one level could both carry traffic.
    fn splits_with(&self, other: &TieMark) -> bool {
        let med_decides = self.beats_on_med(other) || other.beats_on_med(self);
        !med_decides && (self.router.number != other.router.number || self.pairs_with(other, widest_multipath))
    }

    /// Whether this route takes over from a live one of another AS, as soon as the route that beats it on MED fails.
    fn overtakes(&self, other: &TieMark) -> bool {
        self.med > 0 && self.neighbor_as != other.neighbor_as && self.tie_break < other.tie_break
    }
}

fn widest_multipath(router: &TiedRouter) -> Multipath {
    if router.multipath_is_guess { Multipath::SameAs } else { router.multipath }
}

/// The position of the first route that, while it is the best in default order, may not carry all the traffic.
pub fn first_split(marks: &[TieMark]) -> Option<usize> {
    (0..marks.len()).find(|&position| {
        let mark = &marks[position];
        let mut equals = marks[position + 1..].iter().take_while(|other| other.level == mark.level);
        equals.any(|other| mark.splits_with(other) || other.overtakes(mark))
    })
}

/// One link's part in a prefix's traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Portion {
    pub link: LinkId,
    pub likely: f64,
    /// The most that it can be, however the guessed ties fall.
    pub most: f64,
    pub guesses_share: bool,
    pub guesses_multipath: bool,
}

impl Portion {
    pub(super) fn certain(link: LinkId, share: f64) -> Portion {
        Portion { link, likely: share, most: share, guesses_share: false, guesses_multipath: false }
    }
}

/// How a prefix's traffic divides. It lists every live link whose failure could change that, so some get nothing.
pub type Division = SmallVec<[Portion; 4]>;

/// Divides traffic among routes of one level, which are in default order.
pub(super) fn divide(links: &[LinkId], marks: &[TieMark], failed: LinkSet) -> Division {
    let live = || links.iter().copied().zip(marks).filter(|&(link, _)| !failed.contains(link));
    let (mut candidates, mut beaten) = (SmallVec::<[_; 16]>::new(), SmallVec::<[_; 16]>::new());
    for (link, mark) in live() {
        let loses = mark.med > 0 && live().any(|(_, other)| other.beats_on_med(mark));
        if loses { &mut beaten } else { &mut candidates }.push((link, mark));
    }
    candidates.sort_by_key(|(_, mark)| mark.tie_break);
    let mut bests = SmallVec::<[&TieMark; 4]>::new();
    for &(_, mark) in &candidates {
        if bests.iter().all(|best| best.router.number != mark.router.number) {
            bests.push(mark);
        }
    }

    let mut division = Division::new();
    for best in &bests {
        let part = RouterPart::of(&best.router, &bests);
        let on_router = candidates.iter().filter(|(_, mark)| mark.router.number == best.router.number);
        part.spread(on_router.copied(), &mut division);
    }
    for &(link, mark) in &candidates {
        let holds_one_back = beaten.iter().any(|(_, other)| mark.beats_on_med(other));
        if holds_one_back && division.iter().all(|portion| portion.link != link) {
            division.push(Portion::certain(link, 0.0));
        }
    }
    division
}

/// One router's part in a prefix's traffic.
struct RouterPart {
    likely: f64,
    most: f64,
    is_guess: bool,
}

impl RouterPart {
    /// The tied routers divide the shares of all others, failed ones too, in proportion to their own.
    fn of(router: &TiedRouter, tied: &[&TieMark]) -> RouterPart {
        let routers = || tied.iter().map(|mark| &mark.router);
        let total: f64 = routers().map(|router| router.share.get()).sum();
        let part_of = |total: f64| if total > 0.0 { router.share.get() / total } else { 1.0 / tied.len() as f64 };
        let is_guess = |router: &TiedRouter| match router.share_source {
            ShareSource::Settings => false,
            ShareSource::Flows => total < LEAST_MEASURED_SHARE,
            ShareSource::Guess => true,
        };
        if tied.len() > 1 && is_guess(router) {
            return RouterPart { likely: part_of(total), most: 1.0, is_guess: true };
        }
        let known: f64 = routers().filter(|router| !is_guess(router)).map(|router| router.share.get()).sum();
        RouterPart { likely: part_of(total), most: part_of(known), is_guess: false }
    }

    /// Spreads it over the router's routes, of which the first is its best.
    fn spread<'a>(&self, mut routes: impl Iterator<Item = (LinkId, &'a TieMark)>, division: &mut Division) {
        let Some((best_link, best)) = routes.next() else { return };
        let others: SmallVec<[_; 8]> = routes.filter(|(_, mark)| best.pairs_with(mark, widest_multipath)).collect();
        let paths = (1 + others.len()) as f64;
        let guesses_multipath = best.router.multipath_is_guess && !others.is_empty();
        let (likely_best, likely_other) =
            if best.router.multipath == Multipath::Off { (1.0, 0.0) } else { (1.0 / paths, 1.0 / paths) };
        let most_best = if guesses_multipath { 1.0 } else { likely_best };
        let portion = |link, likely: f64, most: f64| Portion {
            link,
            likely: self.likely * likely,
            most: self.most * most,
            guesses_share: self.is_guess,
            guesses_multipath,
        };
        division.push(portion(best_link, likely_best, most_best));
        division.extend(others.iter().map(|&(link, _)| portion(link, likely_other, 1.0 / paths)));
    }
}
