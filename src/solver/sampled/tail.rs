//! The many small prefixes, whose demand rises and falls as one.

use crate::model::{Plan, PrefixId, Problem};
use crate::solver::evaluate::LoadLedger;

/// Their present demand in one problem. It is booked once, since a plan changes the way of very little of it.
#[derive(Debug)]
pub struct TailDemand {
    /// By prefix.
    pub demands: Vec<f32>,
    pub total: f64,
    /// The rows of a [`LoadLedger`] under BGP's default.
    unsteered_rows: Vec<f64>,
}

impl TailDemand {
    pub fn new(problem: &Problem, demands: Vec<f32>) -> TailDemand {
        let mut ledger = LoadLedger::new(problem);
        ledger.add_prefixes(&Plan::default(), (0..).map(PrefixId).zip(demands.iter().copied().map(f64::from)));
        TailDemand { total: demands.iter().copied().map(f64::from).sum(), demands, unsteered_rows: ledger.rows }
    }

    /// Its bookings under a plan. `problem` is the one that it was made for.
    pub(super) fn booked<'a>(&self, problem: &'a Problem, plan: &Plan) -> LoadLedger<'a> {
        let (mut ledger, unsteered) = (LoadLedger::new(problem), Plan::default());
        ledger.rows.copy_from_slice(&self.unsteered_rows);
        for id in problem.prefixes_within(plan.rankings.keys().copied()) {
            let demand = f64::from(self.demands[id.index()]);
            if demand > 0.0 {
                ledger.add_prefix(&unsteered, id, -demand);
                ledger.add_prefix(plan, id, demand);
            }
        }
        ledger
    }
}
