//! How a problem's scenarios contain one another.
//!
//! The *regular* scenarios are all sets of up to `max_failures` links, so each of their subsets is a scenario too. The
//! rest are the risk groups that are larger than that.

use foldhash::HashMap;

use crate::model::{LinkId, LinkSet, Problem};

pub struct Lattice {
    links: usize,
    scenarios: usize,
    /// The size of the largest regular scenario.
    pub depth: usize,
    /// The size of the largest of all.
    pub most_failed: usize,
    /// How many scenarios are regular; they come first.
    pub regular: usize,
    /// For each scenario smaller than `depth` and each link, the scenario in which that link has failed too.
    wider: Vec<u32>,
    /// For each link, the scenarios past the regular ones that hold it.
    pub groups_of: Vec<Vec<usize>>,
}

impl Lattice {
    pub fn new(problem: &Problem) -> Lattice {
        let (links, scenarios) = (problem.links().len(), problem.scenarios());
        let depth = problem.network().max_failures.min(links - 1);
        let regular = scenarios.partition_point(|failed| failed.len() <= depth);
        let position: HashMap<LinkSet, u32> = scenarios[..regular].iter().copied().zip(0..).collect();
        let mut wider = Vec::new();
        for &failed in scenarios.iter().take_while(|failed| failed.len() < depth) {
            wider.extend(LinkId::first(links).map(|link| position[&(failed | LinkSet::from_iter([link]))]));
        }
        let mut groups_of = vec![Vec::new(); links];
        for (scenario, failed) in scenarios.iter().enumerate().skip(regular) {
            failed.iter().for_each(|link| groups_of[link.index()].push(scenario));
        }
        let most_failed = scenarios[regular..].iter().map(LinkSet::len).fold(depth, usize::max);
        Lattice { links, scenarios: scenarios.len(), depth, most_failed, regular, wider, groups_of }
    }

    /// How many scenarios, from the first on, pass their bookings to others.
    pub fn inner(&self) -> usize {
        (self.wider.len() / self.links).max(1)
    }

    /// The regular scenario in which `link` has failed as well, if there is one.
    #[inline]
    pub fn with(&self, scenario: usize, link: LinkId) -> Option<usize> {
        self.wider.get(scenario * self.links + link.index()).map(|&wider| wider as usize)
    }

    /// Calls `book` with each scenario and link under which traffic is booked that tries `order` from `start` on.
    #[inline]
    pub fn trace<I: Iterator<Item = LinkId>>(
        &self,
        scenarios: &[LinkSet],
        start: usize,
        order: impl Fn() -> I,
        mut book: impl FnMut(usize, LinkId),
    ) {
        let exit = |scenario: usize| {
            let failed = &scenarios[scenario];
            order().find(|&link| !failed.contains(link))
        };
        let mut next = Some(start);
        while let Some((scenario, link)) = next.and_then(|scenario| Some((scenario, exit(scenario)?))) {
            book(scenario, link);
            if scenario == 0 {
                for &group in &self.groups_of[link.index()] {
                    exit(group).into_iter().for_each(|link| book(group, link));
                }
            }
            next = self.with(scenario, link);
        }
    }

    /// Turns bookings into loads: a regular scenario's row gains those of all its subsets, and a group's the first.
    pub fn accumulate(&self, rows: &mut [f64], width: usize) {
        let mut add = |narrow: usize, wide: usize| {
            let (before, after) = rows.split_at_mut(wide * width);
            after.iter_mut().zip(&before[narrow * width..][..width]).for_each(|(sum, part)| *sum += part);
        };
        (self.regular..self.scenarios).for_each(|group| add(0, group));
        self.steps().for_each(|(narrow, wide)| add(narrow, wide));
    }

    /// Each pair of regular scenarios that differ in one link, link by link. Adding along the steps in this order
    /// reaches each superset exactly once.
    pub fn steps(&self) -> impl Iterator<Item = (usize, usize)> {
        let steps_by = move |link| (0..).map_while(move |narrow| Some((narrow, self.with(narrow, link)?)));
        LinkId::first(self.links).flat_map(steps_by).filter(|(narrow, wide)| narrow != wide)
    }
}
