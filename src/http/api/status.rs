//! `/api/v1/status`: everything at a glance.

use serde::{Deserialize, Serialize};

use super::answer::{Policy, caveats, has_unnamed_routers, scored_at};
use super::busy_time::PeakFigures;
use super::exposure::Exposure;
use super::health::{Component, components};
use super::verdict::Verdict;
use crate::billing::RunningBill;
use crate::clock::unix_now;
use crate::controller::{ControllerView, LinkView, RouteKnowledge};
use crate::model::{Bps, LinkName};
use crate::planner::{ByPolicy, Figures, GuessSummary, PolicyLoss, ServiceState};
use crate::solver::{EconomyReport, Shortfall, Summaries};
use crate::state::PlanSummary;
use crate::text::percent;

const RECENT_PLANS: usize = 10;
/// How many links over their limits get a caveat.
const SHORTFALLS: usize = 3;

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    /// The daemon's clock, in Unix seconds.
    pub time: f64,
    pub verdict: Verdict,
    pub caveats: Vec<String>,
    pub policy_in_force: Policy,
    pub ready: bool,
    pub stuck: bool,
    pub frozen: bool,
    pub hold: Option<Held>,
    pub plan: Option<PlanSummary>,
    /// Newest first.
    pub history: Vec<PlanSummary>,
    pub figures: Option<StatusFigures>,
    pub links: Vec<LinkStatus>,
    /// This month's, for the links with a price or a commit.
    #[serde(default)]
    pub bills: Vec<RunningBill>,
    pub health: Vec<Component>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Held {
    pub cause: String,
    pub detail: String,
}

/// The last cycle's figures.
#[derive(Debug, Serialize, Deserialize)]
pub struct StatusFigures {
    pub scored_at: f64,
    pub demand_bps: f64,
    pub unrouted_bps: f64,
    pub not_egress_bps: f64,
    /// Default routes carry all the traffic.
    #[serde(default)]
    pub nothing_to_steer: bool,
    /// With the links that are up now.
    pub now: ByPolicy<Figures>,
    /// The same, under what the routers have really applied.
    #[serde(default)]
    pub actual: Figures,
    /// The most that its ω can be with no further failure, if it rests on guessed ties.
    pub pessimistic_omega: Option<f64>,
    /// What rests on such ties, under what the routers have applied.
    pub guessed: Option<GuessSummary>,
    pub exposure: Vec<Exposure>,
    #[serde(default)]
    pub policy_loss: Vec<PolicyLoss>,
    /// At the busy time of the remembered days; empty without a history.
    #[serde(default)]
    pub peak: Vec<PeakFigures>,
    pub summary: Summaries,
    #[serde(default)]
    pub economy: Option<EconomyReport>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct LinkStatus {
    pub name: LinkName,
    pub router: Option<String>,
    /// `up`, `returning` (up, and not yet planned with), `no_routes`, `down` or `unknown`.
    pub state: String,
    pub drained: bool,
    pub capacity_bps: f64,
    pub ipv4_routes: u64,
    pub ipv6_routes: u64,
    pub utilization: Option<ByPolicy<f64>>,
    pub actual_utilization: Option<f64>,
    pub measured_utilization: Option<f64>,
}

impl Status {
    pub fn new(view: &ControllerView) -> Status {
        let figures = view.scored.as_ref().map(|scored| StatusFigures {
            scored_at: scored_at(scored),
            demand_bps: scored.posed.shares.routed_bps,
            unrouted_bps: scored.posed.shares.unrouted_bps,
            not_egress_bps: scored.posed.shares.not_egress_bps,
            nothing_to_steer: scored.posed.shares.has_nothing_to_steer(),
            now: match &view.live {
                Some(live) => live.outcomes.map(Figures::of),
                None => scored.evaluations.map(|evaluation| Figures::of(&evaluation.outcomes[0])),
            },
            actual: Figures::of(view.live.as_ref().map_or(&scored.actual().outcomes[0], |live| &live.actual)),
            pessimistic_omega: scored.actual_guess().map(|guess| guess.omega(0)),
            guessed: scored.actual_guess().map(|guess| guess.summary.clone()),
            exposure: Exposure::all(scored),
            policy_loss: scored.policy_losses.clone(),
            peak: PeakFigures::all(scored),
            summary: scored.report.summary,
            economy: scored.report.economy.clone(),
        });
        let links: Vec<_> = view.links.iter().map(LinkStatus::new).collect();
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            time: unix_now(),
            verdict: Verdict::new(view, figures.as_ref().map_or(&[], |figures| &figures.exposure)),
            caveats: caveats(view).into_iter().chain(further_caveats(view, &links, figures.as_ref())).collect(),
            policy_in_force: Policy::in_force(view),
            ready: view.ready,
            stuck: view.stuck,
            frozen: view.controls.frozen,
            hold: view
                .hold
                .as_ref()
                .map(|hold| Held { cause: hold.cause.name().to_owned(), detail: hold.detail.clone() }),
            plan: view.plan.clone(),
            history: view.history.iter().rev().take(RECENT_PLANS).cloned().collect(),
            bills: view.bills.bills.iter().filter(|bill| bill.is_priced).cloned().collect(),
            health: components(view),
            figures,
            links,
        }
    }
}

/// What matters to the whole border, beyond what every answer says.
fn further_caveats(view: &ControllerView, links: &[LinkStatus], figures: Option<&StatusFigures>) -> Vec<String> {
    let list = |label: &str, names: Vec<&str>| (!names.is_empty()).then(|| format!("{label}: {}.", names.join(", ")));
    let named = |is: fn(&LinkStatus) -> bool| links.iter().filter(|link| is(link)).map(|link| &*link.name).collect();
    let unrouted = figures.filter(|figures| figures.unrouted_bps > figures.demand_bps / 100.0);
    let unknown_drains = view.controls.drained.iter().filter(|link| view.settings.find_link(link).is_err());
    let former = view.controls.roster.former.iter();
    let losses = figures
        .iter()
        .flat_map(|figures| figures.policy_loss.iter().filter(|loss| loss.omega > figures.now.robust.omega.max(1.0)));
    let worst_loss = losses.max_by(|a, b| a.omega.total_cmp(&b.omega)).filter(|_| !view.settings.policies.is_empty());
    let caveats = [
        worst_loss.map(|loss| {
            format!("If {} alone lost its policy, a link would reach {}.", loss.router, percent(loss.omega))
        }),
        list("Down", named(|link| link.state == "down")),
        list("Up, but with no routes", named(|link| link.state == "no_routes")),
        list("Drained", named(|link| link.drained)),
        list("Drained, but still carrying traffic", named(|link| link.drained && link.actual_utilization > Some(0.0))),
        list("Drained, but not in the settings", unknown_drains.map(|link| &**link).collect()),
        list("Policies keep an entry point until `evenkeel retire`", former.map(|link| &*link.name).collect()),
        view.unsaved.as_ref().map(|why| format!("A restart would lose what is in force: {why}.")),
        (view.scored.as_deref().is_some_and(has_unnamed_routers))
            .then(|| "The loss of a whole router is not scored, since no link names its `router`.".to_owned()),
        unrouted.map(|figures| format!("{} of demand has no route, and is left out.", Bps(figures.unrouted_bps))),
        view.scored.as_ref().and_then(|scored| scored.posed.shares.default_route_remark()),
        view.counters.limited.then(|| "planner.max_moved_share is holding back part of a better plan.".to_owned()),
        view.counters.reload_error.as_ref().map(|error| format!("The last reload was refused: {error}")),
    ];
    let shortfalls = figures.iter().flat_map(|figures| &figures.economy).flat_map(|economy| &economy.short);
    let obstacles = view.scored.iter().flat_map(|scored| &scored.spill_obstacles).cloned();
    shortfalls.take(SHORTFALLS).map(what_is_short).chain(obstacles).chain(caveats.into_iter().flatten()).collect()
}

fn what_is_short(short: &Shortfall) -> String {
    let when =
        if short.failed.is_empty() { "no failure".to_owned() } else { format!("{} down", short.failed.join(" and ")) };
    let [reached, limit] = [short.utilization, short.max_utilization].map(|share| format!("{:.1}%", share * 100.0));
    let (link, missing) = (&short.link, Bps(short.missing_capacity));
    format!("With {when}, the plan fills {link} to {reached}, over its limit of {limit}: it is {missing} short.")
}

impl LinkStatus {
    fn new(link: &LinkView) -> LinkStatus {
        let is_in_doubt = link.knowledge != RouteKnowledge::Current;
        let state = match () {
            () if link.routes == [0, 0] && is_in_doubt => "unknown",
            () if !link.up => "down",
            () if link.routes == [0, 0] => "no_routes",
            () if link.standing.contains(&ServiceState::InService) || is_in_doubt => "up",
            () => "returning",
        };
        LinkStatus {
            name: link.name.clone(),
            router: link.router.clone(),
            state: state.to_owned(),
            drained: link.drained,
            capacity_bps: link.capacity_bps,
            ipv4_routes: link.routes[0],
            ipv6_routes: link.routes[1],
            utilization: link.utilization,
            actual_utilization: link.actual_utilization,
            measured_utilization: link.measured_utilization,
        }
    }
}
