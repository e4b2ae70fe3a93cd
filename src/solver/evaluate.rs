//! The exact load on every link in every scenario.

use super::lattice::Lattice;
use super::ranking::forwarding_order;
use super::split::{SplitCases, merging_ties};
use crate::model::{Balance, Evaluation, Link, LinkId, LinkSet, Outcome, Plan, PrefixId, Problem};

/// A plan's outcome in each scenario. Rankings are followed as a router would follow them, whatever the tiers.
pub fn evaluate(problem: &Problem, plan: &Plan) -> Evaluation {
    LoadLedger::of(problem, plan).finish()
}

/// The most that each link can carry in each scenario, however the guessed ties fall.
///
/// Each link is bounded by itself, so the loads may add up to more than the demand, and δ means nothing.
pub fn evaluate_pessimistic(problem: &Problem, plan: &Plan) -> Evaluation {
    let mut ledger = LoadLedger::new(problem);
    let width = problem.links().len() + 1;
    merging_ties(problem, plan, ledger.lattice.most_failed, problem.demands(), |id, demand| {
        if problem.may_split(id) {
            let cases = SplitCases { problem, lattice: &ledger.lattice, plan, id };
            cases.book(|portion| portion.most, booking_into(&mut ledger.rows, width, demand));
        } else {
            ledger.add_prefix(plan, id, demand);
        }
    });
    ledger.finish()
}

/// A plan's outcome when any set of links has failed, be it a scenario or not.
pub fn evaluate_failure(problem: &Problem, plan: &Plan, failed: LinkSet) -> Outcome {
    let links = problem.links().len();
    let mut row = vec![0.0; links + 1];
    for (id, entry) in problem.entries().filter(|(_, entry)| entry.demand > 0.0) {
        if !problem.may_split(id) {
            let own = plan.ranking(id).iter().chain(entry.default).find(|&&link| !failed.contains(link));
            if let Some(link) = own {
                row[link.index()] += entry.demand;
                continue;
            }
        }
        let exits = problem.exits(plan, id, failed);
        if exits.is_empty() {
            row[links] += entry.demand;
        }
        for (link, share) in exits {
            row[link.index()] += entry.demand * share;
        }
    }
    outcome(problem.links(), failed, &row)
}

/// The share of demand that changes link between two plans, when nothing has failed.
pub fn moved_share(problem: &Problem, from: &Plan, to: &Plan) -> f64 {
    let ranked = from.rankings.keys().chain(to.rankings.keys()).copied();
    let reranked = ranked.filter(|&id| from.ranking(id).first() != to.ranking(id).first());
    let moved_demand = |id| problem.entry(id).demand * problem.moved_part(from, to, id);
    let moved = problem.prefixes_within(reranked).into_iter().fold(0.0, |sum, id| sum + moved_demand(id));
    if moved > 0.0 { moved / problem.total_demand() } else { 0.0 }
}

/// Calls `book` with the scenario, the exit and the share of each of a prefix's bookings in a [`LoadLedger`].
///
/// With no exit the traffic is unreachable. Where a tie splits it, a cell may be booked twice, and a share be negative.
#[inline]
pub fn book_prefix(
    problem: &Problem,
    lattice: &Lattice,
    plan: &Plan,
    id: PrefixId,
    book: impl FnMut(usize, Option<LinkId>, f64),
) {
    let (scenarios, default) = (problem.scenarios(), problem.entry(id).default);
    if problem.may_split(id) {
        SplitCases { problem, lattice, plan, id }.book(|portion| portion.likely, book);
    } else if default.len() > lattice.most_failed {
        // It never comes to a covering prefix, and this order is much quicker to walk.
        let ranking = plan.ranking(id);
        book_order(scenarios, lattice, || ranking.iter().chain(default).copied(), book);
    } else {
        book_order(scenarios, lattice, || forwarding_order(problem, plan, id), book);
    }
}

#[inline]
fn book_order<I: Iterator<Item = LinkId>>(
    scenarios: &[LinkSet],
    lattice: &Lattice,
    order: impl Fn() -> I,
    mut book: impl FnMut(usize, Option<LinkId>, f64),
) {
    let mut links = order();
    let first = links.next();
    book(0, first, 1.0);
    let Some(first) = first else { return };
    let mut tried = lattice.with(0, first);
    while let Some(scenario) = tried {
        let exit = links.find(|&link| !scenarios[scenario].contains(link));
        book(scenario, exit, 1.0);
        tried = exit.and_then(|link| lattice.with(scenario, link));
    }
    for &group in &lattice.groups_of[first.index()] {
        book(group, order().find(|&link| !scenarios[group].contains(link)), 1.0);
    }
}

fn booking_into(rows: &mut [f64], width: usize, demand: f64) -> impl FnMut(usize, Option<LinkId>, f64) {
    move |scenario, exit, share| rows[scenario * width + exit.map_or(width - 1, LinkId::index)] += demand * share
}

/// Adds up traffic for all scenarios at once.
///
/// Traffic reaches its third link just when its first two have failed. So it is booked once for each rank, under the
/// set of links before that rank, and a scenario's load is the sum over its subsets.
pub struct LoadLedger<'a> {
    problem: &'a Problem,
    pub lattice: Lattice,
    /// For each scenario, the traffic booked to each link and then the unreachable traffic.
    pub rows: Vec<f64>,
}

impl<'a> LoadLedger<'a> {
    pub fn new(problem: &'a Problem) -> LoadLedger<'a> {
        let rows = vec![0.0; problem.scenarios().len() * (problem.links().len() + 1)];
        LoadLedger { problem, lattice: Lattice::new(problem), rows }
    }

    pub fn of(problem: &'a Problem, plan: &Plan) -> LoadLedger<'a> {
        let mut ledger = LoadLedger::new(problem);
        ledger.add_prefixes(plan, problem.demands());
        ledger
    }

    /// Books each prefix's traffic.
    pub fn add_prefixes(&mut self, plan: &Plan, demands: impl Iterator<Item = (PrefixId, f64)>) {
        let (problem, most_failed) = (self.problem, self.lattice.most_failed);
        merging_ties(problem, plan, most_failed, demands, |id, demand| self.add_prefix(plan, id, demand));
    }

    /// Books this much traffic to a prefix.
    pub fn add_prefix(&mut self, plan: &Plan, id: PrefixId, demand: f64) {
        let book = booking_into(&mut self.rows, self.problem.links().len() + 1, demand);
        book_prefix(self.problem, &self.lattice, plan, id, book);
    }

    pub fn finish(mut self) -> Evaluation {
        let (links, width) = (self.problem.links(), self.problem.links().len() + 1);
        self.lattice.accumulate(&mut self.rows, width);
        let rows = self.problem.scenarios().iter().zip(self.rows.chunks_exact(width));
        Evaluation { outcomes: rows.map(|(&failed, row)| outcome(links, failed, row)).collect() }
    }
}

fn outcome(links: &[Link], failed: LinkSet, row: &[f64]) -> Outcome {
    let mut loads = vec![0.0; links.len()];
    let (mut lowest, mut omega) = (f64::INFINITY, 0.0_f64);
    for link in LinkId::first(links.len()).filter(|&link| !failed.contains(link)).map(LinkId::index) {
        // Bookings that cancel may leave a rounding error.
        loads[link] = row[link].max(0.0);
        let utilisation = loads[link] / links[link].capacity;
        (lowest, omega) = (lowest.min(utilisation), omega.max(utilisation));
    }
    Outcome { balance: Balance { delta: (omega - lowest).max(0.0), omega }, unreachable: row[links.len()], loads }
}
