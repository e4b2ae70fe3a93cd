//! Which of the flows' observations say something about BGP's default.
//!
//! Flows show where traffic left, which is its default only if it was not steered and no link was away.

use std::collections::HashMap;
use std::time::Instant;

use ipnet::IpNet;

use crate::demand::DemandSnapshot;
use crate::model::{LinkId, LinkName, LinkSet, ObservedExits, Rankings};

/// The links that each prefix was last seen to take unaided, by their ids in the settings.
#[derive(Clone, Debug, Default)]
pub struct ObservedDefaults {
    exits: HashMap<IpNet, ObservedExits>,
    /// What the ids mean.
    names: Vec<LinkName>,
    /// The links that had routes at the time.
    present: LinkSet,
    /// Lately steered prefixes, and when each was first found released.
    steered: HashMap<IpNet, Option<Instant>>,
}

/// The state of the links when flows are read.
pub struct LinkConditions {
    /// All links of the settings.
    pub names: Vec<LinkName>,
    /// Those with routes.
    pub present: LinkSet,
    /// When one last failed or returned.
    pub disturbed: Option<Instant>,
}

impl ObservedDefaults {
    /// Takes in what flows have lately shown.
    pub fn update(&mut self, demand: &DemandSnapshot, steered: &Rankings, links: LinkConditions, now: Instant) {
        self.renumber(links.names);
        let is_recent = |then: Instant| now.saturating_duration_since(then) <= demand.observed_over;
        self.steered.retain(|_, released| is_recent(*released.get_or_insert(now)));
        self.steered.extend(steered.keys().map(|&prefix| (prefix, None)));
        if !links.disturbed.is_some_and(is_recent) {
            self.present = links.present;
            self.exits.retain(|prefix, _| self.steered.contains_key(prefix));
            self.exits.extend(demand.observed.iter().filter(|(prefix, _)| !self.steered.contains_key(prefix)).cloned());
        }
    }

    /// Follows a reload that changes the list of links.
    fn renumber(&mut self, names: Vec<LinkName>) {
        if names == self.names {
            return;
        }
        let find = |name: &LinkName| LinkId::first(names.len()).find(|id| names[id.index()] == *name);
        let new_ids: Vec<Option<LinkId>> = self.names.iter().map(find).collect();
        let new_id = |link: LinkId| *new_ids.get(link.index())?;
        for exits in self.exits.values_mut() {
            exits.shares = exits.shares.iter().filter_map(|&(link, share)| Some((new_id(link)?, share))).collect();
        }
        self.present = self.present.iter().filter_map(new_id).collect();
        self.names = names;
    }

    pub(super) fn get(&self, prefix: IpNet) -> Option<&ObservedExits> {
        self.exits.get(&prefix)
    }

    pub(super) fn prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.exits.keys().copied()
    }

    /// Whether what is known of the prefix dates from before it was steered.
    pub(super) fn is_remembered(&self, prefix: IpNet) -> bool {
        self.steered.contains_key(&prefix)
    }

    /// Whether the link could have been chosen when the flows were seen.
    pub(super) fn was_present(&self, link: LinkId) -> bool {
        self.present.contains(link)
    }

    /// What flows would leave behind that had shown this, with all `links` up.
    #[cfg(test)]
    pub(super) fn showing(observed: Vec<(IpNet, ObservedExits)>, links: LinkSet) -> ObservedDefaults {
        ObservedDefaults { exits: observed.into_iter().collect(), present: links, ..ObservedDefaults::default() }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn our_own_steering_and_failures_are_not_mistaken_for_the_default() {
        let prefix: IpNet = "192.0.2.0/24".parse().unwrap();
        let (steered, unsteered) = (Rankings::from([(prefix, vec!["c".into()])]), Rankings::new());
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut defaults = ObservedDefaults::default();
        let mut see = |link: char, names: &str, steered, disturbed, now| {
            let id = LinkId(names.find(link).unwrap() as u8);
            let observed = vec![(prefix, ObservedExits { shares: [(id, 1.0)].into_iter().collect(), records: 9 })];
            let demand = DemandSnapshot { observed, observed_over: Duration::from_secs(60), ..Default::default() };
            let all = names.chars().map(|name| name.to_string().into()).collect();
            defaults.update(&demand, steered, LinkConditions { names: all, present: LinkSet::EMPTY, disturbed }, now);
            names.chars().nth(defaults.get(prefix).unwrap().clear_winner().unwrap().index()).unwrap()
        };
        assert_eq!(see('b', "abc", &unsteered, None, at(0)), 'b');
        assert_eq!(see('c', "abc", &steered, None, at(100)), 'b');
        assert_eq!(see('c', "bca", &steered, None, at(150)), 'b', "a reload has reordered the links");
        assert_eq!(see('c', "abc", &unsteered, None, at(200)), 'b', "the window still holds steered traffic");
        assert_eq!(see('a', "abc", &unsteered, Some(at(290)), at(300)), 'b');
        assert_eq!(see('a', "abc", &unsteered, Some(at(290)), at(400)), 'a');
    }
}
