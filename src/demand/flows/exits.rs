//! The links that each prefix's traffic leaves by, counted over the current round and the one before.
//!
//! Most prefixes leave by one link, and are counted in their own row. Only the rest cost a look-up.

use std::num::NonZeroU32;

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
    /// Its place in the round's [`FurtherExits`], counted from 1.
    further: Option<NonZeroU32>,
}

/// The bytes that one round's prefixes sent over other links than their first.
#[derive(Default)]
pub(super) struct FurtherExits {
    bytes: Vec<LinkBytes>,
    pairs: usize,
}

type LinkBytes = SmallVec<[(LinkId, f32); 2]>;

impl ExitCount {
    /// A record with no link left by one that names no interfaces.
    pub fn add(&mut self, link: Option<LinkId>, bytes: f32, further: &mut FurtherExits) {
        self.records = self.records.saturating_add(1);
        self.bytes += bytes;
        let Some(link) = link else { return };
        if *self.link.get_or_insert(link) == link {
            self.bytes_on_link += bytes;
            return;
        }
        if self.further.is_none() && further.pairs < MOST_FURTHER_EXITS {
            further.bytes.push(LinkBytes::new());
            self.further = NonZeroU32::new(further.bytes.len() as u32);
        }
        if let Some(known) = self.further_position().and_then(|position| further.bytes.get_mut(position)) {
            further.pairs += usize::from(add_bytes(known, link, bytes));
        }
    }

    fn further_position(&self) -> Option<usize> {
        self.further.map(|place| place.get() as usize - 1)
    }
}

/// What these rounds show of one prefix, if they have enough records and name any link.
pub(super) fn observed(rounds: [(ExitCount, &FurtherExits); 2], fewest_records: u16) -> Option<ObservedExits> {
    let records = rounds[0].0.records.saturating_add(rounds[1].0.records);
    if records < fewest_records {
        return None;
    }
    let (mut shares, mut total) = (LinkBytes::new(), 0.0);
    for (count, further) in rounds {
        let others = count.further_position().and_then(|position| further.bytes.get(position));
        for (link, bytes) in
            count.link.map(|link| (link, count.bytes_on_link)).iter().chain(others.into_iter().flatten())
        {
            add_bytes(&mut shares, *link, *bytes);
        }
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
