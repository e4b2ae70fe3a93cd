//! BMP messages and the updates in them: odd, malformed and beyond the limits.

use std::net::Ipv4Addr;

use evenkeel::internals::model::Family;
use evenkeel::internals::routes::encode::{Speaker, initiation, update};

use crate::support::*;

const NLRI_P: &[u8] = &[24, 198, 51, 100];
const ORIGIN: &[u8] = &[0x40, 1, 1, 0];
const AS_PATH: &[u8] = &[0x40, 2, 6, 2, 1, 0, 0, 0xfb, 0xf5];
const NEXT_HOP: &[u8] = &[0x40, 3, 4, 10, 0, 1, 2];

fn prefixes(border: &Border) -> Vec<String> {
    border.routes.snapshot(border.now).prefixes().prefixes().iter().map(ToString::to_string).collect()
}

fn pre_policy(attributes: &[&[u8]], nlri: &[u8]) -> Vec<u8> {
    neighbor(1).monitor(PRE, &update(&[], &attributes.concat(), nlri))
}

/// Sends a message about a route to [`P`] that the first link has, and gives whether it still does, and the errors.
fn after(message: Vec<u8>) -> (bool, u64) {
    let border = Border::new("");
    let one = neighbor(1);
    let _session = border.connect("edge", &[up(&one), announce(&one, PRE, &[P, Q]), end(&one, PRE), message]);
    assert_eq!(border.order(Q), "a");
    (border.order(P) == "a", border.status().errors["malformed_update"])
}

#[test]
fn malformed_attributes_withdraw_their_routes() {
    let valid = [ORIGIN, AS_PATH, NEXT_HOP].concat();
    let cases: [&[&[u8]]; 14] = [
        &[&[0x40, 1, 1, 3], AS_PATH, NEXT_HOP],
        &[&[0xc0, 1, 1, 0], AS_PATH, NEXT_HOP],
        &[ORIGIN, &[0x40, 2, 6, 2, 2, 0, 0, 0xfb, 0xf5], NEXT_HOP],
        &[ORIGIN, &[0x40, 2, 6, 9, 1, 0, 0, 0xfb, 0xf5], NEXT_HOP],
        &[ORIGIN, &[0x40, 2, 2, 2, 0], NEXT_HOP],
        &[ORIGIN, AS_PATH, &[0x40, 3, 3, 10, 0, 1]],
        &[AS_PATH, NEXT_HOP],
        &[ORIGIN, NEXT_HOP],
        &[ORIGIN, AS_PATH],
        &[&valid, &[0x80, 4, 2, 0, 0]],
        &[&valid, &[0xc0, 8, 3, 0, 0, 0]],
        &[&valid, &[0xc0, 32, 0]],
        &[&valid, &[0xc0, 99, 9, 0]],
        &[&valid, &[0x80, 15, 3, 0, 2, 1], &[0x80, 15, 3, 0, 2, 1]],
    ];
    for attributes in cases {
        assert_eq!(after(pre_policy(attributes, NLRI_P)), (false, 1), "{attributes:?}");
    }
}

#[test]
fn attributes_that_are_to_be_discarded_leave_their_routes() {
    // A second ORIGIN, an eBGP neighbour's LOCAL_PREF and ORIGINATOR_ID, ATOMIC_AGGREGATE, AGGREGATOR, an unknown one.
    for extra in
        [[0x40, 1, 1, 9], [0x40, 5, 1, 0], [0x80, 9, 1, 0], [0x40, 6, 1, 0], [0xc0, 7, 1, 0], [0xc0, 200, 1, 0]]
    {
        assert_eq!(after(pre_policy(&[ORIGIN, AS_PATH, NEXT_HOP, &extra], NLRI_P)), (true, 0), "{extra:?}");
    }
}

#[test]
fn an_update_whose_prefixes_cannot_be_read_changes_nothing() {
    for nlri in [&[24, 10, 1, 1, 24, 10][..], &[33, 10, 1, 1, 1, 0]] {
        assert_eq!(after(pre_policy(&[ORIGIN, AS_PATH, NEXT_HOP], nlri)), (true, 1));
    }
    assert_eq!(after(neighbor(1).monitor(PRE, &[0, 9, 24, 198, 51, 100, 0, 0])), (true, 1));
}

#[test]
fn a_default_route_takes_nothing_from_the_routes_after_it_and_host_bits_are_cleared() {
    let border = Border::new("");
    let routes = pre_policy(&[ORIGIN, AS_PATH, NEXT_HOP], &[0, 16, 10, 1, 16, 10, 2, 13, 11, 13]);
    let _session = border.connect("edge", &[routes, end(&neighbor(1), PRE)]);
    assert_eq!(prefixes(&border), ["0.0.0.0/0", "10.1.0.0/16", "10.2.0.0/16", "11.8.0.0/13"]);
}

#[test]
fn two_byte_paths_are_read_with_or_without_their_flag() {
    for flags in [0, 0x20] {
        let border = Border::new("");
        let from = Speaker { asn: 4_200_000_000, ..neighbor(1) };
        let attributes = [ORIGIN, &[0x40, 2, 12, 2, 2, 0, 1, 0, 2, 1, 2, 0, 3, 0, 4], NEXT_HOP].concat();
        let mut message = from.monitor(PRE, &update(&[], &attributes, NLRI_P));
        message[7] |= flags;
        let _session = border.connect("edge", &[message, end(&from, PRE)]);
        assert_eq!(border.decide(P).offers[0].as_hops, 3, "a set counts as one");
        border.routes.reconfigure(&settings("", "[[links]]\nname = 'z'\ncapacity = 1\nneighbors = '10.9.9.9'"));
        assert_eq!(border.status().unlinked[0].asn, 4_200_000_000);
    }
}

#[test]
fn mapped_addresses_and_ipv6_next_hops_are_understood() {
    let border = Border::new("");
    let mapped = Speaker::new("::ffff:10.0.1.2".parse().unwrap(), 64501);
    let peer_up = mapped.peer_up(&router(1), &[Family::Ipv4]);
    let _session = border.connect("edge", &[peer_up, announce(&mapped, POST, &[P]), end(&neighbor(1), POST)]);
    assert_eq!(border.order(P), "a");
}

#[test]
fn loc_rib_adj_rib_out_and_vpn_routes_say_nothing_of_a_link() {
    let border = Border::new("");
    let mut session = border.connect_all();
    let one = neighbor(1);
    let mut outbound = announce(&one, POST, &["10.1.0.0/16"]);
    outbound[7] |= 0x10;
    let loc_rib = in_instance(announce(&one, PRE, &["10.2.0.0/16"]), 3, 0);
    let multicast_and_vpn = [2, 128].map(|safi| {
        let reach = [0x80, 14, 12, 0, 1, safi, 4, 10, 0, 1, 2, 0, 16, 10, 3];
        one.monitor(POST, &update(&[], &[ORIGIN, AS_PATH, &reach].concat(), &[]))
    });
    let unknown_type = vec![3, 0, 0, 0, 7, 200, 0];
    border.send(&mut session, &[outbound, loc_rib, multicast_and_vpn.concat(), unknown_type]);
    assert_eq!(prefixes(&border), [P, Q]);
    assert_eq!(border.status().errors.values().sum::<u64>(), 0);
}

/// A Peer Up whose two OPENs offer these ADD-PATH modes for IPv4, in place of the multiprotocol capability.
pub fn peer_up_with_add_path(modes: [u8; 2]) -> Vec<u8> {
    let mut message = up(&neighbor(1));
    let places = (0..message.len()).filter(|&at| message[at..].starts_with(&[1, 4, 0, 1, 0, 1])).collect::<Vec<_>>();
    for (at, mode) in places.into_iter().zip(modes) {
        message[at..at + 6].copy_from_slice(&[69, 4, 0, 1, 1, mode]);
    }
    message
}

#[test]
fn path_ids_are_expected_only_if_the_neighbour_sends_and_the_router_receives() {
    let with_id = [&[0, 0, 0, 7], NLRI_P].concat();
    for (routes, modes, nlri) in [
        ("", [1, 2], &with_id[..]),
        ("", [3, 3], &with_id),
        ("", [2, 3], NLRI_P),
        ("", [3, 1], NLRI_P),
        ("[[routes.routers]]\nname = 'edge'\nadd_path = 'never'", [3, 3], NLRI_P),
        ("add_path = 'always'", [2, 2], &with_id),
    ] {
        let border = Border::new(routes);
        let route = pre_policy(&[ORIGIN, AS_PATH, NEXT_HOP], nlri);
        let _session = border.connect("edge", &[peer_up_with_add_path(modes), route, end(&neighbor(1), PRE)]);
        assert_eq!(prefixes(&border), [P], "{routes} {modes:?}");
    }
}

#[test]
fn frr_is_known_to_leave_path_ids_out_and_unexpected_ones_invent_no_prefixes() {
    let border = Border::new("");
    let frr = [&[3, 0, 0, 0, 19, 4, 0, 1, 0, 9], &b"FRRouting"[..]].concat();
    let route = pre_policy(&[ORIGIN, AS_PATH], NLRI_P);
    let mut session = border.accept(Ipv4Addr::LOCALHOST);
    border.send(&mut session, &[frr, peer_up_with_add_path([3, 3]), route, end(&neighbor(1), PRE)]);
    assert_eq!(prefixes(&border), [P]);
    assert_eq!(after(pre_policy(&[ORIGIN, AS_PATH, NEXT_HOP], &[0, 0, 0, 1, 16, 8, 2])), (true, 1));
}

#[test]
fn a_prefix_stays_until_its_last_path_is_withdrawn() {
    let border = Border::new("add_path = 'always'");
    let one = neighbor(1);
    let nlri = |id| [&[0, 0, 0, id], NLRI_P].concat();
    let path = |id, hops| one.monitor(POST, &update(&[], &via(&one, hops).attributes(), &nlri(id)));
    let mut session = border.connect("edge", &[up(&one), path(1, 2), path(2, 5), end(&one, POST)]);
    let hops = || border.decide(P).offers.first().map(|offer| offer.as_hops);
    assert_eq!((border.counts()[0], hops()), (Some(1), Some(2)));
    for (id, left) in [(3, Some(2)), (1, Some(5)), (2, None)] {
        border.send(&mut session, &[one.monitor(POST, &update(&nlri(id), &[], &[]))]);
        assert_eq!(hops(), left);
    }
}

#[test]
fn a_stream_may_be_cut_anywhere() {
    let stream = [initiation("edge"), table(&neighbor(1), &[P, Q]), table(&neighbor(2), &[P])].concat();
    for size in 1..100 {
        let border = Border::new("");
        let mut session = border.accept(Ipv4Addr::LOCALHOST);
        stream.chunks(size).for_each(|piece| session.receive(piece, border.now).unwrap());
        assert_eq!(border.counts(), [Some(2), Some(1), None], "{size}");
    }
}

#[test]
fn damaged_streams_cause_no_panic() {
    let mut rng = fastrand::Rng::with_seed(3);
    let one = neighbor(1);
    let stream =
        [initiation("edge"), table(&one, &[P, V6]), one.withdraw(POST, &nets(&[V6])), one.peer_down()].concat();
    let (border, mut hangups) = (Border::new(""), 0);
    for _ in 0..3000 {
        let mut damaged = stream.clone();
        (0..3).for_each(|_| damaged[rng.usize(..stream.len())] = rng.u8(..));
        hangups += usize::from(border.accept(Ipv4Addr::LOCALHOST).receive(&damaged, border.now).is_err());
    }
    assert!(hangups > 0 && border.status().errors["malformed_update"] > 0);
    assert!(border.status().feeds.len() <= 512, "feeds under made-up names are bounded");
}

#[test]
fn a_feed_beyond_the_limits_is_closed_and_never_planned_from() {
    let one = neighbor(1);
    let routes = [up(&one), one.announce(POST, &via(&one, 1), &many(0..101)), end(&one, POST)].concat();
    let peers = [1, 2, 3].map(|number| up(&neighbor(number))).concat();
    for (limit, stream, key) in [("max_routes = 100", routes, "max_routes"), ("max_peers = 2", peers, "max_peers")] {
        let mut border = Border::new(limit);
        let mut session = border.connect("edge", &[]);
        assert!(session.receive(&stream, border.now).unwrap_err().to_string().contains(key));
        session.close(border.now);
        border.wait(10);
        assert!(border.status().doubt.is_some() && border.status().routes == 0);
    }
}
