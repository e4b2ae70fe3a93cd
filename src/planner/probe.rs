//! A tiny plan that shows whether routers call the policy for every neighbour, and that moves next to no traffic.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::PosedProblem;
use crate::model::{Family, LinkId, LinkName, PrefixId, Rankings};
use crate::routes::Offer;

/// A probed prefix can change link if a router is not hooked, so it must carry less than this share of all demand.
const MOST_DEMAND: f64 = 0.02;
const MOST_PROBES: usize = 1000;

/// One family of one neighbour of one link.
type Session = (LinkId, IpAddr, Family);

pub struct Probe {
    pub rankings: Arc<Rankings>,
    /// The prefix whose route should show an addition, for each session.
    marks: BTreeMap<Session, IpNet>,
}

/// What the feeds show of a probe.
#[derive(Default)]
pub struct HookReport {
    /// Sessions whose routes lack the probe's addition, in words.
    pub unhooked: Vec<String>,
    /// Links whose feeds cannot show it, or that have no prefix small enough to probe.
    pub unchecked: Vec<LinkName>,
}

impl Probe {
    /// Each session's smallest prefix gets a ranking that keeps BGP's first choice, with the session's link behind it.
    pub fn new(posed: &PosedProblem) -> Probe {
        let (demand, index) = (&posed.inputs.demand, posed.inputs.routes.prefixes());
        let most = posed.shares.routed_bps * MOST_DEMAND;
        let mut small = Vec::from_iter((0..demand.len() as u32).map(PrefixId).filter(|id| demand[id.index()] <= most));
        small.sort_by(|a, b| demand[a.index()].total_cmp(&demand[b.index()]));
        let (mut rankings, mut marks) = (Rankings::new(), BTreeMap::new());
        for prefix in small.into_iter().map(|id| index.prefix(id)).filter(|&prefix| !posed.rules.never_steers(prefix)) {
            let Some(decision) = posed.decision(prefix).filter(|decision| decision.other.is_none()) else { continue };
            let session = |offer: &Offer| (offer.link, offer.neighbor, Family::of(prefix.addr()));
            let unprobed =
                decision.offers.iter().find(|one| !one.graceful_shutdown && !marks.contains_key(&session(one)));
            if let Some((first, offer)) = decision.offers.first().zip(unprobed).filter(|_| marks.len() < MOST_PROBES) {
                let mut ranking =
                    [first, offer].map(|one| posed.settings.links[one.link.index()].name.clone()).to_vec();
                ranking.dedup();
                rankings.insert(prefix, ranking);
                marks.insert(session(offer), prefix);
            }
        }
        Probe { rankings: Arc::new(rankings), marks }
    }

    pub fn read(&self, posed: &PosedProblem) -> HookReport {
        let mut report = HookReport::default();
        for id in (posed.usable[0] | posed.usable[1]).iter() {
            let name = &posed.settings.links[id.index()].name;
            let mut is_checked = false;
            for (&(_, neighbor, family), &prefix) in self.marks.iter().filter(|((link, ..), _)| *link == id) {
                let decision = posed.decision(prefix).unwrap_or_default();
                let seen = decision.offers.iter().find(|offer| offer.link == id).and_then(|offer| offer.addition);
                is_checked |= seen.is_some();
                report.unhooked.extend((seen == Some(0)).then(|| format!("{name} ({neighbor}, {})", family.name())));
            }
            report.unchecked.extend((!is_checked).then(|| name.clone()));
        }
        report
    }
}
