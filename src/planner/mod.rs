//! Routes and demand become a problem, and the problem a plan.
//!
//! A [`Survey`] is the inputs at one instant. With a set of usable links it gives a [`Situation`]. [`propose`] finds the
//! next rankings for a situation, and an [`Assessment`] scores any rankings on it. [`LinkService`] decides which links
//! are usable, so that a short failure causes no replan.

mod applied;
mod assessment;
mod beliefs;
mod choices;
mod circumstances;
mod constraints;
mod difference;
mod drain;
mod explain;
mod figures;
mod proposal;
mod question;
mod rules;
mod service;
mod situation;
mod survey;
mod what_if;

pub use assessment::{Assessment, ByPolicy, Live};
pub use beliefs::Beliefs;
pub use circumstances::Circumstances;
pub use difference::Difference;
pub use drain::Remainder;
pub use explain::{Explanation, parse_address};
pub use figures::Figures;
pub use proposal::{Proposal, propose};
pub use question::{Question, failed_links};
pub use service::{LinkService, ServedFamily, Standing, is_available};
pub use situation::{DemandShares, PlanError, Situation, Usable};
pub use survey::Survey;
pub use what_if::{Compared, FurtherFailure, WhatIf};

#[cfg(test)]
mod tests;
