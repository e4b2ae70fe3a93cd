//! The solver's input: links, scenarios, and each prefix's demand and freedom.

use std::collections::HashSet;

use ipnet::IpNet;

use super::{
    Link, LinkId, LinkName, LinkSet, MAX_LINKS, MAX_SCENARIOS, MAX_UTILIZATIONS, Objective, PrefixId, PrefixIndex,
    TieMark, scenarios,
};

/// Links that fail together.
#[derive(Clone, Debug, PartialEq)]
pub struct RiskGroup {
    pub name: String,
    pub links: LinkSet,
}

/// The part of a problem that does not depend on prefixes.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    pub links: Vec<Link>,
    pub risk_groups: Vec<RiskGroup>,
    pub max_failures: usize,
    /// The most prefixes that a plan may rank, not counting reserved ones.
    pub max_steered: Option<usize>,
    pub objective: Objective,
}

impl Network {
    pub fn link_id(&self, name: &str) -> Option<LinkId> {
        LinkId::first(self.links.len()).find(|id| &*self.links[id.index()].name == name)
    }

    pub fn names(&self, links: impl IntoIterator<Item = LinkId>) -> Vec<LinkName> {
        links.into_iter().map(|id| self.links[id.index()].name.clone()).collect()
    }

    /// A scenario's name for people: that of a router or risk group if just its links have failed, or else its label.
    pub fn scenario_name(&self, failed: LinkSet) -> String {
        let group = self.risk_groups.iter().find(|group| failed.len() > 1 && group.links == failed);
        group.map_or_else(|| self.label(failed), |group| format!("all of {}", group.name))
    }

    /// A scenario's label: `none`, or the failed links joined by `+`.
    pub fn label(&self, failed: LinkSet) -> String {
        if failed.is_empty() { "none".to_owned() } else { self.names(failed.iter()).join("+") }
    }
}

/// Why a problem cannot be built.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ProblemError {
    #[error("there are {0} links; there must be 1 to {MAX_LINKS}")]
    LinkCount(usize),
    #[error("two links are named {0:?}")]
    RepeatedLink(LinkName),
    #[error("link {0:?}: capacity must be above zero, from 1e-30 to 1e30")]
    Capacity(LinkName),
    #[error("link {link:?}: {fault}")]
    LinkTerms { link: LinkName, fault: &'static str },
    #[error(
        "{links} links with max_failures = {max_failures} and the risk groups make more than {MAX_SCENARIOS} scenarios; \
         lower max_failures"
    )]
    TooManyScenarios { links: usize, max_failures: usize },
    #[error("prefix {prefix}: {fault}")]
    Prefix { prefix: IpNet, fault: &'static str },
}

/// Keeps every sum, ratio and square of demands and capacities finite.
const MAGNITUDE: f64 = 1e30;
const UNTIED: u32 = u32::MAX;

#[derive(Clone, Debug)]
struct PrefixRow {
    prefix: IpNet,
    demand: f64,
    start: u32,
    /// Where its marks start, or `UNTIED`.
    ties_start: u32,
    offers: u16,
    /// Where its links that are held back start, and how many there are.
    held_back: (u32, u16),
    reserved: bool,
}

/// One prefix of a problem. The slices have one element for each link that offers it.
#[derive(Clone, Copy, Debug)]
pub struct PrefixEntry<'a> {
    pub prefix: IpNet,
    pub demand: f64,
    /// The links in the order that BGP picks them unaided.
    pub default: &'a [LinkId],
    /// The same links tier by tier, in the order that each tier listed them.
    pub listed: &'a [LinkId],
    /// The tier at each position of `default` and of `listed`: 0 is best, and it rises in steps of one.
    pub tier_at: &'a [u8],
    /// What decides ties at each position of `default`. It is empty if the default never splits traffic.
    pub ties: &'a [TieMark],
    /// The links that stay behind those of better tiers, even where the objective may spill. Any number of them.
    pub held_back: &'a [LinkId],
    /// It holds a steering slot already, so ranking it does not count against `max_steered`.
    pub reserved: bool,
}

impl<'a> PrefixEntry<'a> {
    /// The tiers, best first.
    pub fn tiers(&self) -> impl Iterator<Item = &'a [LinkId]> + use<'a> {
        let mut rest = self.listed;
        self.tier_at.chunk_by(|a, b| a == b).filter_map(move |run| rest.split_off(..run.len()))
    }
}

/// Collects and checks a problem's prefixes.
#[derive(Clone, Debug)]
pub struct ProblemBuilder {
    network: Network,
    scenarios: Vec<LinkSet>,
    rows: Vec<PrefixRow>,
    default: Vec<LinkId>,
    listed: Vec<LinkId>,
    tier_at: Vec<u8>,
    ties: Vec<TieMark>,
    held_back: Vec<LinkId>,
}

impl ProblemBuilder {
    pub fn new(network: Network) -> Result<ProblemBuilder, ProblemError> {
        if !(1..=MAX_LINKS).contains(&network.links.len()) {
            return Err(ProblemError::LinkCount(network.links.len()));
        }
        let mut names = HashSet::new();
        for link in &network.links {
            if !names.insert(&link.name) {
                return Err(ProblemError::RepeatedLink(link.name.clone()));
            }
            if !(1.0 / MAGNITUDE..=MAGNITUDE).contains(&link.capacity) {
                return Err(ProblemError::Capacity(link.name.clone()));
            }
            let refuse = |fault| Err(ProblemError::LinkTerms { link: link.name.clone(), fault });
            if !MAX_UTILIZATIONS.contains(&link.max_utilization) {
                return refuse("max_utilization must be a share from 0.01 to 1, like 0.9");
            }
            if ![link.tariff.price, link.tariff.commit].iter().all(|value| (0.0..=MAGNITUDE).contains(value)) {
                return refuse("price and commit must be numbers from 0 to 1e30");
            }
            if network.links.iter().any(|other| other.bill() == link.bill() && other.tariff != link.tariff) {
                return refuse("the links of one contract must all state its name, its price and its commit");
            }
        }
        let groups = network.risk_groups.iter().map(|group| group.links);
        let scenarios = scenarios(network.links.len(), network.max_failures, groups)?;
        let (rows, default, listed, tier_at, ties, held_back) = Default::default();
        Ok(ProblemBuilder { network, scenarios, rows, default, listed, tier_at, ties, held_back })
    }

    /// Adds a prefix, or leaves the builder as it was. A prefix with no links follows the one that covers it.
    pub fn push(&mut self, entry: PrefixEntry<'_>) -> Result<(), ProblemError> {
        let refuse = |fault| ProblemError::Prefix { prefix: entry.prefix, fault };
        self.check(&entry).map_err(refuse)?;
        let start = u32::try_from(self.default.len()).map_err(|_| refuse("the problem has over 4 billion routes"))?;
        let PrefixEntry { prefix, demand, reserved, .. } = entry;
        let mut ties_start = UNTIED;
        if entry.first_tie().is_some() {
            ties_start = self.ties.len() as u32;
            self.ties.extend_from_slice(entry.ties);
        }
        let (offers, held_back) =
            (entry.default.len() as u16, (self.held_back.len() as u32, entry.held_back.len() as u16));
        self.rows.push(PrefixRow { prefix, demand, start, ties_start, offers, held_back, reserved });
        self.held_back.extend_from_slice(entry.held_back);
        self.default.extend_from_slice(entry.default);
        self.listed.extend_from_slice(entry.listed);
        self.tier_at.extend_from_slice(entry.tier_at);
        Ok(())
    }

    fn check(&self, entry: &PrefixEntry<'_>) -> Result<(), &'static str> {
        if entry.prefix != entry.prefix.trunc() {
            return Err("it has host bits set");
        }
        if !(0.0..=MAGNITUDE).contains(&entry.demand) {
            return Err("demand must be a number from 0 to 1e30");
        }
        let mut seen = LinkSet::EMPTY;
        if !entry.listed.iter().all(|&link| link.index() < self.network.links.len() && seen.insert(link)) {
            return Err("its tiers repeat a link or name an unknown one");
        }
        let steps_by_one = entry.tier_at.windows(2).all(|pair| matches!(pair[1].checked_sub(pair[0]), Some(0 | 1)));
        if entry.tier_at.len() != entry.listed.len() || entry.tier_at.first() > Some(&0) || !steps_by_one {
            return Err("one of its tiers is empty");
        }
        if entry.is_tied() && entry.ties.len() != entry.default.len() {
            return Err("its ties must mark each link of its default");
        }
        if entry.default == entry.listed {
            return Ok(());
        }
        let set = |links: &[LinkId]| links.iter().copied().collect::<LinkSet>();
        if entry.default.len() != entry.listed.len() || set(entry.default) != seen {
            return Err("its default must list exactly the links of its tiers");
        }
        let by_default = PrefixEntry { listed: entry.default, ..*entry };
        if !entry.tiers().zip(by_default.tiers()).all(|(listed, default)| set(listed) == set(default)) {
            return Err("its default puts a lower tier before a higher one");
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Problem, ProblemError> {
        let index = PrefixIndex::new(self.rows.iter().map(|row| row.prefix).collect());
        let mut row_of = vec![None; index.prefixes().len()];
        let mut places = Vec::with_capacity(self.rows.len());
        let found = index.longest_matches(self.rows.iter().map(|row| row.prefix));
        for ((row, id), place) in self.rows.iter().zip((0..).map(PrefixId)).zip(found) {
            let place = place.filter(|place| row_of[place.index()].replace(id).is_none());
            places.push(place.ok_or(ProblemError::Prefix { prefix: row.prefix, fault: "it is listed twice" })?);
        }
        let row_of: Vec<PrefixId> = row_of.into_iter().flatten().collect();
        let covers = places.into_iter().map(|place| Some(row_of[index.parent(place)?.index()])).collect();
        Ok(Problem { parts: self, index, row_of, covers })
    }
}

/// A checked problem. Prefixes keep the order in which they were added.
#[derive(Debug)]
pub struct Problem {
    parts: ProblemBuilder,
    index: PrefixIndex,
    row_of: Vec<PrefixId>,
    covers: Vec<Option<PrefixId>>,
}

impl Problem {
    pub fn network(&self) -> &Network {
        &self.parts.network
    }

    pub fn links(&self) -> &[Link] {
        &self.parts.network.links
    }

    /// The failed links of each scenario; the first is always empty.
    pub fn scenarios(&self) -> &[LinkSet] {
        &self.parts.scenarios
    }

    /// Whether some scenario has all these links down.
    pub fn can_fail_together(&self, links: LinkSet) -> bool {
        let max_failures = self.network().max_failures;
        let mut groups = self.scenarios().iter().rev().take_while(|failed| failed.len() > max_failures);
        (links.len() <= max_failures && links.len() < self.links().len())
            || groups.any(|&group| (links - group).is_empty())
    }

    /// Whether any prefix's default splits traffic.
    pub fn has_ties(&self) -> bool {
        !self.parts.ties.is_empty()
    }

    pub fn prefix_count(&self) -> usize {
        self.parts.rows.len()
    }

    // Inlined, a caller pays only for the fields that it reads.
    #[inline(always)]
    pub fn entry(&self, id: PrefixId) -> PrefixEntry<'_> {
        let ProblemBuilder { rows, default, listed, tier_at, ties, held_back, .. } = &self.parts;
        let row = &rows[id.index()];
        let span = row.start as usize..row.start as usize + usize::from(row.offers);
        PrefixEntry {
            prefix: row.prefix,
            demand: row.demand,
            default: &default[span.clone()],
            listed: &listed[span.clone()],
            tier_at: &tier_at[span],
            ties: if row.ties_start == UNTIED { &[] } else { &ties[row.ties_start as usize..][..row.offers.into()] },
            held_back: &held_back[row.held_back.0 as usize..][..row.held_back.1.into()],
            reserved: row.reserved,
        }
    }

    pub fn entries(&self) -> impl ExactSizeIterator<Item = (PrefixId, PrefixEntry<'_>)> {
        (0..self.prefix_count() as u32).map(|id| (PrefixId(id), self.entry(PrefixId(id))))
    }

    pub fn demands(&self) -> impl Iterator<Item = (PrefixId, f64)> {
        (0..).map(PrefixId).zip(self.parts.rows.iter().map(|row| row.demand))
    }

    pub fn find(&self, prefix: IpNet) -> Option<PrefixId> {
        self.index.find(prefix).map(|place| self.row_of[place.index()])
    }

    /// These prefixes and all that they cover, in id order. No other traffic can follow their rankings.
    pub fn prefixes_within(&self, outer: impl Iterator<Item = PrefixId>) -> Vec<PrefixId> {
        let mut places = Vec::from_iter(outer.filter_map(|id| self.index.find(self.entry(id).prefix)));
        places.sort_unstable();
        let mut within: Vec<PrefixId> = Vec::new();
        for place in places {
            if within.last().is_none_or(|&last| last < place) {
                within.extend(self.index.ids_within(place));
            }
        }
        within.iter_mut().for_each(|place| *place = self.row_of[place.index()]);
        within.sort_unstable();
        within
    }

    /// The longest other prefix that covers this one; it takes the traffic when all of this one's links are down.
    pub fn cover(&self, id: PrefixId) -> Option<PrefixId> {
        self.covers[id.index()]
    }

    pub fn total_demand(&self) -> f64 {
        self.parts.rows.iter().fold(0.0, |total, row| total + row.demand)
    }
}
