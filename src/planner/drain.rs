//! What a drain could not move, and why.

use std::collections::BTreeSet;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Assessment;
use crate::model::LinkName;

const LISTED: usize = 20;

/// The traffic that still leaves by a drained link.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Remainder {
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

impl Remainder {
    pub fn on(link: &LinkName, drained: &BTreeSet<LinkName>, assessment: &Assessment) -> Remainder {
        let situation = &assessment.situation;
        let (link_id, drained) = (situation.problem.network().link_id(link), assessment.link_set(drained));
        let mut staying: Vec<_> = (situation.problem.entries())
            .filter(|(id, entry)| entry.demand > 0.0 && assessment.plan.first_choice(*id, entry) == link_id)
            .map(|(_, entry)| entry)
            .collect();
        staying.sort_by(|a, b| b.demand.total_cmp(&a.demand));
        let largest = staying.iter().take(LISTED).map(|entry| {
            let reason = if entry.default.iter().all(|&link| drained.contains(link)) {
                "no other link has a route"
            } else if situation.rules.never_steers(entry.prefix) {
                "it is listed in never_steer"
            } else if entry.tiers().take(1).flatten().all(|&link| drained.contains(link)) {
                "the other routes are in a lower tier"
            } else {
                "max_steered leaves it no slot"
            };
            Stuck { prefix: entry.prefix, demand_bps: entry.demand, reason: reason.to_owned() }
        });
        Remainder {
            link: link.clone(),
            remaining_bps: staying.iter().fold(0.0, |sum, entry| sum + entry.demand),
            remaining_prefixes: staying.len(),
            largest: largest.collect(),
        }
    }
}
