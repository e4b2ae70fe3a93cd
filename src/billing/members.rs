//! Which links each contract covers, so that its samples outlast a change of its name or of theirs.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::{Contract, LinkName};
use crate::settings::{LinkIdentity, Settings};

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ContractMembers(BTreeMap<LinkName, Vec<LinkIdentity>>);

impl ContractMembers {
    pub fn of(settings: &Settings) -> ContractMembers {
        let members = |contract: Contract| {
            let links = contract.links.iter().map(|link| LinkIdentity::of(&settings.links[link.index()]));
            (contract.name.clone(), links.collect())
        };
        ContractMembers(settings.contracts().into_iter().map(members).collect())
    }

    /// For each contract, the name of the one in `settings` that has just the same links, if there is one.
    pub fn new_names(&self, settings: &Settings) -> BTreeMap<LinkName, LinkName> {
        let new_link_names = settings.new_link_names(&Vec::from_iter(self.0.values().flatten().cloned()));
        let present = ContractMembers::of(settings);
        let successor = |(name, links): (&LinkName, &Vec<LinkIdentity>)| {
            let links = BTreeSet::from_iter(links.iter().map(|old| new_link_names.get(&old.name).unwrap_or(&old.name)));
            let is_same = |others: &[LinkIdentity]| BTreeSet::from_iter(others.iter().map(|new| &new.name)) == links;
            let (new_name, _) = present.0.iter().find(|(_, others)| is_same(others))?;
            Some((name.clone(), new_name.clone()))
        };
        self.0.iter().filter_map(successor).collect()
    }
}
