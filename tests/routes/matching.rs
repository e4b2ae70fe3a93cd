//! Telling routers apart, and finding each link's neighbour among them.

use std::path::Path;

use evenkeel::internals::model::Family;
use evenkeel::internals::routes::encode::{Speaker, initiation};
use evenkeel::internals::settings::Settings;

use crate::support::*;

const ONE_ADDRESS_TWICE: &str = "
    [[links]]\nname = 'a'\ncapacity = 1\nneighbors = '10.0.1.2'\nrouter = 'east'
    [[links]]\nname = 'b'\ncapacity = 1\nneighbors = '10.0.1.2'\nrouter = 'west'\n";

fn table_at(number: u8, from: &Speaker, prefixes: &[&str]) -> Vec<u8> {
    [from.peer_up(&router(number), &[Family::Ipv4]), announce(from, POST, prefixes), end(from, POST)].concat()
}

#[test]
fn one_address_on_two_routers_goes_by_sys_name_source_or_identifier() {
    let one = neighbor(1);
    let entries = |east: &str, west: &str| {
        format!("[[routes.routers]]\nname = 'east'\n{east}\n[[routes.routers]]\nname = 'west'\n{west}")
    };
    for (routes, names, sources) in [
        (String::new(), ["EAST.example.net", "west"], [1, 1]),
        (entries("sys_name = 'r1'", "sys_name = 'r2'"), ["r1", "r2"], [1, 1]),
        (entries("address = '127.0.0.1'", "address = ['127.0.0.2']"), ["west", "east"], [1, 2]),
        (entries("router_id = '10.255.0.1'", "router_id = '10.255.0.2'"), ["GoBGP", "GoBGP"], [1, 1]),
    ] {
        let border = Border::with_links(&routes, ONE_ADDRESS_TWICE);
        let mut sessions = sources.map(|source| border.accept([127, 0, 0, source]));
        border.send(&mut sessions[0], &[initiation(names[0])]);
        border.send(&mut sessions[1], &[initiation(names[1]), table_at(2, &one, &[P, Q])]);
        border.send(&mut sessions[0], &[table_at(1, &one, &[P])]);
        assert_eq!(border.counts(), [Some(1), Some(2)], "{routes}");
        border.send(&mut sessions[1], &[one.peer_down()]);
        assert_eq!(border.counts(), [Some(1), None]);
        assert_eq!(border.status().links[0][0].feed.as_deref(), Some("east"));
    }
}

#[test]
fn an_unnamed_router_matches_only_addresses_that_are_on_one_link() {
    let links =
        format!("{ONE_ADDRESS_TWICE}[[links]]\nname = 'c'\ncapacity = 1\nneighbors = '10.0.3.2'\nrouter = 'east'");
    let border = Border::with_links("", &links);
    let _unnamed = border.connect("vm", &[table(&neighbor(1), &[P]), table(&neighbor(3), &[P, Q])]);
    assert_eq!(border.counts(), [None, None, Some(2)]);
    assert!(border.warnings().contains("10.0.1.2 is on links of several routers"));
    let _west = border.connect("west", &[table_at(2, &neighbor(3), &["10.0.0.0/8"])]);
    assert_eq!(border.counts()[2], Some(2), "that neighbour of the other router is on no link");
    let _east = border.connect("east", &[table_at(3, &neighbor(3), &[P])]);
    assert_eq!(border.counts()[2], Some(1), "the link's own router has shown which neighbour is meant");
}

#[test]
fn a_declared_router_is_waited_for() {
    let mut border = Border::with_links("[[routes.routers]]\nname = 'west'", ONE_ADDRESS_TWICE);
    let _east = border.connect("east", &[table(&neighbor(1), &[P])]);
    border.wait(10);
    assert_eq!(border.status().doubt.unwrap(), "router west has not been heard from");
    let _west = border.connect("west", &[table_at(2, &neighbor(1), &[P])]);
    assert_eq!(border.status().doubt, None);
}

#[test]
fn a_new_session_takes_over_from_the_dead_socket_beside_it() {
    let mut border = Border::new("");
    let mut dead = border.connect_all();
    let _new = border.connect("edge", &[table(&neighbor(1), &[P]), table(&neighbor(2), &[P])]);
    assert!(dead.receive(&neighbor(1).peer_down(), border.now).is_err());
    drop(dead);
    border.wait(5);
    let status = border.status();
    assert_eq!(border.counts(), [Some(1), Some(1), None]);
    assert!(status.feeds.len() == 1 && status.feeds[0].connected);
}

#[test]
fn a_router_that_returns_under_another_name_hides_its_stale_self() {
    let mut border = Border::new("");
    border.connect_all().close(border.now);
    let _new =
        border.connect("renamed", &[table(&neighbor(1), &[P]), table(&neighbor(2), &[P]), neighbor(3).peer_down()]);
    assert_eq!(border.counts(), [Some(1), Some(1), None]);
    border.wait(300);
    assert_eq!((border.status().doubt, border.status().feeds.len()), (None, 1));
}

#[test]
fn twins_behind_one_address_get_feeds_and_names_of_their_own() {
    let border = Border::new("");
    let _twins = [1, 2].map(|number| border.connect("GoBGP", &[table_at(number, &neighbor(number), &[P])]));
    let names: Vec<_> = border.status().feeds.into_iter().map(|feed| feed.name).collect();
    assert_eq!(names, ["GoBGP@127.0.0.1", "GoBGP@127.0.0.1#2"]);
    assert_eq!(border.order(P), "ab");
}

#[test]
fn only_the_routing_instance_of_the_links_counts() {
    let one = neighbor(1);
    let vrf = |number, from: &Speaker, prefixes| {
        let best = from.announce(POST, &via(from, 1), &nets(prefixes));
        [up(from), best, end(from, POST)].map(|message| in_instance(message, 1, number)).concat()
    };
    let vrfs = [vrf(1, &one, &[P]), vrf(2, &one, &[P, Q]), vrf(3, &neighbor(9), &[P])];
    let border = Border::new("");
    let mut session = border.connect("edge", &[vrfs[0].clone(), vrfs[2].clone()]);
    assert_eq!((border.counts()[0], border.decide(P).other), (Some(1), None));
    border.send(&mut session, &vrfs[1..2]);
    assert!(border.counts()[0].is_none() && border.warnings().contains("several VRFs"));
    border.send(&mut session, &[table(&one, &[P, Q, "10.0.0.0/8"])]);
    assert_eq!((border.counts()[0], border.decide(P).other), (Some(3), None));
    border.routes.reconfigure(&settings("[[routes.routers]]\nname = 'edge'\ndistinguisher = '64496:2'", LINKS));
    assert_eq!(border.counts()[0], Some(2));
}

#[test]
fn neighbours_on_no_link_are_listed_and_new_settings_can_make_links_of_them() {
    let border = Border::new("");
    let mut session = border.connect_all();
    border.send(&mut session, &[table(&neighbor(8), &[P]), table(&neighbor(9), &[P, Q]), table(&router(2), &[P])]);
    let unlinked: Vec<_> = border.status().unlinked.iter().map(|one| (one.asn, one.routes)).collect();
    assert_eq!(unlinked, [(64509, 2), (64508, 1)]);
    border
        .routes
        .reconfigure(&settings("", &format!("[[links]]\nname = 'new'\ncapacity = 1\nneighbors = '10.0.8.2'{LINKS}")));
    assert_eq!([border.order(P), border.order(Q)], ["bcda", "bcd"]);
}

#[test]
fn unsafe_or_unclear_settings_are_refused_by_key() {
    let router = "bmp_listen = '127.0.0.1:1'\n[[routes.routers]]\nname = 'r'\n";
    for (routes, key) in [
        ("bmp_listen = '0.0.0.0:1790'".to_owned(), "routes.bmp_allow"),
        (format!("{router}distinguisher = '64500'"), "routes.routers[0].distinguisher"),
        (format!("{router}[[routes.routers]]\nname = 'r'"), "routes.routers[1].name"),
        (
            format!("{router}sys_name = 'x'\n[[routes.routers]]\nname = 's'\nsys_name = 'x'"),
            "routes.routers[1].address",
        ),
        ("mrt = 'x'\nmax_routes = 0".to_owned(), "routes.max_routes"),
    ] {
        let error = Settings::parse(&format!("[demand]\nfiles = 'x'\n[routes]\n{routes}\n{LINKS}"), Path::new("/"));
        assert!(error.unwrap_err().to_string().contains(key), "{key}");
    }
}
