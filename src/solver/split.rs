//! Traffic that a tie may split: its bookings, and how much of it rests on a guess.
//!
//! A prefix's traffic divides in one way for as long as the links that this rests on stay up. So its scenarios fall
//! into a few *cases*: some links are down, some are up, and the rest make no difference.

use foldhash::HashMap;

use super::lattice::Lattice;
use crate::model::{Division, LinkId, LinkSet, Plan, Portion, PrefixEntry, PrefixId, Problem, Ranking};

/// The scenarios of one prefix's traffic.
pub struct SplitCases<'a> {
    pub problem: &'a Problem,
    pub lattice: &'a Lattice,
    pub plan: &'a Plan,
    pub id: PrefixId,
}

impl SplitCases<'_> {
    /// Books a unit of demand, of which `share` reads each link's part. Some bookings take back part of others.
    pub fn book(&self, share: impl Fn(&Portion) -> f64, mut book: impl FnMut(usize, Option<LinkId>, f64)) {
        let mut book_division = |scenario: usize, division: &Division, sign: f64| {
            if division.is_empty() {
                book(scenario, None, sign);
            }
            for portion in division.iter().filter(|portion| share(portion) > 0.0) {
                book(scenario, Some(portion.link), sign * share(portion));
            }
        };
        self.each_regular(0, &mut Ranking::new(), &mut |scenario, up, division| {
            self.each_overlap(scenario, up, 1.0, &mut |scenario, sign| book_division(scenario, division, sign));
        });
        let intact = self.division(0);
        for group in self.groups_that_change(&intact) {
            book_division(group, &intact, -1.0);
            book_division(group, &self.division(group), 1.0);
        }
    }

    /// Calls `visit` with each way in which the traffic divides in some scenario.
    fn each_division(&self, mut visit: impl FnMut(&Division)) {
        self.each_regular(0, &mut Ranking::new(), &mut |_, _, division| visit(division));
        self.groups_that_change(&self.division(0)).for_each(|group| visit(&self.division(group)));
    }

    fn division(&self, scenario: usize) -> Division {
        self.problem.division(self.plan, self.id, self.problem.scenarios()[scenario])
    }

    /// Visits the cases in which the links of `scenario` are down and those of `up` are not. No two overlap.
    fn each_regular(&self, scenario: usize, up: &mut Ranking, visit: &mut impl FnMut(usize, &[LinkId], &Division)) {
        let (division, given) = (self.division(scenario), up.len());
        for portion in &division {
            if !up.contains(&portion.link) {
                if let Some(wider) = self.lattice.with(scenario, portion.link) {
                    self.each_regular(wider, up, visit);
                }
                up.push(portion.link);
            }
        }
        visit(scenario, up, &division);
        up.truncate(given);
    }

    /// A booking counts in all wider scenarios. Inclusion and exclusion take it out of those that hold a link of `up`.
    fn each_overlap(&self, scenario: usize, up: &[LinkId], sign: f64, visit: &mut impl FnMut(usize, f64)) {
        visit(scenario, sign);
        for (position, &link) in up.iter().enumerate() {
            let Some(wider) = self.lattice.with(scenario, link) else { return };
            self.each_overlap(wider, &up[position + 1..], -sign, visit);
        }
    }

    fn groups_that_change(&self, intact: &Division) -> impl Iterator<Item = usize> {
        let rests_on: LinkSet = intact.iter().map(|portion| portion.link).collect();
        let scenarios = self.problem.scenarios();
        (self.lattice.regular..scenarios.len()).filter(move |&group| !(scenarios[group] & rests_on).is_empty())
    }
}

/// Visits each prefix with its demand, but unsteered ones whose ties fall alike as one: the first, with the sum.
///
/// A tie takes long to work through, and a real table has few kinds of them. No scenario has more than `most_failed`.
pub fn merging_ties(
    problem: &Problem,
    plan: &Plan,
    most_failed: usize,
    demands: impl Iterator<Item = (PrefixId, f64)>,
    mut visit: impl FnMut(PrefixId, f64),
) {
    let (mut merged, mut position_of) = (Vec::new(), HashMap::default());
    for (id, demand) in demands.filter(|&(_, demand)| demand > 0.0) {
        let PrefixEntry { default, ties, .. } = problem.entry(id);
        match ties.get(most_failed).filter(|_| plan.ranking(id).is_empty()) {
            Some(last_needed) => {
                let equals = ties[most_failed..].iter().take_while(|mark| mark.level == last_needed.level);
                let needed = most_failed + equals.count();
                let position = *position_of.entry((&default[..needed], &ties[..needed])).or_insert(merged.len());
                if position == merged.len() {
                    merged.push((id, 0.0));
                }
                merged[position].1 += demand;
            }
            None => visit(id, demand),
        }
    }
    merged.into_iter().for_each(|(id, demand)| visit(id, demand));
}

/// The demand whose exit, in some scenario, rests on a tie that nothing has settled.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GuessedDemand {
    pub demand: f64,
    /// Links whose router's share of traffic is part of the guess.
    pub unknown_share: LinkSet,
    /// Links whose router's multipath is part of the guess.
    pub unknown_multipath: LinkSet,
}

pub fn guessed_demand(problem: &Problem, plan: &Plan) -> GuessedDemand {
    let mut guessed = GuessedDemand::default();
    if !problem.has_ties() {
        return guessed;
    }
    let lattice = &Lattice::new(problem);
    let may_guess = |id| problem.chain(id).flat_map(|id| problem.entry(id).ties).any(|mark| !mark.router.is_stated());
    let demands = problem.demands().filter(|&(id, _)| may_guess(id));
    merging_ties(problem, plan, lattice.most_failed, demands, |id, demand| {
        let mut is_guess = false;
        SplitCases { problem, lattice, plan, id }.each_division(|division| {
            for portion in division.iter().filter(|portion| portion.most > 0.0) {
                is_guess |= portion.guesses_share || portion.guesses_multipath;
                if portion.guesses_share {
                    guessed.unknown_share.insert(portion.link);
                }
                if portion.guesses_multipath {
                    guessed.unknown_multipath.insert(portion.link);
                }
            }
        });
        if is_guess {
            guessed.demand += demand;
        }
    });
    guessed
}
