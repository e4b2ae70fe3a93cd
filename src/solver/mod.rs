//! Plans and their figures: pure functions of a [`Problem`](crate::model::Problem), with no clock and no async.
//!
//! [`evaluate`] scores a plan, [`greedy`] is the method of Qiu and Gao, [`refine`] searches for a better plan,
//! [`revise`] does so calmly from the plan in force, and [`floors`] says how good any plan could be.
//! [`sampled`] plans for many samples of demand at once.

mod cause;
pub mod coarse;
mod economy;
mod evaluate;
mod file;
mod floor;
mod greedy;
mod lattice;
mod ranking;
mod refine;
mod report;
mod revise;
pub mod sampled;
mod search;
mod split;

pub use cause::Cause;
pub use economy::{EconomyFigures, Shortfall};
pub use evaluate::{evaluate, evaluate_failure, evaluate_pessimistic, moved_share};
pub use file::{FileError, MAX_FILE_BYTES, ProblemFile, read_problem, read_rankings, write_problem};
pub use floor::{Floor, floors, floors_by_capacity};
pub use greedy::greedy;
pub use ranking::{allowed_order, may_overtake};
pub use refine::refine;
pub use report::{EconomyReport, FORMAT_VERSION, PlanReport, ScenarioReport, Summaries};
#[cfg(feature = "internals")]
pub use revise::Revision;
pub use revise::{Calm, repair, revise};
pub use search::Search;
pub use split::{GuessedDemand, guessed_demand};
