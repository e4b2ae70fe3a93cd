//! Splittable traffic on links, levelled by maximum flow.
//!
//! A general max-flow crate would start each scenario afresh on a graph with a node for each prefix. Here only the
//! links are nodes, and a scenario starts from the levelled flow of a smaller one and is undone afterwards.

use smallvec::SmallVec;

use super::Floor;
use crate::model::{Balance, Link, LinkId, LinkSet};

/// A link within this share of its target is level. It is well above the rounding error of a sum of loads.
const TOLERANCE: f64 = 1e-11;

/// Traffic that may use any live link of its first tier that has one.
pub struct Class {
    pub tiers: SmallVec<[LinkSet; 1]>,
    pub demand: f64,
}

/// Part of a class's traffic, on one link.
#[derive(Clone, Copy)]
struct Piece {
    allowed: LinkSet,
    amount: f64,
    class: u32,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    load: f64,
    /// Every link that traffic on this one could move to, and perhaps others.
    exits: LinkSet,
}

#[derive(Clone)]
pub struct FlowNetwork<'a> {
    links: &'a [Link],
    classes: &'a [Class],
    /// For each link, those that share a tier with it.
    companions: Vec<LinkSet>,
    live: LinkSet,
    pieces: Vec<Vec<Piece>>,
    totals: Vec<Totals>,
    /// Each changed piece's link, position and former amount.
    undo: Vec<(LinkId, u32, f64)>,
}

impl<'a> FlowNetwork<'a> {
    pub fn new(links: &'a [Link], classes: &'a [Class]) -> FlowNetwork<'a> {
        let mut flow = FlowNetwork {
            links,
            classes,
            companions: vec![LinkSet::EMPTY; links.len()],
            live: LinkId::first(links.len()).collect(),
            pieces: vec![Vec::new(); links.len()],
            totals: vec![Totals::default(); links.len()],
            undo: Vec::new(),
        };
        for (class, position) in classes.iter().zip(0..) {
            for (link, &tier) in class.tiers.iter().flat_map(|tier| tier.iter().map(move |link| (link, tier))) {
                flow.companions[link.index()] = flow.companions[link.index()] | tier;
            }
            flow.place(Piece { allowed: LinkSet::EMPTY, amount: class.demand, class: position });
        }
        flow
    }

    pub fn pieces_on(&self, link: LinkId) -> usize {
        self.pieces[link.index()].len()
    }

    /// Drops empty pieces and puts large ones first, where they are found soonest.
    pub fn compact(&mut self) {
        self.undo = Vec::new();
        for pieces in &mut self.pieces {
            pieces.retain(|piece| piece.amount > 0.0);
            pieces.sort_by(|a, b| b.amount.total_cmp(&a.amount));
        }
    }

    /// Runs `inspect` with these links failed too, then puts everything back.
    pub fn supposing<T>(&mut self, failed: LinkSet, inspect: impl FnOnce(&mut Self) -> T) -> T {
        let (live, totals, changes) = (self.live, self.totals.clone(), self.undo.len());
        let lengths: Vec<usize> = self.pieces.iter().map(Vec::len).collect();
        self.live = live - failed;
        for link in (live & failed).iter() {
            for position in 0..lengths[link.index()] {
                let piece = self.pieces[link.index()][position];
                if piece.amount > 0.0 {
                    self.place(piece);
                }
            }
        }
        let result = inspect(self);
        for (link, position, amount) in self.undo.drain(changes..).rev() {
            self.pieces[link.index()][position as usize].amount = amount;
        }
        self.pieces.iter_mut().zip(lengths).for_each(|(pieces, length)| pieces.truncate(length));
        (self.live, self.totals) = (live, totals);
        result
    }

    /// Makes the highest utilisation as low, and the lowest as high, as they can be.
    pub fn level(&mut self) -> Floor {
        let (mut fullest, mut emptiest) = (self.live, self.live);
        // Aiming a hair off the mean keeps a small link's imbalance from hiding in the tolerance of a large one.
        while let Some(stuck) = self.split(fullest, 1.0 + 4.0 * TOLERANCE) {
            (fullest, emptiest) = (stuck, if fullest == self.live { self.live - stuck } else { emptiest });
        }
        while let Some(stuck) = self.split(emptiest, 1.0 - 4.0 * TOLERANCE) {
            emptiest = emptiest - stuck;
        }
        let omega = self.utilisation(fullest);
        Floor { balance: Balance { delta: (omega - self.utilisation(emptiest)).max(0.0), omega }, bottleneck: fullest }
    }

    fn utilisation(&self, set: LinkSet) -> f64 {
        let load: f64 = set.iter().map(|link| self.totals[link.index()].load).sum();
        load.max(0.0) / set.iter().map(|link| self.links[link.index()].capacity).sum::<f64>()
    }

    /// Puts a piece on the least utilised link that it may use, if there is one.
    fn place(&mut self, mut piece: Piece) {
        if (piece.allowed & self.live).is_empty() {
            let mut tiers = self.classes[piece.class as usize].tiers.iter();
            let Some(&tier) = tiers.find(|&&tier| !(tier & self.live).is_empty()) else { return };
            piece.allowed = tier;
        }
        let (mut best, mut lowest) = (LinkId(0), f64::INFINITY);
        for link in (piece.allowed & self.live).iter() {
            let utilisation = self.totals[link.index()].load / self.links[link.index()].capacity;
            if utilisation < lowest {
                (best, lowest) = (link, utilisation);
            }
        }
        self.put(best, piece);
    }

    fn put(&mut self, link: LinkId, piece: Piece) {
        let totals = &mut self.totals[link.index()];
        *totals = Totals { load: totals.load + piece.amount, exits: totals.exits | piece.allowed };
        self.pieces[link.index()].push(piece);
    }

    /// Moves traffic within `set` towards `aim` times its mean utilisation, by push and relabel. If that cannot be
    /// reached, returns the links that stay at or above it; none of their traffic can move to the others.
    fn split(&mut self, set: LinkSet, aim: f64) -> Option<LinkSet> {
        let mean = self.utilisation(set) * aim;
        loop {
            let mut room: LinkSet = set.iter().filter(|&link| self.excess(link, mean) < 0.0).collect();
            let (mut layers, mut stuck) = (vec![room], set - room);
            loop {
                let nearer = layers[layers.len() - 1];
                let near = nearer.iter().fold(LinkSet::EMPTY, |near, link| near | self.companions[link.index()]);
                let leads_nearer = |link: &LinkId| !(self.totals[link.index()].exits & nearer).is_empty();
                let layer: LinkSet = (stuck & near).iter().filter(leads_nearer).collect();
                if layer.is_empty() {
                    break;
                }
                stuck = stuck - layer;
                layers.push(layer);
            }
            let mut pushed = false;
            for distance in (1..layers.len()).rev() {
                for link in layers[distance].iter() {
                    if self.excess(link, mean) > 0.0 {
                        pushed = true;
                        match distance {
                            1 => self.push(link, mean, &mut room, true),
                            _ => self.push(link, mean, &mut layers[distance - 1].clone(), false),
                        }
                    }
                }
            }
            if !pushed {
                return (stuck != set && stuck.iter().any(|link| self.excess(link, mean) > 0.0)).then_some(stuck);
            }
        }
    }

    /// A link's load beyond the `mean` utilisation, or zero if it is level.
    fn excess(&self, link: LinkId, mean: f64) -> f64 {
        let target = mean * self.links[link.index()].capacity;
        let excess = self.totals[link.index()].load - target;
        if excess.abs() > target * TOLERANCE { excess } else { 0.0 }
    }

    /// Moves a link's excess to `targets`. With `to_the_brim`, each takes only what it has room for, and then leaves
    /// the set.
    fn push(&mut self, from: LinkId, mean: f64, targets: &mut LinkSet, to_the_brim: bool) {
        let mut excess = self.excess(from, mean);
        let mut exits = LinkSet::EMPTY;
        for position in 0..self.pieces[from.index()].len() {
            let mut piece = self.pieces[from.index()][position];
            while piece.amount > 0.0
                && let Some(to) = (piece.allowed & *targets).iter().next()
            {
                let room = if to_the_brim { -self.excess(to, mean) } else { f64::INFINITY };
                let amount = piece.amount.min(excess).min(room);
                self.undo.push((from, position as u32, piece.amount));
                piece.amount -= amount;
                self.pieces[from.index()][position].amount = piece.amount;
                self.totals[from.index()].load -= amount;
                self.put(to, Piece { amount, ..piece });
                if to_the_brim && self.excess(to, mean) >= 0.0 {
                    *targets = *targets - LinkSet::from_iter([to]);
                }
                excess = self.excess(from, mean);
                if excess <= 0.0 || (self.totals[from.index()].exits & *targets).is_empty() {
                    return;
                }
            }
            if piece.amount > 0.0 {
                exits = exits | piece.allowed;
            }
        }
        self.totals[from.index()].exits = exits;
    }
}
