//! The exact load on every link in every scenario.

use super::lattice::Lattice;
use super::ranking::forwarding_order;
use crate::model::{Balance, Evaluation, Link, LinkId, LinkSet, Outcome, Plan, PrefixId, Problem};

/// A plan's outcome in each scenario. Rankings are followed as a router would follow them, whatever the tiers.
pub fn evaluate(problem: &Problem, plan: &Plan) -> Evaluation {
    LoadLedger::of(problem, plan).finish()
}

/// A plan's outcome when any set of links has failed, be it a scenario or not.
pub fn evaluate_failure(problem: &Problem, plan: &Plan, failed: LinkSet) -> Outcome {
    let links = problem.links().len();
    let mut row = vec![0.0; links + 1];
    for (id, entry) in problem.entries().filter(|(_, entry)| entry.demand > 0.0) {
        let exit = forwarding_order(problem, plan, id).find(|&link| !failed.contains(link));
        row[exit.map_or(links, LinkId::index)] += entry.demand;
    }
    outcome(problem.links(), failed, &row)
}

/// The share of demand whose first choice differs between two plans.
pub fn moved_share(problem: &Problem, from: &Plan, to: &Plan) -> f64 {
    let first = |plan, id: PrefixId| forwarding_order(problem, plan, id).next();
    let moved = problem.entries().filter(|&(id, entry)| entry.demand > 0.0 && first(from, id) != first(to, id));
    let moved = moved.fold(0.0, |sum, (_, entry)| sum + entry.demand);
    if moved > 0.0 { moved / problem.total_demand() } else { 0.0 }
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
        for (id, entry) in problem.entries().filter(|(_, entry)| entry.demand > 0.0) {
            ledger.add(entry.demand, || forwarding_order(problem, plan, id));
        }
        ledger
    }

    /// Books traffic that tries the links of `order`, which may repeat.
    pub fn add<I: Iterator<Item = LinkId>>(&mut self, demand: f64, order: impl Fn() -> I) {
        let (nowhere, scenarios) = (self.problem.links().len(), self.problem.scenarios());
        let mut book = |scenario: usize, exit: Option<LinkId>| {
            self.rows[scenario * (nowhere + 1) + exit.map_or(nowhere, LinkId::index)] += demand;
        };
        let mut links = order();
        let first = links.next();
        book(0, first);
        let Some(first) = first else { return };
        let mut tried = self.lattice.with(0, first);
        while let Some(scenario) = tried {
            let exit = links.find(|&link| !scenarios[scenario].contains(link));
            book(scenario, exit);
            tried = exit.and_then(|link| self.lattice.with(scenario, link));
        }
        for &group in &self.lattice.groups_of[first.index()] {
            book(group, order().find(|&link| !scenarios[group].contains(link)));
        }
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
        loads[link] = row[link];
        let utilisation = row[link] / links[link].capacity;
        (lowest, omega) = (lowest.min(utilisation), omega.max(utilisation));
    }
    Outcome { balance: Balance { delta: (omega - lowest).max(0.0), omega }, unreachable: row[links.len()], loads }
}
