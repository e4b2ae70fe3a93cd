//! What keeps figures that look safe from being believed.

use crate::controller::{ControllerView, LinkView};
use crate::model::Bps;
use crate::planner::ScoredPlan;
use crate::text::percent;

/// A link that is measured at this share of its capacity may be dropping traffic, which counters do not count.
const FULL: f64 = 0.95;
/// A measurement may exceed the prediction by this share of the capacity through noise alone.
const NOISE: f64 = 0.05;
/// More of the demand than this may load the links by a route that no feed shows, such as a static default.
const TOLERATED_UNROUTED_SHARE: f64 = 0.05;

pub(super) struct Misgiving {
    /// A clause for the headline.
    pub what: String,
    /// A sentence that leads into the verdict's detail.
    pub advice: String,
}

impl Misgiving {
    /// The first reason to doubt that scenarios with up to this many `failures` are safe.
    pub fn find(view: &ControllerView, scored: &ScoredPlan, failures: usize) -> Option<Misgiving> {
        assumed_local_pref(view)
            .or_else(|| view.links.iter().find_map(|link| unexplained_load(view, scored, link, failures)))
            .or_else(|| unrouted_demand(scored))
            .or_else(|| captured_demand(view, scored))
    }
}

/// A wrong guess puts a link in the wrong tier, and then any figure can be wrong.
fn assumed_local_pref(view: &ControllerView) -> Option<Misgiving> {
    let links = &view.routes.assumed_local_pref;
    (!links.is_empty()).then(|| Misgiving {
        what: "local preference is only assumed".to_owned(),
        advice: format!("Check `local_pref` on {}. If it is right:", links.join(", ")),
    })
}

/// Traffic that a link is measured to carry beyond the prediction, if that fills it now or would after a failure.
fn unexplained_load(view: &ControllerView, scored: &ScoredPlan, link: &LinkView, failures: usize) -> Option<Misgiving> {
    let (measured, predicted) = (link.measured_utilization?, link.actual_utilization?);
    let (problem, unexplained) = (&scored.posed.problem, measured - predicted);
    let position = problem.network().link_id(&link.name)?.index();
    let outcomes = problem.scenarios().iter().zip(&scored.actual().outcomes);
    let loads = outcomes.filter(|(failed, _)| failed.len() <= failures).map(|(_, outcome)| outcome.loads[position]);
    let at_worst = loads.fold(0.0, f64::max) / link.capacity_bps + unexplained;
    let is_full = measured > 1.0 || measured >= FULL && unexplained > NOISE;
    // For a while after traffic has moved, measurements still show where it was.
    let would_overload = view.is_steady && unexplained > NOISE && at_worst > 1.0;
    (is_full || would_overload).then(|| Misgiving {
        what: format!("{} is measured at {}, but predicted at {}", link.name, percent(measured), percent(predicted)),
        advice: "Unless traffic has just moved, check the demand and the policy's hooks. As predicted:".to_owned(),
    })
}

fn unrouted_demand(scored: &ScoredPlan) -> Option<Misgiving> {
    let shares = scored.posed.shares;
    let all_bps = shares.routed_bps + shares.not_egress_bps + shares.unrouted_bps;
    (shares.unrouted_bps > all_bps * TOLERATED_UNROUTED_SHARE).then(|| Misgiving {
        what: format!("{} of demand has no route", Bps(shares.unrouted_bps)),
        advice: "Check that the feeds have every table, and that the demand is outbound only. Without it:".to_owned(),
    })
}

fn captured_demand(view: &ControllerView, scored: &ScoredPlan) -> Option<Misgiving> {
    let may_capture = scored.posed.shares.not_egress_bps > 0.0 && !view.settings.policies.is_empty();
    let captured = may_capture.then(|| scored.posed.captured_demand(&scored.rankings)).filter(|&bps| bps > 0.0)?;
    Some(Misgiving {
        what: format!("the plan takes {} from a neighbour on no link", Bps(captured)),
        advice: "Put that neighbour on a link, or let a new plan be made. Without that traffic:".to_owned(),
    })
}
