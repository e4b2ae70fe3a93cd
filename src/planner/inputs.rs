//! Routes and demand at one instant, with the demand attributed to routes.

use std::sync::Arc;

use ipnet::IpNet;

use super::ObservedDefaults;
use super::outlook::Outlook;
use crate::model::MonthsSoFar;
use crate::routes::RouteSnapshot;

/// How many unrouted prefixes are kept by name.
const UNROUTED_EXAMPLES: usize = 5;

/// The planner's inputs.
pub struct RoutesAndDemand {
    /// Unix seconds; zero until the caller sets it.
    pub taken_at: f64,
    pub routes: RouteSnapshot,
    /// Bit/s for each of the snapshot's prefixes.
    pub demand: Vec<f64>,
    pub unrouted_bps: f64,
    /// The remembered demand, if there is enough to plan on.
    pub outlook: Option<Outlook>,
    /// What this month has brought each contract, where that is known.
    pub months: MonthsSoFar,
    /// The largest rows that no route covers.
    pub unrouted_examples: Vec<IpNet>,
    /// Where flows show that unsteered traffic really leaves.
    pub observed: Arc<ObservedDefaults>,
}

impl RoutesAndDemand {
    /// Gives each rate to the longest route that covers all of it. `unrouted_bps` is what is already known to have none.
    pub fn new(routes: RouteSnapshot, rates: &[(IpNet, f64)], unrouted_bps: f64) -> RoutesAndDemand {
        let index = routes.prefixes();
        let mut demand = vec![0.0; index.prefixes().len()];
        let mut unrouted = Vec::new();
        let loaded = || rates.iter().filter(|(_, rate)| *rate > 0.0);
        for (&(prefix, rate), route) in loaded().zip(index.longest_matches(loaded().map(|&(prefix, _)| prefix))) {
            match route {
                Some(route) => demand[route.index()] += rate,
                None => unrouted.push((prefix, rate)),
            }
        }
        unrouted.sort_by(|a, b| b.1.total_cmp(&a.1));
        RoutesAndDemand {
            taken_at: 0.0,
            routes,
            demand,
            outlook: None,
            months: MonthsSoFar::new(),
            unrouted_bps: unrouted.iter().fold(unrouted_bps, |total, (_, rate)| total + rate),
            unrouted_examples: unrouted.iter().take(UNROUTED_EXAMPLES).map(|&(prefix, _)| prefix).collect(),
            observed: Arc::default(),
        }
    }
}
