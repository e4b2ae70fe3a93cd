//! Why a scenario is as bad as it is.

use std::cmp::Reverse;
use std::fmt;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Floor;
use super::economy::excess_in;
use super::ranking::{forwarding_order, forwarding_tiers};
use crate::model::{LinkId, LinkName, LinkSet, Outcome, Plan, PrefixId, Problem};

/// A bound that comes to this share of ω explains it.
const EXPLAINS: f64 = 0.95;
/// How many of the prefixes that weigh most on a link are tried as the one too large to place.
const SUSPECTS: usize = 256;
/// How many links a sentence names.
const NAMED: usize = 6;

/// What keeps a scenario's ω from being lower. Each `utilization` is a level that no plan can go below.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Cause {
    /// The live links together are this full.
    Capacity { utilization: f64 },
    /// Traffic with no other way out fills these links.
    Bottleneck { links: Vec<LinkName>, utilization: f64 },
    /// One prefix alone fills the largest link that it may use.
    LargePrefix { prefix: IpNet, link: LinkName, utilization: f64 },
    /// Every steering slot is taken.
    SteeringLimit { max_steered: usize, utilization: f64 },
    /// Prefixes move whole, and one ranking serves every scenario.
    Compromise { utilization: f64 },
    /// No link passes its limit, and the economy objective asks no more.
    WithinLimits { utilization: f64 },
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = |utilization: &f64| format!("{:.0}%", utilization * 100.0);
        match self {
            Cause::Capacity { utilization } => write!(f, "The live links together are {} full.", percent(utilization)),
            Cause::Bottleneck { links, utilization } => {
                let mut names = links[..links.len().min(NAMED)].join(", ");
                if links.len() > NAMED {
                    names += &format!(" and {} more", links.len() - NAMED);
                }
                write!(f, "Traffic with no other way out fills {names} to {}.", percent(utilization))
            }
            Cause::LargePrefix { prefix, link, utilization } => {
                write!(f, "{prefix} alone fills {link}, the largest link it may use, to {}.", percent(utilization))
            }
            Cause::SteeringLimit { max_steered, utilization } => {
                write!(
                    f,
                    "Every steering slot is taken (max_steered = {max_steered}); the best possible is {}.",
                    percent(utilization)
                )
            }
            Cause::WithinLimits { .. } => write!(f, "Every link is within its max_utilization."),
            Cause::Compromise { utilization } => write!(
                f,
                "Prefixes move whole and one ranking serves every scenario; the best possible is {}.",
                percent(utilization)
            ),
        }
    }
}

/// Finds the causes of one plan's scenarios.
pub struct Diagnosis<'a> {
    problem: &'a Problem,
    /// Prefixes with the utilisation that each would cause on its smallest link, highest first.
    suspects: Vec<(f64, PrefixId)>,
    exhausted_limit: Option<usize>,
}

impl<'a> Diagnosis<'a> {
    pub fn new(problem: &'a Problem, plan: &Plan) -> Diagnosis<'a> {
        let unsteered = Plan::default();
        let weigh = |id, demand: f64| {
            let capacities =
                forwarding_order(problem, &unsteered, id).map(|link| problem.links()[link.index()].capacity);
            (demand / capacities.fold(f64::INFINITY, f64::min), id)
        };
        let moves_whole = |id| !problem.may_split(id) || !plan.ranking(id).is_empty();
        let loaded = problem.entries().filter(|&(id, entry)| entry.demand > 0.0 && moves_whole(id));
        let heaviest_first = |&(weight, id): &(f64, PrefixId)| (Reverse(weight.to_bits()), id);
        let smallest_link = problem.links().iter().map(|link| link.capacity).fold(f64::INFINITY, f64::min);
        let (mut suspects, mut weight_to_beat) = (Vec::new(), 0.0);
        for (id, entry) in loaded {
            // Most prefixes are too small to be worth weighing, even on the smallest link.
            if entry.demand / smallest_link >= weight_to_beat {
                suspects.push(weigh(id, entry.demand));
            }
            if suspects.len() == 2 * SUSPECTS {
                weight_to_beat = suspects.select_nth_unstable_by_key(SUSPECTS, heaviest_first).1.0;
                suspects.truncate(SUSPECTS);
            }
        }
        suspects.sort_unstable_by_key(heaviest_first);
        suspects.truncate(SUSPECTS);
        let slots = plan.rankings.keys().filter(|&&id| !problem.entry(id).reserved).count();
        Diagnosis { problem, suspects, exhausted_limit: problem.network().max_steered.filter(|&limit| slots >= limit) }
    }

    pub fn cause(&self, failed: LinkSet, outcome: &Outcome, floor: &Floor) -> Cause {
        let (network, utilization) = (self.problem.network(), floor.balance.omega);
        let omega = outcome.balance.omega;
        if network.objective.is_economy() && excess_in(&network.links, &outcome.loads) == 0.0 {
            Cause::WithinLimits { utilization }
        } else if let Some(cause) = self.large_prefix(failed, utilization.max(omega * EXPLAINS)) {
            cause
        } else if utilization < omega * EXPLAINS {
            match self.exhausted_limit {
                Some(max_steered) => Cause::SteeringLimit { max_steered, utilization },
                None => Cause::Compromise { utilization },
            }
        } else if floor.bottleneck.len() + failed.len() == network.links.len() {
            Cause::Capacity { utilization }
        } else {
            Cause::Bottleneck { links: network.names(floor.bottleneck.iter()), utilization }
        }
    }

    /// The prefix that fills its largest usable link the most, if that is beyond `threshold`.
    fn large_prefix(&self, failed: LinkSet, mut threshold: f64) -> Option<Cause> {
        let capacity = |link: &LinkId| self.problem.links()[link.index()].capacity;
        let largest_live = |tier: &[LinkId]| {
            tier.iter()
                .copied()
                .filter(|&link| !failed.contains(link))
                .max_by(|a, b| capacity(a).total_cmp(&capacity(b)))
        };
        let mut found = None;
        for &(at_most, id) in &self.suspects {
            if at_most <= threshold {
                break;
            }
            let Some(link) = forwarding_tiers(self.problem, id).find_map(largest_live) else { continue };
            let entry = self.problem.entry(id);
            let utilization = entry.demand / capacity(&link);
            if utilization > threshold {
                threshold = utilization;
                let link = self.problem.links()[link.index()].name.clone();
                found = Some(Cause::LargePrefix { prefix: entry.prefix, link, utilization });
            }
        }
        found
    }
}
