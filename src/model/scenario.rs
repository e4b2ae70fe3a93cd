//! The sets of links whose failure a plan must stand.

use std::collections::HashSet;

use super::{LinkId, LinkSet, ProblemError};

/// The most scenarios in one problem: two failures among 256 links, or three among 84.
pub const MAX_SCENARIOS: usize = 100_000;

/// Every set of up to `max_failures` links by size, the empty one first, then each group; no repeats, and never all links.
pub fn scenarios(
    links: usize,
    max_failures: usize,
    groups: impl IntoIterator<Item = LinkSet>,
) -> Result<Vec<LinkSet>, ProblemError> {
    let too_many = || ProblemError::TooManyScenarios { links, max_failures };
    let mut all = vec![LinkSet::EMPTY];
    let mut smaller = 0..1;
    for _ in 0..max_failures.min(links.saturating_sub(1)) {
        for position in smaller.clone() {
            let base = all[position];
            for link in LinkId::first(links).skip(base.iter().last().map_or(0, |last| last.index() + 1)) {
                all.push(base.iter().chain([link]).collect());
            }
            if all.len() > MAX_SCENARIOS {
                return Err(too_many());
            }
        }
        smaller = smaller.end..all.len();
    }
    let mut seen = HashSet::new();
    all.extend(groups.into_iter().filter(|set| set.len() > max_failures && set.len() < links && seen.insert(*set)));
    if all.len() > MAX_SCENARIOS { Err(too_many()) } else { Ok(all) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(links: &[u8]) -> LinkSet {
        links.iter().copied().map(LinkId).collect()
    }

    #[test]
    fn scenarios_go_by_size_without_repeats_or_total_failure() {
        let groups = [set(&[0, 2]), set(&[1]), set(&[0, 2]), set(&[0, 1, 2]), set(&[])];
        let expected = [set(&[]), set(&[0]), set(&[1]), set(&[2]), set(&[0, 2])];
        assert_eq!(scenarios(3, 1, groups).unwrap(), expected);
        assert_eq!(scenarios(3, usize::MAX, []).unwrap().len(), 7);
        assert_eq!(scenarios(1, 2, []).unwrap(), [set(&[])]);
    }

    #[test]
    fn the_limit_admits_256_links_and_refuses_an_explosion() {
        assert_eq!(scenarios(256, 2, []).unwrap().len(), 1 + 256 + 256 * 255 / 2);
        assert!(scenarios(84, 3, []).is_ok());
        assert!(scenarios(85, 3, []).is_err());
        assert!(scenarios(256, 100, []).is_err());
    }
}
