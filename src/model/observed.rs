//! Where flows show one prefix's traffic to leave.

use smallvec::SmallVec;

use super::LinkId;

/// The share of a prefix's bytes by which one link must lead, as it does with 90% against 10%.
const CLEAR_LEAD: f64 = 0.8;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ObservedExits {
    /// Each link's share of the bytes. The rest left by links that name no interfaces, or was not counted.
    pub shares: SmallVec<[(LinkId, f32); 2]>,
    /// How many flow records that rests on.
    pub records: u16,
}

impl ObservedExits {
    /// Fewer records single out no link.
    pub const FEWEST_RECORDS: u16 = 4;

    /// The share that left by the chosen links.
    pub fn share_on(&self, is_chosen: impl Fn(LinkId) -> bool) -> f64 {
        self.shares.iter().filter(|&&(link, _)| is_chosen(link)).map(|&(_, share)| f64::from(share)).sum()
    }

    /// The link that clearly carries the traffic.
    pub fn clear_winner(&self) -> Option<LinkId> {
        self.leader(|_| true, 1.0)
    }

    /// The link that clearly carries all that the chosen links do.
    pub fn clear_winner_among(&self, is_chosen: impl Fn(LinkId) -> bool) -> Option<LinkId> {
        self.leader(&is_chosen, self.share_on(&is_chosen))
    }

    fn leader(&self, is_chosen: impl Fn(LinkId) -> bool, whole: f64) -> Option<LinkId> {
        let chosen = self.shares.iter().filter(|&&(link, _)| is_chosen(link));
        let &(link, share) = chosen.max_by(|a, b| a.1.total_cmp(&b.1))?;
        let lead = f64::from(share) - self.share_on(|other| other != link && is_chosen(other));
        let records = (f64::from(self.records) * whole).round();
        (records >= f64::from(Self::FEWEST_RECORDS) && lead >= CLEAR_LEAD * whole).then_some(link)
    }
}
