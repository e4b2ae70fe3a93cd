//! The link that a prefix's traffic leaves by: Boyer and Moore's majority vote, weighted by bytes.

use crate::model::LinkId;

/// The share of a prefix's bytes by which one link must lead, as it does with 90% against 10%.
const CLEAR_LEAD: f32 = 0.8;
const FEWEST_RECORDS: u16 = 4;

/// The votes of one round.
#[derive(Clone, Copy, Default)]
pub(super) struct Votes {
    link: LinkId,
    records: u8,
    lead: f32,
    bytes: f32,
}

impl Votes {
    pub fn add(&mut self, link: Option<LinkId>, bytes: f32) {
        self.records = self.records.saturating_add(1);
        self.bytes += bytes;
        match link {
            Some(link) if link == self.link => self.lead += bytes,
            Some(link) if bytes > self.lead => (self.link, self.lead) = (link, bytes - self.lead),
            Some(_) => self.lead -= bytes,
            // It left by a link that names no interfaces, which only dilutes the lead.
            None => {}
        }
    }

    /// The link that clearly leads over this round and the one before.
    pub fn winner(self, before: Votes) -> Option<LinkId> {
        let link = if self.records > 0 { self.link } else { before.link };
        let lead = |votes: Votes| if votes.link == link { votes.lead } else { -votes.bytes };
        let enough = u16::from(self.records) + u16::from(before.records) >= FEWEST_RECORDS;
        (enough && lead(self) + lead(before) >= CLEAR_LEAD * (self.bytes + before.bytes)).then_some(link)
    }
}
