//! Which of the flows' observations say something about BGP's default.
//!
//! Flows show where traffic left, which is its default only if it was not steered and no link was away.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use ipnet::IpNet;

use crate::model::{LinkName, Rankings};

/// The link that each prefix was last seen to take unaided.
#[derive(Clone, Debug, Default)]
pub struct ObservedDefaults {
    links: HashMap<IpNet, LinkName>,
    /// Lately steered prefixes, and when each was first found released.
    steered: HashMap<IpNet, Option<Instant>>,
}

impl ObservedDefaults {
    /// Takes in what flows showed over the last `window`. `disturbed` is when a link last failed or returned.
    pub fn update(
        &mut self,
        observed: impl IntoIterator<Item = (IpNet, LinkName)>,
        window: Duration,
        steered: &Rankings,
        disturbed: Option<Instant>,
        now: Instant,
    ) -> &HashMap<IpNet, LinkName> {
        let is_recent = |then: Instant| now.saturating_duration_since(then) <= window;
        self.steered.retain(|_, released| is_recent(*released.get_or_insert(now)));
        self.steered.extend(steered.keys().map(|&prefix| (prefix, None)));
        if !disturbed.is_some_and(is_recent) {
            self.links.retain(|prefix, _| self.steered.contains_key(prefix));
            self.links.extend(observed.into_iter().filter(|(prefix, _)| !self.steered.contains_key(prefix)));
        }
        &self.links
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_own_steering_and_failures_are_not_mistaken_for_the_default() {
        let prefix: IpNet = "192.0.2.0/24".parse().unwrap();
        let (steered, unsteered) = (Rankings::from([(prefix, vec!["c".into()])]), Rankings::new());
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut observed_defaults = ObservedDefaults::default();
        let mut see = |link: &str, steered, disturbed, now| {
            observed_defaults.update([(prefix, link.into())], Duration::from_secs(60), steered, disturbed, now)[&prefix]
                .to_string()
        };
        assert_eq!(see("b", &unsteered, None, at(0)), "b");
        assert_eq!(see("c", &steered, None, at(100)), "b");
        assert_eq!(see("c", &unsteered, None, at(200)), "b", "the window still holds steered traffic");
        assert_eq!(see("a", &unsteered, Some(at(290)), at(300)), "b");
        assert_eq!(see("a", &unsteered, Some(at(290)), at(400)), "a");
    }
}
