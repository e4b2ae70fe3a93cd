//! The prefixes whose rankings the search may change, and the traffic that follows each.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::samples::DemandSamples;
use crate::model::{LinkId, LinkSet, Plan, PrefixEntry, PrefixId, Problem};
use crate::solver::lattice::Lattice;
use crate::solver::ranking::may_rank;

/// The most prefixes that are tried, beside those that are steered already.
const MOST_MOVERS: usize = 6000;

/// A prefix that the search may rank.
pub struct Mover<'a> {
    pub id: PrefixId,
    pub entry: PrefixEntry<'a>,
    pub followers: Vec<Followers>,
    /// The shares of the expected and of the present demand that follow its first choice when nothing has failed.
    pub expected_share: f64,
    pub present_share: f64,
}

/// Traffic that follows a mover's ranking from one scenario on: its own from the scenario with no failure, and a
/// more-specific's from the one in which all of that prefix's links are down.
pub struct Followers {
    pub scenario: usize,
    pub demand: Vec<f32>,
}

impl Mover<'_> {
    pub fn first_choice(&self, ranking: &[LinkId]) -> Option<LinkId> {
        ranking.first().or(self.entry.default.first()).copied()
    }
}

/// The movers, those with the most traffic first.
pub fn movers<'a>(
    problem: &'a Problem,
    lattice: &Lattice,
    samples: &DemandSamples<'_>,
    in_force: &Plan,
) -> Vec<Mover<'a>> {
    let expected = samples.expected_demands();
    let expected_total = expected.iter().map(|&demand| f64::from(demand)).sum::<f64>().max(f64::MIN_POSITIVE);
    let present_total = problem.total_demand().max(f64::MIN_POSITIVE);
    let mut reaching = vec![0.0; expected.len()];
    let all = (0..expected.len() as u32).map(PrefixId);
    each_following(problem, lattice, &expected, all.clone(), |follower, leader, _| {
        reaching[leader.index()] += expected[follower.index()]
    });

    let largest_first = |a: &PrefixId, b: &PrefixId| reaching[b.index()].total_cmp(&reaching[a.index()]).then(a.cmp(b));
    let is_rival = |id: &PrefixId| reaching[id.index()] > 0.0 && may_rank(problem, &problem.entry(*id));
    let mut chosen: Vec<PrefixId> = all.filter(is_rival).collect();
    if chosen.len() > MOST_MOVERS {
        chosen.select_nth_unstable_by(MOST_MOVERS, largest_first);
        chosen.truncate(MOST_MOVERS);
    }
    chosen.extend(in_force.rankings.keys());
    chosen.sort_unstable_by(largest_first);
    chosen.dedup();

    let within = problem.prefixes_within(chosen.iter().copied()).into_iter();
    let position_of: HashMap<PrefixId, usize> = chosen.iter().copied().zip(0..).collect();
    let new_mover =
        |id| Mover { id, entry: problem.entry(id), followers: Vec::new(), expected_share: 0.0, present_share: 0.0 };
    let mut movers: Vec<Mover<'_>> = chosen.into_iter().map(new_mover).collect();
    let mut demands = BTreeMap::new();
    each_following(problem, lattice, &expected, within, |follower, leader, scenario| {
        let Some(&position) = position_of.get(&leader) else { return };
        let demand = demands.entry((position, scenario)).or_insert_with(|| vec![0.0; samples.count()]);
        samples.add_demand(follower, demand);
        if scenario == 0 {
            movers[position].expected_share += f64::from(expected[follower.index()]) / expected_total;
            movers[position].present_share += problem.entry(follower).demand / present_total;
        }
    });
    for ((position, scenario), demand) in demands {
        movers[position].followers.push(Followers { scenario, demand });
    }
    movers
}

/// Visits each of `prefixes` with traffic, each prefix whose ranking it may follow, and each scenario from which it does.
fn each_following(
    problem: &Problem,
    lattice: &Lattice,
    expected: &[f32],
    prefixes: impl Iterator<Item = PrefixId>,
    mut visit: impl FnMut(PrefixId, PrefixId, usize),
) {
    let scenarios = problem.scenarios();
    for id in prefixes.filter(|&id| expected[id.index()] > 0.0 || problem.entry(id).demand > 0.0) {
        if problem.entry(id).default.len() > lattice.most_failed {
            // Some link of its own is always left.
            visit(id, id, 0);
            continue;
        }
        let mut tried = LinkSet::EMPTY;
        for leader in problem.chain(id) {
            let regular = tried.iter().try_fold(0, |scenario, link| lattice.with(scenario, link));
            let groups = tried.iter().take(1).flat_map(|link| &lattice.groups_of[link.index()]).copied();
            let groups = groups.filter(|&group| (tried - scenarios[group]).is_empty());
            let mut reached = regular.into_iter().chain(groups).peekable();
            if reached.peek().is_none() {
                break;
            }
            reached.for_each(|scenario| visit(id, leader, scenario));
            if problem.cover(leader).is_some() {
                tried = tried | problem.entry(leader).default.iter().copied().collect();
            }
        }
    }
}
