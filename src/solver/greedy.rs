//! GREEDYASSIGN and GREEDYROBUSTBALANCE of Qiu and Gao, with tiers, risk groups and the steering limit.

use super::evaluate::LoadLedger;
use super::ranking::{has_choice, stated};
use crate::model::{Link, LinkId, LinkSet, Plan, PrefixEntry, PrefixId, Problem, Ranking};

/// Takes the scenarios in order of size. In each, every prefix whose ranking has run out gets the link that is least
/// utilised with it. Under a steering limit the largest prefixes are ranked, and the rest follow their default.
pub fn greedy(problem: &Problem) -> Plan {
    complete(problem, &Plan::default(), problem.network().max_steered)
}

/// The greedy algorithm, with the first ranks of some prefixes given.
pub fn complete(problem: &Problem, begun: &Plan, limit: Option<usize>) -> Plan {
    let (mut ranked, others) = split_at_limit(problem, limit);
    let (mut ledger, unsteered) = (LoadLedger::new(problem), Plan::default());
    for id in others {
        ledger.add_prefix(&unsteered, id, problem.entry(id).demand);
    }
    ranked.sort_by_cached_key(|&id| {
        let entry = problem.entry(id);
        (entry.default.len(), std::cmp::Reverse(entry.demand.to_bits()))
    });
    let mut prefixes: Vec<(f64, Ranking)> =
        ranked.iter().map(|&id| (problem.entry(id).demand, Ranking::from_slice(begun.ranking(id)))).collect();
    let mut first_on = vec![Vec::<usize>::new(); problem.links().len()];
    let mut first_loads = vec![0.0; problem.links().len()];
    for (&failed, background) in problem.scenarios().iter().zip(ledger.finish().outcomes) {
        let mut loads: Vec<f64> = background.loads.iter().zip(&first_loads).map(|(a, b)| a + b).collect();
        let mut free: Vec<usize> = if failed.is_empty() { (0..ranked.len()).collect() } else { Vec::new() };
        for &position in failed.iter().flat_map(|link| &first_on[link.index()]) {
            let (demand, ranking) = &prefixes[position];
            match ranking.iter().find(|&&link| !failed.contains(link)) {
                Some(link) => loads[link.index()] += demand,
                None => free.push(position),
            }
        }
        free.sort_unstable();
        for position in free {
            let (demand, ranking) = &mut prefixes[position];
            let given = ranking.first().copied().filter(|_| failed.is_empty());
            let entry = problem.entry(ranked[position]);
            let Some(link) = given.or_else(|| assign(problem.links(), &loads, failed, &entry, ranking)) else {
                continue;
            };
            loads[link.index()] += *demand;
            if failed.is_empty() {
                first_on[link.index()].push(position);
                first_loads[link.index()] += *demand;
            }
        }
    }
    let steer = |(id, (_, ranking))| stated(problem, id, ranking, usize::MAX);
    Plan { rankings: ranked.into_iter().zip(prefixes).filter_map(steer).collect() }
}

/// The prefixes with traffic that the algorithm places, and those that it must leave alone.
fn split_at_limit(problem: &Problem, limit: Option<usize>) -> (Vec<PrefixId>, Vec<PrefixId>) {
    let (mut rivals, mut ranked, mut others) = (Vec::new(), Vec::new(), Vec::new());
    for (id, entry) in problem.entries().filter(|(_, entry)| entry.demand > 0.0) {
        match (entry.default.is_empty() || entry.is_tied(), has_choice(&entry) && !entry.reserved) {
            (true, _) => others.push(id),
            (false, true) => rivals.push((std::cmp::Reverse(entry.demand.to_bits()), id)),
            (false, false) => ranked.push(id),
        }
    }
    if let Some(limit) = limit.filter(|&limit| limit < rivals.len()) {
        rivals.select_nth_unstable(limit);
        others.extend(rivals.drain(limit..).map(|(_, id)| id));
    }
    ranked.extend(rivals.into_iter().map(|(_, id)| id));
    ranked.sort_unstable();
    (ranked, others)
}

/// Extends a ranking whose links have all failed by the best live link of the best live tier.
fn assign(
    links: &[Link],
    loads: &[f64],
    failed: LinkSet,
    entry: &PrefixEntry<'_>,
    ranking: &mut Ranking,
) -> Option<LinkId> {
    let utilisation = |link: LinkId| (loads[link.index()] + entry.demand) / links[link.index()].capacity;
    for tier in entry.tiers() {
        let live = tier.iter().filter(|&&link| !failed.contains(link)).map(|&link| (link, utilisation(link)));
        if let Some((best, _)) = live.min_by(|a, b| a.1.total_cmp(&b.1)) {
            ranking.push(best);
            return Some(best);
        }
        for &link in tier {
            if !ranking.contains(&link) {
                ranking.push(link);
            }
        }
    }
    None
}
