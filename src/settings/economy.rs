//! The economy objective's limits, and how far spill lifts a route.
//!
//! A ranking says by itself what it spills: each link in it is lifted to the highest `local_pref` of those named after
//! it. So a stored plan means the same whenever it is published, and no route gets above the links' own bands.

use std::collections::BTreeSet;

use super::error::{SettingsFault, ensure};
use super::{LinkSettings, Settings};
use crate::model::{LinkName, MAX_UTILIZATIONS};

/// Each band adds lists to the policies of the links below it.
const MAX_BANDS: usize = 16;

impl Settings {
    /// What a policy adds to `link`'s route beyond its rank's addition, when `passed` follow it in a ranking.
    pub fn lift(&self, link: &LinkSettings, passed: &[LinkName]) -> u32 {
        if !self.may_lift(link) {
            return 0;
        }
        let higher =
            self.links.iter().filter(|other| other.local_pref > link.local_pref && passed.contains(&other.name));
        higher.map(|other| other.local_pref - link.local_pref).max().unwrap_or(0)
    }

    /// Every lift that the link may get, the highest first.
    pub fn lifts(&self, link: &LinkSettings) -> Vec<u32> {
        let higher = self.bands().into_iter().rev().filter(|&band| self.may_lift(link) && band > link.local_pref);
        higher.map(|band| band - link.local_pref).collect()
    }

    fn may_lift(&self, link: &LinkSettings) -> bool {
        self.planner.objective().may_spill() && !link.last_resort
    }

    fn bands(&self) -> BTreeSet<u32> {
        self.links.iter().map(|link| link.local_pref).collect()
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsFault> {
    let advice = "it must be a share from 0.01 to 1, like 0.9 for 90%";
    ensure(MAX_UTILIZATIONS.contains(&settings.planner.max_utilization), "planner.max_utilization", advice)?;
    for (position, link) in settings.links.iter().enumerate() {
        let is_share = link.max_utilization.is_none_or(|share| MAX_UTILIZATIONS.contains(&share));
        ensure(is_share, format!("links[{position}].max_utilization"), advice)?;
    }
    let bands = settings.bands().len();
    let advice = format!("the links have {bands} different values of local_pref; with spill the limit is {MAX_BANDS}");
    ensure(bands <= MAX_BANDS || !settings.planner.objective().may_spill(), "planner.spill", advice)
}
