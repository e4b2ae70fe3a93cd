//! One prefix's cheapest ranking at the current prices.

use smallvec::SmallVec;

use super::prices::{Pair, Prices};
use super::space::{Item, Space};
use crate::model::{LinkId, Ranking};
use crate::solver::ranking::trim;

/// A stream that still looks for a link in some scenario.
#[derive(Clone, Copy)]
struct SeekingStream {
    scenario: usize,
    /// Where its stream's rates start.
    rates: usize,
}

/// Room for the work, kept from one prefix to the next.
pub struct Chooser {
    rng: fastrand::Rng,
    /// By stream and link.
    rates: Vec<Pair>,
    /// The lanes of each rank on the way down, end to end.
    lanes: Vec<SeekingStream>,
    /// The ranks chosen so far, then the other links in default order.
    order: Vec<LinkId>,
    estimates: Vec<f64>,
    best: (f64, Ranking),
}

/// The prefix being ranked. It has been taken out of the prices.
pub struct PrefixToRank<'a> {
    pub space: &'a Space<'a>,
    pub prices: &'a Prices<'a>,
    pub item: &'a Item<'a>,
    pub current: &'a [LinkId],
    /// A first choice, and the toll for any other.
    pub home: (Option<LinkId>, f64),
    /// No other first choice is allowed.
    pub pinned: bool,
}

impl Chooser {
    pub fn new(seed: u64) -> Chooser {
        let (rates, lanes, order, estimates) = Default::default();
        Chooser { rng: fastrand::Rng::with_seed(seed), rates, lanes, order, estimates, best: Default::default() }
    }

    /// Prices the prefix's streams on each of its links. `rises` has each link's rise for a unit of demand.
    pub fn prepare(&mut self, PrefixToRank { space, prices, item, .. }: &PrefixToRank<'_>, rises: &[f64]) {
        let streams = space.streams(item);
        self.rates.resize(self.rates.len().max(streams.len() * rises.len()), Pair::default());
        for (stream, rates) in streams.iter().zip(self.rates.chunks_exact_mut(rises.len())) {
            for &link in item.entry.default {
                rates[link.index()] = prices.rate(link, stream.demand * rises[link.index()]);
            }
        }
    }

    /// What a ranking adds to the smoothed score.
    pub fn cost(&self, PrefixToRank { space, prices, item, .. }: &PrefixToRank<'_>, ranking: &[LinkId]) -> f64 {
        let mut cost = 0.0;
        for (&stream, rates) in space.streams(item).iter().zip(self.rates.chunks_exact(space.links())) {
            space.trace(item, stream, ranking, |scenario, link| {
                cost += prices.sums(scenario)[link.index()].dot(rates[link.index()]);
            });
        }
        cost
    }

    /// The cheapest ranking found, and its cost without the toll.
    pub fn cheapest(&mut self, question: &PrefixToRank<'_>) -> (f64, Ranking) {
        let PrefixToRank { space, item, home: (home, toll), .. } = *question;
        self.order.clear();
        self.order.extend_from_slice(item.entry.default);
        self.lanes.clear();
        let streams = space.streams(item).iter().enumerate();
        self.lanes.extend(
            streams.map(|(index, stream)| SeekingStream { scenario: stream.scenario, rates: index * space.links() }),
        );
        self.best = (f64::INFINITY, Ranking::from_slice(question.current));
        self.descend(question, 0, 0, 0.0);
        let (cost, mut ranking) = std::mem::take(&mut self.best);
        let cost = if ranking.first().copied() == home { cost } else { cost - toll };
        trim(&item.entry, &mut ranking);
        (cost, ranking)
    }

    /// Fills `rank` and those after it. The lanes from `first_lane` on are still open.
    fn descend(&mut self, question: &PrefixToRank<'_>, rank: usize, first_lane: usize, spent: f64) {
        let PrefixToRank { space, prices, .. } = *question;
        let open = first_lane..self.lanes.len();
        if open.is_empty() || rank == self.order.len() {
            if spent < self.best.0 {
                self.best = (spent, Ranking::from_slice(&self.order[..rank]));
            }
            return;
        }
        for position in self.branches(question, rank, first_lane) {
            let link = self.order[position];
            let mut cost = if rank == 0 && Some(link) != question.home.0 { question.home.1 } else { spent };
            for index in open.clone() {
                let lane = self.lanes[index];
                if space.problem.scenarios()[lane.scenario].contains(link) {
                    self.lanes.push(lane);
                    continue;
                }
                cost += prices.sums(lane.scenario)[link.index()].dot(self.rates[lane.rates + link.index()]);
                if let Some(scenario) = space.lattice.with(lane.scenario, link) {
                    self.lanes.push(SeekingStream { scenario, ..lane });
                }
                if lane.scenario == 0 {
                    self.lanes.extend(
                        space.lattice.groups_of[link.index()]
                            .iter()
                            .map(|&scenario| SeekingStream { scenario, ..lane }),
                    );
                }
            }
            if self.lanes.len() > open.end || cost < self.best.0 {
                (rank..position).rev().for_each(|at| self.order.swap(at, at + 1));
                self.descend(question, rank + 1, open.end, cost);
                (rank..position).for_each(|at| self.order.swap(at, at + 1));
                self.lanes.truncate(open.end);
            }
        }
    }

    /// The positions in `order` worth trying at `rank`: the link that looks cheapest and, at the first ranks, also the
    /// present one and one by chance, since a link's look leaves out what its own failure would cost.
    fn branches(&mut self, question: &PrefixToRank<'_>, rank: usize, first_lane: usize) -> SmallVec<[usize; 4]> {
        let PrefixToRank { space, item, current, home: (home, toll), .. } = *question;
        let tiers = &item.entry.tier_at[rank..];
        let choices = if rank < space.max_ranks { tiers.partition_point(|&tier| tier == tiers[0]) } else { 1 };
        if choices == 1 {
            return SmallVec::from_slice(&[rank]);
        }
        let links = &self.order[rank..rank + choices];
        let home =
            home.filter(|_| rank == 0 && toll > 0.0).and_then(|home| links.iter().position(|&link| link == home));
        if let Some(home) = home.filter(|_| question.pinned) {
            return SmallVec::from_slice(&[home]);
        }
        let mut branches =
            SmallVec::from_slice(&[rank + self.cheapest_looking(question, rank..rank + choices, first_lane)]);
        if rank < space.lattice.depth.clamp(2, 3) {
            let links = &self.order[rank..rank + choices];
            let find = |link: &LinkId| links.iter().position(|other| other == link);
            let present = current.iter().find_map(find).unwrap_or(0);
            for offset in [present].into_iter().chain(home).chain([self.rng.usize(..choices)]) {
                if !branches.contains(&(rank + offset)) {
                    branches.push(rank + offset);
                }
            }
        }
        branches
    }

    /// The offset of the cheapest of these links for the open lanes.
    fn cheapest_looking(
        &mut self,
        question: &PrefixToRank<'_>,
        span: std::ops::Range<usize>,
        first_lane: usize,
    ) -> usize {
        let links = &self.order[span];
        let costs = |lane: &SeekingStream| {
            let (sums, rates) = (question.prices.sums(lane.scenario), &self.rates[lane.rates..]);
            links.iter().map(move |link| sums[link.index()].dot(rates[link.index()]))
        };
        let failed = |lane: &SeekingStream| &question.space.problem.scenarios()[lane.scenario];
        if let [lane] = &self.lanes[first_lane..]
            && lane.rates == 0
            && lane.scenario < question.space.lattice.regular
            && question.item.share > 0.0
        {
            return lowest(costs(lane));
        }
        self.estimates.clear();
        self.estimates.resize(links.len(), 0.0);
        for lane in &self.lanes[first_lane..] {
            // A link that is down only puts the cost off, and it makes the ranking longer.
            let live = costs(lane).zip(links).filter(|&(_, &link)| !failed(lane).contains(link));
            let put_off = live.map(|(cost, _)| cost).reduce(f64::min).map_or(0.0, |cost| cost + cost.abs() * 1e-9);
            for ((estimate, cost), &link) in self.estimates.iter_mut().zip(costs(lane)).zip(links) {
                *estimate += if failed(lane).contains(link) { put_off } else { cost };
            }
        }
        lowest(self.estimates.iter().copied())
    }
}

#[inline]
fn lowest(costs: impl Iterator<Item = f64>) -> usize {
    costs.enumerate().fold((0, f64::INFINITY), |best, next| if next.1 < best.1 { next } else { best }).0
}
