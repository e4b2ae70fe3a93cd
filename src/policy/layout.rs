//! Rankings turned inside out, as routers want them: for each link and rank, the prefixes.

use std::collections::HashMap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::Serialize;

use crate::model::{Family, Rankings};
use crate::settings::{Community, LinkSettings, Settings};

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
    /// Every rank, best first. A prefix is in at most one of these and the spills.
    pub ranks: Vec<Rank>,
    /// Every rank again for each higher band, best first. They are only for routes that have `local_pref`.
    pub spills: Vec<Rank>,
}

/// The prefixes for which a link is the first choice, or the second, and so on.
#[derive(Clone, Debug, Serialize)]
pub struct Rank {
    /// Like `rank1`, or `rank1plus103` for a spill.
    pub name: String,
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

    pub fn is_empty(&self) -> bool {
        self.ipv4.is_empty() && self.ipv6.is_empty()
    }

    pub fn clear(&mut self) {
        self.ipv4.clear();
        self.ipv6.clear();
    }
}

impl<'a> Layout<'a> {
    /// Links in `rankings` that are not among `links` keep their places, so that all routers' additions agree.
    pub fn new(links: &'a [LinkSettings], settings: &Settings, rankings: &Rankings) -> Layout<'a> {
        let planner = &settings.planner;
        let (community, depth) = (planner.community, planner.ranks());
        let empty_ranks = |lift: u32| {
            (0..depth).map(move |position| {
                let (rank, addition) = (position + 1, lift + planner.addition_at(position));
                let name = if lift == 0 { format!("rank{rank}") } else { format!("rank{rank}plus{addition}") };
                Rank { name, rank, addition, community: format!("{community}:{addition}"), ipv4: vec![], ipv6: vec![] }
            })
        };
        let empty_link = |link: &'a LinkSettings| LinkLayout {
            name: &link.name,
            neighbors: &link.neighbors,
            local_pref: link.local_pref,
            former: false,
            successor: None,
            ranks: empty_ranks(0).collect(),
            spills: settings.lifts(link).into_iter().flat_map(empty_ranks).collect(),
        };
        let mut layouts: Vec<LinkLayout> = links.iter().map(empty_link).collect();
        let numbers: HashMap<&str, usize> = layouts.iter().map(|link| link.name).zip(0..).collect();
        // One prefix with host bits would make BIRD refuse the whole file, and no route can match it.
        for (prefix, ranking) in rankings.iter().filter(|(prefix, _)| prefix.trunc() == **prefix) {
            for (position, name) in ranking.iter().enumerate().take(depth) {
                if let Some(&number) = numbers.get(&**name).filter(|_| !ranking[..position].contains(name)) {
                    let lift = settings.lift(&links[number], &ranking[position + 1..]);
                    let LinkLayout { ranks, spills, .. } = &mut layouts[number];
                    let is_its_place = |rank: &&mut Rank| {
                        rank.rank == position + 1 && rank.addition == lift + planner.addition_at(position)
                    };
                    if let Some(rank) = ranks.iter_mut().chain(spills).find(is_its_place) {
                        if prefix.addr().is_ipv4() { &mut rank.ipv4 } else { &mut rank.ipv6 }.push(*prefix);
                    }
                }
            }
        }
        Layout { community, links: layouts }
    }

    /// Adds a former link, which ranks what `successor` does, or nothing. A name that is in use stays as it is.
    pub fn keep_entry_point(&mut self, name: &'a str, successor: Option<&'a str>) {
        let find = |name: &str| self.links.iter().find(|link| link.name == name);
        let link = match (find(name), successor.and_then(find), self.links.first()) {
            (None, Some(successor), _) => LinkLayout { successor: Some(successor.name), ..successor.clone() },
            (None, None, Some(any)) => {
                let mut ranks = any.ranks.clone();
                ranks.iter_mut().for_each(Rank::clear);
                LinkLayout { ranks, spills: Vec::new(), successor: None, ..*any }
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
