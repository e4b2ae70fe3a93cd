//! Which link is which, across changes of the settings.
//!
//! Plans and drains know a link by its name, but what makes it that link is its neighbours. So a link whose name
//! changes keeps its rankings and its drain.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{PlanRecord, StoredState};
use crate::model::{FormerLink, LinkName, MAX_LINKS, Rankings};
use crate::settings::{LinkSettings, Settings};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Roster {
    /// The links of the last settings.
    links: Vec<KnownLink>,
    /// Names whose entry points routers may still call. Oldest first.
    pub former: Vec<FormerLink>,
    /// What stored plans must go through when they are read. Oldest first.
    renamings: Vec<Renaming>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct KnownLink {
    name: LinkName,
    router: Option<String>,
    neighbors: Vec<IpAddr>,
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

    /// The new name of each known link that has one.
    fn new_names(&self, settings: &Settings) -> BTreeMap<LinkName, LinkName> {
        let routers = settings.routers();
        let is_same = |old: &KnownLink, new: &LinkSettings| {
            let may_be_renamed = |router: &String| !routers.contains(&router.as_str());
            let is_same_router = old.router == new.router || old.router.as_ref().is_none_or(may_be_renamed);
            is_same_router && old.neighbors.iter().any(|neighbor| new.neighbors.contains(neighbor))
        };
        let is_kept = |old: &KnownLink, new: &LinkSettings| old.name == new.name && is_same(old, new);
        let mut unclaimed = Vec::from_iter(&settings.links);
        unclaimed.retain(|new| !self.links.iter().any(|old| is_kept(old, new)));
        let mut names = BTreeMap::new();
        for old in self.links.iter().filter(|old| !settings.links.iter().any(|new| is_kept(old, new))) {
            if let Some(position) = unclaimed.iter().position(|new| is_same(old, new)) {
                names.insert(old.name.clone(), unclaimed.remove(position).name.clone());
            }
        }
        names
    }
}

impl StoredState {
    /// Carries the plan and the drains over to these settings' links, and says what was renamed.
    pub fn follow_settings(&mut self, settings: &Settings) -> Renaming {
        let mut roster = std::mem::take(&mut self.controls.roster);
        if roster.links.is_empty() {
            // State from before there was a roster: the plan still tells the names.
            let names = BTreeSet::from_iter(self.current.iter().flat_map(|plan| &plan.served).map(|one| &one.link));
            let known = |name: &LinkName| KnownLink { name: name.clone(), router: None, neighbors: Vec::new() };
            roster.links = names.into_iter().map(known).collect();
        }
        let renaming = Renaming { last_plan: self.last_id, new_names: roster.new_names(settings) };
        if !renaming.new_names.is_empty() {
            renaming.new_names.iter().for_each(|(old, new)| tracing::info!("link {old} is now named {new}"));
            self.current.iter_mut().for_each(|plan| renaming.apply_to_plan(plan));
            self.controls.in_transit.iter_mut().for_each(|step| renaming.apply_to_rankings(step));
            self.controls.drained = self.controls.drained.iter().filter_map(|link| renaming.apply(link)).collect();
            let oldest_plan = self.history.first().map_or(0, |plan| plan.id);
            roster.renamings.retain(|earlier| earlier.last_plan >= oldest_plan);
            roster.renamings.push(renaming.clone());
        }

        let known = |link: &LinkSettings| KnownLink {
            name: link.name.clone(),
            router: link.router.clone(),
            neighbors: link.neighbors.clone(),
        };
        let earlier_links = std::mem::replace(&mut roster.links, settings.links.iter().map(known).collect());
        // With nothing published, no router calls anything.
        if !settings.policies.is_empty() && self.current.is_some() {
            let former =
                |old: KnownLink| FormerLink { successor: Some(old.name.clone()), name: old.name, router: old.router };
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
