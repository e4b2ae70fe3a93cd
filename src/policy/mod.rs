//! From a plan to text for each router, and from that text to a policy in force.
//!
//! [`formats`] are pure functions of a [`layout::Layout`]. The [`Publisher`] gives each target a [`worker`], which
//! decides when to act; an [`attempt`] writes, checks and applies, and undoes its write if either command fails.

mod attempt;
mod birdc;
mod command;
mod file;
mod formats;
mod layout;
mod publisher;
mod saving;
mod target;
mod worker;

pub use publisher::{Publication, Publisher, TargetStatus};
pub use target::{check_targets, policy_warnings};
