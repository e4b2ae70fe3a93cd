//! A plan being worked on, and the utilisations that it causes.

use super::space::{Item, Space};
use super::terms::{Terms, Usage};
use crate::model::{Balance, LinkId, Ranking, Summary};

#[derive(Clone)]
pub struct Draft {
    /// By item, and trimmed, so empty for BGP's default.
    pub rankings: Vec<Ranking>,
    pub usage: Usage,
    bookings: Vec<f64>,
}

impl Draft {
    pub fn new(space: &Space<'_>, terms: &Terms, rankings: &[Ranking]) -> Draft {
        let mut bookings = space.default_bookings.clone();
        for (item, ranking) in space.items.iter().zip(rankings).filter(|(_, ranking)| !ranking.is_empty()) {
            rebook(space, &mut bookings, item, &[], ranking);
        }
        Draft { rankings: rankings.to_vec(), usage: terms.total_usage(space, rankings), bookings }
    }

    /// The total usage if one item had this ranking.
    pub fn usage_with(&self, space: &Space<'_>, terms: &Terms, position: usize, ranking: &[LinkId]) -> Usage {
        self.usage
            .replacing(terms.usage(space, position, &self.rankings[position]), terms.usage(space, position, ranking))
    }

    pub fn set(&mut self, space: &Space<'_>, terms: &Terms, position: usize, ranking: Ranking) {
        self.usage = self.usage_with(space, terms, position, &ranking);
        rebook(space, &mut self.bookings, &space.items[position], &self.rankings[position], &ranking);
        self.rankings[position] = ranking;
    }

    pub fn measure(&self, space: &Space<'_>, gauge: &mut Gauge) -> Summary {
        gauge.read(space, &self.bookings);
        gauge.summary()
    }
}

fn rebook(space: &Space<'_>, bookings: &mut [f64], item: &Item<'_>, old: &[LinkId], new: &[LinkId]) {
    let width = space.links() + 1;
    for &stream in space.streams(item) {
        for (ranking, demand) in [(old, -stream.demand), (new, stream.demand)] {
            space.trace(item, stream, ranking, |scenario, link| bookings[scenario * width + link.index()] += demand);
        }
    }
}

/// Each link's utilisation in each scenario.
#[derive(Default)]
pub struct Gauge {
    width: usize,
    /// NaN on a failed link, which comparisons then pass over.
    utilisations: Vec<f64>,
    pub spans: Vec<UtilizationRange>,
}

impl Gauge {
    pub fn read(&mut self, space: &Space<'_>, bookings: &[f64]) {
        self.width = space.links() + 1;
        bookings.clone_into(&mut self.utilisations);
        space.lattice.accumulate(&mut self.utilisations, self.width);
        let inverses: Vec<f64> = space.problem.links().iter().map(|link| 1.0 / link.capacity).collect();
        self.spans.clear();
        for (row, failed) in self.utilisations.chunks_exact_mut(self.width).zip(space.problem.scenarios()) {
            row.iter_mut().zip(&inverses).for_each(|(load, inverse)| *load *= inverse);
            failed.iter().for_each(|link| row[link.index()] = f64::NAN);
            self.spans.push(UtilizationRange::of(&row[..space.links()]));
        }
    }

    pub fn summary(&self) -> Summary {
        Summary::of(self.spans.iter().map(|span| Balance { delta: span.high - span.low, omega: span.high }))
    }

    pub fn row(&self, scenario: usize) -> &[f64] {
        &self.utilisations[scenario * self.width..][..self.width - 1]
    }

    pub fn row_mut(&mut self, scenario: usize) -> &mut [f64] {
        &mut self.utilisations[scenario * self.width..][..self.width - 1]
    }
}

/// The lowest and highest utilisation in one scenario.
#[derive(Clone, Copy)]
pub struct UtilizationRange {
    pub low: f64,
    pub high: f64,
}

impl UtilizationRange {
    pub fn of(row: &[f64]) -> UtilizationRange {
        row.iter().fold(UtilizationRange { low: f64::INFINITY, high: f64::NEG_INFINITY }, |span, &value| {
            span.including(value)
        })
    }

    #[inline]
    pub fn including(self, value: f64) -> UtilizationRange {
        UtilizationRange {
            low: if value < self.low { value } else { self.low },
            high: if value > self.high { value } else { self.high },
        }
    }
}
