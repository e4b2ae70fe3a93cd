//! Rounds in which each prefix in turn takes its cheapest ranking, while the smoothed score sharpens.

use super::Found;
use super::choice::{Chooser, PrefixToRank};
use super::draft::{Draft, Gauge};
use super::prices::{Focus, Prices};
use super::schedule::Cooling;
use super::space::Space;
use super::terms::{Terms, Usage, breach, first_choice};
use super::toll::Toll;
use crate::model::{LinkId, Ranking};

/// A prefix that lifts one of its links by more temperatures than this stays put: taking it out of the prices would
/// lose their precision.
const FROZEN: f64 = 16.0;
/// The most that two multipliers may differ, as a power of e.
const MEMORY: f64 = 4.0;
/// Over this last share of a run the multipliers fade, which leaves the plain smoothed score.
const FADE: f64 = 0.1;

/// The best rankings met on the way from `start`.
pub fn anneal(space: &Space<'_>, terms: &Terms, start: &[Ranking], schedule: &Cooling) -> Found {
    let (draft, mut gauge) = (Draft::new(space, terms, start), Gauge::default());
    let mut summary = draft.measure(space, &mut gauge);
    let mut best = Found { objective: terms.objective(&summary, &draft.usage), rankings: draft.rankings.clone() };
    let mut run = Run {
        space,
        terms,
        draft,
        prices: Prices::new(space),
        chooser: Chooser::new(schedule.seed),
        rises: Vec::new(),
        slots: Toll::new(terms.prices.slots),
        moves: Toll::new(terms.prices.moved),
    };
    let (first, last) = schedule.temperatures;
    let mut worst_omega: f64 = 1.0;
    for round in 0..schedule.rounds {
        let progress = round as f64 / schedule.rounds as f64;
        let temperature = summary.mean.omega * first * (last / first).powf(progress);
        if !temperature.is_normal() {
            break;
        }
        worst_omega = (worst_omega * if breach(&summary, terms.ceiling) > 0.0 { 1.2 } else { 0.95 }).clamp(1.0, 100.0);
        let memory = MEMORY * ((1.0 - progress) / FADE).min(1.0);
        run.prices.refresh(&gauge, &Focus { temperature, learning: schedule.learning, memory, worst_omega });
        run.rises = space.problem.links().iter().map(|link| 1.0 / (link.capacity * temperature)).collect();
        schedule.visits(space.items.len(), round).for_each(|position| run.visit(position));
        run.slots.adjust();
        run.moves.adjust();
        summary = run.draft.measure(space, &mut gauge);
        let objective = terms.objective(&summary, &run.draft.usage);
        if objective < best.objective {
            best.objective = objective;
            best.rankings.clone_from(&run.draft.rankings);
        }
    }
    best
}

struct Run<'a> {
    space: &'a Space<'a>,
    terms: &'a Terms,
    draft: Draft,
    prices: Prices<'a>,
    chooser: Chooser,
    /// By link: how many temperatures a unit of demand lifts it.
    rises: Vec<f64>,
    slots: Toll,
    moves: Toll,
}

impl Run<'_> {
    fn visit(&mut self, position: usize) {
        let item = &self.space.items[position];
        let mut frozen = false;
        for &stream in self.space.streams(item) {
            self.space.trace(item, stream, &self.draft.rankings[position], |_, link| {
                frozen |= stream.demand * self.rises[link.index()] > FROZEN;
            });
        }
        if frozen {
            return;
        }
        self.shift(position, -1.0);
        if let Some(ranking) = self.choose(position) {
            self.draft.set(self.space, self.terms, position, ranking);
        }
        self.shift(position, 1.0);
    }

    /// Puts an item's traffic into the prices, or takes it out.
    fn shift(&mut self, position: usize, sign: f64) {
        let item = &self.space.items[position];
        for &stream in self.space.streams(item) {
            self.space.trace(item, stream, &self.draft.rankings[position], |scenario, link| {
                self.prices.shift(scenario, link, sign * stream.demand * self.rises[link.index()]);
            });
        }
    }

    /// A ranking that is cheaper than the item's present one.
    fn choose(&mut self, position: usize) -> Option<Ranking> {
        let Run { space, terms, .. } = *self;
        let (item, current, anchor) = (&space.items[position], &self.draft.rankings[position], &terms.anchor[position]);
        let tolls = Usage { slots: self.slots.price, moved: self.moves.price, ..terms.prices };
        let home = (first_choice(item, anchor), item.share * tolls.moved);
        let question = PrefixToRank { space, prices: &self.prices, item, current, home, pinned: terms.pins(item) };
        self.chooser.prepare(&question, &self.rises);
        let (cost, found) = self.chooser.cheapest(&question);

        let toll = |ranking: &[LinkId]| terms.usage(space, position, ranking).cost(&tolls);
        let mut best: (f64, &[LinkId]) = (self.chooser.cost(&question, current) + toll(current), current);
        let known = [anchor.as_slice(), &[]]
            .into_iter()
            .take(2 - usize::from(anchor.is_empty()))
            .map(|ranking| (ranking, None));
        for (ranking, cost) in known.chain([(found.as_slice(), Some(cost))]) {
            if ranking == current.as_slice() || (question.pinned && first_choice(item, ranking) != home.0) {
                continue;
            }
            let cost = cost.unwrap_or_else(|| self.chooser.cost(&question, ranking)) + toll(ranking);
            if cost < best.0 {
                let total = self.draft.usage_with(space, terms, position, ranking);
                self.slots.turned_away |= total.slots > terms.max_slots;
                self.moves.turned_away |= total.moved > terms.max_moved;
                if terms.allows(&total) {
                    best = (cost, ranking);
                }
            }
        }
        (best.1 != current.as_slice()).then(|| Ranking::from_slice(best.1))
    }
}
