//! Which prefixes hold a steering slot whatever the score: those that a drain or a preference moves, and tied ones.
//!
//! All compete by traffic, with each other and with the prefixes that the search has steered or might steer.

use std::collections::HashSet;

use super::PosedProblem;
use super::constraints::{Need, has_freedom, wanted_order};
use super::settling::{can_ties_stay_split, meets_tie};
use crate::model::{LinkSet, PrefixId, Problem, Rankings};

/// A prefix keeps its slot until another has this much more traffic, so that noise does not trade slots.
pub(super) const INCUMBENT_WEIGHT: f64 = 2.0;
/// Free slots go to tied prefixes for this part of the traffic that it takes to hand over slots in use.
const FREE_SLOT_DISCOUNT: f64 = 0.1;

#[derive(Clone, Copy, PartialEq)]
enum SlotReason {
    /// A drain or a preference.
    Order,
    Tie,
    /// The search has steered it.
    Steered,
    /// The search might steer it.
    Steerable,
}

#[derive(Clone, Copy)]
struct SlotClaim {
    id: PrefixId,
    reason: SlotReason,
    traffic: f64,
    is_incumbent: bool,
}

impl SlotClaim {
    fn weight(&self) -> f64 {
        self.traffic * if self.is_incumbent { INCUMBENT_WEIGHT } else { 1.0 }
    }

    fn is_new_tie(&self) -> bool {
        self.reason == SlotReason::Tie && !self.is_incumbent
    }
}

#[derive(Default)]
pub(super) struct SlotAllotment {
    pub reserved: HashSet<PrefixId>,
    /// The reserved prefixes that only borrow a slot from the search, largest first.
    borrowers: Vec<PrefixId>,
    /// How many more prefixes the search may rank, the borrowed slots included.
    pub for_search: usize,
    /// The traffic of the tied prefixes that get a slot for the first time.
    pub newly_settled: f64,
    /// The traffic of the prefixes that lose theirs, if any do.
    displaced: Option<f64>,
}

impl SlotAllotment {
    /// The ties of `left_split` get no slot.
    pub fn new(
        posed: &PosedProblem,
        drained: LinkSet,
        previous: Option<&Rankings>,
        left_split: &HashSet<PrefixId>,
    ) -> SlotAllotment {
        let planner = &posed.settings.planner;
        let mut claims = claims(posed, drained, previous.unwrap_or(&Rankings::new()));
        claims.retain(|claim| claim.reason != SlotReason::Tie || !left_split.contains(&claim.id));
        if drained.is_empty() && claims.iter().any(SlotClaim::is_new_tie) && can_ties_stay_split(posed) {
            claims.retain(|claim| !claim.is_new_tie());
        }
        claims.sort_by(|a, b| b.weight().total_cmp(&a.weight()));
        let allotment = SlotAllotment::among(&claims, planner.max_steered);

        // Small prefixes come and go all the time. They wait until together they are worth a new plan.
        let worth_a_plan = planner.min_gain * posed.problem.total_demand();
        let needed = allotment.displaced.map_or(worth_a_plan * FREE_SLOT_DISCOUNT, |lost| worth_a_plan + lost);
        if previous.is_none_or(Rankings::is_empty) || allotment.newly_settled >= needed {
            return allotment;
        }
        claims.retain(|claim| !claim.is_new_tie());
        SlotAllotment::among(&claims, planner.max_steered)
    }

    /// `claims` are in order of weight.
    fn among(claims: &[SlotClaim], slots: usize) -> SlotAllotment {
        let (mut granted, mut waiting, mut refused) = (Vec::new(), Vec::new(), Vec::new());
        let mut steerable = 0;
        for claim in claims {
            match claim.reason {
                SlotReason::Steerable => steerable += 1,
                SlotReason::Tie if granted.len() + steerable >= slots => waiting.push(claim),
                _ if granted.len() < slots => granted.push(claim),
                _ => refused.push(claim),
            }
        }
        refused.extend(waiting.drain(waiting.len().min(slots - granted.len())..));
        granted.retain(|claim| claim.reason != SlotReason::Steered);
        let holders = || granted.iter().chain(&waiting);
        let displaced = refused.iter().filter(|claim| claim.is_incumbent);
        SlotAllotment {
            reserved: holders().map(|claim| claim.id).collect(),
            borrowers: waiting.iter().map(|claim| claim.id).collect(),
            for_search: slots - granted.len(),
            newly_settled: holders().filter(|claim| claim.is_new_tie()).map(|claim| claim.traffic).sum(),
            displaced: displaced.map(|claim| claim.traffic).reduce(|sum, traffic| sum + traffic),
        }
    }

    /// Returns borrowed slots to a search that wants to rank this many prefixes, and says whether it had to.
    pub fn give_back(&mut self, wanted: usize) -> bool {
        let spare = self.for_search.saturating_sub(wanted);
        if self.borrowers.len() <= spare {
            return false;
        }
        for id in self.borrowers.drain(spare..) {
            self.reserved.remove(&id);
        }
        self.for_search -= spare;
        true
    }
}

fn claims(posed: &PosedProblem, drained: LinkSet, previous: &Rankings) -> Vec<SlotClaim> {
    let problem = &posed.problem;
    let may_be_ordered = !drained.is_empty() || !posed.settings.planner.prefer.is_empty();
    let inherited = inherited_traffic(problem);
    let mut claims = Vec::new();
    for (id, entry) in problem.entries() {
        let is_incumbent = previous.contains_key(&entry.prefix);
        let need = if may_be_ordered { wanted_order(posed, &entry, drained).1 } else { Need::Nothing };
        let is_steerable = need != Need::Impossible && has_freedom(problem, &entry);
        let (reason, traffic) = match need {
            Need::Ranking => (SlotReason::Order, entry.demand),
            _ if is_steerable && meets_tie(problem, &entry) => (SlotReason::Tie, entry.demand + inherited[id.index()]),
            _ if is_incumbent => (SlotReason::Steered, entry.demand),
            _ if is_steerable => (SlotReason::Steerable, entry.demand),
            _ => continue,
        };
        if is_incumbent || traffic > 0.0 {
            claims.push(SlotClaim { id, reason, traffic, is_incumbent });
        }
    }
    claims
}

/// For each prefix, the demand of those inside it that falls through to it in some scenario.
fn inherited_traffic(problem: &Problem) -> Vec<f64> {
    let mut inherited = vec![0.0; problem.prefix_count()];
    for (id, entry) in problem.entries() {
        let mut tried = LinkSet::EMPTY;
        for (specific, cover) in problem.chain(id).zip(problem.chain(id).skip(1)) {
            tried = tried | problem.entry(specific).default.iter().copied().collect();
            if !problem.can_fail_together(tried) {
                break;
            }
            inherited[cover.index()] += entry.demand;
        }
    }
    inherited
}
