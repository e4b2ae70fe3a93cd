//! When no plan can keep the links within one prefix of each other.

use std::fmt;

use serde::{Serialize, Serializer};

/// A proof that δ = 1 is out of reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// Theorem 1: n = m > 5, and three failures or more.
    ThreeFailures,
    /// Theorem 2 with lemma 2: some two links send left-over prefixes to this many links in common.
    SharedTargets(usize),
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (theorem, reason) = match self {
            Obstacle::ThreeFailures => (1, "some three failures put three prefixes on one link".to_owned()),
            Obstacle::SharedTargets(shared) => (2, format!("some two links share {shared} of their extra backups")),
        };
        write!(f, "δ = 1 is provably out of reach: in any plan {reason} (Qiu and Gao, theorem {theorem}).")
    }
}

impl Serialize for Obstacle {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

/// Why no plan for these numbers of equal prefixes and links is `failures`/1-robust, if the paper proves it.
///
/// The paper prints theorem 2 with mixed signs; these are the ones that follow from counting prefixes.
pub fn obstacle(prefixes: usize, links: usize, failures: usize) -> Option<Obstacle> {
    if failures >= 3 && prefixes == links && links > 5 {
        return Some(Obstacle::ThreeFailures);
    }
    if failures < 2 || links < 4 {
        return None;
    }
    // The paper's α, β, α′ and α″.
    let (each, fuller) = (prefixes / links, prefixes % links);
    let (even, left_over) = (each / (links - 1), each % (links - 1));
    let lighter = links - fuller;
    let (shared, blocked) = if left_over < lighter {
        let shared = certain_overlap(&[(lighter, left_over), (fuller, left_over + 1)], lighter);
        (shared, 2 * (left_over + even) + 2 < lighter + shared)
    } else {
        // The paper takes the targets to be fuller links. That is forced only where no overlap at all can be borne.
        let targets = left_over + 1 - lighter;
        let shared = certain_overlap(&[(links, targets)], fuller).min(1);
        (shared, 2 * (targets + even) + 2 < fuller + shared)
    };
    (shared > 0 && blocked).then_some(Obstacle::SharedTargets(shared))
}

/// Lemma 2: the most elements that some two sets must share, given how many sets there are of each size in one pool.
fn certain_overlap(sets: &[(usize, usize)], pool: usize) -> usize {
    let subsets =
        |of: usize, size: usize| (0..size).map(|i| of.saturating_sub(i) as f64 / (i + 1) as f64).product::<f64>();
    let crowded = |&size: &usize| {
        sets.iter().map(|&(count, of)| count as f64 * subsets(of, size)).sum::<f64>()
            > subsets(pool, size) * (1.0 + 1e-12)
    };
    (1..=pool).rev().find(crowded).unwrap_or(0)
}
