//! The way from one plan to the next, when routers take a change at different moments.
//!
//! While one router has a prefix's new additions and another its old ones, the prefix may leave by a link that neither
//! plan gives it. A step is safe if no link would overload even with every prefix that could reach it doing so.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use ipnet::IpNet;

use super::{Delivered, PosedProblem, RouterUptake};
use crate::model::{LinkName, LinkSet, PrefixId, Rankings};
use crate::routes::Offer;
use crate::solver::evaluate_failure;

/// A step that is one of several leaves room for noise, where it can.
const STEP_LIMITS: [f64; 2] = [0.95, 1.0];

/// What routers are known to hold.
#[derive(Clone)]
pub struct RouterHoldings {
    /// The rankings last handed to the publisher.
    pub given: Arc<Rankings>,
    pub delivered: Delivered,
    /// Links, by the settings' ids, whose feeds are too old to show the last delivery.
    pub behind: LinkSet,
}

pub enum NextStep {
    /// The rest of the change is safe in one go.
    Whole,
    Partial(Rankings),
    /// No step is safe, and this one is the least unsafe.
    Forced(Rankings),
}

/// Traffic that may arrive on each link, for one prefix.
type Reach = Vec<(usize, f64)>;

/// A prefix whose routes are not yet as the goal has them.
struct Changing {
    prefix: IpNet,
    id: PrefixId,
    offers: Vec<Offer>,
    /// Each offer's addition as routers hold it, and as they were given it.
    in_flight: [Vec<u32>; 2],
    reach: Reach,
}

struct Transition<'a> {
    posed: &'a PosedProblem,
    given: &'a Rankings,
    goal: &'a Rankings,
    changing: Vec<Changing>,
    /// The most that each link may carry as things are.
    worst_loads: Vec<f64>,
    /// The greater of each link's loads at the two ends.
    end_loads: Vec<f64>,
}

pub fn next_step(posed: &PosedProblem, holdings: &RouterHoldings, goal: &Rankings) -> NextStep {
    let transition = Transition::new(posed, holdings, goal);
    let mut loads = transition.worst_loads.clone();
    for changing in &transition.changing {
        shift(&mut loads, &changing.reach, &transition.reach_with(changing, goal.get(&changing.prefix)));
    }
    let is_safe =
        (0..loads.len()).all(|link| loads[link] <= transition.limit(link, 1.0).max(transition.worst_loads[link]));
    if is_safe {
        return NextStep::Whole;
    }
    let partial = STEP_LIMITS.into_iter().find_map(|limit| transition.safe_step(limit));
    partial
        .map(NextStep::Partial)
        .or_else(|| transition.least_unsafe_step().map(NextStep::Forced))
        .unwrap_or(NextStep::Whole)
}

fn shift(loads: &mut [f64], from: &Reach, to: &Reach) {
    from.iter().for_each(|&(link, traffic)| loads[link] -= traffic);
    to.iter().for_each(|&(link, traffic)| loads[link] += traffic);
}

impl<'a> Transition<'a> {
    fn new(posed: &'a PosedProblem, holdings: &'a RouterHoldings, goal: &'a Rankings) -> Transition<'a> {
        let loads =
            |rankings| evaluate_failure(&posed.problem, &posed.as_routers_follow(rankings), LinkSet::EMPTY).loads;
        let (given, given_loads) = (&*holdings.given, loads(&holdings.given));
        let end_loads = given_loads.iter().zip(loads(goal)).map(|(given, goal)| given.max(goal)).collect();
        let mut transition =
            Transition { posed, given, goal, changing: Vec::new(), worst_loads: given_loads, end_loads };
        let mut prefixes = posed.prefixes_in_play(goal, &holdings.delivered);
        prefixes.extend(given.keys());
        for prefix in prefixes {
            let (Some(id), Some(decision)) = (posed.problem.find(prefix), posed.decision(prefix)) else { continue };
            let offers = decision.offers.into_vec();
            let held = offers.iter().map(|offer| holdings.addition(posed, prefix, offer)).collect();
            let in_flight = [held, transition.additions(&offers, prefix, given.get(&prefix))];
            if in_flight[0] != in_flight[1] || given.get(&prefix) != goal.get(&prefix) {
                let reach = transition.reach(id, &offers, &[&in_flight[0], &in_flight[1]]);
                let once_arrived = transition.reach(id, &offers, &[&in_flight[1]]);
                shift(&mut transition.worst_loads, &once_arrived, &reach);
                transition.changing.push(Changing { prefix, id, offers, in_flight, reach });
            }
        }
        let demand = |changing: &Changing| posed.problem.entry(changing.id).demand;
        transition.changing.sort_by(|a, b| demand(b).total_cmp(&demand(a)));
        transition
    }

    fn limit(&self, link: usize, share: f64) -> f64 {
        (self.posed.problem.links()[link].capacity * share).max(self.end_loads[link]) * (1.0 + 1e-9)
    }

    fn additions(&self, offers: &[Offer], prefix: IpNet, ranking: Option<&Vec<LinkName>>) -> Vec<u32> {
        let rankings = Rankings::from_iter(ranking.map(|ranking| (prefix, ranking.clone())));
        offers.iter().map(|offer| self.posed.planned_addition(&rankings, prefix, offer)).collect()
    }

    fn reach_with(&self, changing: &Changing, ranking: Option<&Vec<LinkName>>) -> Reach {
        let next = self.additions(&changing.offers, changing.prefix, ranking);
        self.reach(changing.id, &changing.offers, &[&changing.in_flight[0], &changing.in_flight[1], &next])
    }

    /// Where a prefix may leave while each router has any one of these `states` of additions.
    fn reach(&self, id: PrefixId, offers: &[Offer], states: &[&Vec<u32>]) -> Reach {
        let (entry, links) = (self.posed.problem.entry(id), &self.posed.settings.links);
        let link_of = |at: usize| &links[offers[at].link.index()];
        let router_of = |at: usize| self.posed.routers.of(offers[at].link).number;
        let merit = |state: &Vec<u32>, at: usize| {
            (offers[at].local_pref.saturating_add(state[at]), Reverse(offers[at].as_hops))
        };
        let mut by_router = BTreeMap::<_, Vec<usize>>::new();
        (0..offers.len()).for_each(|at| by_router.entry(router_of(at)).or_default().push(at));
        let best = |state: &Vec<u32>, own: &Vec<usize>| own.iter().map(|&at| merit(state, at)).max();
        // No route can win that is worse than the least which some router is sure to offer.
        let bar =
            by_router.values().filter_map(|own| states.iter().map(|state| best(state, own)).min()).max().flatten();
        let mut shares = BTreeMap::new();
        for (own, state) in by_router.values().flat_map(|own| states.iter().map(move |state| (own, state))) {
            for &at in own.iter().filter(|&&at| Some(merit(state, at)) >= bar.max(best(state, own))) {
                let ranked = self.posed.problem.network().link_id(&link_of(at).name).filter(|_| state[at] > 0);
                for (link, share) in entry.exits(ranked.as_slice(), LinkSet::EMPTY) {
                    shares.entry(link.index()).and_modify(|known| *known = share.max(*known)).or_insert(share);
                }
            }
        }
        shares.into_iter().map(|(link, share)| (link, share * entry.demand)).collect()
    }

    /// The prefix's next ranking: the goal's if no traffic can stray on the way there, or else a waypoint.
    fn next_ranking(&self, changing: &Changing) -> Option<Vec<LinkName>> {
        let (given, goal) = (self.given.get(&changing.prefix), self.goal.get(&changing.prefix));
        let at_goal = self.additions(&changing.offers, changing.prefix, goal);
        let ends = [&changing.reach[..], &self.reach(changing.id, &changing.offers, &[&at_goal])].concat();
        let strays = self.reach_with(changing, goal).iter().any(|(link, _)| ends.iter().all(|(end, _)| end != link));
        let waypoint = waypoint(given.map_or(&[], Vec::as_slice), goal.map_or(&[], Vec::as_slice)).filter(|_| strays);
        waypoint.or_else(|| goal.cloned())
    }

    fn pending(&self) -> impl Iterator<Item = &Changing> {
        self.changing.iter().filter(|changing| self.given.get(&changing.prefix) != self.goal.get(&changing.prefix))
    }

    /// Takes every prefix one ranking further that fits within `limit`, largest first.
    fn safe_step(&self, limit: f64) -> Option<Rankings> {
        let (mut step, mut loads) = (self.given.clone(), self.worst_loads.clone());
        let most_steered = self.posed.settings.planner.max_steered.max(self.goal.len());
        let (steered, unsteered): (Vec<_>, Vec<_>) =
            self.pending().partition(|one| self.given.contains_key(&one.prefix));
        for changing in steered.into_iter().chain(unsteered) {
            let ranking = self.next_ranking(changing);
            let mut after = loads.clone();
            shift(&mut after, &changing.reach, &self.reach_with(changing, ranking.as_ref()));
            let fits =
                (0..loads.len()).all(|link| after[link] <= self.limit(link, limit).max(loads[link] * (1.0 + 1e-9)));
            if fits && (step.contains_key(&changing.prefix) || step.len() < most_steered) {
                loads = after;
                set(&mut step, changing.prefix, ranking);
            }
        }
        (step != *self.given).then_some(step)
    }

    fn least_unsafe_step(&self) -> Option<Rankings> {
        let overshoot = |changing: &Changing| {
            let (mut loads, ranking) = (self.worst_loads.clone(), self.next_ranking(changing));
            let reach = self.reach_with(changing, ranking.as_ref());
            shift(&mut loads, &changing.reach, &reach);
            let worst = reach.iter().map(|&(link, _)| loads[link] / self.limit(link, 1.0)).fold(0.0, f64::max);
            (worst, changing.prefix, ranking)
        };
        let (_, prefix, ranking) = self.pending().map(overshoot).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let mut step = self.given.clone();
        set(&mut step, prefix, ranking);
        Some(step)
    }
}

fn set(rankings: &mut Rankings, prefix: IpNet, ranking: Option<Vec<LinkName>>) {
    match ranking {
        Some(ranking) => rankings.insert(prefix, ranking),
        None => rankings.remove(&prefix),
    };
}

/// A ranking between two others, through which traffic goes from the one first choice straight to the other.
///
/// Backups can come and go freely below a first choice that stays. So a first choice arrives or leaves alone, and two
/// of them trade places only when they are first and second.
fn waypoint(from: &[LinkName], to: &[LinkName]) -> Option<Vec<LinkName>> {
    let led_by = |first: &LinkName, second: &LinkName| {
        let rest = from.iter().filter(|link| ![first, second].contains(link));
        Some([first, second].into_iter().chain(rest).take(from.len().max(2)).cloned().collect())
    };
    match (from, to) {
        ([], [first, _, ..]) | ([first, _, ..], []) => Some(vec![first.clone()]),
        ([old, ..], [new, ..]) if old == new => None,
        ([old, second, ..], [new, ..]) if second == new => led_by(new, old),
        ([old, ..], [new, ..]) => led_by(old, new),
        _ => None,
    }
}

impl RouterHoldings {
    fn addition(&self, posed: &PosedProblem, prefix: IpNet, offer: &Offer) -> u32 {
        let seen = offer.addition.filter(|_| !self.behind.contains(offer.link));
        posed.actual_addition(&self.delivered, prefix, &Offer { addition: seen, ..*offer })
    }

    /// Whether every link's feed would show a change of policy at once.
    pub fn is_all_visible(&self, posed: &PosedProblem) -> bool {
        let is_visible = |&prefix: &IpNet| {
            let offers = posed.decision(prefix).unwrap_or_default().offers;
            offers.iter().all(|offer| offer.addition.is_some() && !self.behind.contains(offer.link))
        };
        self.given.keys().all(is_visible)
    }

    /// How much of what they were given the routers show, of those whose feeds are recent enough to tell.
    pub fn uptake(&self, posed: &PosedProblem) -> Vec<RouterUptake> {
        super::actual::uptake(posed, &self.given, self.behind)
    }
}
