//! The economy objective on routes: two transits at 100 and two peers at 200.

use std::collections::BTreeSet;
use std::sync::Arc;

use ipnet::IpNet;

use super::relief::{ReliefScope, relieve};
use super::*;
use crate::model::{LinkId, LinkName, Plan, Rankings};
use crate::routes::{RouteSnapshot, SimulatedRoute};
use crate::settings::Settings;

const USUAL: [u32; 4] = [100, 100, 200, 200];
const DEAR: usize = 0;
const PORT: usize = 2;

fn prefix(number: usize) -> IpNet {
    format!("10.0.{number}.0/24").parse().unwrap()
}

/// Each prefix has a demand of 10, and these local preferences on the four links; 0 is no route.
fn posed(edit: impl Fn(String) -> String, table: &[[u32; 4]]) -> Arc<PosedProblem> {
    let text = "routes.mrt = 'x'\ndemand.files = 'y'\nlinks = [
        {name = 'dear', capacity = 400, neighbors = '192.0.2.1', price = 3},
        {name = 'cheap', capacity = 400, neighbors = '192.0.2.2', price = 2},
        {name = 'port', capacity = 100, neighbors = '192.0.2.3', local_pref = 200},
        {name = 'ix', capacity = 100, neighbors = '192.0.2.4', local_pref = 200}]
        [planner]\nobjective = 'economy'\nspill = true\neffort = 0.02\nmax_moved_share = 1\n";
    let settings = Arc::new(Settings::parse(&edit(text.to_owned()), "/".as_ref()).unwrap());
    let routes = table.iter().enumerate().flat_map(|(number, row)| {
        let offered = LinkId::first(4).zip(*row).filter(|&(_, local_pref)| local_pref > 0);
        let route = move |(link, local_pref): (LinkId, u32)| SimulatedRoute {
            link,
            prefix: prefix(number),
            local_pref,
            addition: None,
            as_hops: 1 + u16::from(link.0 % 2),
        };
        offered.map(route)
    });
    let rates = Vec::from_iter((0..table.len()).map(|number| (prefix(number), 10.0)));
    let inputs = RoutesAndDemand::new(RouteSnapshot::simulated(&settings, routes), &rates, 0.0);
    let links = inputs.routes.links();
    Arc::new(PosedProblem::new(settings, Arc::new(inputs), links, &Rankings::new()).unwrap())
}

/// The port is offered 120% of its capacity, and two more prefixes have only transit.
fn outgrown(edit: impl Fn(String) -> String) -> Arc<PosedProblem> {
    posed(edit, &[[[100, 100, 200, 0]; 12].as_slice(), &[[100, 100, 0, 0]; 2]].concat())
}

fn plan(posed: &PosedProblem, previous: Option<&Rankings>, drained: &[&str]) -> Arc<Rankings> {
    propose(posed, previous, &drained.iter().copied().map(LinkName::from).collect()).unwrap().rankings
}

fn loads(posed: &PosedProblem, rankings: &Rankings) -> Vec<f64> {
    crate::solver::evaluate(&posed.problem, &posed.as_routers_follow(rankings)).outcomes.swap_remove(0).loads
}

#[test]
fn routers_follow_every_ranking_and_no_route_gets_above_the_peers_or_a_customer() {
    let mut lifted = 0;
    for seed in 0..12 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let odd = |usual, rng: &mut fastrand::Rng| [0, 50, 150, 300].get(rng.usize(..20)).copied().unwrap_or(usual);
        let table: Vec<_> = (0..30).map(|_| USUAL.map(|usual| odd(usual, rng))).collect();
        let posed = posed(|text| format!("{text}max_failures = {}", seed % 3), &table);
        let drained = ["port"].into_iter().take(seed as usize % 2).collect::<Vec<_>>();
        let rankings = plan(&posed, None, &drained);
        let (stated, followed) = (Plan::from_names(&posed.problem, &rankings), posed.as_routers_follow(&rankings));
        for (&id, ranking) in &stated.rankings {
            let (prefix, ranks) = (posed.problem.entry(id).prefix, ranking.len().min(3));
            let order = [followed.ranking(id), posed.problem.entry(id).default].concat();
            assert!(order.starts_with(&ranking[..ranks.min(followed.ranking(id).len())]), "seed {seed}: {prefix}");
            for offer in posed.decision(prefix).unwrap().offers {
                let addition = posed.addition_under(&rankings[&prefix], &offer);
                assert!(addition <= 3 || (offer.local_pref == 100 && addition <= 103), "seed {seed}: {prefix}");
                lifted += usize::from(addition > 3);
            }
        }
        let settled = plan(&posed, Some(&rankings), &drained);
        assert_eq!(plan(&posed, Some(&settled), &drained), settled, "seed {seed}");
    }
    assert!(lifted > 50, "{lifted}");
}

#[test]
fn a_stored_plan_spills_only_while_the_settings_allow_it() {
    let rankings = plan(&outgrown(|text| text), None, &[]);
    assert_eq!(loads(&outgrown(|text| text), &rankings), [0.0, 50.0, 90.0]);
    let off = outgrown(|text| text.replace("spill = true", ""));
    assert_eq!(loads(&off, &rankings)[PORT], 120.0);
    assert_eq!(loads(&off, &plan(&off, Some(&rankings), &[]))[PORT], 120.0);
}

#[test]
fn a_last_resort_and_a_prefix_that_is_never_steered_do_not_spill() {
    let sparing = outgrown(|text| text.replace("price = 2", "price = 2, last_resort = true"));
    assert_eq!(loads(&sparing, &plan(&sparing, None, &[])), [30.0, 20.0, 90.0]);
    let fixed = outgrown(|text| text + "never_steer = '10.0.0.0/16'");
    assert!(plan(&fixed, None, &["port"]).is_empty());
}

#[test]
fn a_drain_and_a_relief_take_traffic_off_a_peer() {
    let posed = outgrown(|text| text);
    assert_eq!(loads(&posed, &plan(&posed, Some(&Rankings::new()), &["port"]))[PORT], 0.0);
    let scope = ReliefScope { current: posed.usable[0], in_service: posed.usable };
    for (drained, left) in [(BTreeSet::new(), 90.0), (BTreeSet::from(["port".into()]), 0.0)] {
        assert_eq!(loads(&posed, &relieve(&posed, &Rankings::new(), &drained, scope).unwrap())[PORT], left);
    }
}

#[test]
fn a_peer_is_drained_past_a_last_resort_that_bgp_would_pick_next() {
    let posed = outgrown(|text| text.replace("price = 3", "price = 3, last_resort = true"));
    assert_eq!(loads(&posed, &plan(&posed, None, &["port"])), [0.0, 140.0, 0.0]);
}

#[test]
fn advice_counts_the_room_that_a_new_plan_would_spill_into() {
    let posed = posed(|text| text + "max_failures = 1", &[[100, 100, 200, 0]; 30]);
    let scored = ScoredPlan::new(posed.clone(), plan(&posed, None, &[]));
    let advice = Advice::new(&scored, &OperatingState::default()).unwrap();
    // The loss of a transit leaves a capacity of 500 for a demand of 300.
    let growth = &advice.headroom[1].growth;
    assert!(growth.robust < 0.12 && (growth.floor - 2.0 / 3.0).abs() < 1e-3, "{growth:?}");
    assert!(growth.replanned > 0.55, "{growth:?}");
}

#[test]
fn a_preferred_link_is_used_though_it_costs_more() {
    let posed = outgrown(|text| text + "prefer = [{prefixes = '10.0.0.0/16', links = 'dear'}]");
    assert_eq!(loads(&posed, &plan(&posed, None, &[]))[DEAR], 50.0);
}

#[test]
fn explain_tells_a_spill_from_a_move_for_cost() {
    let posed = outgrown(|text| text);
    let scored = ScoredPlan::new(posed.clone(), plan(&posed, None, &[]));
    let explain = |number| Explanation::new(&scored, &OperatingState::default(), prefix(number));
    let spilled = Vec::from_iter((0..12).map(explain).filter(|answer| answer.reason == "spill"));
    assert_eq!((spilled.len(), &*explain(13).reason), (3, "cost"));
    assert!(spilled[0].offers.iter().any(|offer| &*offer.link == "cheap" && offer.planned_addition == 103));
}

#[test]
fn a_local_pref_that_the_routes_do_not_have_is_named() {
    assert_eq!(outgrown(|text| text).spill_obstacles(), [""; 0]);
    let obstacles = outgrown(|text| text.replace(", local_pref = 200", "")).spill_obstacles();
    assert!(matches!(&obstacles[..], [one] if one.contains("port have local preference 200")), "{obstacles:?}");
}
