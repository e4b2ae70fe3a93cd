//! FRR: a route-map for each link, for the operator's permit clauses to `call`.
//!
//! FRR has no way to replace a file, only commands that edit what is running. So a policy is held as a [`Config`],
//! and any text for FRR is the way from one `Config` to another: see [`difference`].

mod difference;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use ipnet::IpNet;

pub use difference::difference;

use super::NOTICE;
use crate::model::Family;
use crate::policy::layout::{Layout, LinkLayout};

/// The first clause, which removes our communities and goes on.
const SCRUB_CLAUSE: u32 = 10;
/// The empty last clause. Without it a called route-map rejects every route that it does not rank.
const PASS_CLAUSE: u32 = 65535;
/// The last entry of each prefix list. A list without entries can match everything.
const GUARD_ENTRY: u32 = u32::MAX;
const GUARD: &str = "deny any";
const NO_PREFERENCE: &str = "match local-preference 0";
const OUR_COMMUNITIES: &str = "evenkeel-own";
const GRACEFUL_SHUTDOWN: &str = "evenkeel-graceful-shutdown";

/// The part of an FRR configuration that is ours, in the words of `show running-config`.
#[derive(Clone, Debug, Default, PartialEq)]
struct Config {
    communities: BTreeSet<String>,
    /// Each list's rules, like `permit 192.0.2.0/24`, by sequence number.
    lists: BTreeMap<PrefixList, BTreeMap<u32, String>>,
    /// By route-map and sequence number.
    clauses: BTreeMap<(String, u32), Clause>,
    /// The route-maps that anything calls or uses.
    used_maps: BTreeSet<String>,
}

/// A prefix list. Better ranks sort first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct PrefixList {
    rank: usize,
    /// For a spill, its addition.
    spill: Option<u32>,
    link: String,
    family: Family,
}

#[derive(Clone, Debug, PartialEq)]
struct Clause {
    permits: bool,
    /// In an order that is safe to enter: `match`, then `set`, then `on-match`.
    lines: Vec<String>,
}

impl Clause {
    /// Its line that refers to one of our prefix lists, and all its other lines.
    fn split_at_list(&self) -> (Option<&String>, Vec<&String>) {
        let names_a_list = |line: &&String| line.rsplit(' ').next().and_then(PrefixList::from_name).is_some();
        (self.lines.iter().find(names_a_list), self.lines.iter().filter(|line| !names_a_list(line)).collect())
    }
}

impl PrefixList {
    fn keyword(&self) -> &'static str {
        ["ip", "ipv6"][self.family.index()]
    }

    /// The route-map line that refers to the list.
    fn condition(&self) -> String {
        format!("match {} address prefix-list {}", self.keyword(), self.name())
    }

    fn name(&self) -> String {
        let spill = self.spill.map(|addition| format!("plus{addition}")).unwrap_or_default();
        format!("evenkeel-{}-rank{}{spill}-{}", self.link, self.rank, self.family.name())
    }

    /// The reverse of [`PrefixList::name`]. Any other list is the operator's.
    fn from_name(name: &str) -> Option<PrefixList> {
        let (rest, family) = name.strip_prefix("evenkeel-")?.rsplit_once('-')?;
        let (link, rank) = rest.rsplit_once("-rank")?;
        let family = Family::ALL.into_iter().find(|known| known.name() == family)?;
        let (rank, spill) =
            rank.split_once("plus").map_or((rank, None), |(rank, addition)| (rank, addition.parse().ok()));
        Some(PrefixList { rank: rank.parse().ok()?, spill, link: link.to_owned(), family })
            .filter(|list| list.name() == name)
    }
}

impl fmt::Display for PrefixList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} prefix-list {}", self.keyword(), self.name())
    }
}

fn map_name(link: &str) -> String {
    format!("evenkeel-{link}")
}

fn scrub_lines() -> Vec<String> {
    vec![format!("set large-comm-list {OUR_COMMUNITIES} delete"), "on-match next".to_owned()]
}

/// Each prefix's sequence number comes from the prefix alone, so it stays the same from plan to plan.
fn numbered_rules(prefixes: &[IpNet]) -> BTreeMap<u32, String> {
    let mut rules = BTreeMap::from([(GUARD_ENTRY, GUARD.to_owned())]);
    for prefix in prefixes {
        let rule = format!("permit {prefix}");
        let mut checksum = flate2::Crc::new();
        checksum.update(rule.as_bytes());
        let mut sequence = checksum.sum() % 999_999_999 + 1;
        while rules.contains_key(&sequence) {
            sequence += 1;
        }
        rules.insert(sequence, rule);
    }
    rules
}

impl Config {
    fn new(layout: &Layout) -> Config {
        let communities = BTreeSet::from([
            format!("bgp community-list standard {GRACEFUL_SHUTDOWN} seq 5 permit graceful-shutdown"),
            format!("bgp large-community-list expanded {OUR_COMMUNITIES} seq 5 permit ^{}:", layout.community),
        ]);
        let mut config = Config { communities, ..Config::default() };
        layout.links.iter().for_each(|link| config.add_link(link));
        config
    }

    fn add_link(&mut self, link: &LinkLayout) {
        let mut clause = |sequence: u32, lines: Vec<String>| {
            self.clauses.insert((map_name(link.name), sequence), Clause { permits: true, lines });
        };
        clause(SCRUB_CLAUSE, scrub_lines());
        clause(20, vec![format!("match community {GRACEFUL_SHUTDOWN}")]);
        if link.local_pref != 0 {
            // Adding to a preference of 0, or to one that the caller never set, gives 3 in old FRR and 103 in new.
            clause(30, vec![NO_PREFERENCE.to_owned()]);
        }
        // A renamed link shares its successor's lists, since FRR is slow to load them.
        let lists_of = link.successor.unwrap_or(link.name);
        // The spills come first, so that a prefix's new first choice is never hidden by the rank that it is leaving.
        for (rank, hundreds) in link.spills.iter().zip(1..) {
            for (family, version) in Family::ALL.into_iter().zip([4, 6]) {
                let list =
                    PrefixList { rank: rank.rank, spill: Some(rank.addition), link: lists_of.to_owned(), family };
                let lines = vec![
                    list.condition(),
                    format!("match local-preference {}", link.local_pref),
                    format!("set large-community {} additive", rank.community),
                    format!("set local-preference {}", link.local_pref + rank.addition),
                ];
                clause(hundreds * 100 + version, lines);
                self.lists.insert(list, numbered_rules(rank.prefixes(family)));
            }
        }
        for (rank, hundreds) in link.ranks.iter().zip(link.spills.len() as u32 + 1..) {
            for (family, version) in Family::ALL.into_iter().zip([4, 6]) {
                let list = PrefixList { rank: rank.rank, spill: None, link: lists_of.to_owned(), family };
                let tag = format!("set large-community {} additive", rank.community);
                if link.local_pref == 0 {
                    // Newer FRR adds to its default of 100 where the preference is 0, so there it is assigned.
                    let assign = format!("set local-preference {}", rank.addition);
                    let lines = vec![list.condition(), NO_PREFERENCE.to_owned(), tag.clone(), assign];
                    clause(hundreds * 100 + version - 1, lines);
                }
                clause(
                    hundreds * 100 + version,
                    vec![list.condition(), tag, format!("set local-preference +{}", rank.addition)],
                );
                self.lists.insert(list, numbered_rules(rank.prefixes(family)));
            }
        }
        clause(PASS_CLAUSE, Vec::new());
    }
}

/// The whole policy. Loading it over any earlier one for the same links leaves exactly this one.
pub fn render(layout: &Layout) -> String {
    let config = Config::new(layout);
    let mut lines = vec![
        format!("! {NOTICE}"),
        "! Load it with `vtysh -d bgpd -f FILE`. In each permit clause of a link's inbound route-map, put its lines:"
            .into(),
    ];
    for link in layout.present_links() {
        lines.push(format!("! {}:", link.name));
        lines.push(format!("!   set local-preference {}", link.local_pref));
        lines.push(format!("!   call {}", map_name(link.name)));
    }
    // Loading only adds, so the old entries must go first.
    lines.extend(config.lists.keys().map(|list| format!("no {list}")));
    lines.extend(difference::steps(&Config::default(), &config));
    lines.join("\n") + "\n"
}
