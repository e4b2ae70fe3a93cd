//! Plain data and its invariants: links, prefixes, the problem, its scenarios and a plan.

mod economy;
mod former_link;
mod forwarding;
mod link;
mod observed;
mod outcome;
mod plan;
mod prefix;
mod problem;
mod scenario;
mod tie;
mod units;

pub use economy::{
    Contract, DEFAULT_MAX_UTILIZATION, MAX_UTILIZATIONS, MonthSoFar, MonthsSoFar, Objective, ObjectiveName, Tariff,
};
pub use former_link::FormerLink;
pub use forwarding::{Exits, share_on};
pub use link::{Link, LinkId, LinkName, LinkSet, MAX_LINKS};
pub use observed::ObservedExits;
pub use outcome::{Balance, Evaluation, Outcome, Summary};
pub use plan::{Plan, Ranking, Rankings};
pub use prefix::{Family, PrefixId, PrefixIndex, canonical_prefix};
pub use problem::{Network, PrefixEntry, Problem, ProblemBuilder, ProblemError, RiskGroup};
pub use scenario::{MAX_SCENARIOS, scenarios};
pub use tie::{Division, Multipath, Portion, ShareSource, TieMark, TiedRouter, TrafficShare, first_split};
pub use units::Bps;
