//! Rankings turned inside out, as routers want them: for each link and rank, the prefixes.

use std::collections::HashMap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::Serialize;

use crate::model::{Family, Rankings};
use crate::settings::{Community, LinkSettings, PlannerSettings};

/// What one policy file says. Templates see these fields under these names.
#[derive(Debug, Serialize)]
pub struct Layout<'a> {
    /// The first two parts of our large community.
    #[serde(serialize_with = "as_text")]
    pub community: Community,
    /// Every link of the target, also those that nothing ranks: the router's hooks refer to them all.
    pub links: Vec<LinkLayout<'a>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct LinkLayout<'a> {
    pub name: &'a str,
    pub neighbors: &'a [IpAddr],
    pub local_pref: u32,
    /// It has left the settings, and has no neighbours. Only its entry point is kept.
    pub former: bool,
    /// For a former link that was renamed, the link whose ranks these are.
    pub successor: Option<&'a str>,
    /// Every rank, best first. A prefix is in at most one.
    pub ranks: Vec<Rank>,
}

/// The prefixes for which a link is the first choice, or the second, and so on.
#[derive(Clone, Debug, Serialize)]
pub struct Rank {
    /// Counted from 1.
    pub rank: usize,
    /// What is added to local preference.
    pub addition: u32,
    /// The large community that records the addition.
    pub community: String,
    pub ipv4: Vec<IpNet>,
    pub ipv6: Vec<IpNet>,
}

fn as_text<S: serde::Serializer>(community: &Community, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(community)
}

impl Rank {
    pub fn prefixes(&self, family: Family) -> &[IpNet] {
        [&self.ipv4, &self.ipv6][family.index()]
    }
}

impl<'a> Layout<'a> {
    /// Links in `rankings` that are not among `links` keep their places, so that all routers' additions agree.
    pub fn new(links: &'a [LinkSettings], planner: &PlannerSettings, rankings: &Rankings) -> Layout<'a> {
        let (community, depth) = (planner.community, planner.ranks());
        let empty_rank = |position: usize| Rank {
            rank: position + 1,
            addition: planner.addition_at(position),
            community: format!("{community}:{}", planner.addition_at(position)),
            ipv4: Vec::new(),
            ipv6: Vec::new(),
        };
        let empty_link = |link: &'a LinkSettings| LinkLayout {
            name: &link.name,
            neighbors: &link.neighbors,
            local_pref: link.local_pref,
            former: false,
            successor: None,
            ranks: (0..depth).map(empty_rank).collect(),
        };
        let mut links: Vec<LinkLayout> = links.iter().map(empty_link).collect();
        let numbers: HashMap<&str, usize> = links.iter().map(|link| link.name).zip(0..).collect();
        // One prefix with host bits would make BIRD refuse the whole file, and no route can match it.
        for (prefix, ranking) in rankings.iter().filter(|(prefix, _)| prefix.trunc() == **prefix) {
            for (position, name) in ranking.iter().enumerate().take(depth) {
                if let Some(&number) = numbers.get(&**name).filter(|_| !ranking[..position].contains(name)) {
                    let rank = &mut links[number].ranks[position];
                    if prefix.addr().is_ipv4() { &mut rank.ipv4 } else { &mut rank.ipv6 }.push(*prefix);
                }
            }
        }
        Layout { community, links }
    }

    /// Adds a former link, which ranks what `successor` does, or nothing. A name that is in use stays as it is.
    pub fn keep_entry_point(&mut self, name: &'a str, successor: Option<&'a str>) {
        let find = |name: &str| self.links.iter().find(|link| link.name == name);
        let link = match (find(name), successor.and_then(find), self.links.first()) {
            (None, Some(successor), _) => LinkLayout { successor: Some(successor.name), ..successor.clone() },
            (None, None, Some(any)) => {
                let emptied = |rank: &Rank| Rank {
                    ipv4: Vec::new(),
                    ipv6: Vec::new(),
                    community: rank.community.clone(),
                    ..*rank
                };
                LinkLayout { ranks: any.ranks.iter().map(emptied).collect(), successor: None, ..*any }
            }
            _ => return,
        };
        self.links.push(LinkLayout { name, neighbors: &[], former: true, ..link });
    }

    /// The links that are in the settings.
    pub fn present_links(&self) -> impl Iterator<Item = &LinkLayout<'a>> {
        self.links.iter().filter(|link| !link.former)
    }
}
