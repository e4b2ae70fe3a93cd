//! Changing one ranking at a time, for as long as a change pays its price.
//!
//! The objective's slopes pick the few rankings that look best for a prefix, and its true cost decides among them.

use smallvec::SmallVec;

use super::bench::{Rebooking, TestBench};
use super::movers::Mover;
use super::objective::SampledObjective;
use crate::model::{LinkId, Plan, Ranking};
use crate::solver::ranking::{allowed_order, full_order, may_overtake, stated};

/// How often each mover has its turn. More turns would mostly fit noise.
const SWEEPS: usize = 2;
/// Under the economy objective, a mover often has to wait until others have made room.
const ECONOMY_SWEEPS: usize = 4;
/// How many links are considered for a rank, and how many rankings of each kind are then tried.
const LINKS_FOR_EACH_RANK: usize = 2;
const TRIES: usize = 2;
/// Untried movers matter if they have this much of the tried ones' traffic.
const NOTABLE_REST: f64 = 0.2;
/// A smaller share of the cost may be a rounding error.
const LEAST_STEP: f64 = 1e-6;

/// What a change must gain, in the objective's unit.
#[derive(Clone, Copy, Default)]
pub struct ChangePrices {
    /// To give all traffic another first choice.
    pub all_moved: f64,
    pub one_ranking: f64,
    pub one_slot: f64,
}

/// What holds for a whole descent.
#[derive(Clone, Copy)]
pub struct DescentRules<'a> {
    pub objective: &'a dyn SampledObjective,
    pub movers: &'a [Mover<'a>],
    /// The descent starts from this plan, and pays for each difference from it.
    pub in_force: &'a Plan,
    pub prices: ChangePrices,
    pub max_ranks: usize,
    /// The share of the present demand that may change its first choice.
    pub max_moved_share: f64,
    /// In the unit of [`TestBench::work`].
    pub max_work: usize,
}

/// What rankings use up, and what they cost beside their loads.
#[derive(Clone, Copy, Default)]
struct Outlay {
    cost: f64,
    moved_share: f64,
    slots: isize,
}

impl Outlay {
    fn plus(self, other: Outlay, times: isize) -> Outlay {
        Outlay {
            cost: self.cost + other.cost * times as f64,
            moved_share: self.moved_share + other.moved_share * times as f64,
            slots: self.slots + other.slots * times,
        }
    }
}

/// A new ranking for a mover; an empty one is BGP's default.
struct Reranking<'a> {
    ranking: Ranking,
    /// The position of a mover that gives up its slot for this.
    evicted: Option<usize>,
    rebookings: Vec<Rebooking<'a>>,
    extra: Outlay,
    /// What it adds to the cost by the slopes, with its price.
    estimate: f64,
}

/// Where a descent ends.
pub struct DescentEnd {
    pub plan: Plan,
    /// It ran out of work with much of the traffic still untried.
    pub cut_short: bool,
}

pub struct Descent<'a> {
    rules: DescentRules<'a>,
    bench: TestBench<'a>,
    /// By mover.
    rankings: Vec<Ranking>,
    outlay: Outlay,
}

impl<'a> Descent<'a> {
    /// `bench` has the loads of the plan in force.
    pub fn new(rules: DescentRules<'a>, bench: TestBench<'a>) -> Descent<'a> {
        let rankings: Vec<Ranking> = rules.movers.iter().map(|mover| rules.in_force.ranking(mover.id).into()).collect();
        let outlays = rules.movers.iter().zip(&rankings).map(|(mover, ranking)| rules.outlay(mover, ranking, ranking));
        let outlay = outlays.fold(Outlay::default(), |sum, outlay| sum.plus(outlay, 1));
        Descent { rules, bench, rankings, outlay }
    }

    pub fn run(mut self) -> DescentEnd {
        let mut reached = 0;
        let is_economy = self.bench.problem.network().objective.is_economy();
        for _ in 0..if is_economy { ECONOMY_SWEEPS } else { SWEEPS } {
            let mut changed = false;
            for position in 0..self.rankings.len() {
                if self.bench.work < self.rules.max_work {
                    changed |= self.improve(position);
                    reached = reached.max(position + 1);
                }
            }
            if !changed {
                break;
            }
        }
        let ranked = self.rules.movers.iter().map(|mover| mover.id).zip(self.rankings);
        let plan = Plan { rankings: ranked.filter(|(_, ranking)| !ranking.is_empty()).collect() };
        let share_of = |movers: &[Mover<'_>]| movers.iter().map(|mover| mover.expected_share).sum::<f64>();
        let (tried, untried) = self.rules.movers.split_at(reached);
        DescentEnd { plan, cut_short: share_of(untried) > share_of(tried) * NOTABLE_REST }
    }

    /// Gives one mover a better ranking, and says whether there was one.
    fn improve(&mut self, position: usize) -> bool {
        let in_force = self.rules.in_force.ranking(self.rules.movers[position].id);
        let alternatives = self.alternatives(position, in_force).into_iter();
        let mut promising: Vec<_> =
            alternatives.filter_map(|ranking| self.weigh(position, in_force, ranking)).collect();
        promising.sort_by(|a, b| a.estimate.total_cmp(&b.estimate));
        // The slopes flatter a large move, so changes that move nothing get tries of their own.
        let mut tries = [TRIES; 2];
        let (mut lowest, mut best) = (-self.bench.cost.abs() * LEAST_STEP, None);
        for candidate in promising {
            let tries_left = &mut tries[usize::from(candidate.extra.moved_share != 0.0)];
            if candidate.estimate < lowest && *tries_left > 0 {
                *tries_left -= 1;
                let difference = self.bench.try_out(&candidate.rebookings) + candidate.extra.cost;
                if difference < lowest {
                    (lowest, best) = (difference, Some(candidate));
                }
            }
        }
        let Some(best) = best else { return false };
        self.bench.keep(&best.rebookings);
        self.rankings[position] = best.ranking;
        best.evicted.into_iter().for_each(|evicted| self.rankings[evicted].clear());
        self.outlay = self.outlay.plus(best.extra, 1);
        true
    }

    /// BGP's order, the ranking in force, and rankings that bring a link forward which looks cheap at that rank.
    fn alternatives(&self, position: usize, in_force: &[LinkId]) -> Vec<Ranking> {
        let (mover, current) = (&self.rules.movers[position], &self.rankings[position]);
        let (problem, lattice) = (self.bench.problem, self.bench.lattice);
        let order = full_order(&mover.entry, current);
        let has_groups = lattice.regular < problem.scenarios().len();
        let ranks = (lattice.depth + 1 + usize::from(has_groups)).min(self.rules.max_ranks).min(order.len());
        let mut alternatives = vec![Ranking::new(), in_force.into()];
        let may_spill = problem.network().objective.may_spill();
        let mut offer = |order: Ranking| {
            let order = if may_spill { allowed_order(problem, &mover.entry, &order) } else { order };
            let ranking = stated(problem, mover.id, order, ranks.max(current.len()));
            alternatives.extend(ranking.map(|(_, ranking)| ranking));
        };
        for rank in 0..ranks {
            for other in self.cheap_looking(mover, &order, rank) {
                if other > rank + 1 && rank + 1 < ranks {
                    let mut exchanged = order.clone();
                    exchanged.swap(rank, other);
                    offer(exchanged);
                }
                let mut promoted = order.clone();
                promoted[rank..=other].rotate_right(1);
                offer(promoted);
            }
        }
        alternatives.sort_unstable();
        alternatives.dedup();
        alternatives.retain(|ranking| ranking != current);
        alternatives
    }

    /// The positions of the few later links that may take `rank` and look cheaper there than the one that has it.
    fn cheap_looking(&self, mover: &Mover<'_>, order: &[LinkId], rank: usize) -> impl Iterator<Item = usize> + use<> {
        let (problem, lattice, entry) = (self.bench.problem, self.bench.lattice, &mover.entry);
        let scenarios = problem.scenarios();
        let tier = |link: &LinkId| entry.default.iter().position(|other| other == link).map(|at| entry.tier_at[at]);
        let best_tier = order[rank..].iter().map(tier).min();
        let may_take =
            |&at: &usize| at == rank || Some(tier(&order[at])) == best_tier || may_overtake(problem, entry, order[at]);
        let own_cost = |at: usize| {
            let ranking: Ranking = order[..rank].iter().chain([&order[at]]).copied().collect();
            self.rules.objective.ranking_cost(mover.id, &ranking, mover.expected_share)
        };
        let mut looks: SmallVec<[(f64, usize); 16]> =
            (rank..order.len()).filter(may_take).map(|at| (own_cost(at), at)).collect();
        for followers in &mover.followers {
            // The bookings that this rank decides.
            lattice.trace(
                scenarios,
                followers.scenario,
                || order.iter().copied(),
                |scenario, exit| {
                    if exit == order[rank] {
                        looks
                            .iter_mut()
                            .for_each(|(look, at)| *look += self.bench.price(scenario, order[*at], &followers.demand));
                    }
                },
            );
        }
        let present = looks[0].0;
        looks.retain(|(look, _)| *look < present);
        looks.sort_by(|a, b| a.0.total_cmp(&b.0));
        looks.into_iter().take(LINKS_FOR_EACH_RANK).map(|(_, other)| other)
    }

    /// A ranking's consequences, if it may pay and the limits allow it. With no slot free, a smaller mover gives way.
    fn weigh(&self, position: usize, in_force: &[LinkId], ranking: Ranking) -> Option<Reranking<'a>> {
        let (rules, mut rebookings) = (&self.rules, Vec::new());
        let mut rerank = |position: usize, in_force: &[LinkId], new: &[LinkId]| {
            let (mover, old) = (&rules.movers[position], &self.rankings[position]);
            self.bench.rerank(mover, old, new, &mut rebookings);
            rules.outlay(mover, in_force, new).plus(rules.outlay(mover, in_force, old), -1)
        };
        let (mut extra, mut evicted) = (rerank(position, in_force, &ranking), None);
        let max_steered = self.bench.problem.network().max_steered;
        if extra.slots > 0 && max_steered.is_some_and(|limit| self.outlay.slots as usize >= limit) {
            let holds_slot = |&other: &usize| !self.rankings[other].is_empty() && !rules.movers[other].entry.reserved;
            let smallest = (position..self.rankings.len()).rfind(holds_slot)?;
            extra = extra.plus(rerank(smallest, rules.in_force.ranking(rules.movers[smallest].id), &[]), 1);
            evicted = Some(smallest);
        }
        let is_allowed =
            extra.moved_share <= 0.0 || self.outlay.moved_share + extra.moved_share <= rules.max_moved_share;
        let estimate = self.bench.estimate(&rebookings) + extra.cost;
        (is_allowed && estimate < 0.0).then_some(Reranking { ranking, evicted, rebookings, extra, estimate })
    }
}

impl DescentRules<'_> {
    fn outlay(&self, mover: &Mover<'_>, in_force: &[LinkId], ranking: &[LinkId]) -> Outlay {
        let moves = f64::from(mover.first_choice(ranking) != mover.first_choice(in_force));
        let slots = isize::from(!ranking.is_empty() && !mover.entry.reserved);
        let price = self.prices.all_moved * moves * mover.expected_share
            + self.prices.one_ranking * f64::from(ranking != in_force)
            + self.prices.one_slot * slots as f64;
        let cost = price + self.objective.ranking_cost(mover.id, ranking, mover.expected_share);
        Outlay { cost, moved_share: moves * mover.present_share, slots }
    }
}
