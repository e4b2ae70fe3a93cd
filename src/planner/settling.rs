//! How a ranking takes the place of a tie.

use std::net::IpAddr;

use fastrand::Rng;
use ipnet::IpNet;

use super::PosedProblem;
use super::link_order::{LinkOrder, tier_of};
use crate::model::{Exits, Link, LinkId, LinkSet, Outcome, Plan, PrefixEntry, Problem, Ranking};
use crate::solver::evaluate_pessimistic;

/// A link is near its limit from this share of it.
const NEAR_LIMIT: f64 = 0.9;

/// Whether the prefix's default splits traffic in one of the problem's scenarios.
pub(super) fn meets_tie(problem: &Problem, entry: &PrefixEntry<'_>) -> bool {
    entry.first_tie().is_some_and(|first| problem.can_fail_together(entry.default[..first].iter().copied().collect()))
}

/// A ranking takes a tied prefix's traffic off its nearest exits, and economy moves none without a price or a limit.
pub(super) fn can_ties_stay_split(posed: &PosedProblem) -> bool {
    let (problem, planner) = (&posed.problem, &posed.settings.planner);
    let has_prices = problem.links().iter().any(|link| link.tariff.price > 0.0);
    if !planner.objective().is_economy() || has_prices || !planner.prefer.is_empty() {
        return false;
    }
    let history = posed.inputs.outlook.as_ref().map(|outlook| &outlook.history);
    let totals = history.into_iter().flat_map(|history| (0..history.len()).map(|period| history.total_bps(period)));
    let present_bps = posed.inputs.demand.iter().sum::<f64>() + posed.inputs.unrouted_bps;
    let growth_to_busiest = totals.fold(present_bps, f64::max) / present_bps;
    let has_room = |(link, load): (&Link, &f64)| load * growth_to_busiest <= link.limit() * NEAR_LIMIT;
    let is_calm = |outcome: &Outcome| problem.links().iter().zip(&outcome.loads).all(has_room);
    evaluate_pessimistic(problem, &Plan::default()).outcomes.iter().all(is_calm)
}

/// Replaces the ties in `order` by a draw, in which each link is as likely to come next as its share of the traffic.
///
/// Many prefixes so drawn load the links as their ties did, which is where the search should start. The draw depends
/// only on the prefix, so it is the same in every cycle.
pub(super) fn draw_order(order: &mut LinkOrder, entry: &PrefixEntry<'_>) {
    let (mut drawn, mut taken) = (Ranking::new(), LinkSet::EMPTY);
    while let Some(link) = draw_exit(entry, &entry.exits(&[], taken)) {
        drawn.push(link);
        taken.insert(link);
    }
    order.0.sort_by_cached_key(|ordered| (ordered.tier, drawn.iter().position(|&link| link == ordered.link)));
    order.untie();
}

/// Routers race, each at the speed of its share. The winner keeps winning until its links run out, as a nearest does.
fn draw_exit(entry: &PrefixEntry<'_>, exits: &Exits) -> Option<LinkId> {
    let marked = || entry.default.iter().zip(entry.ties);
    let router_of = |link: LinkId| marked().find(|(own, _)| **own == link).map_or(0, |(_, mark)| mark.router.number);
    let finish = |link: LinkId| {
        let router = router_of(link);
        let speed: f64 = exits.iter().filter(|(other, _)| router_of(*other) == router).map(|(_, share)| share).sum();
        (-lot(entry.prefix, router.into()).ln() / speed, lot(entry.prefix, 256 + u64::from(link.0)))
    };
    let finishes = exits.iter().map(|&(link, _)| (link, finish(link)));
    finishes.min_by(|(_, a), (_, b)| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(link, _)| link)
}

/// A number from 0 to 1 that looks random.
fn lot(prefix: IpNet, salt: u64) -> f64 {
    let address = match prefix.addr() {
        IpAddr::V4(address) => u128::from(address.to_bits()),
        IpAddr::V6(address) => address.to_bits(),
    };
    let parts = [(address >> 64) as u64, address as u64, prefix.prefix_len().into(), salt];
    Rng::with_seed(parts.into_iter().fold(0, |seed, part| Rng::with_seed(seed ^ part).u64(..))).f64()
}

/// Makes the first `ranks` links of `order` decide the loss of a whole router or risk group too, if the tiers allow.
///
/// Where they would all fail with it and leave a tie, the last of them gives way to the first link that survives.
/// Says whether that happened.
pub(super) fn outlast_groups(order: &mut Ranking, ranks: usize, problem: &Problem, entry: &PrefixEntry<'_>) -> bool {
    if order.len() <= ranks {
        return false;
    }
    let leaves_doubt = |group: &LinkSet| {
        let survivor = order.iter().find(|&&link| !group.contains(link));
        let division = entry.division(&order[..ranks], *group);
        division.iter().any(|portion| portion.most > 0.0 && Some(&portion.link) != survivor)
    };
    let lost = groups(problem).filter(leaves_doubt).fold(LinkSet::EMPTY, |all, group| all | group);
    let can_move_up = |&at: &usize| at >= ranks && tier_of(entry, order[at]) == tier_of(entry, order[ranks - 1]);
    let Some(survivor) = order.iter().position(|&link| !lost.contains(link)).filter(can_move_up) else { return false };
    order[ranks - 1..=survivor].rotate_right(1);
    true
}

/// The links that [`outlast_groups`] keeps out of this ranking's last place. Asking for them again would be in vain.
pub(super) fn barred_from_last_rank(ranking: &[LinkId], problem: &Problem, entry: &PrefixEntry<'_>) -> LinkSet {
    let Some((&last, before)) = ranking.split_last() else { return LinkSet::EMPTY };
    let earlier: LinkSet = before.iter().copied().collect();
    let rests_on_last = |group: &LinkSet| {
        let would_split = || entry.division(before, *group).iter().filter(|portion| portion.most > 0.0).count() > 1;
        !earlier.is_empty() && !group.contains(last) && would_split()
    };
    groups(problem).filter(rests_on_last).fold(LinkSet::EMPTY, |all, group| all | group) - earlier
}

/// The scenarios beyond `max_failures`.
fn groups(problem: &Problem) -> impl Iterator<Item = LinkSet> {
    problem.scenarios().iter().rev().copied().take_while(|failed| failed.len() > problem.network().max_failures)
}
