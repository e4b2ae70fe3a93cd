//! The course of one search: rounds on ramps that grow steeper, and then rounds on the true prices.

use super::draft::EconomyDraft;
use super::market::RampShape;
use super::weights::TermWeights;
use crate::solver::search::{Toll, visits, weighty_position};

/// Prices need this many rounds to find their level, and gain nothing from more than the most.
const FEWEST_ROUNDS: f64 = 40.0;
const MOST_ROUNDS: f64 = 200.0;
/// At least this many prefixes have a turn in every round, and each has one within this many rounds.
const HEAD: usize = 400;
const LONGEST_WAIT: usize = 256;
/// The ramps' width at the end, as a share of the capacity.
const LAST_WIDTH: f64 = 0.003;
/// The share of the slots that the rounds on ramps may use. The rest is for taking off the last excess.
const EARLY_SLOTS: f64 = 0.95;
/// Until the weightier terms have the slots that they need, a slot costs so much more that balance alone buys few.
const SLOT_MARKUP: f64 = 3000.0;

/// Of the rounds on the true prices, this many come before balance has its turn.
const MENDING_ROUNDS: usize = 2;
const MOST_SETTLING_ROUNDS: usize = 12;
const PAIRS_PER_ROUND: usize = 2000;

/// Lets prices and rankings find each other, for about this much work.
pub fn relax(draft: &mut EconomyDraft<'_>, weights: &TermWeights, first_width: f64, work: f64) {
    let items = draft.rankings.len();
    let head = HEAD.max(items / LONGEST_WAIT);
    let (mut slots, mut moves) = (Toll::new(weights.burden.slots * SLOT_MARKUP), Toll::new(weights.burden.moved));
    let (all_slots, started) = (draft.max_slots, draft.market.work);
    draft.max_slots = (all_slots * EARLY_SLOTS).ceil();
    for round in 0.. {
        let (spent, rounds) = ((draft.market.work - started) as f64, round as f64);
        let progress = (spent / work).min(rounds / FEWEST_ROUNDS).max(rounds / MOST_ROUNDS).max(spent / overrun(work));
        if progress >= 1.0 {
            break;
        }
        let width = first_width * (LAST_WIDTH / first_width).powf(progress);
        // Late in the run there is no time left to push out a large prefix that has overrun a cheap limit.
        let least = weights.burden.detour * 0.1 * 2000_f64.powf(progress.powi(3));
        draft.market.reprice(*weights, Some(RampShape { width, least }));
        draft.prices = weights.burden;
        // A large prefix that is detoured while the prices are still wrong later finds its old place taken.
        draft.prices.detour *= 6_f64.powf((1.0 - progress / 0.7).max(0.0));
        (draft.prices.slots, draft.prices.moved) = (slots.price, moves.price);
        visits(head, items, round).for_each(|position| _ = draft.improve(position));
        let refusals = std::mem::take(&mut draft.refusals);
        (slots.turned_away, moves.turned_away) = (refusals.slots, refusals.moved);
        slots.adjust();
        moves.adjust();
    }
    draft.max_slots = all_slots;
}

/// Makes every change that lowers the true cost, until there is none or the work is done.
pub fn settle(draft: &mut EconomyDraft<'_>, weights: &TermWeights, work: f64, seed: u64) {
    let (items, started) = (draft.rankings.len(), draft.market.work);
    let mut rng = fastrand::Rng::with_seed(seed);
    for round in 0..MOST_SETTLING_ROUNDS {
        let end = started + if round > MENDING_ROUNDS { work } else { overrun(work) } as usize;
        draft.market.reprice(*weights, None);
        draft.prices = weights.burden;
        if round < MENDING_ROUNDS {
            draft.prices.slots *= SLOT_MARKUP;
        }
        let mut holders: Vec<usize> = (0..items).filter(|&position| !draft.rankings[position].is_empty()).collect();
        let mut changed = false;
        for turn in 0..items {
            if draft.market.work > end {
                return;
            }
            // The last bit of excess is best taken off by small prefixes, and room is best given to large ones.
            let position = if round == 0 { items - 1 - turn } else { turn };
            changed |= draft.improve(position);
            if std::mem::take(&mut draft.refusals).slots
                && let Some(smallest) = holders.pop().filter(|&holder| holder != position)
            {
                changed |= draft.improve_pair(position, smallest);
            }
        }
        for _ in 0..PAIRS_PER_ROUND.min(2 * items * items) {
            let [first, second] = [(); 2].map(|()| weighty_position(&mut rng, items));
            let has_work_left = draft.market.work < started + work as usize;
            changed |= first != second && has_work_left && draft.improve_pair(first, second);
        }
        if !changed && round >= MENDING_ROUNDS {
            break;
        }
    }
}

/// The work that a stage may take for its first rounds, without which it would be of no use.
fn overrun(work: f64) -> f64 {
    (work * 1.5).max(5e7)
}
