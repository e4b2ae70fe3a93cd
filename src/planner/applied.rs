//! How much of a plan each router shows in its feed.

use std::collections::BTreeMap;

use serde::Serialize;

use super::PosedProblem;
use crate::model::Rankings;

/// The label for links that name no router.
const UNNAMED_ROUTER: &str = "";

/// One router's routes to steered prefixes, as far as its feed can show our community.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct RouterUptake {
    pub router: String,
    /// Routes that should carry an addition, or that do.
    pub routes: usize,
    /// Those that carry the right one.
    pub as_planned: usize,
}

/// Routers for which no policy is published are left out.
pub(super) fn applied(posed: &PosedProblem, rankings: &Rankings) -> Vec<RouterUptake> {
    let settings = &posed.settings;
    let mut routers: BTreeMap<&str, (usize, usize)> = BTreeMap::new();
    for (&prefix, ranking) in rankings {
        for offer in posed.decision(prefix).iter().flat_map(|decision| &decision.offers) {
            let link = &settings.links[offer.link.index()];
            let published =
                settings.policies.iter().any(|policy| policy.router.is_none() || policy.router == link.router);
            let planned = if offer.graceful_shutdown { 0 } else { settings.planner.addition(ranking, &link.name) };
            if let Some(seen) = offer.addition.filter(|&seen| published && (seen > 0 || planned > 0)) {
                let (routes, as_planned) = routers.entry(link.router.as_deref().unwrap_or(UNNAMED_ROUTER)).or_default();
                *routes += 1;
                *as_planned += usize::from(seen == planned);
            }
        }
    }
    routers
        .into_iter()
        .map(|(router, (routes, as_planned))| RouterUptake { router: router.into(), routes, as_planned })
        .collect()
}
