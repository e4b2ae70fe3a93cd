//! Whose dump a refused file is, so that only that router keeps its last good tables.

use std::net::Ipv4Addr;
use std::path::Path;

use super::label::TableLabel;
use crate::routes::RouteError;
use crate::routes::rules::RouteRules;

/// The router behind a table or a file, as far as it is known.
#[derive(Clone, Debug, PartialEq)]
pub struct DumpOwner {
    pub router: Option<String>,
    pub router_id: Option<Ipv4Addr>,
}

impl DumpOwner {
    pub fn is(&self, other: &DumpOwner) -> bool {
        match (&self.router, &other.router) {
            (Some(one), Some(another)) => one == another,
            (None, None) => self.router_id == other.router_id,
            _ => self.router_id.is_some() && self.router_id == other.router_id,
        }
    }
}

/// What is wrong with one load, and for whom.
#[derive(Default)]
pub struct DumpRefusals {
    /// The first of all errors.
    pub first: Option<RouteError>,
    /// The routers that keep their last good tables.
    held: Vec<(DumpOwner, RouteError)>,
    /// A file that could be any router's newest.
    unclaimed: Option<RouteError>,
}

/// The tables of the last good load, and of this one.
pub struct TablesThenAndNow<'a> {
    pub accepted: &'a [TableLabel],
    pub read: &'a [TableLabel],
}

impl DumpRefusals {
    pub fn hold(&mut self, owner: DumpOwner, error: &RouteError) {
        self.first.get_or_insert_with(|| error.clone());
        if self.holds(&owner).is_none() {
            self.held.push((owner, error.clone()));
        }
    }

    pub fn holds(&self, owner: &DumpOwner) -> Option<&RouteError> {
        self.held.iter().find(|(held, _)| held.is(owner)).map(|(_, error)| error)
    }

    /// Why a router's tables may not be its latest.
    pub fn doubt(&self, owner: &DumpOwner) -> Option<&RouteError> {
        self.holds(owner).or(self.unclaimed.as_ref())
    }

    /// A file belongs to the router that the settings give, that it names itself, or that it last belonged to.
    pub fn refuse_file(
        &mut self,
        path: &Path,
        labels: &[TableLabel],
        error: &RouteError,
        tables: &TablesThenAndNow<'_>,
        rules: &RouteRules,
    ) {
        let named = rules.name_dump(path, None).map(|name| DumpOwner { router: Some(name.into()), router_id: None });
        let earlier = tables.accepted.iter().filter(|label| label.file == path);
        let owners: Vec<_> = named.into_iter().chain(labels.iter().chain(earlier).map(TableLabel::owner)).collect();
        if owners.is_empty() {
            self.unclaimed.get_or_insert_with(|| error.clone());
            // A router that has dumped since is refreshed. Any other may have lost its updates with this file.
            let is_renewed = |old: &TableLabel| tables.read.iter().any(|new| new.follows(old) && new.time > old.time);
            let renewed: Vec<_> = tables.accepted.iter().filter(|old| is_renewed(old)).map(TableLabel::owner).collect();
            for owner in tables.accepted.iter().map(TableLabel::owner).filter(|owner| !renewed.contains(owner)) {
                self.hold(owner, error);
            }
        }
        owners.into_iter().for_each(|owner| self.hold(owner, error));
        self.refuse_missing(error, tables);
    }

    /// A file that is gone belonged to the routers that would lose a table, or go back to an older one.
    pub fn refuse_missing(&mut self, error: &RouteError, tables: &TablesThenAndNow<'_>) {
        self.first.get_or_insert_with(|| error.clone());
        let is_kept_up =
            |old: &TableLabel| tables.read.iter().any(|new| new == old || (new.follows(old) && new.time >= old.time));
        tables.accepted.iter().filter(|old| !is_kept_up(old)).for_each(|old| self.hold(old.owner(), error));
    }
}
