//! Which routes the operator's `never_steer` and `prefer` settings apply to.

use std::collections::HashMap;

use ipnet::IpNet;

use crate::model::{LinkName, PrefixIndex};
use crate::settings::PlannerSettings;

pub struct SteeringRules {
    never: PrefixIndex,
    /// A listed prefix that is not itself a route travels on the one that covers it, so that one stays put too.
    carriers: PrefixIndex,
    preferring: PrefixIndex,
    preferred: HashMap<IpNet, Vec<LinkName>>,
}

impl SteeringRules {
    pub fn new(settings: &PlannerSettings, routes: &PrefixIndex) -> SteeringRules {
        let carriers = settings.never_steer.iter().filter_map(|&prefix| routes.longest_match(prefix));
        let mut preferred: HashMap<IpNet, Vec<LinkName>> = HashMap::new();
        for rule in &settings.prefer {
            for &prefix in &rule.prefixes {
                preferred.entry(prefix).or_default().extend_from_slice(&rule.links);
            }
        }
        SteeringRules {
            never: PrefixIndex::new(settings.never_steer.clone()),
            carriers: PrefixIndex::new(carriers.map(|id| routes.prefix(id)).collect()),
            preferring: PrefixIndex::new(preferred.keys().copied().collect()),
            preferred,
        }
    }

    pub fn never_steers(&self, route: IpNet) -> bool {
        !self.never.prefixes().is_empty()
            && (self.never.longest_match(route).is_some() || self.carriers.find(route).is_some())
    }

    /// The links of the most specific rule that covers the route.
    pub fn preferred_links(&self, route: IpNet) -> &[LinkName] {
        let rule = self.preferring.longest_match(route).map(|id| self.preferring.prefix(id));
        rule.and_then(|prefix| self.preferred.get(&prefix)).map_or(&[], Vec::as_slice)
    }
}
