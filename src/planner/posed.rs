//! The problem that routes and demand pose for a given set of links.

use std::sync::{Arc, OnceLock};

use ipnet::IpNet;
use serde::Serialize;

use super::RoutesAndDemand;
use super::link_order::{LinkOrder, OrderedLink};
use super::observed_ties::TieEvidence;
use super::routers::EdgeRouters;
use super::rules::SteeringRules;
use super::spill::is_held_back;
use crate::model::{
    Bps, Family, LinkId, LinkSet, MAX_LINKS, ObservedExits, PrefixId, Problem, ProblemBuilder, ProblemError, Rankings,
    TieMark, first_split,
};
use crate::routes::{Decision, Offer};
use crate::settings::Settings;
use crate::solver::sampled::TailDemand;

/// For each family, the links whose routes count, by their position in the settings.
pub type LinksByFamily = [LinkSet; 2];

/// Why no plan can be made.
#[derive(Debug, thiserror::Error)]
pub enum PlanError {
    #[error("no link has a route; check that `neighbors` lists the addresses in the feed")]
    NoLinks,
    #[error("every link with routes is drained")]
    AllDrained,
    #[error(transparent)]
    Problem(#[from] ProblemError),
}

/// Where the demand goes, in bit/s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct DemandShares {
    /// It leaves by a link.
    pub routed_bps: f64,
    /// No route covers it.
    pub unrouted_bps: f64,
    /// Its best route is through a neighbour on no link.
    pub not_egress_bps: f64,
    /// The part of `routed_bps` that only a default route covers.
    pub default_route_bps: f64,
}

impl DemandShares {
    /// Nearly all traffic follows a default route, so the floor, which splits routes at will, means nothing.
    pub fn has_nothing_to_steer(&self) -> bool {
        self.default_route_bps > 0.99 * self.routed_bps
    }

    /// What to tell the operator if default routes carry most of the traffic.
    pub fn default_route_remark(&self) -> Option<String> {
        let what = match self.default_route_bps / self.routed_bps {
            _ if self.has_nothing_to_steer() => "There is nothing to steer: the traffic".to_owned(),
            share if share > 0.5 => format!("{:.0}% of the traffic", share * 100.0),
            _ => return None,
        };
        Some(format!("{what} follows a default route, which moves only as a whole. Ask your transits for more routes."))
    }
}

/// A problem, with what it was made from. Its links are the usable ones only, so their ids are not the settings'.
pub struct PosedProblem {
    pub settings: Arc<Settings>,
    pub inputs: Arc<RoutesAndDemand>,
    pub usable: LinksByFamily,
    pub rules: SteeringRules,
    pub routers: EdgeRouters,
    pub problem: Problem,
    pub shares: DemandShares,
    /// Prefixes whose default order was corrected from flows.
    pub corrected: usize,
    /// Prefixes with a route on which a feed shows our community.
    pub marked: Vec<IpNet>,
    /// Worked out when the history first needs it.
    pub(super) tail: OnceLock<Arc<TailDemand>>,
}

impl PosedProblem {
    /// The problem holds each prefix with demand now or in the history, each `steered` one, and all that cover them.
    pub fn new(
        settings: Arc<Settings>,
        inputs: Arc<RoutesAndDemand>,
        usable: LinksByFamily,
        steered: &Rankings,
    ) -> Result<PosedProblem, PlanError> {
        let present: LinkSet = usable.iter().flat_map(LinkSet::iter).collect();
        if present.is_empty() {
            return Err(PlanError::NoLinks);
        }
        let mut renumbered = [LinkId(0); MAX_LINKS];
        present.iter().zip(LinkId::first(MAX_LINKS)).for_each(|(old, new)| renumbered[old.index()] = new);
        let index = inputs.routes.prefixes();
        let rules = SteeringRules::new(&settings.planner, index);
        let mut network = settings.network(present);
        // The search on a history weighs the whole month. Without one, what is free already acts as a commit.
        for link in network.links.iter_mut().filter(|_| inputs.outlook.is_none()) {
            let free_load = inputs.months.get(link.bill()).map_or(0.0, |month| month.free_load);
            link.tariff.commit = link.tariff.commit.max(free_load);
        }
        let mut builder = ProblemBuilder::new(network)?;
        let evidence = TieEvidence { settings: &settings, inputs: &inputs };
        let mut routers = EdgeRouters::new(&settings, &inputs.routes);
        evidence.learn(&mut routers);
        let mut egress = EgressRoutes::collect(&evidence, &routers, usable, steered);
        let (mut corrected, mut choices) = (0, LinkOrder::default());
        while let Some((prefix, demand)) = egress.pop(&mut choices) {
            if let Some(seen) = inputs.observed.get(prefix).and_then(ObservedExits::clear_winner) {
                corrected += usize::from(believe(&mut choices, seen));
            }
            choices.0.iter_mut().for_each(|ordered| ordered.link = renumbered[ordered.link.index()]);
            if rules.never_steers(prefix) {
                choices.pin();
            }
            choices.add_to(&mut builder, prefix, demand, false)?;
        }
        let problem = builder.finish()?;
        let shares = DemandShares { routed_bps: problem.total_demand(), ..egress.shares };
        let (marked, tail) = (egress.marked, OnceLock::new());
        Ok(PosedProblem { settings, inputs, usable, rules, routers, problem, shares, corrected, marked, tail })
    }

    /// Logs the demand that has no route if it is above `tolerated_bps`, and says whether it is.
    pub fn warn_of_unrouted(&self, tolerated_bps: f64) -> bool {
        let unrouted = self.shares.unrouted_bps;
        if unrouted > tolerated_bps {
            tracing::warn!(largest = ?self.inputs.unrouted_examples, "{} of demand has no route", Bps(unrouted));
        }
        unrouted > tolerated_bps
    }

    /// BGP's choice for exactly this route. Its links have the settings' ids.
    pub fn decision(&self, route: IpNet) -> Option<Decision> {
        let id = self.inputs.routes.prefixes().find(route)?;
        Some(self.inputs.routes.decide(id, self.usable[Family::of(route.addr()).index()]))
    }
}

/// Puts the link that flows showed first, and says whether that changed anything.
fn believe(choices: &mut LinkOrder, seen: LinkId) -> bool {
    let Some(position) = choices.links().position(|link| link == seen).filter(|&position| position > 0) else {
        return false;
    };
    let crosses_tiers = choices.0[position].tier != choices.0[0].tier;
    choices.0[..=position].rotate_right(1);
    if let Some(mark) = choices.0[0].tie.as_mut().filter(|mark| mark.level > 0 || mark.med > 0) {
        // It wins although it is worse than the best, so it ties with none of them.
        mark.level = u8::MAX;
    }
    // The router follows a preference that the feed does not show, so a ranking's effect is unknown.
    if crosses_tiers {
        choices.pin();
    }
    true
}

/// The routes that belong in the problem, as a flat stack with the lowest address on top.
#[derive(Default)]
struct EgressRoutes {
    rows: Vec<EgressRow>,
    /// Links with their tiers, and whether they are held back.
    offers: Vec<(LinkId, u8, bool)>,
    /// Only tied prefixes have any.
    marks: Vec<TieMark>,
    shares: DemandShares,
    marked: Vec<IpNet>,
}

struct EgressRow {
    prefix: IpNet,
    demand: f64,
    offers: u16,
    is_tied: bool,
}

impl EgressRoutes {
    fn collect(
        evidence: &TieEvidence<'_>,
        routers: &EdgeRouters,
        usable: LinksByFamily,
        steered: &Rankings,
    ) -> EgressRoutes {
        let inputs = evidence.inputs;
        let index = inputs.routes.prefixes();
        let mut demand = inputs.demand.clone();
        let mut wanted: Vec<bool> = demand.iter().map(|&rate| rate > 0.0).collect();
        // A steered prefix that has gone quiet keeps its ranking.
        steered.keys().filter_map(|&prefix| index.find(prefix)).for_each(|id| wanted[id.index()] = true);
        let remembered = inputs.outlook.iter().flat_map(|outlook| &outlook.routes).flatten();
        remembered.for_each(|id| wanted[id.index()] = true);
        let (mut egress, mut decision) = (EgressRoutes::default(), Decision::default());
        egress.shares.unrouted_bps = inputs.unrouted_bps;
        // Backwards, so that each prefix comes before those that cover it.
        for id in (0..demand.len() as u32).rev().map(PrefixId) {
            if !wanted[id.index()] {
                continue;
            }
            let (prefix, rate, cover) = (index.prefix(id), demand[id.index()], index.parent(id));
            inputs.routes.decide_into(id, usable[Family::of(prefix.addr()).index()], &mut decision);
            if let Some(cover) = cover {
                wanted[cover.index()] = true;
            }
            if decision.other.is_some() {
                egress.shares.not_egress_bps += rate;
            } else if decision.offers.is_empty() {
                *cover.map_or(&mut egress.shares.unrouted_bps, |cover| &mut demand[cover.index()]) += rate;
            } else {
                if prefix.prefix_len() == 0 {
                    egress.shares.default_route_bps += rate;
                }
                egress.marked.extend(decision.offers.iter().any(|offer| offer.addition > Some(0)).then_some(prefix));
                if routers.may_split(&decision.offers) {
                    let mut marks = routers.marks(&decision.offers);
                    evidence.fit(routers, prefix, &decision.offers, &mut marks);
                    egress.push(evidence.settings, prefix, rate, &decision.offers, &marks);
                } else {
                    egress.push(evidence.settings, prefix, rate, &decision.offers, &[]);
                }
            }
        }
        egress
    }

    fn push(&mut self, settings: &Settings, prefix: IpNet, demand: f64, offers: &[Offer], marks: &[TieMark]) {
        let is_tied = first_split(marks).is_some();
        self.rows.push(EgressRow { prefix, demand, offers: offers.len() as u16, is_tied });
        self.offers.extend(
            offers.iter().zip(0..).map(|(offer, at)| (offer.link, offer.tier, is_held_back(settings, offers, at))),
        );
        if is_tied {
            self.marks.extend_from_slice(marks);
        }
    }

    /// The next prefix with its demand. Its links are put in `order`.
    fn pop(&mut self, order: &mut LinkOrder) -> Option<(IpNet, f64)> {
        let EgressRow { prefix, demand, offers, is_tied } = self.rows.pop()?;
        let count = usize::from(offers);
        let mut marks = self.marks.drain(self.marks.len() - if is_tied { count } else { 0 }..);
        let offers = self.offers.drain(self.offers.len() - count..);
        order.0.clear();
        order.0.extend(offers.map(|(link, tier, held_back)| OrderedLink {
            link,
            tier: tier.into(),
            tie: marks.next(),
            held_back,
        }));
        Some((prefix, demand))
    }
}
