//! Following each link's real speed, as when a bundle loses a member.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Controller, Hold, HoldCause};
use crate::demand::QueryKind;
use crate::model::{Bps, LinkName};
use crate::settings::Settings;

/// Members often come straight back. An overload does not wait for this.
const REPLAN_AFTER: Duration = Duration::from_secs(30);
/// A smaller change of speed is rounding, or a radio link's jitter.
const LEAST_CHANGE: f64 = 0.01;

pub(super) struct LinkSpeeds {
    /// As the operator wrote them. The controller's own settings have the real capacities.
    pub configured: Arc<Settings>,
    /// The links that are slower than their `capacity`.
    slowed: BTreeMap<LinkName, Bps>,
    last_change: Option<(Instant, String)>,
}

impl LinkSpeeds {
    pub fn new(configured: Arc<Settings>) -> LinkSpeeds {
        LinkSpeeds { configured, slowed: BTreeMap::new(), last_change: None }
    }
}

impl Controller {
    /// Puts the real speeds into the settings that everything else works from, and scores again at once.
    pub(super) fn follow_speeds(&mut self) {
        let speeds = &mut self.speeds;
        let mut slowed = BTreeMap::new();
        for (link, reading) in speeds.configured.links.iter().zip(&self.inputs.demand.links) {
            let before = speeds.slowed.get(&link.name).map_or(link.capacity.0, |speed| speed.0.min(link.capacity.0));
            let real = reading.speed_bps.map_or(link.capacity.0, |speed| speed.min(link.capacity.0));
            let has_changed = (real / before - 1.0).abs() > LEAST_CHANGE;
            let capacity = if has_changed { real } else { before };
            if capacity < link.capacity.0 {
                slowed.insert(link.name.clone(), Bps(capacity));
            }
            if has_changed {
                let change = format!("the speed of link {} went from {} to {}", link.name, Bps(before), Bps(real));
                tracing::warn!("{change}");
                // The first plan has nothing to wait for.
                speeds.last_change = self.stored.current.is_some().then_some((self.now.instant, change));
            }
        }
        speeds.slowed = slowed;
        let links = speeds.configured.links.iter();
        let capacities: Vec<Bps> = links.map(|link| *speeds.slowed.get(&link.name).unwrap_or(&link.capacity)).collect();
        if !self.settings.links.iter().map(|link| &link.capacity).eq(&capacities) {
            let mut settings = Settings::clone(&speeds.configured);
            settings.links.iter_mut().zip(capacities).for_each(|(link, capacity)| link.capacity = capacity);
            self.settings = Arc::new(settings);
            self.schedule.restart();
        }
    }

    pub(super) fn speed_hold(&self) -> Option<Hold> {
        let (since, change) = self.speeds.last_change.as_ref()?;
        let wait = REPLAN_AFTER.min(self.settings.routes.hold_down);
        (self.now.instant.saturating_duration_since(*since) < wait).then(|| Hold::new(HoldCause::LinkChange, change))
    }

    /// Without counters, speeds are the last that were known. Planning goes on from those after `max_hold`.
    pub(super) fn counters_hold(&self) -> Option<Hold> {
        let query = self.inputs.demand.queries.iter().find(|query| query.kind == QueryKind::Counters)?;
        let is_recent = query.age_seconds < self.settings.demand.max_hold.as_secs_f64();
        let error = query.error.as_ref().filter(|_| is_recent && self.stored.current.is_some())?;
        Some(Hold::new(HoldCause::Counters, format!("the query for link counters failed: {error}")))
    }
}
