//! The least change that empties a drained link or ends a present overload.
//!
//! It is for when a whole new plan must wait. So it looks at no further failure, touches only the prefixes that it
//! moves, and leaves a failed link its place in their rankings, for when it returns.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::link_order::tier_of;
use super::outlook::surges;
use super::slots::INCUMBENT_WEIGHT;
use super::{LinksByFamily, PosedProblem};
use crate::model::{Exits, Family, LinkId, LinkName, LinkSet, Plan, PrefixId, Ranking, Rankings, share_on};
use crate::solver::{allowed_order, evaluate_failure, may_overtake};

/// A little below full, so that noise does not bring the overload straight back.
const RELIEVED: f64 = 0.95;
/// One prefix may move this share of the link's capacity more than it takes, to spare many small moves.
const OVERSHOOT: f64 = 0.02;
/// A surge is the first to move if it makes up this share of what a link must shed.
const TELLING_SURGE: f64 = 0.25;
/// How many of a link's largest prefixes are considered.
const CANDIDATES: usize = 10_000;
/// For how many prefixes of a link it tries to make room elsewhere.
const ROOM_TRIES: usize = 32;
const MOST_ROUNDS: usize = 8;

/// Which links the relief may rest on, by the settings' ids.
#[derive(Clone, Copy)]
pub struct ReliefScope {
    /// Their routes are current, so their load is known.
    pub current: LinkSet,
    /// They may be planned with.
    pub in_service: LinksByFamily,
}

/// The rankings after a relief, if one is needed and possible.
pub fn relieve(
    posed: &PosedProblem,
    rankings: &Rankings,
    drained: &BTreeSet<LinkName>,
    scope: ReliefScope,
) -> Option<Rankings> {
    // What one link sheds can make room for another's, and routers should get all of it as one change.
    let round = |rankings: &Rankings| relieve_once(posed, rankings, drained, scope);
    std::iter::successors(round(rankings), round).take(MOST_ROUNDS).last()
}

fn relieve_once(
    posed: &PosedProblem,
    rankings: &Rankings,
    drained: &BTreeSet<LinkName>,
    scope: ReliefScope,
) -> Option<Rankings> {
    let (network, plan) = (posed.problem.network(), posed.as_routers_follow(rankings));
    let in_problem = |links: LinkSet| -> LinkSet {
        links.iter().filter_map(|id| network.link_id(&posed.settings.links[id.index()].name)).collect()
    };
    let current = in_problem(scope.current);
    let drained: LinkSet = drained.iter().filter_map(|name| network.link_id(name)).collect();
    let mut moves = Moves {
        loads: evaluate_failure(&posed.problem, &plan, LinkSet::EMPTY).loads,
        destinations: BTreeMap::new(),
        released: 0,
        free_slots: posed.settings.planner.max_steered.saturating_sub(rankings.len()),
    };
    let takers = scope.in_service.map(|links| (in_problem(links) & current) - drained);
    let mut relief = Relief { posed, rankings, plan, drained, takers, idle: Vec::new(), surges: Vec::new() };
    let is_overloaded = |moves: &Moves, link: LinkId| moves.loads[link.index()] > network.links[link.index()].capacity;
    if (drained & current).is_empty() && !current.iter().any(|link| is_overloaded(&moves, link)) {
        return None;
    }
    (relief.idle, relief.surges) = (relief.idle_rankings(), surges(posed));
    for link in (drained & current).iter() {
        relief.empty(&mut moves, link);
    }
    let mut fullest_first = Vec::from_iter(current.iter());
    fullest_first.sort_by(|&a, &b| relief.utilization(&moves, b).total_cmp(&relief.utilization(&moves, a)));
    for limit in [RELIEVED, 1.0] {
        for &link in &fullest_first {
            if is_overloaded(&moves, link) {
                relief.shed(&mut moves, link, limit);
            }
        }
    }
    for &link in &fullest_first {
        relief.make_room_and_shed(&mut moves, link);
    }
    (!moves.destinations.is_empty()).then(|| relief.rankings_after(&moves))
}

struct Relief<'a> {
    posed: &'a PosedProblem,
    rankings: &'a Rankings,
    plan: Plan,
    drained: LinkSet,
    /// For each family, the links that may be given more traffic.
    takers: LinksByFamily,
    /// Steered prefixes that would leave by the same link without their ranking, smallest first. Their slots can be had.
    idle: Vec<PrefixId>,
    /// Prefixes with their traffic above the usual, largest first.
    surges: Vec<(PrefixId, f64)>,
}

#[derive(Clone)]
struct Moves {
    destinations: BTreeMap<PrefixId, LinkId>,
    loads: Vec<f64>,
    free_slots: usize,
    /// How many of the idle rankings have been passed over, or have given up their slots.
    released: usize,
}

impl Relief<'_> {
    fn capacity(&self, link: LinkId) -> f64 {
        self.posed.problem.links()[link.index()].capacity
    }

    fn utilization(&self, moves: &Moves, link: LinkId) -> f64 {
        moves.loads[link.index()] / self.capacity(link)
    }

    fn demand(&self, id: PrefixId) -> f64 {
        self.posed.problem.entry(id).demand
    }

    fn exits(&self, moves: &Moves, id: PrefixId) -> Exits {
        let ranking = moves.destinations.get(&id).map_or(self.plan.ranking(id), std::slice::from_ref);
        self.posed.problem.entry(id).exits(ranking, LinkSet::EMPTY)
    }

    fn idle_rankings(&self) -> Vec<PrefixId> {
        let is_idle = |&id: &PrefixId| self.posed.problem.moved_part(&self.plan, &Plan::default(), id) == 0.0;
        let mut idle = Vec::from_iter(self.plan.rankings.keys().copied().filter(is_idle));
        idle.sort_by(|&a, &b| self.demand(a).total_cmp(&self.demand(b)));
        idle
    }

    /// The prefixes on a link with the traffic that each has there, smallest first.
    fn prefixes_on(&self, moves: &Moves, link: LinkId) -> Vec<(PrefixId, f64)> {
        let offered = self.posed.problem.entries().filter(|(_, entry)| entry.default.contains(&link));
        let amounts = offered.map(|(id, entry)| (id, entry.demand * share_on(&self.exits(moves, id), link)));
        let mut prefixes = Vec::from_iter(amounts.filter(|&(_, amount)| amount > 0.0));
        prefixes.sort_by(|a, b| a.1.total_cmp(&b.1));
        prefixes.split_off(prefixes.len().saturating_sub(CANDIDATES))
    }

    /// All of a prefix's links, in the order in which the plan tries them.
    fn order(&self, id: PrefixId) -> Ranking {
        let ranking = self.plan.ranking(id);
        let rest = self.posed.problem.entry(id).default.iter().filter(|link| !ranking.contains(link));
        ranking.iter().chain(rest).copied().collect()
    }

    /// The links that the operator's rules allow as its first choice, in the plan's order. Spills come last.
    fn allowed(&self, id: PrefixId) -> Ranking {
        let entry = self.posed.problem.entry(id);
        let mut links = self.order(id);
        links.retain(|link| tier_of(&entry, *link) == Some(0) && !self.drained.contains(*link));
        let preferred = self.posed.rules.preferred_links(entry.prefix);
        let is_preferred = |link: &LinkId| preferred.contains(&self.posed.problem.links()[link.index()].name);
        if links.iter().any(is_preferred) {
            links.retain(|link| is_preferred(link));
        }
        let may_spill_to =
            |link: &LinkId| may_overtake(&self.posed.problem, &entry, *link) && !self.drained.contains(*link);
        let further: Ranking =
            self.order(id).into_iter().filter(|link| !links.contains(link) && may_spill_to(link)).collect();
        links.extend(further);
        links
    }

    /// Each link that could take the prefix off `from`, with its utilisation if it did.
    fn alternatives(&self, moves: &Moves, id: PrefixId, from: LinkId) -> impl Iterator<Item = (LinkId, f64)> {
        let takers = self.takers[Family::of(self.posed.problem.entry(id).prefix.addr()).index()];
        let exits = self.exits(moves, id);
        self.allowed(id).into_iter().filter(move |&link| link != from && takers.contains(link)).map(move |link| {
            let arriving = self.demand(id) * (1.0 - share_on(&exits, link));
            (link, self.utilization(moves, link) + arriving / self.capacity(link))
        })
    }

    /// Says whether the prefix had a steering slot, or has got one.
    fn take_slot(&self, moves: &mut Moves, id: PrefixId) -> bool {
        let is_steered = self.rankings.contains_key(&self.posed.problem.entry(id).prefix);
        if moves.destinations.contains_key(&id) || (is_steered && !self.idle[..moves.released].contains(&id)) {
            return true;
        }
        if moves.free_slots > 0 {
            moves.free_slots -= 1;
            return true;
        }
        let mut holders = self.idle.iter().enumerate().skip(moves.released);
        match holders.find(|(_, holder)| !moves.destinations.contains_key(holder)) {
            Some((position, &holder)) if self.demand(holder) * INCUMBENT_WEIGHT < self.demand(id) => {
                moves.released = position + 1;
                true
            }
            _ => false,
        }
    }

    fn send(&self, moves: &mut Moves, id: PrefixId, to: LinkId) -> bool {
        if !self.take_slot(moves, id) {
            return false;
        }
        for (link, share) in self.exits(moves, id) {
            moves.loads[link.index()] -= self.demand(id) * share;
        }
        moves.loads[to.index()] += self.demand(id);
        moves.destinations.insert(id, to);
        true
    }

    /// Each prefix takes its first backup with room. Failing that, it goes where the link's shutdown would send it.
    fn empty(&self, moves: &mut Moves, link: LinkId) {
        for (id, _) in self.prefixes_on(moves, link).into_iter().rev() {
            let with_room = self.alternatives(moves, id, link).find(|&(_, utilization)| utilization <= RELIEVED);
            if let Some(to) = with_room.map(|(to, _)| to).or(self.allowed(id).first().copied()) {
                self.send(moves, id, to);
            }
        }
    }

    /// Brings a link down to `limit`, as far as that takes no other link above it.
    fn shed(&self, moves: &mut Moves, link: LinkId, limit: f64) {
        // Once a burst is over, moving its own prefix has displaced little, and little has to move back.
        for &(id, surge) in &self.surges {
            let too_much = (self.utilization(moves, link) - limit) * self.capacity(link);
            if too_much > 0.0 && surge * share_on(&self.exits(moves, id), link) >= too_much * TELLING_SURGE {
                self.move_if_it_fits(moves, id, link, limit);
            }
        }
        let mut candidates = self.prefixes_on(moves, link);
        while self.utilization(moves, link) > limit && !candidates.is_empty() {
            let most = (self.utilization(moves, link) - limit + OVERSHOOT) * self.capacity(link);
            // The largest that is not too much, or else the smallest.
            let (id, _) =
                candidates.remove(candidates.partition_point(|&(_, amount)| amount <= most).saturating_sub(1));
            self.move_if_it_fits(moves, id, link, limit);
        }
    }

    /// Sends a prefix to the emptiest link of the best tier that stays within `limit`.
    fn move_if_it_fits(&self, moves: &mut Moves, id: PrefixId, from: LinkId, limit: f64) {
        let tier = |link: LinkId| tier_of(&self.posed.problem.entry(id), link);
        let with_room = self.alternatives(moves, id, from).filter(|&(_, utilization)| utilization <= limit);
        if let Some((to, _)) = with_room.min_by(|a, b| tier(a.0).cmp(&tier(b.0)).then(a.1.total_cmp(&b.1))) {
            self.send(moves, id, to);
        }
    }

    /// Moves prefixes that fit nowhere as things are, where the link that takes one can pass other traffic on.
    fn make_room_and_shed(&self, moves: &mut Moves, link: LinkId) {
        if self.utilization(moves, link) <= 1.0 {
            return;
        }
        let mut movable = self.prefixes_on(moves, link);
        movable.retain(|&(id, _)| self.alternatives(moves, id, link).next().is_some());
        for &(id, _) in &movable[movable.len().saturating_sub(ROOM_TRIES)..] {
            let attempt = |(to, _)| {
                let mut trial = moves.clone();
                self.send(&mut trial, id, to).then(|| self.shed(&mut trial, to, 1.0))?;
                (self.utilization(&trial, to) <= 1.0).then_some(trial)
            };
            let emptiest = self.alternatives(moves, id, link).min_by(|a, b| a.1.total_cmp(&b.1));
            if let Some(better) = emptiest.and_then(attempt) {
                *moves = better;
            }
            if self.utilization(moves, link) <= 1.0 {
                return;
            }
        }
    }

    fn rankings_after(&self, moves: &Moves) -> Rankings {
        let prefix = |id: PrefixId| self.posed.problem.entry(id).prefix;
        let mut rankings = self.rankings.clone();
        for &id in &self.idle[..moves.released] {
            rankings.remove(&prefix(id));
        }
        rankings.extend(moves.destinations.iter().map(|(&id, &to)| (prefix(id), self.ranking(id, prefix(id), to))));
        rankings
    }

    fn ranking(&self, id: PrefixId, prefix: IpNet, first: LinkId) -> Vec<LinkName> {
        let (entry, network) = (self.posed.problem.entry(id), self.posed.problem.network());
        let ranks = self.posed.settings.planner.ranks();
        let mut order = self.order(id);
        order.sort_by_key(|&link| (link != first, self.drained.contains(link)));
        let order = allowed_order(&self.posed.problem, &entry, &order);
        let has_no_route = |name: &&LinkName| network.link_id(name).is_none_or(|link| !entry.default.contains(&link));
        let failed_ahead = self.rankings.get(&prefix).into_iter().flatten().take_while(has_no_route).take(ranks - 1);
        let mut ranking = failed_ahead.cloned().chain(network.names(order)).take(ranks).collect();
        self.posed.restate(prefix, &mut ranking);
        ranking
    }
}
