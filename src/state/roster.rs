//! Which link is which, across changes of the settings.
//!
//! Plans and drains know a link by its name, but what makes it that link is its neighbours. So a link whose name
//! changes keeps its rankings and its drain.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{PlanRecord, StoredState};
use crate::model::{FormerLink, LinkName, MAX_LINKS, Rankings};
use crate::settings::{LinkIdentity, Settings};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Roster {
    /// The links of the last settings.
    links: Vec<LinkIdentity>,
    /// Names whose entry points routers may still call. Oldest first.
    pub former: Vec<FormerLink>,
    /// What stored plans must go through when they are read. Oldest first.
    renamings: Vec<Renaming>,
}

/// The names that one change of the settings replaced.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Renaming {
    /// Plans up to this one were stored with the old names.
    last_plan: u64,
    new_names: BTreeMap<LinkName, LinkName>,
}

impl Renaming {
    /// `None` if the name now belongs to another link, and its own link is gone.
    pub fn apply(&self, old: &LinkName) -> Option<LinkName> {
        let is_taken = || self.new_names.values().any(|new| new == old);
        self.new_names.get(old).cloned().or_else(|| (!is_taken()).then(|| old.clone()))
    }

    pub fn apply_to_rankings(&self, rankings: &mut Arc<Rankings>) {
        Arc::make_mut(rankings).retain(|_, ranking| {
            *ranking = ranking.iter().filter_map(|link| self.apply(link)).collect();
            !ranking.is_empty()
        });
    }

    fn apply_to_plan(&self, plan: &mut PlanRecord) {
        self.apply_to_rankings(&mut plan.rankings);
        plan.served.retain_mut(|served| self.apply(&served.link).map(|name| served.link = name).is_some());
    }
}

impl Roster {
    /// Gives a plan that was just read today's link names.
    pub fn update_names(&self, plan: &mut PlanRecord) {
        let id = plan.summary.id;
        self.renamings.iter().filter(|one| id <= one.last_plan).for_each(|renaming| renaming.apply_to_plan(plan));
    }
}

impl StoredState {
    /// Carries the plan and the drains over to these settings' links, and says what was renamed.
    pub fn follow_settings(&mut self, settings: &Settings, is_plan_saved: bool) -> Renaming {
        let mut roster = std::mem::take(&mut self.controls.roster);
        if roster.links.is_empty() {
            // State from before there was a roster: the plan still tells the names.
            let names = BTreeSet::from_iter(self.current.iter().flat_map(|plan| &plan.served).map(|one| &one.link));
            roster.links = names.into_iter().cloned().map(LinkIdentity::named).collect();
        }
        // A plan that is still to be saved will be stored with the new names.
        let last_plan = self.last_id.saturating_sub((!is_plan_saved).into());
        let renaming = Renaming { last_plan, new_names: settings.new_link_names(&roster.links) };
        if !renaming.new_names.is_empty() {
            renaming.new_names.iter().for_each(|(old, new)| tracing::info!("link {old} is now named {new}"));
            self.current.iter_mut().for_each(|plan| renaming.apply_to_plan(plan));
            self.controls.in_transit.iter_mut().for_each(|step| renaming.apply_to_rankings(step));
            self.controls.drained = self.controls.drained.iter().filter_map(|link| renaming.apply(link)).collect();
            let oldest_plan = self.history.first().map_or(0, |plan| plan.id);
            roster.renamings.retain(|earlier| earlier.last_plan >= oldest_plan);
            roster.renamings.push(renaming.clone());
        }

        let earlier_links = std::mem::replace(&mut roster.links, settings.links.iter().map(LinkIdentity::of).collect());
        // With nothing published, no router calls anything.
        if !settings.policies.is_empty() && self.current.is_some() {
            let former = |old: LinkIdentity| FormerLink {
                successor: Some(old.name.clone()),
                name: old.name,
                router: old.router,
            };
            roster.former.extend(earlier_links.into_iter().map(former));
        }
        let exists = |name: &LinkName| settings.links.iter().any(|link| link.name == *name);
        roster.former.retain(|former| !exists(&former.name));
        for former in &mut roster.former {
            former.successor = former.successor.as_ref().and_then(|name| renaming.apply(name)).filter(exists);
        }
        roster.former.drain(..roster.former.len().saturating_sub(MAX_LINKS));
        self.controls.roster = roster;
        renaming
    }
}
