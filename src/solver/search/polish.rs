//! Moves of one prefix and exchanges of two, judged by the true score.
//!
//! The smoothed score overrates what a prefix costs when it is large beside a link, and cannot see that two moves
//! which each hurt may help together.

use smallvec::{SmallVec, smallvec};

use super::Found;
use super::draft::{Draft, Gauge, UtilizationRange};
use super::schedule::weighty_position;
use super::space::Space;
use super::terms::{Terms, Usage, first_choice};
use crate::model::{LinkId, Ranking};
use crate::solver::ranking::{full_order, trim};

/// How many items are tried as the other half of an exchange.
const PARTNERS: usize = 12;

/// New rankings for one or two items.
type Move = SmallVec<[(usize, Ranking); 2]>;

/// The best rankings met in `moves` tries from `start`.
pub fn polish(space: &Space<'_>, terms: &Terms, start: &[Ranking], moves: usize, seed: usize) -> Found {
    let (draft, mut gauge) = (Draft::new(space, terms, start), Gauge::default());
    let summary = draft.measure(space, &mut gauge);
    let mut objective = terms.objective(&summary, &draft.usage);
    let holders = (0..start.len()).filter(|&position| !start[position].is_empty()).collect();
    let rng = fastrand::Rng::with_seed(seed as u64);
    let mut walk = Walk { space, terms, draft, gauge, holders, rng, changes: vec![], cells: vec![], spans: vec![] };
    // A setback is borne now and then, the larger the fewer prefixes there are to make up for it.
    let tolerance = 0.1 * summary.score() / (start.len() as f64).powi(2);
    let (mut best, mut since_best) = (objective, Vec::new());
    for done in 0..moves {
        let Some(step) = walk.propose() else { continue };
        let bearable = tolerance * (1.0 - done as f64 / moves as f64) * -walk.rng.f64().max(1e-9).ln();
        let Some(next) = walk.attempt(&step, objective + bearable) else { continue };
        objective = next;
        for (position, ranking) in step {
            since_best.push((position, walk.draft.rankings[position].clone()));
            if walk.draft.rankings[position].is_empty() {
                walk.holders.push(position);
            }
            walk.draft.set(space, terms, position, ranking);
        }
        if objective < best {
            best = objective;
            since_best.clear();
        }
    }
    for (position, ranking) in since_best.into_iter().rev() {
        walk.draft.rankings[position] = ranking;
    }
    Found { objective: best, rankings: walk.draft.rankings }
}

struct Walk<'a> {
    space: &'a Space<'a>,
    terms: &'a Terms,
    draft: Draft,
    gauge: Gauge,
    /// The items that have a ranking, and some that had one.
    holders: Vec<usize>,
    rng: fastrand::Rng,
    /// The bookings that a move changes, and then the utilisations and spans that it overwrote.
    changes: Vec<(usize, LinkId, f64)>,
    cells: Vec<(usize, LinkId, f64)>,
    spans: Vec<(usize, UtilizationRange)>,
}

impl Walk<'_> {
    fn pick(&mut self) -> usize {
        weighty_position(&mut self.rng, self.space.items.len())
    }

    fn propose(&mut self) -> Option<Move> {
        let position = self.pick();
        let entry = &self.space.items[position].entry;
        if self.rng.u8(..16) == 0 {
            let ranking = if self.rng.bool() { self.terms.anchor[position].clone() } else { Ranking::new() };
            return (ranking != self.draft.rankings[position]).then(|| smallvec![(position, ranking)]);
        }
        let ranks = self.space.lattice.depth + 1 + usize::from(self.space.lattice.regular < self.space.above.len());
        let mut order = full_order(entry, &self.draft.rankings[position]);
        let (rank, other) = (self.rng.usize(..ranks.min(order.len())), self.rng.usize(..order.len()));
        if rank == other || entry.tier_at[rank] != entry.tier_at[other] {
            return None;
        }
        let (from, to) = (order[rank], order[other]);
        if rank < other && self.rng.bool() {
            order[rank..=other].rotate_right(1)
        } else {
            order.swap(rank, other)
        }
        let mut step: Move = smallvec![self.ranked(position, order, ranks)];
        if self.draft.usage_with(self.space, self.terms, position, &step[0].1).slots > self.terms.max_slots {
            step.push((self.holder()?, Ranking::new()));
        } else if self.rng.bool() {
            step.extend((0..PARTNERS).find_map(|_| self.partner(position, rank, (to, from), ranks)));
        }
        Some(step)
    }

    /// The ranking that keeps what matters of an order.
    fn ranked(&self, position: usize, mut order: Ranking, ranks: usize) -> (usize, Ranking) {
        order.truncate(ranks.max(self.draft.rankings[position].len()).min(self.space.max_ranks));
        trim(&self.space.items[position].entry, &mut order);
        (position, order)
    }

    fn holder(&mut self) -> Option<usize> {
        let index = self.rng.choice(0..self.holders.len())?;
        if self.draft.rankings[self.holders[index]].is_empty() {
            self.holders.swap_remove(index);
            return None;
        }
        Some(self.holders[index])
    }

    /// Another item's move from one link to the other at this rank, if the item drawn can make it.
    fn partner(
        &mut self,
        mover: usize,
        rank: usize,
        (from, to): (LinkId, LinkId),
        ranks: usize,
    ) -> Option<(usize, Ranking)> {
        let position = self.pick();
        let (entry, ranking) = (&self.space.items[position].entry, &self.draft.rankings[position]);
        if position == mover || ranking.get(rank).is_some_and(|&link| link != from) {
            return None;
        }
        let mut order = full_order(entry, ranking);
        let other = order.iter().position(|&link| link == to)?;
        (order.get(rank) == Some(&from) && entry.tier_at[rank] == entry.tier_at[other]).then(|| {
            order.swap(rank, other);
            self.ranked(position, order, ranks)
        })
    }

    /// Makes a move in the gauge and returns its objective, if the move is allowed and that is at most `limit`.
    fn attempt(&mut self, step: &Move, limit: f64) -> Option<f64> {
        let usage = self.usage_after(step)?;
        self.list_changes(step);
        self.cells.clear();
        self.spans.clear();
        for &(booked, link, demand) in &self.changes {
            let rise = demand / self.space.problem.links()[link.index()].capacity;
            for scenario in self.space.above[booked].iter().map(|&scenario| scenario as usize) {
                let cell = &mut self.gauge.row_mut(scenario)[link.index()];
                let (old, new) = (*cell, *cell + rise);
                *cell = new;
                self.cells.push((scenario, link, old));
                let span = self.gauge.spans[scenario];
                let retreats = if rise < 0.0 { old == span.high } else { old == span.low };
                if retreats || new > span.high || new < span.low {
                    self.spans.push((scenario, span));
                    self.gauge.spans[scenario] =
                        if retreats { UtilizationRange::of(self.gauge.row(scenario)) } else { span.including(new) };
                }
            }
        }
        let objective = self.terms.objective(&self.gauge.summary(), &usage);
        if objective <= limit {
            return Some(objective);
        }
        self.cells.iter().rev().for_each(|&(scenario, link, old)| self.gauge.row_mut(scenario)[link.index()] = old);
        self.spans.iter().rev().for_each(|&(scenario, span)| self.gauge.spans[scenario] = span);
        None
    }

    fn usage_after(&self, step: &Move) -> Option<Usage> {
        let mut usage = self.draft.usage;
        for (position, ranking) in step {
            let (item, current) = (&self.space.items[*position], &self.draft.rankings[*position]);
            if self.terms.pins(item) && first_choice(item, ranking) != first_choice(item, current) {
                return None;
            }
            let [old, new] = [current, ranking].map(|ranking| self.terms.usage(self.space, *position, ranking));
            usage = usage.replacing(old, new);
        }
        self.terms.allows(&usage).then_some(usage)
    }

    fn list_changes(&mut self, step: &Move) {
        self.changes.clear();
        for (position, ranking) in step {
            let item = &self.space.items[*position];
            for &stream in self.space.streams(item) {
                let start = self.changes.len();
                let current = &self.draft.rankings[*position];
                self.space
                    .trace(item, stream, current, |scenario, link| self.changes.push((scenario, link, -stream.demand)));
                self.space.trace(item, stream, ranking, |scenario, link| {
                    match self.changes[start..].iter().position(|change| (change.0, change.1) == (scenario, link)) {
                        Some(kept) => drop(self.changes.swap_remove(start + kept)),
                        None => self.changes.push((scenario, link, stream.demand)),
                    }
                });
            }
        }
    }
}
