//! The floor: the δ and ω of a controller that re-solved after each failure and could split prefixes at will.

mod flow;

use foldhash::HashMap;
use rayon::prelude::*;
use smallvec::SmallVec;

use super::ranking::forwarding_tiers;
use crate::model::{Balance, Link, LinkId, LinkSet, Problem};
use flow::{Class, FlowNetwork};

/// What no plan can beat in one scenario.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Floor {
    pub balance: Balance,
    /// Links that some traffic cannot avoid, and which that traffic fills to the floor's ω.
    pub bottleneck: LinkSet,
}

/// The floor of each scenario, by maximum flow.
pub fn floors(problem: &Problem) -> Vec<Floor> {
    floors_by_capacity(problem)(problem.links())
}

/// A way to the floors for any capacities of the same links, which goes through the prefixes only once.
pub fn floors_by_capacity(problem: &Problem) -> impl Fn(&[Link]) -> Vec<Floor> {
    let classes = classes(problem);
    move |links| floors_of(problem, links, &classes)
}

fn floors_of(problem: &Problem, links: &[Link], classes: &[Class]) -> Vec<Floor> {
    let mut intact = FlowNetwork::new(links, classes);
    let mut floors = vec![intact.level(); problem.scenarios().len()];
    intact.compact();

    // Scenarios that share their busiest link share the work of moving its traffic.
    let mut by_busiest = vec![Vec::new(); problem.links().len()];
    for (scenario, failed) in problem.scenarios().iter().enumerate() {
        if let Some(busiest) = failed.iter().max_by_key(|&link| intact.pieces_on(link)) {
            by_busiest[busiest.index()].push(scenario);
        }
    }
    let batches: Vec<_> = LinkId::first(by_busiest.len()).zip(by_busiest).filter(|(_, all)| !all.is_empty()).collect();
    let solve = |flow: &mut FlowNetwork<'_>, (busiest, scenarios): (LinkId, Vec<usize>)| {
        flow.supposing(LinkSet::from_iter([busiest]), |flow| {
            flow.level();
            let floor_of =
                |scenario: usize| (scenario, flow.supposing(problem.scenarios()[scenario], FlowNetwork::level));
            scenarios.into_iter().map(floor_of).collect::<Vec<_>>()
        })
    };
    let solved: Vec<_> = batches.into_par_iter().map_init(|| intact.clone(), solve).collect();
    for (scenario, floor) in solved.into_iter().flatten() {
        floors[scenario] = floor;
    }
    floors
}

/// Merges prefixes that have the same tiers, as far down as any scenario reaches. The largest class comes first.
fn classes(problem: &Problem) -> Vec<Class> {
    let max_failures = problem.network().max_failures;
    let groups: Vec<LinkSet> = problem.scenarios().iter().copied().filter(|set| set.len() > max_failures).collect();
    let mut positions = HashMap::default();
    let mut classes: Vec<Class> = Vec::new();
    for (id, entry) in problem.entries().filter(|(_, entry)| entry.demand > 0.0) {
        let (mut tiers, mut tried) = (SmallVec::new(), LinkSet::EMPTY);
        for tier in forwarding_tiers(problem, id) {
            let fresh = tier.iter().copied().collect::<LinkSet>() - tried;
            if !fresh.is_empty() {
                tiers.push(fresh);
            }
            tried = tried | fresh;
            if tried.len() > max_failures && !groups.iter().any(|&group| (tried - group).is_empty()) {
                break;
            }
        }
        let position = *positions.entry(tiers).or_insert_with_key(|tiers: &SmallVec<_>| {
            classes.push(Class { tiers: tiers.clone(), demand: 0.0 });
            classes.len() - 1
        });
        classes[position].demand += entry.demand;
    }
    classes.sort_by(|a, b| b.demand.total_cmp(&a.demand));
    classes
}
