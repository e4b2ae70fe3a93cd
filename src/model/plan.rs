//! A plan: the order in which each steered prefix tries its links.

use std::collections::BTreeMap;

use ipnet::IpNet;
use smallvec::SmallVec;

use super::{LinkId, LinkName, PrefixEntry, PrefixId, Problem};

/// A prefix's preferred links, best first. Its default order follows them.
pub type Ranking = SmallVec<[LinkId; 16]>;

/// A plan by prefix and link name: the form that is published and stored, and that outlives a problem.
pub type Rankings = BTreeMap<IpNet, Vec<LinkName>>;

/// The rankings of one problem's steered prefixes. The empty plan is BGP's default.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    pub rankings: BTreeMap<PrefixId, Ranking>,
}

impl Plan {
    /// A prefix's ranking, empty if it is not steered.
    pub fn ranking(&self, id: PrefixId) -> &[LinkId] {
        self.rankings.get(&id).map_or(&[], |ranking| ranking)
    }

    /// The link that a prefix leaves by when nothing has failed.
    pub fn first_choice(&self, id: PrefixId, entry: &PrefixEntry<'_>) -> Option<LinkId> {
        self.ranking(id).first().or(entry.default.first()).copied()
    }

    /// What a router makes of `rankings`: unknown prefixes, and links without a route, drop out. Tiers are not checked.
    pub fn from_names(problem: &Problem, rankings: &Rankings) -> Plan {
        let resolve = |(&prefix, names): (&IpNet, &Vec<LinkName>)| {
            let id = problem.find(prefix)?;
            let mut ranking = Ranking::new();
            for link in names.iter().filter_map(|name| problem.network().link_id(name)) {
                if problem.entry(id).default.contains(&link) && !ranking.contains(&link) {
                    ranking.push(link);
                }
            }
            (!ranking.is_empty()).then_some((id, ranking))
        };
        Plan { rankings: rankings.iter().filter_map(resolve).collect() }
    }

    pub fn to_names(&self, problem: &Problem) -> Rankings {
        let named = |(&id, ranking): (&PrefixId, &Ranking)| {
            (problem.entry(id).prefix, problem.network().names(ranking.iter().copied()))
        };
        self.rankings.iter().map(named).collect()
    }
}
