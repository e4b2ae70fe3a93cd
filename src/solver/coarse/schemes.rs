//! The two 2/1-robust schemes for as many prefixes as links. Each gives every prefix its first three links.

/// Figure 3, for three links or more.
pub fn circulant(links: usize) -> Vec<Vec<usize>> {
    (0..links).map(|link| vec![link, (link + 2) % links, (link + 1) % links]).collect()
}

/// Figure 4, for three links or more: links back each other up in pairs, and the last three in a ring if there is an
/// odd one.
pub fn two_block(links: usize) -> Vec<Vec<usize>> {
    if links == 3 {
        return vec![vec![0, 1, 2], vec![1, 2, 0], vec![2, 0, 1]];
    }
    let paired = if links.is_multiple_of(2) { links } else { links - 3 };
    let pairs = (0..paired).map(|link| vec![link, link ^ 1, (link + 2) % links]);
    let ring = (0..links - paired).map(|place| vec![paired + place, paired + (place + 1) % 3, place.min(1)]);
    pairs.chain(ring).collect()
}
