//! A plan being worked on: one prefix at a time, or two, takes its cheapest ranking.

use super::choice::RankingSearch;
use super::market::Market;
use super::spill::{SpillScale, better_links};
use super::weights::{PlanBurden, TermWeights};
use crate::model::{LinkId, Ranking};
use crate::solver::search::{Space, first_choice};

/// A new ranking must be cheaper by this share, or rounding could trade two back and forth.
const LEAST_SAVING: f64 = 1e-13;

/// What holds for a whole search.
pub struct SearchBounds<'a> {
    pub space: &'a Space<'a>,
    pub spill: SpillScale<'a>,
    /// Each item's trimmed ranking in the plan in force.
    pub in_force: Vec<Ranking>,
    pub max_moved: f64,
}

/// The limits that kept a prefix from its cheapest ranking.
#[derive(Clone, Copy, Default)]
pub struct Refusals {
    pub slots: bool,
    pub moved: bool,
}

#[derive(Clone)]
pub struct EconomyDraft<'a> {
    bounds: &'a SearchBounds<'a>,
    pub market: Market<'a>,
    /// By item, and trimmed, so empty for BGP's default.
    pub rankings: Vec<Ranking>,
    pub burden: PlanBurden,
    pub prices: PlanBurden,
    pub max_slots: f64,
    pub refusals: Refusals,
}

impl<'a> EconomyDraft<'a> {
    /// `market` has the loads of the plan in force.
    pub fn new(bounds: &'a SearchBounds<'a>, market: Market<'a>) -> EconomyDraft<'a> {
        let (mut burden, prices, refusals) = Default::default();
        for (position, ranking) in bounds.in_force.iter().enumerate() {
            PlanBurden::add(&mut burden, &bounds.burden(position, ranking), 1.0);
        }
        let max_slots = bounds.space.problem.network().max_steered.map_or(f64::INFINITY, |limit| limit as f64);
        EconomyDraft { bounds, market, rankings: bounds.in_force.clone(), burden, prices, max_slots, refusals }
    }

    /// What the search minimises.
    pub fn true_cost(&self, weights: &TermWeights) -> f64 {
        self.market.true_cost(weights) + self.burden.cost(&weights.burden)
    }

    /// Gives an item its cheapest ranking, and says whether that is a new one.
    pub fn improve(&mut self, position: usize) -> bool {
        let old = self.take_off(position);
        let (_, new) = self.cheapest(position, &old);
        let changed = self.note_change(position, &old, &new);
        self.put_on(position, new);
        changed
    }

    /// Lets `first` choose as if `second` were not there, and `second` take what is left, if the two gain together.
    pub fn improve_pair(&mut self, first: usize, second: usize) -> bool {
        let old_second = self.take_off(second);
        let old_first = self.take_off(first);
        let (first_cost, new_first) = self.cheapest(first, &old_first);
        let mut kept = [old_first.clone(), old_second.clone()];
        if new_first != old_first {
            let mut old_cost = self.cost(first, &old_first);
            self.put_on_trial(first, old_first.clone());
            old_cost += self.cost(second, &old_second);
            self.take_off_trial(first);
            self.put_on_trial(first, new_first.clone());
            let (second_cost, new_second) = self.cheapest(second, &old_second);
            self.take_off_trial(first);
            if first_cost + second_cost < old_cost * (1.0 - LEAST_SAVING) {
                kept = [new_first, new_second];
            }
        }
        let [new_first, new_second] = kept;
        let changed =
            self.note_change(first, &old_first, &new_first) | self.note_change(second, &old_second, &new_second);
        self.put_on(first, new_first);
        self.put_on(second, new_second);
        changed
    }

    /// The cheapest ranking that the limits allow for an item that is off the market, and its cost; infinite if none.
    fn cheapest(&mut self, position: usize, old: &Ranking) -> (f64, Ranking) {
        let SearchBounds { space, spill, in_force, max_moved, .. } = self.bounds;
        let (item, in_force) = (&space.items[position], &in_force[position]);
        let mut best = (f64::INFINITY, old.clone());
        self.consider(position, old, &mut best);
        if in_force != old {
            self.consider(position, in_force, &mut best);
        }
        if !old.is_empty() && !in_force.is_empty() {
            self.consider(position, &[], &mut best);
        }
        let (prices, home) = (self.prices, first_choice(item, in_force));
        let may_move = self.burden.moved + item.share <= *max_moved;
        for move_price in [prices.moved, f64::MAX].into_iter().take(2 - usize::from(may_move)) {
            let first_toll = |link: LinkId| {
                let (detours, moves) = (link != item.entry.default[0], Some(link) != home);
                item.share * (prices.detour * f64::from(detours) + move_price * f64::from(moves))
            };
            let bound = best.0 - prices.slots * f64::from(!item.entry.reserved);
            let search = RankingSearch::new(space, &mut self.market, spill, item, &first_toll);
            let found = search.cheaper_than(bound * (1.0 - LEAST_SAVING));
            let Some(found) = found.filter(|found| *found != best.1) else { break };
            self.consider(position, &found, &mut best);
        }
        best
    }

    fn consider(&mut self, position: usize, ranking: &[LinkId], best: &mut (f64, Ranking)) {
        let cost = self.cost(position, ranking);
        if cost < best.0 * (1.0 - LEAST_SAVING) {
            let burden = self.bounds.burden(position, ranking);
            let slots = burden.slots > 0.0 && self.burden.slots + 1.0 > self.max_slots;
            let moved = burden.moved > 0.0 && self.burden.moved + burden.moved > self.bounds.max_moved;
            self.refusals.slots |= slots;
            self.refusals.moved |= moved;
            if !slots && !moved {
                *best = (cost, Ranking::from_slice(ranking));
            }
        }
    }

    fn cost(&mut self, position: usize, ranking: &[LinkId]) -> f64 {
        let mut cost = self.bounds.burden(position, ranking).cost(&self.prices);
        self.bounds
            .bookings(position, ranking, |scenario, link, demand| cost += self.market.cost(scenario, link, demand));
        cost
    }

    fn take_off(&mut self, position: usize) -> Ranking {
        self.market.undecided += self.bounds.traffic(position);
        self.market.work += 100;
        self.take_off_trial(position)
    }

    fn put_on(&mut self, position: usize, ranking: Ranking) {
        self.put_on_trial(position, ranking);
        self.market.undecided -= self.bounds.traffic(position);
    }

    fn take_off_trial(&mut self, position: usize) -> Ranking {
        let ranking = std::mem::take(&mut self.rankings[position]);
        self.book(position, &ranking, -1.0);
        ranking
    }

    fn put_on_trial(&mut self, position: usize, ranking: Ranking) {
        self.book(position, &ranking, 1.0);
        self.rankings[position] = ranking;
    }

    fn book(&mut self, position: usize, ranking: &[LinkId], sign: f64) {
        self.bounds
            .bookings(position, ranking, |scenario, link, demand| self.market.book(scenario, link, sign * demand));
        self.burden.add(&self.bounds.burden(position, ranking), sign);
    }

    fn note_change(&mut self, position: usize, old: &[LinkId], new: &[LinkId]) -> bool {
        for ranking in [old, new].into_iter().filter(|_| old != new) {
            self.bounds.bookings(position, ranking, |_, link, demand| self.market.age_quotes(link, demand));
        }
        old != new
    }
}

impl SearchBounds<'_> {
    /// Visits the scenario, the link and the share of demand of each of an item's bookings.
    #[inline]
    fn bookings(&self, position: usize, ranking: &[LinkId], mut visit: impl FnMut(usize, LinkId, f64)) {
        let (space, item) = (self.space, &self.space.items[position]);
        for &stream in space.streams(item) {
            let demand = stream.demand / space.total_demand;
            space.trace(item, stream, ranking, |scenario, link| visit(scenario, link, demand));
        }
    }

    /// The share of demand that follows an item's ranking in some scenario.
    fn traffic(&self, position: usize) -> f64 {
        let streams = self.space.streams(&self.space.items[position]);
        streams.iter().map(|stream| stream.demand).sum::<f64>() / self.space.total_demand
    }

    fn burden(&self, position: usize, ranking: &[LinkId]) -> PlanBurden {
        let (item, in_force) = (&self.space.items[position], &self.in_force[position]);
        let leaves =
            |other: &[LinkId]| item.share * f64::from(first_choice(item, ranking) != first_choice(item, other));
        let mut spill = 0.0;
        if !ranking.is_empty() && item.entry.tier_at.last() != Some(&0) {
            self.bookings(position, ranking, |scenario, link, demand| {
                spill += demand * self.spill.of_booking(scenario, link, better_links(&item.entry, link));
            });
        }
        PlanBurden {
            spill,
            detour: leaves(&[]),
            moved: leaves(in_force),
            changes: f64::from(ranking != in_force.as_slice()),
            slots: f64::from(!ranking.is_empty() && !item.entry.reserved),
        }
    }
}
