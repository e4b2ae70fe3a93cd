//! Dumps that hold iBGP routes: other routers' copies, and all the paths of a router with no feed of its own.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use evenkeel::internals::routes::encode::{Route, Speaker, table_dump};
use evenkeel::internals::settings::Settings;

use crate::support::*;

fn bird() -> Speaker {
    Speaker::new(IpAddr::from([0; 16]), 0)
}

#[test]
fn birds_floating_static_and_an_equal_ibgp_route_lose_to_a_link() {
    let border = Border::new("");
    let folder = DumpFolder::new(&border);
    let core = Speaker { router_id: Ipv4Addr::new(1, 1, 1, 1), ..router(2) };
    let link = (1, Route { local_pref: Some(100), ..via(&neighbor(1), 2) });
    let lifted =
        Route { local_pref: Some(103), large_communities: vec![[4_200_001_790, 1790, 3]], ..via(&neighbor(9), 2) };
    let routes = nets(&[P, Q]).into_iter().zip([vec![link.clone(), (0, Route::default())], vec![link, (2, lifted)]]);
    folder.put(&border, "edge", &table_dump(router(1).router_id, 1, &[bird(), neighbor(1), core], routes)).unwrap();
    assert_eq!([border.decide(P).other, border.decide(Q).other], [None, None]);

    assert_eq!(border.status().unlinked.len(), 1, "it could be a route server");
    folder.put(&border, "core", &table_dump(core.router_id, 1, &[bird()], [])).unwrap();
    assert_eq!(border.status().unlinked.len(), 0);
}

/// A link of the first router, with these next hops.
fn relayed_link(name: &str, next_hops: &str) -> String {
    format!("[[links]]\nname = '{name}'\ncapacity = 1\nneighbors = '10.255.0.1'\nnext_hops = [{next_hops}]\n")
}

/// A dump in which the first router sends a path to [`P`] for each of these next hops and lengths.
fn relayed_dump(time: u32, relay: Speaker, paths: &[([u8; 4], usize)]) -> Vec<u8> {
    let mut body = vec![0, 0, 0, 0, 24, 198, 51, 100, 0, paths.len() as u8];
    for (id, (next_hop, hops)) in (1..).zip(paths) {
        let attributes = [&via(&neighbor(id), *hops).attributes()[..], &[0, 3, 4], next_hop].concat();
        body.extend([&[0, 1, 0, 0, 0, 0, 0, 0, 0, id, 0, attributes.len() as u8][..], &attributes].concat());
    }
    let elsewhere = (nets(&[Q])[0], vec![(2, via(&neighbor(3), 1))]);
    let index = table_dump(router(9).router_id, time, &[bird(), relay, neighbor(3)], [elsewhere]);
    [&index, &time.to_be_bytes()[..], &[0, 13, 0, 8, 0, 0, 0, body.len() as u8], &body].concat()
}

#[test]
fn next_hops_divide_a_relays_paths_among_links() {
    let direct = "[[links]]\nname = 'c'\ncapacity = 1\nneighbors = '10.0.3.2'";
    let links = [relayed_link("a", "'10.0.1.2'"), relayed_link("b", "'10.0.2.0/24'"), direct.to_owned()];
    let border = Border::with_links("mrt = 'x'", &links.concat());
    let folder = DumpFolder::new(&border);
    let put = |time, relay, paths: &[_]| folder.put(&border, "t", &relayed_dump(time, relay, paths)).unwrap();
    put(1, router(1), &[([10, 0, 1, 2], 2), ([10, 0, 2, 7], 3), ([10, 0, 2, 8], 1)]);
    assert_eq!((border.order(P).as_str(), border.decide(P).other), ("ba", None));
    assert!(border.status().unlinked.is_empty());

    put(2, router(1), &[([10, 0, 1, 2], 2), ([10, 0, 9, 2], 1)]);
    assert_eq!((border.counts(), border.status().doubt), (vec![Some(1), None, Some(1)], None));
    assert_eq!(border.decide(P).other, Some(router(1).address), "a next hop of no link is a way out of its own");

    put(3, Speaker { router_id: Ipv4Addr::UNSPECIFIED, ..router(1) }, &[]);
    let status = border.status();
    assert_eq!(status.doubt.unwrap(), "no dump has a session to 10.255.0.1, which relays a");
    assert_eq!(Vec::from_iter(status.links.iter().map(|[ipv4, _]| ipv4.doubt.is_some())), [true, true, false]);
}

#[test]
fn links_that_share_a_neighbour_must_be_told_apart() {
    let plain = "[[links]]\nname = 'b'\ncapacity = 1\nneighbors = '10.255.0.1'\n";
    let (dumps, first) = ("mrt = 'x'", relayed_link("a", "'10.0.0.0/16'"));
    for (routes, rest, key) in [
        (dumps, relayed_link("b", "'10.0.1.2'"), "links[1].neighbors"),
        (dumps, plain.to_owned(), "links[1].neighbors"),
        (dumps, "neighbor_as = 1".to_owned(), "links[0].neighbor_as"),
        (dumps, "[[policies]]\nformat = 'openbgpd'\npath = 'p'".to_owned(), "links[0].next_hops"),
        ("bmp_listen = '127.0.0.1:1'", String::new(), "links[0].next_hops"),
    ] {
        let error =
            Settings::parse(&format!("[demand]\nfiles = 'y'\n[routes]\n{routes}\n{first}{rest}"), Path::new("/"));
        assert!(error.unwrap_err().to_string().contains(key), "{rest}");
    }
}
