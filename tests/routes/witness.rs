//! What routers say of each other, over BMP and in dumps.

use std::net::{IpAddr, Ipv4Addr};

use evenkeel::internals::model::Family;
use evenkeel::internals::routes::Session;
use evenkeel::internals::routes::Witness::{self, SeenAlive, SeenGone, Unknown};
use evenkeel::internals::routes::encode::{Speaker, table_dump};

use crate::support::*;

/// Router `number` has the link of that number, and an iBGP session to each of `others`.
fn connect(border: &Border, number: u8, others: &[u8]) -> Session {
    let speakers = others.iter().copied().map(router).chain([neighbor(number)]);
    let mut messages: Vec<_> =
        speakers.flat_map(|from| [from.peer_up(&router(number), &[Family::Ipv4]), end(&from, POST)]).collect();
    messages.push(announce(&neighbor(number), POST, &[P]));
    border.connect(&format!("r{number}"), &messages)
}

fn mesh() -> (Border, [Session; 3]) {
    let border = Border::new("");
    let sessions = [connect(&border, 1, &[2, 3]), connect(&border, 2, &[1, 3]), connect(&border, 3, &[1, 2])];
    assert_eq!(witnesses(&border), [SeenAlive; 3]);
    (border, sessions)
}

fn witnesses(border: &Border) -> Vec<Witness> {
    border.status().links.iter().map(|[ipv4, _]| ipv4.witness).collect()
}

#[test]
fn a_router_is_gone_once_all_others_have_lost_it_though_its_socket_stays_open() {
    let (mut border, [mut one, mut two, _three]) = mesh();
    border.send(&mut one, &[router(3).peer_down()]);
    border.wait(60);
    assert_eq!(witnesses(&border), [SeenAlive; 3]);
    border.send(&mut two, &[router(3).peer_down()]);
    assert_eq!(witnesses(&border)[2], Unknown, "it has a moment to answer");
    border.wait(5);
    assert_eq!(witnesses(&border), [SeenAlive, SeenAlive, SeenGone]);
    assert!(!border.status().links[2][0].feed_lost);

    let _returned = connect(&border, 3, &[]);
    assert_eq!(witnesses(&border)[2], Unknown);
    border.send(&mut one, &[router(3).peer_up(&router(1), &[Family::Ipv4])]);
    assert_eq!(witnesses(&border)[2], SeenAlive);
}

#[test]
fn a_lost_feed_alone_is_not_a_lost_router_and_only_current_feeds_count() {
    let (mut border, [mut one, mut two, mut three]) = mesh();
    three.close(border.now);
    border.wait(400);
    assert_eq!(witnesses(&border)[2], SeenAlive);
    two.close(border.now);
    border.send(&mut one, &[router(3).peer_down()]);
    assert_eq!(witnesses(&border)[2], SeenGone);
    one.close(border.now);
    assert_eq!(witnesses(&border), [Unknown; 3]);
}

#[test]
fn a_router_that_outlives_its_session_is_not_gone() {
    for (delay, sign_of_life) in [(0, router(1).peer_down()), (3, announce(&neighbor(2), POST, &[Q]))] {
        let mut border = Border::new("");
        let (mut one, mut two) = (connect(&border, 1, &[2]), connect(&border, 2, &[1]));
        border.wait(5);
        border.send(&mut one, &[router(2).peer_down()]);
        assert_eq!(witnesses(&border)[1], Unknown);
        border.wait(delay);
        border.send(&mut two, &[sign_of_life]);
        for _ in 0..10 {
            assert!(!witnesses(&border).contains(&SeenGone));
            border.wait(1);
        }
        two.close(border.now);
        assert_eq!(witnesses(&border)[1], Unknown, "the old loss says nothing of the new one");
    }
}

#[test]
fn a_session_that_was_never_up_or_is_ebgp_says_nothing() {
    let mut border = Border::new("");
    let (mut one, mut two) = (connect(&border, 1, &[]), connect(&border, 2, &[]));
    let namesake = Speaker { router_id: router(2).router_id, ..neighbor(9) };
    border.send(&mut one, &[router(2).peer_down(), table(&namesake, &[P])]);
    border.wait(5);
    two.close(border.now);
    assert_eq!(witnesses(&border), [Unknown; 3]);
}

/// A dump of router `number`, which lists the other router and may have a route from it.
fn put(folder: &DumpFolder, border: &Border, number: u8, is_bird: bool, other: Speaker, has_route: bool) {
    let own = Speaker::new(IpAddr::from([0; 16]), if is_bird { 0 } else { LOCAL_AS });
    let routes = (1..=1 + u16::from(has_route)).map(|position| (position, via(&neighbor(number), 2))).collect();
    let (id, speakers) = (router(number).router_id, [own, neighbor(number), other]);
    let bytes = table_dump(id, folder.second(border), &speakers, [(nets(&[P])[0], routes)]);
    folder.put(border, &format!("r{number}"), &bytes).unwrap();
}

/// Both routers dump each minute, four times.
fn dumping(is_bird: bool) -> (Border, DumpFolder) {
    let mut border = Border::new("");
    let folder = DumpFolder::new(&border);
    for _ in 0..4 {
        put(&folder, &border, 1, is_bird, router(2), true);
        put(&folder, &border, 2, is_bird, router(1), true);
        border.wait(60);
    }
    assert_eq!(witnesses(&border), [SeenAlive, SeenAlive, Unknown]);
    (border, folder)
}

#[test]
fn birds_dumps_tell_an_idle_session_from_a_lost_one() {
    let (mut border, folder) = dumping(true);
    put(&folder, &border, 1, true, router(2), false);
    border.wait(10);
    assert_eq!(witnesses(&border)[1], SeenAlive);
    put(&folder, &border, 1, true, Speaker { router_id: Ipv4Addr::UNSPECIFIED, ..router(2) }, false);
    border.wait(6);
    assert_eq!((witnesses(&border)[1], border.status().links[1][0].feed_lost), (SeenGone, false));
    put(&folder, &border, 2, true, router(1), true);
    assert_eq!(witnesses(&border)[1], Unknown);
}

#[test]
fn in_other_dumps_a_session_without_routes_counts_only_once_the_routers_own_dumps_stop() {
    let (mut border, folder) = dumping(false);
    for expected in [Unknown, SeenGone] {
        put(&folder, &border, 1, false, router(2), false);
        border.wait(60);
        assert_eq!(witnesses(&border)[1], expected);
    }
}
