//! Where one address's traffic goes, and why it is or is not steered.

use std::iter::successors;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::explain_ties::{ExitShare, ExplainedSplit};
use super::spill::is_held_back;
use super::{ByPolicy, OperatingState, ScoredPlan};
use crate::model::{Bps, Family, LinkName, Plan, PrefixIndex, canonical_prefix};
use crate::routes::{Decision, Offer};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Explanation {
    pub address: IpNet,
    /// The longest route that covers all of the address.
    pub route: Option<IpNet>,
    pub steered: bool,
    /// A fixed word for `why`.
    pub reason: String,
    pub why: String,
    pub notes: Vec<String>,
    pub demand_bps: f64,
    /// Where a tie splits the traffic, the link with the largest share.
    pub leaves_by: ByPolicy<Option<LinkName>>,
    /// Empty for a route with no traffic.
    #[serde(default)]
    pub exits: ByPolicy<Vec<ExitShare>>,
    pub offers: Vec<LinkOffer>,
    pub tiers: Vec<Vec<LinkName>>,
    pub default: Vec<LinkName>,
    pub ranking: Vec<LinkName>,
    /// Where the traffic goes when all of those links are down; with none, it is unreachable.
    pub fallbacks: Vec<Fallback>,
}

/// One link's best route.
#[derive(Debug, Serialize, Deserialize)]
pub struct LinkOffer {
    pub link: LinkName,
    pub neighbor: IpAddr,
    /// From 1.
    pub tier: usize,
    /// From 1.
    pub rank: Option<usize>,
    pub local_pref: u32,
    pub as_hops: u32,
    pub graceful_shutdown: bool,
    pub planned_addition: u32,
    /// What the router added, where its feed shows that.
    pub seen_addition: Option<u32>,
}

/// A covering route that has other ways out.
#[derive(Debug, Serialize, Deserialize)]
pub struct Fallback {
    pub route: IpNet,
    /// In the order tried. Empty if the route is not over a link.
    pub links: Vec<LinkName>,
}

/// Reads an address or a prefix.
pub fn parse_address(text: &str) -> Result<IpNet, String> {
    canonical_prefix(text.trim())
        .ok_or_else(|| format!("{text:?} is not an address or a prefix, like 198.51.100.7 or 2001:db8::/48"))
}

impl Explanation {
    pub fn new(scored: &ScoredPlan, now: &OperatingState, address: IpNet) -> Explanation {
        let posed = &scored.posed;
        let (routes, usable) = (&posed.inputs.routes, posed.usable[Family::of(address.addr()).index()]);
        let index = routes.prefixes();
        let mut covers = successors(index.longest_match(address), |&id| index.parent(id))
            .map(|id| (id, routes.decide(id, usable)))
            .filter(|(_, decision)| decision.other.is_some() || !decision.offers.is_empty())
            .map(|(id, decision)| {
                ExplainedRoute::new(scored, index.prefix(id), posed.inputs.demand[id.index()], decision)
            });
        let mut notes = Vec::from_iter(more_specifics(index, address));
        let Some(route) = covers.next() else {
            let (reason, why) = ("no_route".to_owned(), format!("No route covers all of {address}."));
            return Explanation { address, reason, why, notes, ..Explanation::default() };
        };
        let (reason, why) = route.reason(now);
        notes.extend(route.notes(now));
        let is_egress = route.decision.other.is_none();
        let first_up = |order: &[LinkName]| order.iter().find(|&link| is_egress && !now.down.contains(link)).cloned();
        let plans = ByPolicy { robust: &scored.plan, default: &Plan::default() };
        let exits = plans.map(|plan| route.split(now).map(|split| split.exits(plan)).unwrap_or_default());
        let main_exit = |exits: &[ExitShare], order| exits.first().map(|exit| exit.link.clone()).or(first_up(order));
        let tiers = route.decision.offers.chunk_by(|a, b| a.tier == b.tier);
        Explanation {
            address,
            route: Some(route.prefix),
            steered: !route.ranking.is_empty(),
            reason: reason.to_owned(),
            why,
            notes,
            demand_bps: route.demand_bps,
            leaves_by: ByPolicy {
                robust: main_exit(&exits.robust, &route.order),
                default: main_exit(&exits.default, &route.default),
            },
            exits,
            offers: route.decision.offers.iter().map(|offer| route.describe(offer)).collect(),
            tiers: tiers.map(|tier| tier.iter().map(|offer| route.link(offer).clone()).collect()).collect(),
            fallbacks: if is_egress { fallbacks(route.order.clone(), covers) } else { Vec::new() },
            ranking: route.ranking.to_vec(),
            default: route.default,
        }
    }
}

fn more_specifics(index: &PrefixIndex, address: IpNet) -> Option<String> {
    let after = &index.prefixes()[index.prefixes().partition_point(|&prefix| prefix <= address)..];
    let (first, count) = (after.first()?, after.partition_point(|prefix| address.contains(prefix)));
    (count > 0).then(|| format!("More specific routes inside it are decided apart: {count}, starting with {first}."))
}

fn fallbacks<'a>(mut tried: Vec<LinkName>, covers: impl Iterator<Item = ExplainedRoute<'a>>) -> Vec<Fallback> {
    let mut fallbacks = Vec::new();
    for ExplainedRoute { prefix: route, decision, order: mut links, .. } in covers {
        if decision.other.is_some() {
            fallbacks.push(Fallback { route, links: Vec::new() });
            break;
        }
        links.retain(|link| !tried.contains(link));
        tried.extend_from_slice(&links);
        fallbacks.extend((!links.is_empty()).then_some(Fallback { route, links }));
    }
    fallbacks
}

/// One route as the planner saw it.
struct ExplainedRoute<'a> {
    scored: &'a ScoredPlan,
    prefix: IpNet,
    demand_bps: f64,
    decision: Decision,
    /// As published; it may name links that have no route now.
    ranking: &'a [LinkName],
    /// BGP's order, corrected from flows.
    default: Vec<LinkName>,
    /// The order under the plan.
    order: Vec<LinkName>,
}

impl<'a> ExplainedRoute<'a> {
    fn new(scored: &'a ScoredPlan, prefix: IpNet, demand_bps: f64, decision: Decision) -> ExplainedRoute<'a> {
        let (problem, links) = (&scored.posed.problem, &scored.posed.settings.links);
        let (mut order, default, demand_bps) = match problem.find(prefix) {
            Some(id) => (
                problem.network().names(scored.plan.ranking(id).iter().copied()),
                problem.network().names(problem.entry(id).default.iter().copied()),
                problem.entry(id).demand,
            ),
            None => {
                let offered = decision.offers.iter().map(|offer| links[offer.link.index()].name.clone());
                (Vec::new(), offered.collect(), demand_bps)
            }
        };
        let unranked: Vec<_> = default.iter().filter(|link| !order.contains(link)).cloned().collect();
        order.extend(unranked);
        let ranking = scored.rankings.get(&prefix).map_or(&[][..], Vec::as_slice);
        ExplainedRoute { scored, prefix, demand_bps, decision, ranking, default, order }
    }

    fn split(&self, now: &OperatingState) -> Option<ExplainedSplit<'a>> {
        let id = self.scored.posed.problem.find(self.prefix)?;
        Some(ExplainedSplit { scored: self.scored, id, down: self.scored.link_set(&now.down) })
    }

    fn link(&self, offer: &Offer) -> &'a LinkName {
        &self.scored.posed.settings.links[offer.link.index()].name
    }

    fn describe(&self, offer: &Offer) -> LinkOffer {
        let (link, ranks) = (self.link(offer), self.scored.posed.settings.planner.ranks());
        LinkOffer {
            link: link.clone(),
            neighbor: offer.neighbor,
            tier: usize::from(offer.tier) + 1,
            rank: self.ranking.iter().take(ranks).position(|ranked| ranked == link).map(|position| position + 1),
            local_pref: offer.local_pref,
            as_hops: offer.as_hops,
            graceful_shutdown: offer.graceful_shutdown,
            planned_addition: self.scored.posed.addition_under(self.ranking, offer),
            seen_addition: offer.addition,
        }
    }

    /// The offer that flows showed the traffic to take, if the routes predict another.
    fn surprise(&self) -> Option<&Offer> {
        self.decision.offers.iter().skip(1).find(|offer| Some(self.link(offer)) == self.default.first())
    }

    fn preferred(&self) -> &'a [LinkName] {
        self.scored.posed.rules.preferred_links(self.prefix)
    }

    /// Whether some more specific route of the problem falls back on this one.
    fn backs_others(&self) -> bool {
        let problem = &self.scored.posed.problem;
        problem.find(self.prefix).is_some_and(|id| problem.entries().any(|(inner, _)| problem.cover(inner) == Some(id)))
    }

    fn reason(&self, now: &OperatingState) -> (&'static str, String) {
        match (self.decision.other, self.default.first().zip(self.order.first())) {
            (None, Some((unaided, _))) if self.ranking.is_empty() => self.why_not_steered(unaided, now),
            (None, Some((unaided, first))) => self.why_steered(unaided, first, now),
            (Some(other), _) if !other.is_unspecified() => {
                ("not_egress", format!("Its best route is through {other}, which is on no link, so it is not egress."))
            }
            _ => ("not_egress", "Its best route is the router's own, so it is not egress.".to_owned()),
        }
    }

    fn why_steered(&self, unaided: &LinkName, first: &LinkName, now: &OperatingState) -> (&'static str, String) {
        let traffic = Bps(self.demand_bps);
        if !self.ranking.iter().any(|link| self.default.contains(link)) {
            ("ranked_links_down", "None of its ranked links has a route to it now, so BGP's default holds.".to_owned())
        } else if first != unaided && now.drained.contains(unaided) {
            ("drain", format!("BGP would pick {unaided}, which is drained, so the plan sends it over {first}."))
        } else if first != unaided && self.preferred().contains(first) && !self.preferred().contains(unaided) {
            ("preference", format!("BGP would pick {unaided}, and planner.prefer puts {first} first."))
        } else if self.demand_bps <= 0.0 && self.backs_others() {
            (
                "cover",
                "It has no traffic of its own, but takes that of routes inside it when their links fail.".to_owned(),
            )
        } else if self.demand_bps <= 0.0 {
            ("quiet", "No traffic goes to it now, and it keeps the ranking that it had.".to_owned())
        } else if self.split(now).is_some_and(|split| split.exits(&Plan::default()).len() > 1)
            && self.tier(first) <= self.tier(unaided)
        {
            ("tie", format!("The ranking settles a tie between its best routes, and sends its {traffic} over {first}."))
        } else if first != unaided && self.scored.posed.settings.planner.objective().is_economy() {
            self.why_detoured(unaided, first)
        } else if first != unaided {
            ("balance", format!("The plan moves its {traffic} from {unaided} to {first}, to keep the links balanced."))
        } else {
            (
                "backup",
                format!("It leaves by {first}, as BGP would have it; the ranking sets where it goes on a failure."),
            )
        }
    }

    fn tier(&self, link: &LinkName) -> Option<u8> {
        self.decision.offers.iter().find(|offer| self.link(offer) == link).map(|offer| offer.tier)
    }

    /// Under the economy objective.
    fn why_detoured(&self, unaided: &LinkName, first: &LinkName) -> (&'static str, String) {
        let moves = format!("its {} from {unaided} to {first}", Bps(self.demand_bps));
        if self.tier(first) > self.tier(unaided) {
            ("spill", format!("The plan spills {moves}, in a lower tier, to keep the links under their limits."))
        } else if self.costs_more_by(unaided, first) {
            ("cost", format!("The plan moves {moves}, where it costs less."))
        } else {
            ("limit", format!("The plan moves {moves}, to keep the links under their limits, now or after a failure."))
        }
    }

    /// Whether the bills would rise if its traffic went back from `first` to `unaided`.
    fn costs_more_by(&self, unaided: &LinkName, first: &LinkName) -> bool {
        let (network, planned) =
            (self.scored.posed.problem.network(), &self.scored.evaluations.robust.outcomes[0].loads);
        let mut back = planned.clone();
        for (link, change) in [(unaided, self.demand_bps), (first, -self.demand_bps)] {
            network.link_id(link).into_iter().for_each(|link| back[link.index()] += change);
        }
        network.cost(&back) > network.cost(planned) * (1.0 + 1e-9)
    }

    fn why_not_steered(&self, unaided: &LinkName, now: &OperatingState) -> (&'static str, String) {
        let ScoredPlan { posed, rankings, .. } = self.scored;
        let (offers, planner) = (&self.decision.offers, &posed.settings.planner);
        let may_spill =
            planner.objective().may_spill() && (1..offers.len()).any(|at| !is_held_back(&posed.settings, offers, at));
        if posed.rules.never_steers(self.prefix) {
            ("never_steer", "planner.never_steer keeps it on BGP's default.".to_owned())
        } else if offers.len() == 1 {
            ("one_choice", format!("Only {unaided} has a route to it."))
        } else if offers.windows(2).all(|pair| pair[0].tier != pair[1].tier) && !may_spill {
            let why = "Each of its links is in a tier of its own, by local preference, path length or graceful \
                       shutdown, and a plan only reorders links inside a tier.";
            ("one_choice", why.to_owned())
        } else if self.surprise().is_some_and(|offer| offer.tier > 0) {
            let why = "the router follows a preference that the feed does not show, so a ranking's effect is unknown";
            ("unexplained_default", format!("Flows show it leaving by {unaided}, in a lower tier: {why}."))
        } else if self.demand_bps <= 0.0 {
            ("no_demand", "No traffic goes to it.".to_owned())
        } else if rankings.len() >= planner.max_steered {
            ("steering_limit", format!("All {} slots of planner.max_steered are taken.", planner.max_steered))
        } else if let Some(hold) = &now.hold {
            ("held", format!("The plan leaves it to BGP, and is not being revised: {hold}."))
        } else if self.split(now).is_some_and(|split| split.is_tied()) {
            ("left_split", "It is too small to be worth a new plan, or too large to move whole.".to_owned())
        } else {
            ("default_suffices", format!("BGP's default, {unaided} first, serves: a ranking would gain too little."))
        }
    }

    fn notes(&self, now: &OperatingState) -> Vec<String> {
        let mut notes = Vec::from_iter(self.split(now).and_then(|split| split.note()));
        if let (Some(seen), Some(predicted)) = (self.surprise(), self.decision.offers.first()) {
            let (seen, predicted) = (self.link(seen), self.link(predicted));
            notes.push(format!("Its default is corrected from flows: routes predict {predicted}, flows show {seen}."));
        }
        if !self.preferred().is_empty() {
            notes.push(format!("planner.prefer favours {} inside each of its tiers.", self.preferred().join(", ")));
        }
        if let Some(rank) = (1..self.order.len())
            .find(|&rank| self.order[rank..].iter().any(|later| self.tier(later) < self.tier(&self.order[rank])))
            && self.scored.posed.settings.planner.objective().may_spill()
        {
            notes.push(format!("Its backup {} spills: it comes before a link in a better tier.", self.order[rank]));
        }
        let missing = self.ranking.iter().filter(|link| !self.default.contains(link));
        for link in missing.chain(self.default.iter().filter(|&link| now.down.contains(link))) {
            notes.push(format!("{link} has no route to it now."));
        }
        if let Some(first) = self.order.first().filter(|&first| now.drained.contains(first)) {
            notes.push(format!("It stays on {first}, which is drained."));
        }
        notes
    }
}
