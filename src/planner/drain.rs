//! What a drain could not move, and why.

use std::collections::BTreeSet;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::ScoredPlan;
use crate::model::{LinkName, LinkSet, PrefixEntry, PrefixId, share_on};
use crate::solver::may_overtake;

const LISTED: usize = 20;

/// The traffic that still leaves by a drained link.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DrainRemainder {
    pub link: LinkName,
    pub remaining_bps: f64,
    pub remaining_prefixes: usize,
    pub largest: Vec<Stuck>,
}

/// A prefix that cannot be moved.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stuck {
    pub prefix: IpNet,
    pub demand_bps: f64,
    pub reason: String,
}

impl DrainRemainder {
    pub fn on<'a>(link: &LinkName, drained: &BTreeSet<LinkName>, scored: &'a ScoredPlan) -> DrainRemainder {
        let posed = &scored.posed;
        let (link_id, drained) = (posed.problem.network().link_id(link), scored.link_set(drained));
        let part_on_link = |(id, entry): (PrefixId, PrefixEntry<'a>)| {
            let share = share_on(&posed.problem.exits(&scored.plan, id, LinkSet::EMPTY), link_id?);
            Some(PrefixEntry { demand: entry.demand * share, ..entry })
        };
        let mut staying: Vec<_> =
            posed.problem.entries().filter_map(part_on_link).filter(|entry| entry.demand > 0.0).collect();
        staying.sort_by(|a, b| b.demand.total_cmp(&a.demand));
        let largest = staying.iter().take(LISTED).map(|entry| {
            let may_spill = || {
                entry.default.iter().any(|&link| !drained.contains(link) && may_overtake(&posed.problem, entry, link))
            };
            let reason = if entry.default.iter().all(|&link| drained.contains(link)) {
                "no other link has a route"
            } else if posed.rules.never_steers(entry.prefix) {
                "it is listed in never_steer"
            } else if entry.tiers().take(1).flatten().all(|&link| drained.contains(link)) && !may_spill() {
                "the other routes are in a lower tier"
            } else {
                "max_steered leaves it no slot"
            };
            Stuck { prefix: entry.prefix, demand_bps: entry.demand, reason: reason.to_owned() }
        });
        DrainRemainder {
            link: link.clone(),
            remaining_bps: staying.iter().fold(0.0, |sum, entry| sum + entry.demand),
            remaining_prefixes: staying.len(),
            largest: largest.collect(),
        }
    }
}
