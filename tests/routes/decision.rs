//! The default order and the tiers.

use std::cmp::Reverse;

use evenkeel::internals::model::{LinkId, LinkSet};
use evenkeel::internals::routes::View;
use evenkeel::internals::routes::encode::{Route, Speaker, update};

use crate::support::*;

const GRACEFUL_SHUTDOWN: u32 = 0xffff_0000;

fn route(first_as: u32, hops: usize, local_pref: Option<u32>, med: u32) -> Route {
    Route { as_path: vec![first_as; hops], local_pref, med: Some(med), ..Route::default() }
}

fn ranked(route: Route, addition: u32) -> Route {
    let local_pref = route.local_pref.map(|local_pref| local_pref + addition);
    Route { local_pref, large_communities: vec![[1, 2, 3], [4_200_001_790, 1790, addition]], ..route }
}

/// A border where each speaker offers its route to [`P`].
fn offering(border: Border, view: View, offers: &[(Speaker, Route)]) -> Border {
    let table = |(from, route): &(Speaker, Route)| [up(from), from.announce(view, route, &nets(&[P])), end(from, view)];
    border.connect("edge", &offers.iter().flat_map(table).collect::<Vec<_>>()).close(border.now);
    border
}

fn three(view: View, routes: [Route; 3]) -> Border {
    offering(Border::new(""), view, &Vec::from_iter([1, 2, 3].map(neighbor).into_iter().zip(routes)))
}

#[test]
fn local_preference_and_path_length_make_the_tiers() {
    let order =
        |routes: [(usize, u32); 3]| three(POST, routes.map(|(hops, pref)| route(1, hops, Some(pref), 0))).order(P);
    assert_eq!(order([(1, 100), (9, 200), (1, 100)]), "b|ac");
    assert_eq!(order([(4, 100), (3, 100), (1, 100)]), "cb|a");
    assert_eq!(order([(6, 100), (4, 100), (1, 100)]), "c|ba");
}

#[test]
fn med_counts_only_within_one_neighbouring_as() {
    let order = |routes: [(u32, u32); 3]| three(POST, routes.map(|(asn, med)| route(asn, 2, None, med))).order(P);
    assert_eq!(order([(1, 9), (2, 5), (3, 1)]), "abc");
    assert_eq!(order([(1, 9), (1, 5), (1, 1)]), "cba");
    assert_eq!(order([(1, 9), (2, 5), (1, 1)]), "bca");
}

#[test]
fn our_own_preference_changes_neither_tiers_nor_default() {
    for local_pref in [Some(100), None] {
        let plain = [1, 2, 3].map(|hops| route(1, hops, local_pref, 0));
        let border = three(POST, [plain[0].clone(), ranked(plain[1].clone(), 2), ranked(plain[2].clone(), 3)]);
        assert_eq!(border.order(P), "abc");
        let seen: Vec<_> = border.decide(P).offers.iter().map(|offer| (offer.local_pref, offer.addition)).collect();
        assert_eq!(seen, [(100, Some(0)), (100, Some(2)), (100, Some(3))]);
    }
}

#[test]
fn before_import_policy_a_neighbours_local_pref_and_our_community_mean_nothing() {
    let border = three(PRE, [route(1, 1, None, 0), ranked(route(2, 2, Some(500), 0), 3), route(3, 3, Some(1), 0)]);
    assert_eq!(border.order(P), "abc");
    assert!(border.decide(P).offers.iter().all(|offer| offer.addition.is_none()));
}

#[test]
fn a_links_setting_stands_in_for_a_missing_local_pref() {
    let links = format!("{LINKS}local_pref = 200");
    let offers = [(neighbor(1), route(1, 1, Some(150), 0)), (neighbor(3), route(3, 5, None, 0))];
    assert_eq!(offering(Border::with_links("", &links), POST, &offers).order(P), "c|a");
}

#[test]
fn a_graceful_shutdown_route_has_a_tier_of_its_own() {
    let leaving = |local_pref| Route { communities: vec![1, GRACEFUL_SHUTDOWN], ..route(1, 1, local_pref, 0) };
    let healthy = route(2, 2, Some(100), 0);
    assert_eq!(three(POST, [leaving(None), leaving(Some(0)), healthy.clone()]).order(P), "c|a|b");
    assert_eq!(three(POST, [leaving(Some(100)), healthy.clone(), healthy]).order(P), "a|bc");
}

#[test]
fn a_best_route_through_a_neighbour_on_no_link_is_not_egress() {
    let offers =
        [(neighbor(1), route(1, 1, None, 0)), (neighbor(2), route(2, 3, None, 0)), (neighbor(9), route(9, 2, None, 0))];
    let other = |routes: &str, usable: &[u8]| {
        let border = offering(Border::new(routes), POST, &offers);
        let snapshot = border.routes.snapshot(border.now);
        snapshot
            .decide(snapshot.prefixes().find(nets(&[P])[0]).unwrap(), usable.iter().copied().map(LinkId).collect())
            .other
    };
    assert_eq!(other("", &[0, 1]), None);
    assert_eq!(other("", &[1]), Some(neighbor(9).address));
    assert_eq!(other("other_local_pref = 200", &[0, 1]), Some(neighbor(9).address));
    assert_eq!(other("other_neighbors = 'ignore'", &[1]), None);
}

#[test]
fn an_ibgp_copy_is_no_second_route_but_an_unwatched_routers_exit_is_real() {
    let link = (neighbor(1), route(64501, 3, None, 0));
    let other = |route: Route| offering(Border::new(""), PRE, &[link.clone(), (router(2), route)]).decide(P).other;
    assert_eq!(other(route(64501, 3, Some(300), 0)), None);
    assert_eq!(other(route(7, 3, Some(100), 0)), None, "eBGP wins a tie");
    assert_eq!(other(ranked(route(7, 4, Some(100), 0), 3)), None);
    assert_eq!(other(route(7, 2, Some(100), 0)), Some(router(2).address));

    // Once the second router feeds us too, only its first-hand routes count, also through a reflector.
    let mut border = Border::new("");
    let reflected = [route(7, 1, Some(300), 0).attributes(), vec![0x80, 9, 4, 10, 255, 0, 2]].concat();
    let reflector = [up(&router(9)), router(9).monitor(POST, &update(&[], &reflected, &[24, 198, 51, 100]))];
    let direct = [up(&router(2)), router(2).announce(POST, &route(7, 1, Some(300), 0), &nets(&[P]))];
    let _first = border.connect("east", &[table(&neighbor(1), &[P]), reflector.concat(), direct.concat()]);
    border.wait(5);
    assert!(border.decide(P).other.is_some());
    let _second = border.connect("west", &[neighbor(2).peer_up(&router(2), &[])]);
    assert_eq!((border.decide(P).other, border.order(P)), (None, "a".to_owned()));
}

/// RFC 4271's elimination, step by step.
fn best_by_elimination(mut routes: Vec<&(Speaker, Route)>) -> Speaker {
    let merit = |route: &Route| (Reverse(route.local_pref), route.as_path.len());
    let best = routes.iter().map(|(_, route)| merit(route)).min();
    routes.retain(|(_, route)| Some(merit(route)) == best);
    let beaten = |route: &Route| routes.iter().any(|(_, it)| it.as_path[0] == route.as_path[0] && it.med < route.med);
    routes
        .iter()
        .filter(|(_, route)| !beaten(route))
        .map(|(from, _)| *from)
        .min_by_key(|from| (from.router_id, from.address))
        .unwrap()
}

#[test]
fn the_default_order_is_what_bgp_picks_as_links_fail_one_by_one() {
    let mut rng = fastrand::Rng::with_seed(7);
    let link = |n| {
        format!("[[links]]\nname = 'l{n}'\ncapacity = 1\nneighbors = ['10.0.{}.2', '10.0.{}.2']\n", 2 * n, 2 * n + 1)
    };
    let links: String = (0..5).map(link).collect();
    let link_of = |from: &Speaker| LinkId((from.asn - 64500) as u8 / 2);
    for _ in 0..150 {
        let offer = |number| {
            let from = Speaker { router_id: rng.u32(1..6).into(), ..neighbor(number) };
            let route = route(rng.u32(1..4), rng.usize(1..3), Some(100 + rng.u32(..8) / 7), rng.u32(..3));
            (rng.u8(..4) > 0).then_some((from, route))
        };
        let offers: Vec<_> = (0..10).filter_map(offer).collect();
        let mut failed = LinkSet::EMPTY;
        for offer in offering(Border::with_links("", &links), POST, &offers).decide(P).offers {
            let best = best_by_elimination(offers.iter().filter(|(from, _)| !failed.contains(link_of(from))).collect());
            assert_eq!((offer.neighbor, offer.link), (best.address, link_of(&best)));
            failed.insert(offer.link);
        }
        assert_eq!(failed, offers.iter().map(|(from, _)| link_of(from)).collect());
    }
}
