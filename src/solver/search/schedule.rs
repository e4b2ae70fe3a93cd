//! How much work a search does. Work is counted, never timed, so the same input always gives the same plan.

use super::space::Space;

// A unit of work is about a nanosecond on one core of a current server.
const BASE_WORK: f64 = 2.5e8;
const WORK_PER_ITEM: f64 = 1.1e4;
const WORK_PER_CELL: f64 = 500.0;
/// More rounds than this gain nothing, however small the problem.
const MOST_ROUNDS: f64 = 2000.0;
/// Enough rounds to tell a good start from a bad one.
const SHORT_RUN: usize = 100;
/// With fewer, the temperature falls too fast to be of use.
const FEWEST_ROUNDS: usize = 8;
/// Items in every round, where the work allows.
const HEAD: usize = 300;

/// The course of one run of [`anneal`](super::anneal::anneal).
#[derive(Clone, Copy)]
pub struct Cooling {
    pub rounds: usize,
    /// This many items are visited in every round, as many again in every second one, twice as many in every fourth…
    head: usize,
    /// The first and last temperature, as shares of the mean ω.
    pub temperatures: (f64, f64),
    /// How fast the multipliers follow the utilisations.
    pub learning: f64,
    pub seed: u64,
}

impl Cooling {
    pub fn visits(&self, items: usize, round: usize) -> impl Iterator<Item = usize> + use<> {
        visits(self.head, items, round)
    }
}

/// The items that one round visits: see [`Cooling::head`].
pub fn visits(head: usize, items: usize, round: usize) -> impl Iterator<Item = usize> + use<> {
    let bands = (0..usize::BITS).map_while(move |band| {
        let (start, period) = (head * ((1 << band) / 2), 1_usize << band);
        (start < items).then(|| (start + round % period..items.min(head * period)).step_by(period))
    });
    bands.flatten()
}

/// One of the items at random, far more often a weighty one.
pub fn weighty_position(rng: &mut fastrand::Rng, items: usize) -> usize {
    ((10.0 * (1.0 + items as f64 / 10.0).powf(rng.f64()) - 10.0) as usize).min(items - 1)
}

/// The work that one core may spend on a search from scratch.
pub struct Budget {
    work: f64,
    most_rounds: f64,
    items: usize,
    per_visit: f64,
    per_refresh: f64,
    per_move: f64,
}

impl Budget {
    pub fn new(space: &Space<'_>, effort: f64) -> Budget {
        let (items, links, scenarios) = (space.items.len(), space.links() as f64, space.above.len() as f64);
        let reach =
            |scenario: &Vec<u32>| scenario.iter().map(|&wider| space.below[wider as usize].len() + 1).sum::<usize>();
        let reaches: Vec<usize> = space.above.iter().map(reach).collect();
        let (mut sampled, mut work, mut touched) = (0.0, 0.0, 0.0);
        for item in visits(HEAD, items, 0).map(|position| &space.items[position]) {
            sampled += 1.0;
            for &stream in space.streams(item) {
                space.trace(item, stream, &[], |scenario, _| {
                    let shifting = if scenario == 0 { 0 } else { 2 * reaches[scenario] };
                    work += (150 + 15 * item.entry.default.len() + shifting) as f64;
                    touched += space.above[scenario].len() as f64;
                });
            }
        }
        // The long tail of a large table holds little traffic.
        let tapered = items as f64 / (1.0 + items as f64 / 1e5).powf(0.3);
        let sampled = f64::max(sampled, 1.0);
        Budget {
            work: effort * (BASE_WORK + WORK_PER_ITEM * tapered + WORK_PER_CELL * links * scenarios),
            most_rounds: effort * MOST_ROUNDS,
            items,
            per_visit: 100.0 + work / sampled,
            per_refresh: links * (20.0 * scenarios + reaches[0] as f64),
            per_move: 400.0 + 2.0 * scenarios + 6.0 * touched / sampled,
        }
    }

    /// How many short runs fit a share of the work.
    pub fn short_runs(&self, share: f64) -> usize {
        (self.pace(share).0 / SHORT_RUN).max(1)
    }

    pub fn schedule(&self, share: f64, temperatures: (f64, f64), learning: f64, seed: usize) -> Cooling {
        let (rounds, head) = self.pace(share);
        Cooling { rounds, head, temperatures, learning, seed: seed as u64 }
    }

    /// How many moves the polish may try in a share of the work.
    pub fn moves(&self, share: f64) -> usize {
        (share * f64::min(self.work / self.per_move, self.most_rounds * 20.0 * self.items as f64)) as usize
    }

    /// The rounds and the head that fill a share of the work.
    fn pace(&self, share: f64) -> (usize, usize) {
        let rounds_with = |head: usize| {
            let round = self.per_refresh + self.per_visit * visits(head, self.items, 0).count() as f64;
            (share * f64::min(self.work / round, self.most_rounds)) as usize
        };
        let mut head = HEAD;
        // Every item gets two turns, unless that leaves too few rounds.
        while head * rounds_with(head) < self.items * 2 && head < self.items && rounds_with(head * 2) >= SHORT_RUN / 2 {
            head *= 2;
        }
        while head > 1 && self.per_visit * (head * FEWEST_ROUNDS) as f64 > share * self.work {
            head /= 2;
        }
        (rounds_with(head).max(FEWEST_ROUNDS), head)
    }
}
