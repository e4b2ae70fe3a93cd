//! How much a ranking spills, over all scenarios at once.

use crate::model::{LinkId, LinkSet, PrefixEntry, Problem};

/// A scenario's weight in "no failure, plus the mean scenario".
pub fn scenario_weight(scenario: usize, scenarios: usize) -> f64 {
    1.0 / scenarios as f64 + f64::from(scenario == 0)
}

/// Adds up the weights of the scenarios in which traffic leaves by a link while one in a better tier is up.
pub struct SpillScale<'a> {
    scenarios: &'a [LinkSet],
    /// The scenarios that are larger than `max_failures`.
    groups: &'a [LinkSet],
    /// For a number of failed links, how many of the other scenarios hold them all and spare one more link.
    sparing: Vec<f64>,
}

impl<'a> SpillScale<'a> {
    pub fn new(problem: &'a Problem) -> SpillScale<'a> {
        let (links, scenarios) = (problem.links().len(), problem.scenarios());
        let depth = problem.network().max_failures.min(links - 1);
        let count = |failed: usize| {
            let others = (links - 1 - failed) as f64;
            let (mut ways, mut total) = (1.0, 1.0);
            for more in (1..=depth - failed).map(|more| more as f64) {
                ways *= (others + 1.0 - more) / more;
                total += ways;
            }
            total
        };
        let groups = &scenarios[scenarios.partition_point(|failed| failed.len() <= depth)..];
        SpillScale { scenarios, groups, sparing: (0..=depth).map(count).collect() }
    }

    /// For a unit of demand that is booked on `link` under a scenario. `better` has the links of the better tiers.
    #[inline]
    pub fn of_booking(&self, scenario: usize, link: LinkId, better: LinkSet) -> f64 {
        let failed = self.scenarios[scenario];
        if (better - failed).is_empty() {
            return 0.0;
        }
        let all = self.scenarios.len() as f64;
        if scenario >= self.scenarios.len() - self.groups.len() {
            return 1.0 / all;
        }
        let mut spilling = self.sparing_beside(failed) - self.sparing_beside(failed | better);
        if scenario == 0 {
            let spills = |group: &&LinkSet| !group.contains(link) && !(better - **group).is_empty();
            spilling += all + self.groups.iter().filter(spills).count() as f64;
        }
        spilling / all
    }

    /// For a unit of a prefix's own demand.
    pub fn of_ranking(&self, entry: &PrefixEntry<'_>, ranking: &[LinkId]) -> f64 {
        let all = self.scenarios.len() as f64;
        let (mut tried, mut spilling) = (LinkSet::EMPTY, 0.0);
        for &link in ranking {
            let better = better_links(entry, link) - tried;
            if !better.is_empty() {
                let spills = |group: &&LinkSet| {
                    (tried - **group).is_empty() && !group.contains(link) && !(better - **group).is_empty()
                };
                spilling += self.sparing_beside(tried) - self.sparing_beside(tried | better);
                spilling += self.groups.iter().filter(spills).count() as f64;
                spilling += if tried.is_empty() { all } else { 0.0 };
            }
            tried.insert(link);
        }
        spilling / all
    }

    fn sparing_beside(&self, failed: LinkSet) -> f64 {
        self.sparing.get(failed.len()).copied().unwrap_or(0.0)
    }
}

/// The prefix's links in better tiers than this one's.
pub fn better_links(entry: &PrefixEntry<'_>, link: LinkId) -> LinkSet {
    entry.tiers().take_while(|tier| !tier.contains(&link)).flatten().copied().collect()
}
