//! What makes a link that link whatever it is called: its router and its neighbours.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{LinkSettings, Settings};
use crate::model::LinkName;

/// A link of some earlier settings, as it is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkIdentity {
    pub name: LinkName,
    pub router: Option<String>,
    neighbors: Vec<IpAddr>,
    #[serde(default)]
    neighbor_as: Option<u32>,
    #[serde(default)]
    next_hops: Vec<IpNet>,
}

impl LinkIdentity {
    pub fn of(link: &LinkSettings) -> LinkIdentity {
        LinkIdentity {
            name: link.name.clone(),
            router: link.router.clone(),
            neighbors: link.neighbors.clone(),
            neighbor_as: link.neighbor_as,
            next_hops: link.next_hops.clone(),
        }
    }

    /// A link of which only the name is known, so that no other can be taken for it.
    pub fn named(name: LinkName) -> LinkIdentity {
        LinkIdentity { name, ..LinkIdentity::default() }
    }

    /// Links may share an address, and then differ in their neighbour's AS or in their next hops.
    fn shares_routes_with(&self, link: &LinkSettings) -> bool {
        let is_other_as = self.neighbor_as.zip(link.neighbor_as).is_some_and(|(own, other)| own != other);
        let overlaps = |own: &IpNet| link.next_hops.iter().any(|other| own.contains(other) || other.contains(own));
        let shares_next_hops =
            self.next_hops.is_empty() || link.next_hops.is_empty() || self.next_hops.iter().any(overlaps);
        self.neighbors.iter().any(|neighbor| link.neighbors.contains(neighbor)) && shares_next_hops && !is_other_as
    }
}

impl Settings {
    /// The new name of each `earlier` link that has another one in these settings.
    pub fn new_link_names(&self, earlier: &[LinkIdentity]) -> BTreeMap<LinkName, LinkName> {
        let routers = self.routers();
        let is_same = |old: &LinkIdentity, new: &LinkSettings| {
            let may_router_be_renamed = old.router.as_deref().is_none_or(|router| !routers.contains(&router));
            (old.router == new.router || may_router_be_renamed) && old.shares_routes_with(new)
        };
        // The surest matches come first, so that a removed link cannot claim its renamed twin on another router.
        let signs: [fn(&LinkIdentity, &LinkSettings) -> bool; 3] =
            [|old, new| old.name == new.name, |old, new| old.router == new.router, |_, _| true];
        let (mut unmatched, mut unclaimed) = (Vec::from_iter(earlier), Vec::from_iter(&self.links));
        let mut names = BTreeMap::new();
        for has_sign in signs {
            unmatched.retain(|old| {
                let position = unclaimed.iter().position(|new| has_sign(old, new) && is_same(old, new));
                names.extend(position.map(|position| (old.name.clone(), unclaimed.remove(position).name.clone())));
                position.is_none()
            });
        }
        names.retain(|old, new| old != new);
        names
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn renamed(before: [&str; 2], after: &str) -> Vec<String> {
        let settings = |links: &[&str]| {
            let links: String = links.iter().map(|link| format!("{{capacity = '1G', {link}}},")).collect();
            Settings::parse(&format!("routes.mrt = 'x'\ndemand.files = 'y'\nlinks = [{links}]"), "/".as_ref()).unwrap()
        };
        let earlier = Vec::from_iter(settings(&before).links.iter().map(LinkIdentity::of));
        settings(&[after]).new_link_names(&earlier).iter().map(|(old, new)| format!("{old} is {new}")).collect()
    }

    #[test]
    fn a_removed_link_is_not_taken_for_another_with_the_same_neighbour() {
        for [first, second, third] in [
            ["next_hops = '10.1.0.0/24'", "next_hops = '10.2.0.0/24'", "next_hops = '10.3.0.0/24'"],
            ["neighbor_as = 1", "neighbor_as = 2", "neighbor_as = 3"],
            ["router = 'one'", "router = 'two'", ""],
        ] {
            let link = |name: &str, mark: &str| format!("name = '{name}', neighbors = 'fe80::1', {mark}");
            let (a, b) = (link("a", first), link("b", second));
            assert_eq!(renamed([&a, &b], &link("c", second)), ["b is c"]);
            assert!(third.is_empty() || renamed([&a, &b], &link("c", third)).is_empty());
        }
    }
}
