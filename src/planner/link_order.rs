//! One prefix's links, tiers and ties, in a form that is easy to rearrange.

use ipnet::IpNet;
use smallvec::SmallVec;

use crate::model::{LinkId, PrefixEntry, ProblemBuilder, ProblemError, Ranking, TieMark};

/// One link of a [`LinkOrder`].
#[derive(Clone, Copy)]
pub(super) struct OrderedLink {
    pub link: LinkId,
    /// Neighbours with equal numbers share a tier.
    pub tier: u16,
    /// Either every link of an order has one, or none does.
    pub tie: Option<TieMark>,
    /// It may not spill ahead of a better tier.
    pub held_back: bool,
}

/// Links in default order.
#[derive(Clone, Default)]
pub(super) struct LinkOrder(pub SmallVec<[OrderedLink; 16]>);

impl LinkOrder {
    pub fn of(entry: &PrefixEntry<'_>) -> LinkOrder {
        let at = |position: usize| OrderedLink {
            link: entry.default[position],
            tier: entry.tier_at[position].into(),
            tie: entry.ties.get(position).copied(),
            held_back: entry.held_back.contains(&entry.default[position]),
        };
        LinkOrder((0..entry.default.len()).map(at).collect())
    }

    pub fn links(&self) -> impl Iterator<Item = LinkId> {
        self.0.iter().map(|ordered| ordered.link)
    }

    /// Gives each link its id in another problem, and drops those that have none.
    pub fn renumber(&mut self, new_id: impl Fn(LinkId) -> Option<LinkId>) {
        self.0.retain(|ordered| new_id(ordered.link).map(|link| ordered.link = link).is_some());
    }

    /// Leaves no freedom: each link gets a tier of its own, and none may spill.
    pub fn pin(&mut self) {
        self.0.iter_mut().zip(0..).for_each(|(ordered, position)| (ordered.tier, ordered.held_back) = (position, true));
    }

    /// Makes the order strict.
    pub fn untie(&mut self) {
        self.0.iter_mut().for_each(|ordered| ordered.tie = None);
    }

    /// Splits each tier in two, with the chosen links first.
    pub fn split(&mut self, goes_first: impl Fn(LinkId) -> bool) {
        self.0.iter_mut().for_each(|ordered| ordered.tier = ordered.tier * 2 + u16::from(!goes_first(ordered.link)));
        self.0.sort_by_key(|ordered| ordered.tier);
    }

    pub fn add_to(
        &self,
        builder: &mut ProblemBuilder,
        prefix: IpNet,
        demand: f64,
        reserved: bool,
    ) -> Result<(), ProblemError> {
        let (mut links, mut held_back) = (Ranking::new(), Ranking::new());
        let (mut tier_at, mut ties) = (SmallVec::<[u8; 16]>::new(), SmallVec::<[TieMark; 16]>::new());
        let (mut tier, mut last_number) = (0, None);
        for ordered in &self.0 {
            tier += u8::from(last_number.replace(ordered.tier).is_some_and(|last| last != ordered.tier));
            links.push(ordered.link);
            tier_at.push(tier);
            if let Some(mark) = ordered.tie {
                ties.push(mark);
            }
            if ordered.held_back {
                held_back.push(ordered.link);
            }
        }
        let (default, listed) = (&links, &links);
        builder.push(PrefixEntry {
            prefix,
            demand,
            default,
            listed,
            tier_at: &tier_at,
            ties: &ties,
            held_back: &held_back,
            reserved,
        })
    }
}

/// A link's tier for this prefix.
pub(super) fn tier_of(entry: &PrefixEntry<'_>, link: LinkId) -> Option<u8> {
    entry.default.iter().position(|&offered| offered == link).map(|position| entry.tier_at[position])
}
