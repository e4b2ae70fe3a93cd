//! The order of the economy objective's terms, as weights on one sum.

use crate::model::Problem;

/// What a plan uses up beside the links' capacity, or a price for each of those things.
#[derive(Clone, Copy, Debug, Default)]
pub struct PlanBurden {
    pub spill: f64,
    pub detour: f64,
    /// The share of demand whose first choice differs from the plan in force.
    pub moved: f64,
    /// Rankings that differ from the plan in force.
    pub changes: f64,
    pub slots: f64,
}

impl PlanBurden {
    pub fn add(&mut self, other: &PlanBurden, factor: f64) {
        self.spill += other.spill * factor;
        self.detour += other.detour * factor;
        self.moved += other.moved * factor;
        self.changes += other.changes * factor;
        self.slots += other.slots * factor;
    }

    pub fn cost(&self, prices: &PlanBurden) -> f64 {
        self.spill * prices.spill
            + self.detour * prices.detour
            + self.moved * prices.moved
            + self.changes * prices.changes
            + self.slots * prices.slots
    }
}

/// What each term costs for the whole demand. Spill costs 1.
#[derive(Clone, Copy)]
pub struct TermWeights {
    pub excess: f64,
    /// How fast traffic grows dearer once a link is full, so that links share an overload that cannot be avoided.
    pub sharing: f64,
    /// The factor on the contracts' prices.
    pub price: f64,
    /// On the square of the utilisation.
    pub balance: f64,
    pub burden: PlanBurden,
}

/// Below this many prefixes, the prices of slots and changes stop rising.
const FEW_PREFIXES: usize = 1000;

/// Why a search is made.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    FirstPlan,
    /// To better the plan in force. Each change has a price.
    Improvement,
    /// To take off an excess, and change nothing else.
    Relief,
}

impl TermWeights {
    /// Weights close enough together that the prices on the links, which are never exact, do not drown the small ones.
    pub fn graded(problem: &Problem, prefixes: usize, purpose: Purpose) -> TermWeights {
        // One scenario among many weighs little, and its excess must still outweigh a spill.
        let excess = (problem.scenarios().len() as f64 / 2.0).max(30.0);
        TermWeights { excess, ..TermWeights::new(problem, prefixes, purpose, 0.3, 0.07) }
    }

    /// Weights so far apart that each term comes before the next, unless it gains too little to pay for a change.
    pub fn strict(problem: &Problem, prefixes: usize, purpose: Purpose) -> TermWeights {
        match purpose {
            Purpose::FirstPlan => TermWeights::new(problem, prefixes, purpose, 1e-3, 0.005),
            Purpose::Improvement | Purpose::Relief => TermWeights::new(problem, prefixes, purpose, 0.1, 0.03),
        }
    }

    /// `dearest` is the weight of the highest price, and `detour_share` that of a detour beside a usual price.
    fn new(problem: &Problem, prefixes: usize, purpose: Purpose, dearest: f64, detour_share: f64) -> TermWeights {
        let mut prices: Vec<f64> = problem.network().contracts().iter().map(|contract| contract.price).collect();
        prices.retain(|&price| price > 0.0);
        prices.sort_by(f64::total_cmp);
        let (highest, usual) = prices.last().map_or((1.0, 1.0), |&highest| (highest, prices[(prices.len() - 1) / 2]));
        let detour = dearest * usual / highest * detour_share;
        let balance = detour * 0.01;
        let per_prefix = 1.0 / prefixes.max(FEW_PREFIXES) as f64;
        let (moved, changes) = match purpose {
            Purpose::FirstPlan => (0.0, 0.0),
            // A move costs less than a detour, so that traffic still returns to BGP's choice.
            Purpose::Improvement => (detour * 0.7, balance * 0.01 * per_prefix),
            // It costs more than any bill can fall, and less than spilling.
            Purpose::Relief => (dearest * 1.5, detour * per_prefix),
        };
        let burden = PlanBurden { spill: 1.0, detour, moved, changes, slots: balance * 1e-3 * per_prefix };
        TermWeights { excess: 1e7, sharing: 10.0, price: dearest / highest, balance, burden }
    }
}
