//! All usable routes at one moment, arranged by prefix.

use std::sync::Arc;

use super::attach::Attached;
use super::bgp::Path;
use super::decision::{Candidate, Candidates, Decision, TableOrigin, decide};
use super::holding::Account;
use super::rules::RouteRules;
use super::table::{Column, Numbering, Paged, PrefixSet, PrefixStore};
use crate::model::{Family, LinkId, LinkSet, PrefixId, PrefixIndex};
use crate::settings::OtherNeighbors;

/// Immutable. It leaves out neighbours that are down or still loading, and keeps stale ones.
pub struct RouteSnapshot {
    catalogue: Arc<Catalogue>,
    families: [FamilyRoutes; 2],
    links: [LinkSet; 2],
    link_routers: Vec<Option<String>>,
    our_routers: Vec<u32>,
    max_extra_as_hops: u32,
}

impl RouteSnapshot {
    /// The prefixes with at least one route. Snapshots share one index while that set stays the same.
    pub fn prefixes(&self) -> &Arc<PrefixIndex> {
        &self.catalogue.index
    }

    /// For each family, the links with at least one route.
    pub fn links(&self) -> [LinkSet; 2] {
        self.links
    }

    /// The router that a link's routes come from: its name, or else its BGP identifier, or else the empty text.
    pub fn router_of(&self, link: LinkId) -> Option<&str> {
        self.link_routers.get(link.index())?.as_deref()
    }

    /// The same routes as if these links were down.
    pub fn without(mut self, failed: LinkSet) -> RouteSnapshot {
        self.links = self.links.map(|links| links - failed);
        self
    }

    /// BGP's decision for one of [`Self::prefixes`], as if the links outside `usable` had no routes.
    pub fn decide(&self, id: PrefixId, usable: LinkSet) -> Decision {
        let mut decision = Decision::default();
        self.decide_into(id, usable, &mut decision);
        decision
    }

    /// The same in place of an earlier decision, which is too large to move for each of a million prefixes.
    pub fn decide_into(&self, id: PrefixId, usable: LinkSet, decision: &mut Decision) {
        let family = Family::of(self.catalogue.index.prefix(id).addr());
        let mut candidates = Candidates::new();
        self.families[family.index()].collect(self.catalogue.numbers[id.index()], &mut candidates);
        decide(&candidates, usable, &self.our_routers, self.max_extra_as_hops, decision);
    }
}

/// The prefixes in order, each with its number in the store.
#[derive(Default)]
pub struct Catalogue {
    index: Arc<PrefixIndex>,
    numbers: Vec<u32>,
    /// What it was made from: the numbering's generation, and each family's numbers.
    basis: (u64, [PrefixSet; 2]),
}

impl Catalogue {
    /// Few prefixes come or go between snapshots, so it sorts only those that `previous` lacks.
    fn new(basis: (u64, [PrefixSet; 2]), numbering: &Numbering, previous: &Catalogue) -> Catalogue {
        let count = basis.1.iter().map(PrefixSet::len).sum();
        let (mut numbers, mut prefixes) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for (family, mut unplaced) in Family::ALL.into_iter().zip(basis.1.clone()) {
            let prefix = |&number: &u32| numbering.prefix(family, number);
            let start = numbers.len();
            let known = previous.numbers.iter().zip(previous.index.prefixes());
            let kept = known.filter(|(number, meaning)| prefix(number) == **meaning && unplaced.remove(**number));
            numbers.extend(kept.map(|(number, _)| number));
            let first_new = numbers.len();
            numbers.extend(unplaced.iter());
            numbers[first_new..].sort_unstable_by_key(prefix);
            // The stable sort merges the two sorted runs in one pass.
            numbers[start..].sort_by_key(prefix);
            prefixes.extend(numbers[start..].iter().map(prefix));
        }
        let is_same = prefixes == previous.index.prefixes();
        let index = if is_same { previous.index.clone() } else { Arc::new(PrefixIndex::new(prefixes)) };
        Catalogue { index, numbers, basis }
    }
}

struct CapturedTable {
    source: TableOrigin,
    paths: Paged<Path>,
    column: Column,
    len: usize,
}

/// The part of taking a snapshot that needs the locks. It copies no routes.
pub struct SnapshotDraft {
    tables: [Vec<CapturedTable>; 2],
    numbering: Numbering,
    link_routers: Vec<Option<String>>,
    our_routers: Vec<u32>,
    max_extra_as_hops: u32,
}

impl SnapshotDraft {
    pub fn new(
        accounts: &[Account<'_>],
        holdings: &[Attached<'_>],
        store: &PrefixStore,
        rules: &RouteRules,
    ) -> SnapshotDraft {
        let mut tables = [Vec::new(), Vec::new()];
        let respects_others = rules.routes.other_neighbors == OtherNeighbors::Respect;
        for &Attached { feed, holding, link, learnt_local_pref, .. } in
            holdings.iter().filter(|one| one.link.is_some() || respects_others)
        {
            if let Some(table) = holding.table.filter(|table| !table.is_empty()) {
                let local_pref = link.map_or(rules.routes.other_local_pref, |id| rules.links[id.index()].local_pref);
                tables[holding.family.index()].push(CapturedTable {
                    source: TableOrigin {
                        neighbor: holding.neighbor,
                        link,
                        local_pref: learnt_local_pref.unwrap_or(local_pref),
                        ignores_shutdown: accounts[feed].ignores_shutdown,
                    },
                    paths: table.paths().clone(),
                    column: table.column().clone(),
                    len: table.len(),
                });
            }
        }
        SnapshotDraft {
            tables,
            numbering: store.numbering(),
            link_routers: link_routers(accounts, holdings, rules),
            our_routers: accounts.iter().flat_map(|account| account.router_ids).map(|id| id.to_bits()).collect(),
            max_extra_as_hops: rules.max_extra_as_hops,
        }
    }

    /// `catalogue` is the previous snapshot's, and becomes this one's.
    pub fn into_snapshot(self, catalogue: &mut Arc<Catalogue>) -> RouteSnapshot {
        let SnapshotDraft { mut tables, numbering, link_routers, our_routers, max_extra_as_hops } = self;
        let in_use = tables.each_ref().map(|tables| PrefixSet::union(tables.iter().map(|table| &table.column)));
        let basis = (numbering.generation, in_use);
        if catalogue.basis != basis {
            *catalogue = Arc::new(Catalogue::new(basis, &numbering, catalogue));
        }
        let links = tables.each_ref().map(|tables| tables.iter().filter_map(|table| table.source.link).collect());
        let families = [0, 1].map(|at| FamilyRoutes::new(std::mem::take(&mut tables[at]), numbering.spans[at]));
        RouteSnapshot { catalogue: catalogue.clone(), families, links, link_routers, our_routers, max_extra_as_hops }
    }
}

/// By link. A feed with no name takes that of the router which one of its links names.
fn link_routers(accounts: &[Account<'_>], holdings: &[Attached<'_>], rules: &RouteRules) -> Vec<Option<String>> {
    let on_links = || holdings.iter().filter_map(|attached| Some((attached.feed, attached.link?)));
    let mut feed_names: Vec<Option<&str>> = accounts.iter().map(|account| account.router).collect();
    for (feed, link) in on_links() {
        feed_names[feed] = feed_names[feed].or(rules.links[link.index()].router.as_deref());
    }
    let mut routers = vec![None; rules.links.len()];
    for (feed, link) in on_links() {
        let identifier = || accounts[feed].router_ids.first().map(ToString::to_string).unwrap_or_default();
        routers[link.index()].get_or_insert_with(|| feed_names[feed].map_or_else(identifier, str::to_owned));
    }
    routers
}

const TABLES_AT_ONCE: usize = 8;

/// Large tables are asked for each prefix. The routes of the many small ones are listed by prefix instead.
struct FamilyRoutes {
    large: Vec<CapturedTable>,
    small: Vec<(TableOrigin, Paged<Path>)>,
    /// For each prefix number, and one past the last, where its part of `listed` starts. Empty without small tables.
    starts: Vec<u32>,
    /// A position in `small`, and a path number.
    listed: Vec<(u32, u32)>,
}

impl FamilyRoutes {
    fn new(tables: Vec<CapturedTable>, span: usize) -> FamilyRoutes {
        let (large, small): (Vec<_>, Vec<_>) =
            tables.into_iter().partition(|table| matches!(table.column, Column::Dense(_)) && table.len >= span / 16);
        let mut starts = vec![0u32; if small.is_empty() { 0 } else { span + 1 }];
        for table in &small {
            table.column.for_each(|prefix, _| starts[prefix as usize] += 1);
        }
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut listed = vec![(0, 0); total as usize];
        for (position, table) in (0..).zip(&small) {
            table.column.for_each(|prefix, path| {
                starts[prefix as usize] -= 1;
                listed[starts[prefix as usize] as usize] = (position, path);
            });
        }
        let small = small.into_iter().map(|table| (table.source, table.paths)).collect();
        FamilyRoutes { large, small, starts, listed }
    }

    fn collect<'a>(&'a self, prefix: u32, candidates: &mut Candidates<'a>) {
        for tables in self.large.chunks(TABLES_AT_ONCE) {
            // All cells first, so that the waits on memory overlap.
            let mut paths = [None; TABLES_AT_ONCE];
            paths.iter_mut().zip(tables).for_each(|(path, table)| *path = table.column.get(prefix));
            for (table, path) in tables.iter().zip(paths) {
                if let Some(path) = path {
                    candidates.push(Candidate::new(&table.source, table.paths.get(path)));
                }
            }
        }
        if let Some(&[start, end]) = self.starts.get(prefix as usize..prefix as usize + 2) {
            for &(position, path) in &self.listed[start as usize..end as usize] {
                let (source, paths) = &self.small[position as usize];
                candidates.push(Candidate::new(source, paths.get(path)));
            }
        }
    }
}
