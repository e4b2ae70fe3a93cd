//! One prefix's cheapest ranking at the market's prices, by branch and bound.

use smallvec::SmallVec;

use super::market::Market;
use super::spill::SpillScale;
use crate::model::{LinkId, LinkSet, Ranking};
use crate::solver::ranking::{may_overtake, trim};
use crate::solver::search::{Item, Space, Stream};

/// How many links the first ranks try, since a link's cost leaves out what its own failure would cost. Later ones try one.
const BRANCHES: [usize; 2] = [4, 2];

/// A link that may take a rank.
#[derive(Clone, Copy)]
struct RankOption {
    /// In [`RankingSearch::order`].
    position: usize,
    /// For the streams that it takes.
    cost: f64,
    /// With the least that the streams can cost for which it is down.
    outlook: f64,
}

/// The search for one prefix, which has been taken off the market.
pub struct RankingSearch<'a, 'b> {
    space: &'a Space<'a>,
    market: &'b mut Market<'a>,
    spill: &'b SpillScale<'a>,
    item: &'a Item<'a>,
    /// What a first choice costs beside its load.
    first_toll: &'b dyn Fn(LinkId) -> f64,
    /// For each tier, the links of those before it.
    better: SmallVec<[LinkSet; 4]>,
    /// The ranks chosen so far, then the other links in default order; each with its tier.
    order: SmallVec<[(LinkId, u8); 16]>,
    /// The streams that still look for a link, rank after rank, with their demand as a share.
    seeking: SmallVec<[Stream; 16]>,
    best: Option<Ranking>,
    bound: f64,
}

impl<'a, 'b> RankingSearch<'a, 'b> {
    pub fn new(
        space: &'a Space<'a>,
        market: &'b mut Market<'a>,
        spill: &'b SpillScale<'a>,
        item: &'a Item<'a>,
        first_toll: &'b dyn Fn(LinkId) -> f64,
    ) -> RankingSearch<'a, 'b> {
        let mut passed = LinkSet::EMPTY;
        let before = |tier: &[LinkId]| {
            let with_tier = passed | tier.iter().copied().collect();
            std::mem::replace(&mut passed, with_tier)
        };
        let better = item.entry.tiers().map(before).collect();
        let order = item.entry.default.iter().copied().zip(item.entry.tier_at.iter().copied()).collect();
        let as_share = |stream: &Stream| Stream { demand: stream.demand / space.total_demand, ..*stream };
        let seeking = space.streams(item).iter().map(as_share).collect();
        RankingSearch { space, market, spill, item, first_toll, better, order, seeking, best: None, bound: 0.0 }
    }

    /// The cheapest ranking found, trimmed, if it costs less than `bound`.
    pub fn cheaper_than(mut self, bound: f64) -> Option<Ranking> {
        self.bound = bound;
        self.descend(0, 0, 0.0);
        let mut ranking = self.best?;
        trim(&self.item.entry, &mut ranking);
        Some(ranking)
    }

    /// Fills `rank` and those after it, for the streams from `first_stream` on.
    fn descend(&mut self, rank: usize, first_stream: usize, spent: f64) {
        let open = first_stream..self.seeking.len();
        if open.is_empty() || rank == self.order.len() {
            (self.bound, self.best) = (spent, Some(self.order[..rank].iter().map(|&(link, _)| link).collect()));
            return;
        }
        let mut options = self.options(rank, first_stream, self.bound - spent);
        for _ in 0..BRANCHES.get(rank).copied().unwrap_or(1) {
            let cheapest = (0..options.len()).min_by(|&a, &b| options[a].outlook.total_cmp(&options[b].outlook));
            let Some(option) = cheapest.map(|index| options.remove(index)) else { return };
            if spent + option.cost >= self.bound {
                continue;
            }
            let (link, lattice) = (self.order[option.position].0, &self.space.lattice);
            for index in open.clone() {
                let stream = self.seeking[index];
                if self.space.problem.scenarios()[stream.scenario].contains(link) {
                    self.seeking.push(stream);
                    continue;
                }
                let groups = lattice.groups_of[link.index()].iter().copied().filter(|_| stream.scenario == 0);
                let without_link = lattice.with(stream.scenario, link).into_iter().chain(groups);
                self.seeking.extend(without_link.map(|scenario| Stream { scenario, ..stream }));
            }
            self.order[rank..=option.position].rotate_right(1);
            self.descend(rank + 1, open.end, spent + option.cost);
            self.order[rank..=option.position].rotate_left(1);
            self.seeking.truncate(open.end);
        }
    }

    /// The links that may take this rank for less than `budget`.
    fn options(&mut self, rank: usize, first_stream: usize, budget: f64) -> SmallVec<[RankOption; 16]> {
        let (problem, best_tier) = (self.space.problem, self.order[rank].1);
        let end = if rank < self.space.max_ranks { self.order.len() } else { rank + 1 };
        let mut options: SmallVec<[RankOption; 16]> = SmallVec::new();
        for (position, &(link, tier)) in self.order.iter().enumerate().take(end).skip(rank) {
            if tier == best_tier || may_overtake(problem, &self.item.entry, link) {
                let toll = if rank == 0 { (self.first_toll)(link) } else { 0.0 };
                options.push(RankOption { position, cost: toll, outlook: toll });
            }
        }
        for &Stream { scenario, demand } in &self.seeking[first_stream..] {
            let failed = &problem.scenarios()[scenario];
            let mut least = f64::INFINITY;
            for option in &mut options {
                let (link, tier) = self.order[option.position];
                if failed.contains(link) {
                    continue;
                }
                let mut cost = 0.0;
                if tier > 0 {
                    cost = demand * self.spill.of_booking(scenario, link, self.better[usize::from(tier)]);
                }
                if option.cost + cost < budget {
                    cost += self.market.cost(scenario, link, demand);
                }
                (option.cost, option.outlook, least) = (option.cost + cost, option.outlook + cost, least.min(cost));
            }
            // A link that is down only puts the cost off, and it makes the ranking longer.
            let put_off = options.iter_mut().filter(|option| failed.contains(self.order[option.position].0));
            put_off.filter(|_| least.is_finite()).for_each(|option| option.outlook += least * (1.0 + 1e-9));
        }
        self.market.work += 10 + 2 * options.len();
        options.retain(|option| option.cost < budget);
        options
    }
}
