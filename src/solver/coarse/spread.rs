//! The 2/2-robust construction for any n and m (section III-B), with its free choices spent on reaching δ = 1.
//!
//! First choices go round the links. A failed link's prefixes go evenly to all the others, and the few left over to its
//! *targets*, the least loaded links first. Third choices are the greedy algorithm's. The paper leaves open which of the
//! equally loaded links are targets; δ = 1 is lost where two failed links share too many.

use crate::model::{LinkId, LinkSet};

/// How many changes of target are tried for each link.
const TRIES_PER_LINK: usize = 200;

/// Each prefix's first two links, or its only one.
pub fn first_two_ranks(prefixes: usize, links: usize) -> Vec<Vec<usize>> {
    if links == 1 {
        return vec![vec![0]; prefixes];
    }
    let mut spread = Spread::new(prefixes, links);
    spread.reduce_clashes();
    let column = |prefix: usize| {
        let (first, turn) = (prefix % links, prefix / links);
        let second = match turn.checked_sub(spread.even_share(first) * (links - 1)) {
            Some(left_over) => spread.targets[first].iter().nth(left_over).map_or(first, LinkId::index),
            None => (first + 1 + turn % (links - 1)) % links,
        };
        vec![first, second]
    };
    (0..prefixes).map(column).collect()
}

struct Spread {
    prefixes: usize,
    links: usize,
    /// The links that carry one prefix more than the others.
    fuller: LinkSet,
    targets: Vec<LinkSet>,
}

impl Spread {
    fn new(prefixes: usize, links: usize) -> Spread {
        let mut spread = Spread { prefixes, links, fuller: LinkId::first(prefixes % links).collect(), targets: vec![] };
        for link in 0..links {
            let mut others: Vec<LinkId> = (1..links).map(|step| LinkId(((link + step) % links) as u8)).collect();
            others.sort_by_key(|&other| spread.fuller.contains(other));
            spread.targets.push(others.into_iter().take(spread.carried(link) % (links - 1)).collect());
        }
        spread
    }

    fn carried(&self, link: usize) -> usize {
        self.prefixes / self.links + usize::from(link < self.prefixes % self.links)
    }

    /// What each other link takes when this one fails, before the left-overs.
    fn even_share(&self, link: usize) -> usize {
        self.carried(link) / (self.links - 1)
    }

    /// By how many prefixes the first two ranks overfill the links when two fail. With none, δ = 1 is within reach.
    fn clash(&self, a: usize, b: usize) -> usize {
        let live = self.links - 2;
        let failed: LinkSet = [a, b].into_iter().map(|link| LinkId(link as u8)).collect();
        let [x, y, z] = [self.fuller, self.targets[a], self.targets[b]].map(|set| set - failed);
        // The links with at least no, one, two and three prefixes above the common base.
        let at_least = [live, (x | y | z).len(), ((x & y) | (x & z) | (y & z)).len(), (x & y & z).len()];
        let base = self.prefixes / self.links + self.even_share(a) + self.even_share(b);
        let (level, may_exceed) = (self.prefixes / live - base, self.prefixes % live);
        let above = |steps: usize| at_least.get(level + steps).copied().unwrap_or(0);
        above(1).saturating_sub(may_exceed) + above(2) + above(3)
    }

    fn clashes_of(&self, link: usize) -> usize {
        (0..self.links).filter(|&other| other != link).map(|other| self.clash(link, other)).sum()
    }

    /// Exchanges targets for links of the same load, keeping each exchange that adds no clash.
    fn reduce_clashes(&mut self) {
        if self.links < 4 {
            return;
        }
        let mut rng = fastrand::Rng::with_seed(0);
        let mut clashes = (0..self.links).map(|link| self.clashes_of(link)).sum::<usize>() / 2;
        for link in (0..self.links).cycle().take(TRIES_PER_LINK * self.links) {
            let old = self.targets[link];
            let Some(dropped) = rng.choice(0..old.len()).and_then(|nth| old.iter().nth(nth)).filter(|_| clashes > 0)
            else {
                continue;
            };
            let alike = |other: &LinkId| self.fuller.contains(*other) == self.fuller.contains(dropped);
            let spare = LinkId::first(self.links).filter(|&other| other.index() != link && !old.contains(other));
            let Some(added) = rng.choice(spare.filter(alike).collect::<Vec<_>>()) else { continue };
            let before = self.clashes_of(link);
            self.targets[link] = old.iter().filter(|&target| target != dropped).chain([added]).collect();
            match before.checked_sub(self.clashes_of(link)) {
                Some(gain) => clashes -= gain,
                None => self.targets[link] = old,
            }
        }
    }
}
