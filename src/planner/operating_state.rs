//! What an answer must know beyond a scored plan.

use std::collections::BTreeSet;

use crate::model::LinkName;

/// The daemon's state at the time of a question. The default is a plan made just now, with nothing amiss.
#[derive(Clone, Debug, Default)]
pub struct OperatingState {
    pub drained: BTreeSet<LinkName>,
    /// Links with no routes now. The scored plan may be older, and still have them.
    pub down: BTreeSet<LinkName>,
    /// Why the plan is not being revised.
    pub hold: Option<String>,
}
