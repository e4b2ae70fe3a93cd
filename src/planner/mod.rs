//! Routes and demand become a problem, and the problem a plan.
//!
//! [`RoutesAndDemand`] are the inputs at one instant. With a set of usable links they give a [`PosedProblem`].
//! [`propose`] finds the next rankings for it, and a [`ScoredPlan`] holds the figures of any rankings on it.
//! [`LinkService`] decides which links are usable, so that a short failure causes no replan.

mod actual;
mod advice;
mod busy_time;
mod constraints;
mod difference;
mod drain;
mod explain;
mod explain_ties;
mod figures;
mod guess;
mod inputs;
mod large_ties;
mod link_order;
mod observed_defaults;
mod observed_ties;
mod operating_state;
mod outlook;
mod posed;
mod probe;
mod proposal;
mod question;
mod relief;
mod review;
mod routers;
mod rules;
mod scored;
mod service;
mod settling;
mod slots;
mod spill;
mod transition;
mod what_if;

pub use actual::{Delivered, PolicyLoss, RouterUptake};
pub use advice::{Advice, GrowthLeft, Headroom, Upgrade};
pub use busy_time::BusyTime;
pub use difference::PlanDifference;
pub use drain::DrainRemainder;
pub use explain::{Explanation, parse_address};
pub use figures::Figures;
pub use guess::{GuessSummary, TieGuess};
pub use inputs::RoutesAndDemand;
pub use observed_defaults::{LinkConditions, ObservedDefaults};
pub use operating_state::OperatingState;
pub use posed::{DemandShares, LinksByFamily, PlanError, PosedProblem};
pub use probe::{HookReport, Probe};
pub use proposal::{Proposal, propose};
pub use question::{WhatIfQuestion, failed_links};
pub use relief::{ReliefScope, relieve};
pub use review::Review;
pub use scored::{ByPolicy, LiveLoads, ScoredPlan};
pub use service::{LinkService, ServedFamily, ServiceState, is_available};
pub use transition::{NextStep, RouterHoldings, next_step};
pub use what_if::{Compared, FurtherFailure, WhatIf};

#[cfg(test)]
mod spill_tests;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod tie_tests;
