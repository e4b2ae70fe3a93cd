//! The load on each link in each scenario, and what more traffic there would cost. Loads are shares of all demand.

use super::figures::{ROUNDING, in_three_views};
use super::spill::scenario_weight;
use super::threshold::Threshold;
use super::weights::TermWeights;
use crate::model::{Contract, Evaluation, LinkId};
use crate::solver::search::Space;

/// The turnover that a quote lasts for, as a share of its link's capacity.
const QUOTE_LIFE: f64 = 0.01;
/// How much of the worst scenario's weight is shared out anew in each round.
const WORST_LEARNING: f64 = 0.1;

/// One live link in one scenario. On a failed link the weight is 0.
#[derive(Clone, Copy)]
struct ScenarioLoad {
    /// Beyond [`PricedLink::base`].
    load: f64,
    weight: f64,
    limit: Threshold,
}

/// A summary of the scenarios that one booking counts in, which spares small prefixes the reading of them all.
#[derive(Clone, Default)]
struct Quote {
    /// The scenarios in which the link is near its limit or over it.
    crowded: Vec<u32>,
    /// The weighted squares of the utilisations.
    imbalance: f64,
    /// The link's turnover up to which it holds.
    expiry: f64,
}

#[derive(Clone)]
struct PricedLink {
    capacity: f64,
    /// The load that all scenarios have, so that a new first choice changes one number.
    base: f64,
    scenarios: Vec<ScenarioLoad>,
    /// For each scenario whose bookings count in others too.
    quotes: Vec<Quote>,
    /// All the traffic that has come or gone since the quotes were dropped.
    turnover: f64,
    contract: Option<usize>,
}

#[derive(Clone)]
struct PricedContract {
    terms: Contract,
    load: f64,
    capacity: f64,
    commit: Threshold,
}

/// How the limits' prices are smoothed in one round.
#[derive(Clone, Copy)]
pub struct RampShape {
    /// As a share of the capacity.
    pub width: f64,
    /// The lowest price at a limit.
    pub least: f64,
}

#[derive(Clone)]
pub struct Market<'a> {
    space: &'a Space<'a>,
    weights: TermWeights,
    links: Vec<PricedLink>,
    contracts: Vec<PricedContract>,
    /// How the weight of the worst scenario is shared among those that have lately been the worst.
    worst_shares: Vec<f64>,
    /// Traffic that is off the links only while its ranking is being chosen.
    pub undecided: f64,
    /// How many loads have been read.
    pub work: usize,
}

impl<'a> Market<'a> {
    /// Starts from these loads. No load may rise to within `margin` of its limit, as a share of that; one that
    /// is there already may stay, and one that is over the limit must come down that far.
    pub fn new(space: &'a Space<'a>, start: &Evaluation, weights: TermWeights, margin: f64) -> Market<'a> {
        let (problem, total) = (space.problem, space.problem.total_demand());
        let scenarios = problem.scenarios();
        let contracts: Vec<Contract> =
            problem.network().contracts().into_iter().filter(|terms| terms.price > 0.0).collect();
        let price_link = |id: LinkId| {
            let link = &problem.links()[id.index()];
            let limit = link.limit() * (1.0 + ROUNDING / 2.0);
            let aim = limit - link.limit() * margin;
            let in_scenario = |scenario: usize| {
                let load = start.outcomes[scenario].loads[id.index()];
                let level = if load <= limit { aim.max(load * (1.0 + ROUNDING / 4.0)) } else { aim };
                let is_live = !scenarios[scenario].contains(id);
                let weight = scenario_weight(scenario, scenarios.len()) * f64::from(is_live);
                ScenarioLoad {
                    load: load / total,
                    weight,
                    limit: Threshold::new(level / total, weight * weights.burden.detour),
                }
            };
            PricedLink {
                capacity: link.capacity / total,
                base: 0.0,
                scenarios: (0..scenarios.len()).map(in_scenario).collect(),
                quotes: vec![Quote::default(); space.lattice.inner()],
                turnover: 0.0,
                contract: contracts.iter().position(|terms| terms.links.contains(id)),
            }
        };
        let links: Vec<PricedLink> = LinkId::first(problem.links().len()).map(price_link).collect();
        let price_contract = |terms: Contract| PricedContract {
            load: terms.load(&start.outcomes[0].loads) / total,
            capacity: terms.links.iter().map(|link| links[link.index()].capacity).sum(),
            commit: Threshold::new(terms.commit / total, terms.price * weights.price),
            terms,
        };
        let contracts = contracts.into_iter().map(price_contract).collect();
        let worst_shares = vec![1.0 / scenarios.len() as f64; scenarios.len()];
        Market { space, weights, links, contracts, worst_shares, undecided: 0.0, work: 0 }
    }

    /// Sets the prices from the loads: as ramps, or else as the true steps.
    pub fn reprice(&mut self, weights: TermWeights, ramps: Option<RampShape>) {
        self.weights = weights;
        self.follow_the_worst();
        for link in &mut self.links {
            for (cell, worst_share) in link.scenarios.iter_mut().zip(&self.worst_shares) {
                if cell.weight == 0.0 {
                    continue;
                }
                let (load, true_price) = (link.base + cell.load, weights.excess * (cell.weight + worst_share));
                match ramps {
                    Some(ramp) => {
                        cell.limit.make_ramp(load, ramp.width * link.capacity, ramp.least * cell.weight, true_price)
                    }
                    None => cell.limit.make_step(true_price),
                }
            }
            link.quotes.iter_mut().for_each(|quote| quote.expiry = 0.0);
            link.turnover = 0.0;
        }
        for contract in &mut self.contracts {
            let true_price = contract.terms.price * weights.price;
            match ramps {
                Some(ramp) => contract.commit.make_ramp(
                    contract.load,
                    ramp.width * contract.capacity,
                    true_price * 0.05,
                    true_price,
                ),
                None => contract.commit.make_step(true_price),
            }
        }
        self.work += 4 * self.links.len() * self.worst_shares.len();
    }

    fn follow_the_worst(&mut self) {
        let excesses = self.excesses();
        let worst = excesses.iter().copied().fold(0.0, f64::max);
        let closeness = |excess: f64| (excess / worst).powi(8);
        if worst > 0.0 {
            let total: f64 = excesses.iter().map(|&excess| closeness(excess)).sum();
            for (share, excess) in self.worst_shares.iter_mut().zip(excesses) {
                *share += WORST_LEARNING * (closeness(excess) / total - *share);
            }
        }
    }

    /// For each scenario, the traffic above the limits.
    fn excesses(&self) -> Vec<f64> {
        let mut excesses = vec![0.0; self.worst_shares.len()];
        for link in &self.links {
            for (sum, cell) in excesses.iter_mut().zip(&link.scenarios).filter(|(_, cell)| cell.weight > 0.0) {
                *sum += (link.base + cell.load - cell.limit.level).max(0.0);
            }
        }
        excesses
    }

    /// The weighted sum of the terms that the loads decide, at their true prices.
    pub fn true_cost(&self, weights: &TermWeights) -> f64 {
        let mut cost = weights.excess * in_three_views(&self.excesses());
        for link in &self.links {
            for cell in &link.scenarios {
                let utilization = (link.base + cell.load) / link.capacity;
                let overshoot = (utilization - 1.0).max(0.0);
                let crowding = weights.balance * utilization.powi(3) / 3.0 + weights.sharing * overshoot.powi(2) / 2.0;
                cost += cell.weight * link.capacity * crowding;
            }
        }
        let beyond_commit = |contract: &PricedContract| (contract.load - contract.commit.level).max(0.0);
        cost + weights.price * self.contracts.iter().map(|one| one.terms.price * beyond_commit(one)).sum::<f64>()
    }

    /// Puts traffic on a link in every scenario that holds this one, or takes it off.
    #[inline]
    pub fn book(&mut self, scenario: usize, link: LinkId, demand: f64) {
        let link = &mut self.links[link.index()];
        if scenario > 0 {
            return self.space.above[scenario].iter().for_each(|&wider| link.scenarios[wider as usize].load += demand);
        }
        link.base += demand;
        if let Some(contract) = link.contract {
            self.contracts[contract].load += demand;
        }
    }

    /// Notes that traffic has come to a link or left it for good.
    pub fn age_quotes(&mut self, link: LinkId, demand: f64) {
        self.links[link.index()].turnover += demand;
    }

    /// What it would cost to book this demand.
    #[inline]
    pub fn cost(&mut self, scenario: usize, link: LinkId, demand: f64) -> f64 {
        let link = &mut self.links[link.index()];
        let contract = link.contract.filter(|_| scenario == 0).map(|contract| &self.contracts[contract]);
        let bill = contract.map_or(0.0, |contract| contract.commit.cost(contract.load, demand));
        let (wider, per_capacity) = (self.space.above[scenario].as_slice(), 1.0 / link.capacity);
        // The prices of crowding change slowly, so they are taken at the middle of the demand.
        let utilization = |cell: &ScenarioLoad| (link.base + cell.load + demand / 2.0) * per_capacity;
        let quote_life = link.capacity * QUOTE_LIFE;
        let cell_at = |&scenario: &u32| &link.scenarios[scenario as usize];
        let imbalance = || wider.iter().map(cell_at).map(|cell| cell.weight * utilization(cell).powi(2)).sum::<f64>();
        let (crowded, imbalance) = match link.quotes.get_mut(scenario).filter(|_| self.undecided * 4.0 < quote_life) {
            None => (wider, imbalance()),
            Some(quote) => {
                if link.turnover + self.undecided >= quote.expiry {
                    let is_crowded = |scenario: &&u32| {
                        let cell = cell_at(scenario);
                        cell.limit.charges(link.base + cell.load + quote_life)
                    };
                    quote.crowded.clear();
                    quote.crowded.extend(wider.iter().filter(is_crowded));
                    (quote.imbalance, quote.expiry) = (imbalance(), link.turnover + quote_life - self.undecided);
                    self.work += wider.len();
                }
                (quote.crowded.as_slice(), quote.imbalance)
            }
        };
        self.work += 4 + crowded.len();
        let (mut cost, mut overload) = (0.0, 0.0);
        for cell in crowded.iter().map(cell_at) {
            cost += cell.limit.cost(link.base + cell.load, demand);
            if utilization(cell) > 1.0 {
                overload += cell.weight * (utilization(cell) - 1.0);
            }
        }
        bill + cost + demand * (self.weights.balance * imbalance + self.weights.sharing * overload)
    }
}
