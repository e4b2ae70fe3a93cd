//! What particular routers put in their BMP feeds.

use std::net::Ipv4Addr;

use evenkeel::internals::model::Family;
use evenkeel::internals::routes::encode::{Route, Speaker, update};
use evenkeel::internals::routes::{Session, Witness};

use crate::support::*;
use crate::updates::peer_up_with_add_path;

const FRR: &str = "FRRouting 8.4.4";
const GOBGP: &str = "3.10.0";

/// A session of a router that describes itself like this.
fn connect_as(border: &Border, description: &str, messages: &[Vec<u8>]) -> Session {
    let length = description.len() as u8;
    let initiation = [&[3, 0, 0, 0, length + 10, 4, 0, 1, 0, length], description.as_bytes()].concat();
    let mut session = border.accept(Ipv4Addr::LOCALHOST);
    border.send(&mut session, &[initiation, messages.concat()]);
    session
}

fn along(as_path: &[u32]) -> Route {
    Route { as_path: as_path.to_vec(), ..Route::default() }
}

fn stop_monitoring(neighbor: &Speaker) -> Vec<u8> {
    let mut message = neighbor.peer_down();
    *message.last_mut().unwrap() = 5;
    message
}

#[test]
fn only_the_as_numbers_that_frr_adds_are_taken_off_and_loops_are_left_out() {
    const OWN: u32 = LOCAL_AS;
    const ALIAS: u32 = 64999;
    const PEER: u32 = 64501;
    let cases: [(&str, _, u32, &[u32], _); 15] = [
        (FRR, POST, OWN, &[OWN, PEER, 7], Some(2)),
        (FRR, POST, OWN, &[OWN, OWN, PEER], Some(2)),
        (FRR, POST, OWN, &[OWN, 8, 7], Some(2)),
        (FRR, POST, ALIAS, &[ALIAS, OWN, ALIAS, PEER], Some(2)),
        (FRR, POST, ALIAS, &[ALIAS, OWN, PEER], Some(1)),
        (FRR, POST, ALIAS, &[ALIAS, OWN, 8, 7], Some(2)),
        (FRR, POST, ALIAS, &[ALIAS, PEER, PEER], Some(2)),
        ("FRRouting 10.7.0", POST, OWN, &[OWN, PEER], Some(2)),
        ("Junos", POST, OWN, &[OWN, PEER], Some(2)),
        ("Junos", POST, OWN, &[PEER, OWN, 7], Some(3)),
        ("Junos", PRE, OWN, &[PEER, OWN, 7], None),
        ("Junos", PRE, OWN, &[OWN, 7], None),
        (FRR, PRE, OWN, &[OWN, PEER, OWN], None),
        (FRR, PRE, ALIAS, &[ALIAS, OWN, ALIAS, PEER, OWN], None),
        (FRR, PRE, ALIAS, &[ALIAS, OWN, ALIAS, PEER], Some(2)),
    ];
    for (description, view, asn, as_path, hops) in cases {
        let (border, one) = (Border::new(""), neighbor(1));
        let peer_ups = [up(&neighbor(2)), one.peer_up(&Speaker { asn, ..router(1) }, &[Family::Ipv4])];
        let routes = [announce(&one, view, &[P]), one.announce(view, &along(as_path), &nets(&[P])), end(&one, view)];
        let _session = connect_as(&border, description, &[peer_ups.concat(), routes.concat()]);
        let actual = border.decide(P).offers.first().map(|offer| offer.as_hops);
        assert_eq!(actual, hops, "{description} {view:?} {as_path:?}");
    }
}

#[test]
fn frrs_end_of_a_view_that_it_does_not_send_means_nothing() {
    for view in [PRE, POST] {
        let mut border = Border::with_links("", "[[links]]\nname = 'a'\ncapacity = 1\nneighbors = '10.0.1.2'");
        let one = neighbor(1);
        let _session =
            connect_as(&border, FRR, &[up(&one), announce(&one, view, &[P]), end(&one, POST), end(&one, PRE)]);
        border.wait(10);
        assert_eq!([border.order(P), border.warnings()], ["a", ""], "{view:?}");
    }
}

#[test]
fn an_empty_pre_policy_view_is_warned_of_only_where_frr_has_no_other() {
    let one = neighbor(1);
    let withdrawal = one.withdraw(PRE, &nets(&[P]));
    for (description, routes, message, is_warned_of) in [
        (FRR, "", withdrawal.clone(), true),
        (FRR, "view = 'pre-policy'", announce(&one, POST, &[P]), true),
        (FRR, "", announce(&one, POST, &[P]), false),
        (FRR, "", Vec::new(), false),
        ("IOS XR", "view = 'pre-policy'", withdrawal, false),
    ] {
        let border = Border::new(routes);
        let _session = connect_as(&border, description, &[up(&one), end(&one, POST), end(&one, PRE), message]);
        assert_eq!(border.warnings().contains("pre-policy view is empty"), is_warned_of, "{description} {routes}");
    }
}

#[test]
fn gobgps_pre_policy_withdrawals_count_after_policy_too() {
    for (description, expected) in [(GOBGP, ""), (FRR, "a"), ("Junos", "a")] {
        let mut border = Border::new("");
        let one = neighbor(1);
        let mut session = connect_as(&border, description, &[table(&one, &[P, Q])]);
        border.wait(5);
        assert_eq!(border.warnings().contains("route-monitoring-policy"), description == GOBGP);
        border.send(&mut session, &[one.withdraw(PRE, &nets(&[P]))]);
        assert_eq!([border.order(P), border.order(Q)], [expected, "a"], "{description}");
    }
}

#[test]
fn negotiated_path_ids_may_be_left_out_and_no_prefix_is_invented() {
    let mut rng = fastrand::Rng::with_seed(11);
    let one = neighbor(1);
    for (description, with_ids) in [(GOBGP, 0.5), ("other", 0.0), ("other", 1.0)] {
        let mut border = Border::new("");
        let mut session = connect_as(&border, description, &[peer_up_with_add_path([3, 3]), end(&one, POST)]);
        let mut expected = Vec::new();
        for round in 0..400 {
            let (has_ids, mut list) = (rng.f64() < with_ids, Vec::new());
            for _ in 0..rng.u8(1..4) {
                let length = rng.u8(8..=32);
                let prefix = ipnet::Ipv4Net::new((rng.u32(..) & 0xffff_ff01).into(), length).unwrap().trunc();
                // Once a router has shown that it sends them, any id will do.
                let id = if description == GOBGP || round == 0 { rng.u32(..1000) } else { rng.u32(..) };
                list.extend(has_ids.then_some(id.to_be_bytes()).into_iter().flatten().chain([length]));
                list.extend(&prefix.addr().octets()[..length.div_ceil(8).into()]);
                expected.push(ipnet::IpNet::V4(prefix));
            }
            border.send(&mut session, &[one.monitor(POST, &update(&[], &via(&one, 1).attributes(), &list))]);
        }
        border.wait(5);
        expected.sort();
        expected.dedup();
        assert_eq!(border.routes.snapshot(border.now).prefixes().prefixes(), expected, "{description} {with_ids}");
        assert_eq!(border.warnings().contains("leaves out its path ids"), with_ids < 1.0);
    }
}

#[test]
fn birds_ibgp_neighbours_and_unflagged_attributes_count() {
    let border = Border::new("");
    let (one, core) = (neighbor(1), router(2));
    let attributes = [via(&one, 3).attributes(), vec![0, 3, 4, 10, 0, 1, 2]].concat();
    let link = [up(&one), one.monitor(PRE, &update(&[], &attributes, &[24, 198, 51, 100])), end(&one, PRE)];
    let mut ibgp = [up(&core), core.announce(PRE, &along(&[7]), &nets(&[P])), end(&core, PRE)];
    ibgp.iter_mut().for_each(|message| message[6] = 2);
    let _session = connect_as(&border, "BIRD 2.14", &[link.concat(), ibgp.concat()]);
    assert_eq!((border.order(P).as_str(), border.decide(P).other), ("a", Some(core.address)));
}

#[test]
fn the_end_of_monitoring_is_not_the_end_of_a_session() {
    let mut border = Border::new("");
    let mut session = border.connect_all();
    let two = neighbor(2);
    border.send(&mut session, &[stop_monitoring(&two), announce(&two, POST, &["10.0.0.0/8"])]);
    border.wait(400);
    let status = border.status();
    assert_eq!(border.counts(), [Some(2); 3]);
    assert_eq!(status.links[1][0].doubt.as_deref(), Some("edge@127.0.0.1 no longer monitors neighbour 10.0.2.2"));
    assert_eq!(status.links[0][0].doubt, None);
    border.send(&mut session, &[table(&two, &[P])]);
    assert_eq!((border.counts()[1], border.status().doubt), (Some(1), None));

    let mut core = border.connect("core", &[router(1).peer_up(&router(9), &[Family::Ipv4]), end(&router(1), POST)]);
    assert_eq!(border.status().links[0][0].witness, Witness::SeenAlive);
    border.send(&mut core, &[stop_monitoring(&router(1))]);
    border.wait(10);
    assert_eq!(border.status().links[0][0].witness, Witness::Unknown);

    let border = Border::new("");
    let _gobgp = connect_as(&border, GOBGP, &[table(&two, &[P]), stop_monitoring(&two)]);
    assert_eq!(border.counts()[1], None, "GoBGP says this of a neighbour that it has deleted");
}

#[test]
fn neighbours_with_one_link_local_address_stay_apart() {
    let speaker = |number| Speaker { address: "fe80::1".parse().unwrap(), ..neighbor(number) };
    let link = |n| format!("[[links]]\nname = 'l{n}'\ncapacity = 1\nneighbors = 'fe80::1'\nneighbor_as = 6450{n}\n");
    let border = Border::with_links("", &[1, 2].map(link).concat());
    let other = "2001:db8:2::/48";
    let mut session = border.connect("edge", &[table(&speaker(1), &[V6, other]), table(&speaker(2), &[V6])]);
    assert_eq!([border.order(V6), border.order(other), border.warnings()], ["ab", "a", ""]);
    for down in [speaker(1), Speaker { router_id: Ipv4Addr::UNSPECIFIED, ..speaker(1) }] {
        border.send(&mut session, &[down.peer_down()]);
        assert_eq!(border.order(V6), "b");
        border.send(&mut session, &[table(&speaker(1), &[V6])]);
    }
    border.routes.reconfigure(&settings("", "[[links]]\nname = 'l'\ncapacity = 1\nneighbors = 'fe80::1'"));
    assert!(border.warnings().contains("give each link its `neighbor_as`"));
}

#[test]
fn a_feed_with_only_loc_rib_puts_its_links_in_doubt_and_says_why() {
    let mut border = Border::new("");
    let one = neighbor(1);
    let mut session = border.connect("edge", &[up(&one), in_instance(announce(&one, PRE, &[P]), 3, 0)]);
    border.wait(5);
    assert!(border.warnings().contains("only Loc-RIB") && border.status().doubt.unwrap().contains("only Loc-RIB"));
    border.send(&mut session, &[table(&one, &[P])]);
    border.wait(5);
    assert_eq!((border.warnings().as_str(), border.status().doubt), ("", None));
}

#[test]
fn a_hidden_local_preference_is_assumed_until_ibgp_copies_or_the_settings_give_it() {
    let mut border = Border::new("");
    let _edge = connect_as(&border, FRR, &[1, 2, 3].map(|number| table(&neighbor(number), &[P, Q])));
    let assumed = |border: &Border| border.status().assumed_local_pref.join("");
    assert_eq!([assumed(&border), border.order(P)], ["abc", "abc"]);
    assert_eq!(border.warnings().matches("local preference is assumed").count(), 1);

    let edge = router(1);
    let copy = |number, local_pref, addition, prefix| {
        let large_communities = vec![[4_200_001_790, 1790, addition]];
        let route = Route { local_pref: Some(local_pref + addition), large_communities, ..via(&neighbor(number), 2) };
        edge.announce(POST, &route, &nets(&[prefix]))
    };
    let mut core = border.connect("core", &[edge.peer_up(&router(9), &[]), copy(3, 200, 3, P), end(&edge, POST)]);
    assert_eq!([assumed(&border), border.order(Q)], ["ab", "c|ab"]);
    border.send(&mut core, &[copy(2, 50, 0, P)]);
    border.wait(2);
    assert_eq!([assumed(&border), border.order(Q)], ["a", "c|a|b"], "what was learnt outlasts the copy");
    border.send(&mut core, &[copy(2, 80, 0, Q)]);
    border.wait(2);
    assert!(assumed(&border) == "ab" && border.warnings().contains("link b: its local preference varies"));

    border.routes.reconfigure(&settings("", &LINKS.replace("capacity", "local_pref = 100\ncapacity")));
    assert_eq!([assumed(&border), border.order(Q)], ["bc", "abc"], "the copies belie the settings");
    assert!(border.warnings().contains("link c: its `local_pref` is 100, but other routers get its routes with 200"));
}
