//! The links that each prefix's traffic leaves by, counted over the current round and the one before.
//!
//! Most prefixes leave by one link, and are counted in their own row. Only the rest cost a look-up.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::model::{LinkId, ObservedExits};

/// The most pairs of prefix and further link in one round. Large prefixes come early, so they are among them.
const MOST_FURTHER_EXITS: usize = 100_000;

/// One prefix's records in one round.
#[derive(Clone, Copy, Default)]
pub(super) struct ExitCount {
    /// The first link that a record named.
    link: Option<LinkId>,
    records: u16,
    bytes_on_link: f32,
    bytes: f32,
}

/// The bytes that one round's prefixes sent over other links than their first, by row.
#[derive(Default)]
pub(super) struct FurtherExits {
    bytes: HashMap<u32, LinkBytes>,
    pairs: usize,
}

type LinkBytes = SmallVec<[(LinkId, f32); 2]>;

impl ExitCount {
    /// A record with no link left by one that names no interfaces.
    pub fn add(&mut self, link: Option<LinkId>, bytes: f32, row: u32, further: &mut FurtherExits) {
        self.records = self.records.saturating_add(1);
        self.bytes += bytes;
        let Some(link) = link else { return };
        if *self.link.get_or_insert(link) == link {
            self.bytes_on_link += bytes;
        } else if further.pairs < MOST_FURTHER_EXITS {
            further.pairs += usize::from(add_bytes(further.bytes.entry(row).or_default(), link, bytes));
        } else if let Some(known) = further.bytes.get_mut(&row) {
            add_bytes(known, link, bytes);
        }
    }
}

/// What these rounds show of one row, if they name any link.
pub(super) fn observed(row: u32, rounds: [(ExitCount, &FurtherExits); 2]) -> Option<ObservedExits> {
    let (mut shares, mut records, mut total) = (LinkBytes::new(), 0_u16, 0.0);
    for (count, further) in rounds {
        let others = (count.bytes_on_link < count.bytes).then(|| further.bytes.get(&row)).flatten();
        for (link, bytes) in
            count.link.map(|link| (link, count.bytes_on_link)).iter().chain(others.into_iter().flatten())
        {
            add_bytes(&mut shares, *link, *bytes);
        }
        records = records.saturating_add(count.records);
        total += count.bytes;
    }
    shares.iter_mut().for_each(|(_, share)| *share /= total);
    (total > 0.0 && !shares.is_empty()).then_some(ObservedExits { shares, records })
}

/// Says whether the link was new.
fn add_bytes(counts: &mut LinkBytes, link: LinkId, bytes: f32) -> bool {
    if let Some((_, count)) = counts.iter_mut().find(|(known, _)| *known == link) {
        *count += bytes;
        return false;
    }
    counts.push((link, bytes));
    true
}
