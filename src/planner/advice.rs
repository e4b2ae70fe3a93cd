//! How much growth is left before a failure overloads a link, and which one upgrade buys the most.
//!
//! The floor is cheap to work out, so it picks the upgrades that are worth a look. A new plan for each then decides.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::outlook::RememberedDemand;
use super::what_if::supposed_settings;
use super::{OperatingState, PlanError, PosedProblem, ScoredPlan, WhatIfQuestion, propose};
use crate::demand::history::WeightedPeriod;
use crate::model::{Evaluation, Link, LinkId, LinkName, LinkSet, Problem};
use crate::solver::{evaluate, floors_by_capacity};

/// Advice is given for up to this many failed links.
const MOST_FAILURES: usize = 2;
/// The sizes that are tried, as multiples of a link's capacity.
const SIZES: [f64; 7] = [1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 10.0];
/// An upgrade is the smallest that gives this share of what the largest would.
const ENOUGH: f64 = 0.9;
/// One that lowers ω by a smaller share is not worth naming.
const LEAST_GAIN: f64 = 0.02;
/// So many links are tried by the floor, the fullest first, and so many of those get a new plan.
const LINKS_BY_FLOOR: usize = 12;
const LINKS_BY_PLAN: usize = 2;
/// The daemon would get to its new plan in several cycles.
const REPLANS: usize = 3;
/// The share of the room below the limits that a plan of whole prefixes can be expected to use.
const NEARLY_ALL: f64 = 0.95;

#[derive(Debug, Serialize, Deserialize)]
pub struct Advice {
    /// The figures are for the busy time of the remembered days, or for the present demand where that is worse.
    pub has_history: bool,
    /// With no failure, with up to one failed link, and with up to two.
    pub headroom: Vec<Headroom>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Headroom {
    pub failures: usize,
    /// The start of the period that sets the limit, in Unix seconds; none if the present demand does.
    pub busy_at: Option<f64>,
    pub demand_bps: f64,
    /// Under today's plan, the link that fills first, and the links that are down when it does.
    pub link: LinkName,
    pub failed: Vec<LinkName>,
    pub growth: GrowthLeft,
    pub upgrade: Option<Upgrade>,
}

/// The share by which all demand may grow before a link is full. It is negative if one is overloaded already.
#[derive(Debug, Serialize, Deserialize)]
pub struct GrowthLeft {
    pub default: f64,
    pub robust: f64,
    pub replanned: f64,
    /// No plan does better.
    pub floor: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Upgrade {
    pub link: LinkName,
    pub from_bps: f64,
    pub to_bps: f64,
    /// The growth left after it, with a new plan.
    pub growth: f64,
}

impl Advice {
    /// There is no headroom to tell of while no traffic leaves by a link.
    pub fn new(scored: &ScoredPlan, now: &OperatingState) -> Result<Advice, PlanError> {
        let problem = &scored.posed.problem;
        let most_failures = problem.network().max_failures.min(MOST_FAILURES).min(problem.links().len() - 1);
        let (has_history, highest) = (scored.busy_time.is_some(), highest_omega(scored, most_failures));
        if !highest.is_normal() {
            return Ok(Advice { has_history, headroom: Vec::new() });
        }
        let mut adviser = Adviser { scored, now, growth: 1.0 / highest, balanced: None };
        if !problem.network().objective.is_economy() {
            adviser.balanced = Some(adviser.replan(None, adviser.growth)?);
        }
        let headroom = (0..=most_failures).map(|failures| adviser.headroom(failures));
        Ok(Advice { has_history, headroom: headroom.collect::<Result<_, _>>()? })
    }
}

struct Adviser<'a> {
    scored: &'a ScoredPlan,
    now: &'a OperatingState,
    /// The factor by which demand has grown when a link is just full under today's plan.
    growth: f64,
    /// The new plan for that demand, for any number of failures. There is none under the economy objective.
    balanced: Option<ScoredPlan>,
}

impl Adviser<'_> {
    fn headroom(&self, failures: usize) -> Result<Headroom, PlanError> {
        let scored = self.scored;
        let busiest = self.busiest_demand(failures)?;
        let problem = busiest.as_ref().map_or(&scored.posed.problem, |(_, problem)| problem);
        let fullest = fullest_links(problem, &evaluate(problem, &scored.plan), failures);
        let floors = floors_by_capacity(problem);
        let floor_with = |links: &[Link]| {
            let floors = floors(links).into_iter().zip(problem.scenarios());
            floors
                .filter(|(_, failed)| failed.len() <= failures)
                .map(|(floor, _)| floor.balance.omega)
                .fold(0.0, f64::max)
        };
        let (today, floor) = (highest_omega(scored, failures), floor_with(problem.links()));
        let without_upgrade = today.min(self.omega_after_replan(None, floor, failures)?);

        let tried = fullest.iter().take(if failures == 0 { 0 } else { LINKS_BY_FLOOR });
        let mut candidates: Vec<_> =
            tried.map(|&(link, _)| smallest_sufficient(problem, link, floor, floor_with)).collect();
        candidates.sort_by(|a, b| a.floor.total_cmp(&b.floor));
        candidates.retain(|candidate| candidate.floor < without_upgrade * (1.0 - LEAST_GAIN));
        let (mut lowest, mut upgrade) = (without_upgrade * (1.0 - LEAST_GAIN), None);
        for CandidateUpgrade { link, to_bps, floor } in candidates.into_iter().take(LINKS_BY_PLAN) {
            let Link { name, capacity, .. } = &problem.links()[link.index()];
            let omega = self.omega_after_replan(Some((name, to_bps)), floor, failures)?;
            if omega < lowest {
                (lowest, upgrade) = (
                    omega,
                    Some(Upgrade { link: name.clone(), from_bps: *capacity, to_bps, growth: growth_left(omega) }),
                );
            }
        }

        let default_peak = scored.busy_time.as_ref().and_then(|busy| busy.omegas.default.peak(failures));
        let default = present_omega(problem, &scored.evaluations.default, failures)
            .max(default_peak.map_or(0.0, |peak| peak.omega));
        let (link, failed) = fullest[0];
        Ok(Headroom {
            failures,
            busy_at: busiest.as_ref().map(|&(start, _)| start),
            demand_bps: problem.total_demand(),
            link: problem.links()[link.index()].name.clone(),
            failed: problem.network().names(failed.iter()),
            growth: GrowthLeft {
                default: growth_left(default),
                robust: growth_left(today),
                replanned: growth_left(without_upgrade),
                floor: growth_left(floor.min(without_upgrade)),
            },
            upgrade,
        })
    }

    /// The start of the busy period and the problem with its demand, if that is worse than the present.
    fn busiest_demand(&self, failures: usize) -> Result<Option<(f64, Problem)>, PlanError> {
        let ScoredPlan { posed, busy_time, evaluations, .. } = self.scored;
        let Some((busy, remembered)) = busy_time.as_ref().zip(RememberedDemand::new(posed, &posed.problem)) else {
            return Ok(None);
        };
        let present = present_omega(&posed.problem, &evaluations.robust, failures);
        let Some(peak) = busy.omegas.robust.peak(failures).filter(|peak| peak.omega > present) else { return Ok(None) };
        let period = busy.periods[peak.position];
        let problem =
            remembered.as_recorded(&[WeightedPeriod { period, weight: 1.0 }]).expected_problem(&posed.problem)?;
        Ok(Some((busy.starts[peak.position], problem)))
    }

    /// A new plan's worst ω, scaled back to today's demand. `floor` is the least that it can be.
    fn omega_after_replan(
        &self,
        upgrade: Option<(&LinkName, f64)>,
        floor: f64,
        failures: usize,
    ) -> Result<f64, PlanError> {
        let omega = |plan: &ScoredPlan, growth: f64| highest_omega(plan, failures) / growth;
        let growth = match (&self.balanced, upgrade) {
            (Some(balanced), None) => return Ok(omega(balanced, self.growth)),
            // Economy fills cheap links to their limits however much room the others have. So only demand that needs
            // nearly all the room shows how much there is.
            (None, _) if floor.is_normal() => NEARLY_ALL * self.scored.posed.settings.planner.max_utilization / floor,
            _ => self.growth,
        };
        Ok(omega(&self.replan(upgrade, growth)?, growth))
    }

    /// The plan that the daemon would settle on after this growth, and after an upgrade.
    fn replan(&self, upgrade: Option<(&LinkName, f64)>, growth: f64) -> Result<ScoredPlan, PlanError> {
        let ScoredPlan { posed, rankings, .. } = self.scored;
        let upgraded = upgrade.and_then(|(name, capacity)| Some((posed.settings.find_link(name).ok()?, capacity)));
        let capacities = upgraded.into_iter().collect();
        let question = WhatIfQuestion { failed: LinkSet::EMPTY, capacities, growth, replan: true };
        let settings = Arc::new(supposed_settings(&posed.settings, &question));
        let supposed = PosedProblem::new(settings, posed.inputs.clone(), posed.usable, rankings)?;
        let mut rankings = rankings.clone();
        // Economy needs a plan for each question, and its first already meets the limits if any does.
        let replans = if supposed.problem.network().objective.is_economy() { 1 } else { REPLANS };
        for _ in 0..replans {
            let next = propose(&supposed, Some(&rankings), &self.now.drained)?.rankings;
            if std::mem::replace(&mut rankings, next) == rankings {
                break;
            }
        }
        Ok(ScoredPlan::new(Arc::new(supposed), rankings).at_busy_time())
    }
}

struct CandidateUpgrade {
    link: LinkId,
    to_bps: f64,
    floor: f64,
}

/// The size for a link beyond which the floor hardly falls. A link that does not set the floor is doubled, since a
/// plan that moves whole prefixes may gain from it all the same.
fn smallest_sufficient(
    problem: &Problem,
    link: LinkId,
    floor: f64,
    floor_with: impl Fn(&[Link]) -> f64,
) -> CandidateUpgrade {
    let at_size = |size: f64| {
        let mut links = problem.links().to_vec();
        links[link.index()].capacity *= size;
        CandidateUpgrade { link, to_bps: links[link.index()].capacity, floor: floor_with(&links) }
    };
    let most_gain = floor - at_size(SIZES[SIZES.len() - 1]).floor;
    if most_gain < floor * LEAST_GAIN {
        return CandidateUpgrade { link, to_bps: problem.links()[link.index()].capacity * 2.0, floor };
    }
    let too_small = SIZES.partition_point(|&size| floor - at_size(size).floor < most_gain * ENOUGH);
    at_size(SIZES[too_small.min(SIZES.len() - 1)])
}

/// Every link, the fullest first, each with the failure that fills it most.
fn fullest_links(problem: &Problem, evaluation: &Evaluation, failures: usize) -> Vec<(LinkId, LinkSet)> {
    let worst_of = |link: LinkId| {
        let outcomes =
            problem.scenarios().iter().zip(&evaluation.outcomes).filter(|(failed, _)| failed.len() <= failures);
        let utilizations = outcomes
            .map(|(&failed, outcome)| (outcome.loads[link.index()] / problem.links()[link.index()].capacity, failed));
        let (utilization, failed) =
            utilizations.fold((0.0, LinkSet::EMPTY), |worst, next| if next.0 > worst.0 { next } else { worst });
        (utilization, link, failed)
    };
    let mut links: Vec<_> = LinkId::first(problem.links().len()).map(worst_of).collect();
    links.sort_by(|a, b| b.0.total_cmp(&a.0));
    links.into_iter().map(|(_, link, failed)| (link, failed)).collect()
}

/// The plan's worst ω with up to this many failed links, now or at the busy time.
fn highest_omega(scored: &ScoredPlan, failures: usize) -> f64 {
    let peak = scored.busy_time.as_ref().and_then(|busy| busy.omegas.robust.peak(failures));
    present_omega(&scored.posed.problem, &scored.evaluations.robust, failures).max(peak.map_or(0.0, |peak| peak.omega))
}

fn present_omega(problem: &Problem, evaluation: &Evaluation, failures: usize) -> f64 {
    let outcomes = problem.scenarios().iter().zip(&evaluation.outcomes).filter(|(failed, _)| failed.len() <= failures);
    outcomes.map(|(_, outcome)| outcome.balance.omega).fold(0.0, f64::max)
}

fn growth_left(omega: f64) -> f64 {
    1.0 / omega.max(f64::MIN_POSITIVE) - 1.0
}
