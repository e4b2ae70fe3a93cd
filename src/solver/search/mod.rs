//! The search behind [`refine`](super::refine()) and [`revise`](super::revise()).
//!
//! [`anneal()`] does most of the work on a smoothed score and [`polish()`] finishes on the true one. Runs are independent
//! and have fixed seeds, so they fill the cores without making the plan depend on how many there are.

mod anneal;
mod choice;
mod draft;
mod polish;
mod prices;
mod schedule;
mod space;
mod terms;
mod toll;

use rayon::prelude::*;

use crate::model::{Plan, Problem, Ranking, Summary};
use anneal::anneal;
use draft::{Draft, Gauge};
use polish::polish;
use schedule::Budget;
pub(super) use schedule::{visits, weighty_position};
pub(super) use space::{Item, Space, Stream};
pub(super) use terms::first_choice;
use terms::{Terms, Usage};
pub(super) use toll::Toll;

/// Each stage has this many runs side by side, or a multiple of it.
const CORES: usize = 2;
/// A smaller share of the score is never worth a new plan.
pub const LEAST_GAIN: f64 = 0.001;
/// The most steps in [`Searcher::settle`].
const MOST_STEPS: usize = 16;

/// A step that gains more than this share of the score shows that the plan in force was made for another network.
const UPHEAVAL: f64 = 0.1;
/// Below this many items, the prices of slots and changes stop rising.
const FEW_ITEMS: usize = 1000;

/// What a search pays for the things that an operator would rather not have, as shares of the score.
const PRICES: Usage = Usage {
    // To steer every item.
    slots: 0.001,
    // To move all traffic.
    moved: 0.3,
    // To change every item's ranking.
    changes: 0.1,
};

/// How a step goes about its work.
#[derive(Clone, Copy)]
struct Manner {
    /// Its share of the work of a search from scratch.
    work: f64,
    /// The factor on the prices of moves and changes.
    thrift: f64,
    heat: [f64; CORES],
}

const GENTLE: Manner = Manner { work: 0.05, thrift: 1.0, heat: [0.03, 0.3] };
const THOROUGH: Manner = Manner { work: 0.6, thrift: 0.1, heat: [0.3, 1.0] };

/// How hard to search, and within what.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Search {
    /// Scales the work; 1 is normal.
    pub effort: f64,
    /// No ranking is longer than this.
    pub max_ranks: Option<usize>,
}

/// How much traffic may change its first choice, as shares of all demand.
#[derive(Clone, Copy)]
pub struct Leeway {
    pub in_all: f64,
    pub in_one_prefix: f64,
}

impl Leeway {
    pub const FREE: Leeway = Leeway { in_all: f64::INFINITY, in_one_prefix: f64::INFINITY };
}

/// Where a step leads.
pub struct Step {
    pub plan: Plan,
    /// As a share of the score. Coming back down to the default's worst ω counts for a great deal.
    pub gain: f64,
    /// The score itself falls by more than [`UPHEAVAL`].
    upheaval: bool,
}

/// Each item's ranking, and what the search minimises.
#[derive(Default)]
struct Found {
    objective: f64,
    rankings: Vec<Ranking>,
}

impl Found {
    /// Among equals, the first.
    fn better(self, other: Found) -> Found {
        if other.objective < self.objective { other } else { self }
    }
}

pub struct Searcher<'a> {
    space: Space<'a>,
    budget: Budget,
    default: Summary,
}

impl<'a> Searcher<'a> {
    pub fn new(problem: &'a Problem, search: &Search) -> Searcher<'a> {
        let space = Space::new(problem, search.max_ranks.unwrap_or(usize::MAX));
        let mut gauge = Gauge::default();
        gauge.read(&space, &space.default_bookings);
        Searcher { budget: Budget::new(&space, search.effort), default: gauge.summary(), space }
    }

    /// Whether a plan with these figures keeps to the default's worst ω.
    pub fn is_safe(&self, summary: &Summary) -> bool {
        terms::breach(summary, self.default.worst.omega) == 0.0
    }

    /// Searches from scratch, and goes on from one of the `rivals` if that is better.
    pub fn explore(&mut self, rivals: &[Plan]) -> Plan {
        self.space.admit(rivals);
        let (space, budget, mut terms) = (&self.space, &self.budget, self.terms(&Plan::default(), Leeway::FREE));
        let rivals = rivals.iter().map(|rival| space.rankings(rival));
        let rivals: Vec<_> = rivals.map(|rankings| (measure(space, &terms, &rankings), rankings)).collect();
        let score = rivals.iter().map(|((summary, _), _)| summary.score()).fold(self.default.score(), f64::min);
        terms.prices = self.prices(score, 0.0);

        // Where the few largest prefixes go is settled early and for good, so many short runs beat one long one.
        let runs = budget.short_runs(0.55);
        let hot = best_of(runs * CORES, |run| {
            let (heat, learning) = [(1.0, 0.5), (0.5, 0.4), (2.0, 0.3), (1.0, 0.9)][run % 4];
            anneal(space, &terms, &terms.anchor, &budget.schedule(0.55 / runs as f64, (heat, 0.03), learning, run))
        });
        let rate = |((summary, usage), rankings)| Found { objective: terms.objective(&summary, &usage), rankings };
        let start = rivals.into_iter().map(rate).fold(hot, Found::better).rankings;
        let cool = |run| anneal(space, &terms, &start, &budget.schedule(0.3, ([0.2, 0.05][run], 0.002), 0.3, run));
        let cooled = best_of(CORES, cool).rankings;
        let found = best_of(CORES, |run| polish(space, &terms, &cooled, budget.moves(0.08), run));
        space.plan(found.rankings, &terms.anchor, &Plan::default())
    }

    /// A short search from the plan in force, in which every change must pay for itself.
    pub fn step(&mut self, from: &Plan, leeway: Leeway) -> Step {
        self.space.admit(std::slice::from_ref(from));
        let gentle = self.step_in(GENTLE, from, leeway);
        if !gentle.upheaval {
            return gentle;
        }
        let thorough = self.step_in(THOROUGH, from, leeway);
        if thorough.gain > gentle.gain { thorough } else { gentle }
    }

    fn step_in(&self, manner: Manner, from: &Plan, leeway: Leeway) -> Step {
        let (space, budget, mut terms) = (&self.space, &self.budget, self.terms(from, leeway));
        let (before, _) = measure(space, &terms, &terms.anchor);
        terms.prices = self.prices(before.score(), manner.thrift);
        let mut found = best_of(CORES, |run| {
            let schedule = budget.schedule(manner.work * 0.85, (manner.heat[run], 0.004), 0.5, run);
            let cooled = anneal(space, &terms, &terms.anchor, &schedule).rankings;
            polish(space, &terms, &cooled, budget.moves(manner.work * 0.15), run)
        });
        let rankings = space.rankings(&Plan::default());
        let usage = terms.total_usage(space, &rankings);
        if usage.moved <= leeway.in_all.min(leeway.in_one_prefix) {
            found = found.better(Found { objective: terms.objective(&self.default, &usage), rankings });
        }
        let (after, _) = measure(space, &terms, &found.rankings);
        let upheaval = after.score() < before.score() * (1.0 - UPHEAVAL);
        let [before, after] = [before, after].map(|summary| terms::merit(&summary, terms.ceiling));
        let gain = if after < before && before > 0.0 { 1.0 - after / before } else { 0.0 };
        Step { plan: space.plan(found.rankings, &terms.anchor, from), gain, upheaval }
    }

    /// Takes steps while each gains `min_gain`, and returns where they lead, if any does.
    ///
    /// A step depends only on the problem and its starting plan. So the step that ends this loop is the one that the
    /// next cycle would take on the same input, and that cycle changes nothing.
    pub fn settle(&mut self, from: &Plan, leeway: Leeway, min_gain: f64) -> Option<Plan> {
        let mut reached = None;
        for _ in 0..MOST_STEPS {
            let next = self.step(reached.as_ref().unwrap_or(from), leeway);
            if next.gain < min_gain.max(LEAST_GAIN) {
                break;
            }
            reached = Some(next.plan);
        }
        reached
    }

    /// Whether going from one plan to the other moves a prefix that is too large for the leeway.
    pub fn oversteps(&self, from: &Plan, to: &Plan, leeway: Leeway) -> bool {
        let mut large = self.space.items.iter().filter(|item| item.share > leeway.in_one_prefix);
        large.any(|item| first_choice(item, from.ranking(item.id)) != first_choice(item, to.ranking(item.id)))
    }

    fn terms(&self, in_force: &Plan, leeway: Leeway) -> Terms {
        Terms {
            anchor: self.space.rankings(in_force),
            prices: Usage::default(),
            max_slots: self.space.problem.network().max_steered.map_or(f64::INFINITY, |limit| limit as f64),
            max_moved: leeway.in_all,
            max_share: leeway.in_one_prefix,
            ceiling: self.default.worst.omega,
        }
    }

    fn prices(&self, score: f64, thrift: f64) -> Usage {
        let (score, items) = (score.max(0.0), self.space.items.len().max(FEW_ITEMS) as f64);
        Usage {
            slots: PRICES.slots * score / items,
            moved: PRICES.moved * score * thrift,
            changes: PRICES.changes * score * thrift / items,
        }
    }
}

fn measure(space: &Space<'_>, terms: &Terms, rankings: &[Ranking]) -> (Summary, Usage) {
    let draft = Draft::new(space, terms, rankings);
    (draft.measure(space, &mut Gauge::default()), draft.usage)
}

fn best_of(runs: usize, run: impl Fn(usize) -> Found + Sync + Send) -> Found {
    (0..runs).into_par_iter().map(run).reduce_with(Found::better).unwrap_or_default()
}
