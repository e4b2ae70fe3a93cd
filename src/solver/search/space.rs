//! What the search may change: the prefixes that have a choice, and the traffic that each one's ranking directs.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;

use crate::model::{LinkId, LinkSet, Plan, PrefixEntry, PrefixId, Problem, Ranking};
use crate::solver::evaluate::LoadLedger;
use crate::solver::lattice::Lattice;
use crate::solver::ranking::{may_rank, stated, trim};

/// Under a steering limit, this many prefixes for each slot compete for one, and `SPARE_RIVALS` more.
const RIVALS_PER_SLOT: usize = 3;
const SPARE_RIVALS: usize = 4000;
const ABSENT: u32 = u32::MAX;

/// Traffic that follows a ranking in the scenarios that hold one set of failed links.
///
/// A prefix's own traffic is a stream in scenario 0. Traffic that falls through from a more-specific prefix is one in
/// the scenario where that prefix's links have failed, whatever order they were tried in.
#[derive(Clone, Copy)]
pub struct Stream {
    pub scenario: usize,
    pub demand: f64,
}

/// A prefix that the search may rank.
pub struct Item<'a> {
    pub id: PrefixId,
    pub entry: PrefixEntry<'a>,
    streams: Range<usize>,
    /// The share of all demand that follows its first choice when nothing has failed.
    pub share: f64,
}

pub struct Space<'a> {
    pub problem: &'a Problem,
    pub lattice: Lattice,
    pub max_ranks: usize,
    /// The weightiest first, then those that only the plan in force brought in.
    pub items: Vec<Item<'a>>,
    /// How many items are there whatever the plan in force.
    permanent: usize,
    /// Each prefix's position among the items.
    positions: Vec<u32>,
    streams: Vec<Stream>,
    inherited: Inherited,
    pub total_demand: f64,
    /// The [`LoadLedger`] of BGP's default.
    pub default_bookings: Vec<f64>,
    /// For each scenario, those whose load includes its bookings, itself too.
    pub above: Vec<Vec<u32>>,
    /// For each scenario, the [inner](Lattice::inner) ones whose bookings its load includes.
    pub below: Vec<Vec<u32>>,
}

/// The demand that falls through to each covering prefix, by the scenario from which it does.
type Inherited = BTreeMap<(PrefixId, usize), f64>;

impl<'a> Space<'a> {
    pub fn new(problem: &'a Problem, max_ranks: usize) -> Space<'a> {
        let choose = || {
            let inherited = inherited_demand(problem);
            (weightiest(problem, &inherited), inherited)
        };
        let (LoadLedger { lattice, rows, .. }, (chosen, inherited)) =
            rayon::join(|| LoadLedger::of(problem, &Plan::default()), choose);
        let mut above: Vec<Vec<u32>> = (0..).take(problem.scenarios().len()).map(|scenario| vec![scenario]).collect();
        for (narrow, wide) in lattice.steps() {
            let (before, after) = above.split_at_mut(wide);
            before[narrow].extend(&after[0]);
        }
        above[0] = (0..above.len() as u32).collect();
        let mut below = vec![Vec::new(); above.len()];
        for (supersets, scenario) in above[..lattice.inner()].iter_mut().zip(0..) {
            supersets.sort_unstable();
            supersets.iter().for_each(|&superset| below[superset as usize].push(scenario));
        }
        let mut space = Space {
            problem,
            lattice,
            max_ranks,
            items: Vec::with_capacity(chosen.len()),
            permanent: chosen.len(),
            positions: vec![ABSENT; problem.prefix_count()],
            streams: Vec::new(),
            inherited,
            total_demand: problem.total_demand(),
            default_bookings: rows,
            above,
            below,
        };
        chosen.into_iter().for_each(|id| space.push(id));
        space
    }

    fn push(&mut self, id: PrefixId) {
        let (entry, start) = (self.problem.entry(id), self.streams.len());
        self.streams.extend(streams_of(&self.inherited, id, entry.demand));
        let own = self.streams.get(start).filter(|stream| stream.scenario == 0);
        let share = own.map_or(0.0, |own| own.demand / self.total_demand);
        self.positions[id.index()] = self.items.len() as u32;
        self.items.push(Item { id, entry, streams: start..self.streams.len(), share });
    }

    /// Makes items of all that these plans steer, in place of those that earlier plans brought in.
    pub fn admit(&mut self, plans: &[Plan]) {
        self.items.drain(self.permanent..).for_each(|item| self.positions[item.id.index()] = ABSENT);
        self.streams.truncate(self.items.last().map_or(0, |item| item.streams.end));
        for &id in plans.iter().flat_map(|plan| plan.rankings.keys()) {
            if self.positions[id.index()] == ABSENT {
                self.push(id);
            }
        }
    }

    /// Each item's trimmed ranking in an admitted plan.
    pub fn rankings(&self, plan: &Plan) -> Vec<Ranking> {
        let mut rankings = vec![Ranking::new(); self.items.len()];
        for (id, ranking) in &plan.rankings {
            let position = self.positions[id.index()] as usize;
            rankings[position].clone_from(ranking);
            trim(&self.items[position].entry, &mut rankings[position]);
        }
        rankings
    }

    /// States the rankings as a plan. Those that equal the anchor stay as `in_force` writes them.
    pub fn plan(&self, rankings: Vec<Ranking>, anchor: &[Ranking], in_force: &Plan) -> Plan {
        let steered = self.items.iter().zip(rankings).zip(anchor).filter(|((_, ranking), _)| !ranking.is_empty());
        let rankings = steered.filter_map(|((item, ranking), anchor)| match ranking == *anchor {
            true => Some((item.id, Ranking::from_slice(in_force.ranking(item.id)))),
            false => stated(self.problem, item.id, ranking, self.max_ranks),
        });
        Plan { rankings: rankings.collect() }
    }

    pub fn links(&self) -> usize {
        self.problem.links().len()
    }

    pub fn streams(&self, item: &Item<'_>) -> &[Stream] {
        &self.streams[item.streams.clone()]
    }

    /// Calls `book` with each scenario and link under which a stream is booked when its prefix has this ranking.
    #[inline]
    pub fn trace(&self, item: &Item<'_>, stream: Stream, ranking: &[LinkId], book: impl FnMut(usize, LinkId)) {
        let order = || ranking.iter().chain(item.entry.default).copied();
        self.lattice.trace(self.problem.scenarios(), stream.scenario, order, book);
    }
}

fn streams_of(inherited: &Inherited, id: PrefixId, demand: f64) -> impl Iterator<Item = Stream> {
    let mut others = inherited.range((id, 0)..=(id, usize::MAX)).peekable();
    let demand = demand + others.next_if(|((_, scenario), _)| *scenario == 0).map_or(0.0, |(_, demand)| *demand);
    let own = (demand > 0.0).then_some(Stream { scenario: 0, demand });
    own.into_iter().chain(others.map(|(&(_, scenario), &demand)| Stream { scenario, demand }))
}

/// The prefixes that could be worth a ranking, the weightiest first.
fn weightiest(problem: &Problem, inherited: &Inherited) -> Vec<PrefixId> {
    let (mut chosen, mut rivals) = (Vec::new(), Vec::new());
    for (id, entry) in problem.entries().filter(|(_, entry)| may_rank(problem, entry)) {
        let demand = streams_of(inherited, id, entry.demand).fold(0.0, |sum, stream| sum + stream.demand);
        if demand > 0.0 {
            // A prefix counts for more where it can reach a small link.
            let capacities = entry.default.iter().map(|link| problem.links()[link.index()].capacity);
            let weight = demand / capacities.fold(f64::INFINITY, f64::min).sqrt();
            if entry.reserved { &mut chosen } else { &mut rivals }.push((Reverse(weight.to_bits()), id));
        }
    }
    let slots = problem.network().max_steered.unwrap_or(usize::MAX);
    let admitted = if slots == 0 { 0 } else { slots.saturating_mul(RIVALS_PER_SLOT).saturating_add(SPARE_RIVALS) };
    if admitted < rivals.len() {
        rivals.select_nth_unstable(admitted);
        rivals.truncate(admitted);
    }
    chosen.append(&mut rivals);
    chosen.sort_unstable();
    chosen.into_iter().map(|(_, id)| id).collect()
}

fn inherited_demand(problem: &Problem) -> Inherited {
    let (scenarios, max_failures) = (problem.scenarios(), problem.network().max_failures);
    let regular = scenarios.partition_point(|failed| failed.len() <= max_failures);
    let position: HashMap<LinkSet, usize> = scenarios[..regular].iter().copied().zip(0..).collect();
    let mut inherited = BTreeMap::new();
    for (id, entry) in problem.entries().filter(|(id, entry)| entry.demand > 0.0 && problem.cover(*id).is_some()) {
        let mut tried = LinkSet::EMPTY;
        for (specific, cover) in problem.chain(id).zip(problem.chain(id).skip(1)) {
            tried = tried | problem.entry(specific).default.iter().copied().collect();
            let groups =
                (regular..scenarios.len()).filter(|&group| !tried.is_empty() && (tried - scenarios[group]).is_empty());
            let mut reached = position.get(&tried).copied().into_iter().chain(groups).peekable();
            if reached.peek().is_none() {
                break;
            }
            reached.for_each(|scenario| *inherited.entry((cover, scenario)).or_default() += entry.demand);
        }
    }
    inherited
}
