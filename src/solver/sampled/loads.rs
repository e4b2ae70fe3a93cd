//! Each link's utilisation in each scenario and each sample.

use super::samples::{DemandSamples, add_scaled};
use crate::model::{LinkId, Plan, Problem};
use crate::solver::evaluate::book_prefix;
use crate::solver::lattice::Lattice;

/// A series for each scenario and link.
#[derive(Clone)]
pub struct SeriesGrid {
    links: usize,
    samples: usize,
    values: Vec<f32>,
}

impl SeriesGrid {
    pub fn new(problem: &Problem, samples: usize) -> SeriesGrid {
        let links = problem.links().len();
        SeriesGrid { links, samples, values: vec![0.0; problem.scenarios().len() * links * samples] }
    }

    pub fn series(&self, scenario: usize, link: LinkId) -> &[f32] {
        &self.values[(scenario * self.links + link.index()) * self.samples..][..self.samples]
    }

    pub fn series_mut(&mut self, scenario: usize, link: LinkId) -> &mut [f32] {
        &mut self.values[(scenario * self.links + link.index()) * self.samples..][..self.samples]
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    /// Adds all of one scenario's series to another's.
    fn add_scenario(&mut self, from: usize, to: usize) {
        let width = self.links * self.samples;
        let (before, after) = self.values.split_at_mut(from.max(to) * width);
        let (lower, higher) = (&mut before[from.min(to) * width..][..width], &mut after[..width]);
        if from < to { add_scaled(higher, lower, 1.0) } else { add_scaled(lower, higher, 1.0) }
    }

    /// Turns bookings into loads, as [`Lattice::accumulate`] does.
    fn pass_to_wider_scenarios(&mut self, lattice: &Lattice, scenarios: usize) {
        (lattice.regular..scenarios).for_each(|group| self.add_scenario(0, group));
        lattice.steps().for_each(|(narrow, wide)| self.add_scenario(narrow, wide));
    }

    /// The reverse: turns the price of a load into the price of a booking, which is in every wider scenario's load.
    pub fn pass_to_narrower_scenarios(&mut self, lattice: &Lattice, scenarios: usize) {
        lattice.steps().for_each(|(narrow, wide)| self.add_scenario(wide, narrow));
        (lattice.regular..scenarios).for_each(|group| self.add_scenario(group, 0));
    }
}

/// What a plan does to the links.
#[derive(Clone)]
pub struct SampledLoads<'a> {
    pub problem: &'a Problem,
    /// Meaningless on a failed link.
    utilizations: SeriesGrid,
    /// By scenario, the series of ω and of the lowest utilisation.
    highest: Vec<f32>,
    lowest: Vec<f32>,
}

impl<'a> SampledLoads<'a> {
    pub fn of(problem: &'a Problem, plan: &Plan, samples: &DemandSamples<'_>) -> SampledLoads<'a> {
        let (links, scenarios) = (problem.links().len(), problem.scenarios().len());
        let tail = samples.tail.booked(problem, plan);
        let mut grid = SeriesGrid::new(problem, samples.count());
        let mut book = |scenario: usize, link: LinkId, series: &[f32], factor: f64| {
            let capacity = problem.links()[link.index()].capacity;
            add_scaled(grid.series_mut(scenario, link), series, (factor / capacity) as f32);
        };
        for (scenario, row) in tail.rows.chunks_exact(links + 1).enumerate() {
            for (link, &demand) in LinkId::first(links).zip(row).filter(|(_, demand)| **demand != 0.0) {
                book(scenario, link, &samples.tail_factors, demand);
            }
        }
        for (&id, series) in &samples.own {
            book_prefix(problem, &tail.lattice, plan, id, |scenario, exit, share| {
                exit.into_iter().for_each(|link| book(scenario, link, series, share));
            });
        }
        grid.pass_to_wider_scenarios(&tail.lattice, scenarios);
        let extremes = vec![0.0; scenarios * samples.count()];
        let mut loads = SampledLoads { problem, utilizations: grid, highest: extremes.clone(), lowest: extremes };
        (0..scenarios).for_each(|scenario| loads.find_extremes(scenario));
        loads
    }

    pub fn live_links(&self, scenario: usize) -> impl Iterator<Item = LinkId> + use<> {
        let failed = self.problem.scenarios()[scenario];
        LinkId::first(self.problem.links().len()).filter(move |&link| !failed.contains(link))
    }

    /// A live link's series; 1 is full.
    pub fn utilization(&self, scenario: usize, link: LinkId) -> &[f32] {
        self.utilizations.series(scenario, link)
    }

    /// The series of ω.
    pub fn highest(&self, scenario: usize) -> &[f32] {
        &self.highest[self.span(scenario)]
    }

    pub fn lowest(&self, scenario: usize) -> &[f32] {
        &self.lowest[self.span(scenario)]
    }

    /// The series of the worst ω among these scenarios.
    pub fn worst_omega(&self, scenarios: impl IntoIterator<Item = usize>) -> Vec<f32> {
        let mut worst = vec![0.0; self.utilizations.samples];
        for scenario in scenarios {
            worst.iter_mut().zip(self.highest(scenario)).for_each(|(worst, &omega)| *worst = greater(*worst, omega));
        }
        worst
    }

    fn span(&self, scenario: usize) -> std::ops::Range<usize> {
        scenario * self.utilizations.samples..(scenario + 1) * self.utilizations.samples
    }

    /// Adds traffic to a link in one scenario. [`SampledLoads::find_extremes`] must follow.
    pub(super) fn add(&mut self, scenario: usize, link: LinkId, demand: &[f32], share: f64) {
        let capacity = self.problem.links()[link.index()].capacity;
        add_scaled(self.utilizations.series_mut(scenario, link), demand, (share / capacity) as f32);
    }

    pub(super) fn find_extremes(&mut self, scenario: usize) {
        let (span, live) = (self.span(scenario), self.live_links(scenario));
        let (highest, lowest) = (&mut self.highest[span.clone()], &mut self.lowest[span]);
        highest.fill(0.0);
        lowest.fill(f32::INFINITY);
        for link in live {
            let series = self.utilizations.series(scenario, link);
            for ((high, low), &value) in highest.iter_mut().zip(lowest.iter_mut()).zip(series) {
                (*high, *low) = (greater(*high, value), if value < *low { value } else { *low });
            }
        }
    }

    /// Takes over the series of these scenarios and links, which go scenario by scenario.
    pub(super) fn copy_from(&mut self, from: &SampledLoads<'_>, cells: &[(usize, LinkId)]) {
        for in_scenario in cells.chunk_by(|a, b| a.0 == b.0) {
            for &(scenario, link) in in_scenario {
                self.utilizations.series_mut(scenario, link).copy_from_slice(from.utilization(scenario, link));
            }
            let span = self.span(in_scenario[0].0);
            self.highest[span.clone()].copy_from_slice(&from.highest[span.clone()]);
            self.lowest[span.clone()].copy_from_slice(&from.lowest[span]);
        }
    }
}

/// Unlike `f32::max`, which must mind NaN, this is one instruction for several values.
#[inline]
pub fn greater(a: f32, b: f32) -> f32 {
    if b > a { b } else { a }
}
