//! Recordings of real routers and collectors, against what bgpdump, tshark and bgpkit-parser read in them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Read;
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;

use bgpkit_parser::BgpkitParser;
use bgpkit_parser::models::ElemType;
use evenkeel::internals::model::{LinkId, PrefixId};
use serde_json::Value;

use crate::support::*;

fn corpus(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("EVENKEEL_CORPUS").expect("set EVENKEEL_CORPUS")).join(name)
}

fn expected(start: &str) -> Vec<(String, Value)> {
    let all: BTreeMap<String, Value> = serde_json::from_slice(&fs::read(corpus("expected.json")).unwrap()).unwrap();
    let files: Vec<_> = all.into_iter().filter(|(name, _)| name.starts_with(start)).collect();
    assert!(files.len() > 10);
    files
}

fn peers(name: &str) -> Vec<Value> {
    inspect(&corpus(name)).unwrap()["peers"].as_array().unwrap().clone()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn inspect_agrees_with_bgpdump_on_every_table_and_refuses_the_cut_ones() {
    for (name, figures) in expected("mrt/rib").into_iter().filter(|(_, figures)| figures["reliable"] != false) {
        if name.contains("truncated") {
            assert!(inspect(&corpus(&name)).unwrap_err().contains("bzip2 stream is cut short"));
            continue;
        }
        let theirs = figures["peers"].as_object().unwrap().iter().map(|(peer, counts)| {
            let (ip, asn) = peer.split_once(" AS").unwrap();
            (address(ip), asn.parse().unwrap(), number(&counts["v4"]), number(&counts["v6"]))
        });
        let ours = peers(&name).into_iter().map(|peer| {
            (
                address(peer["address"].as_str().unwrap()),
                number(&peer["asn"]),
                number(&peer["ipv4"]),
                number(&peer["ipv6"]),
            )
        });
        assert_eq!(ours.collect::<BTreeSet<_>>(), theirs.collect(), "{name}");
    }
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn formats_that_bgpdump_misreads_give_what_their_siblings_give() {
    let counts = |name| peers(name).iter().map(|peer| [peer["ipv4"].clone(), peer["ipv6"].clone()]).collect::<Vec<_>>();
    assert_eq!(counts("mrt/rib-openbgpd-bgp4mp-entry.mrt"), counts("mrt/rib-openbgpd-v2.mrt"));
    let border = Border::new("");
    border.routes.load_dumps(&[corpus("mrt/updates-bird-unflagged-addpath-v4.mrt")]).unwrap();
    let prefixes = nets(&["172.17.0.0/24", "172.17.1.0/24", "172.17.2.0/24", "192.168.16.0/24"]);
    assert_eq!(border.routes.snapshot(border.now).prefixes().prefixes(), prefixes);
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn inspect_agrees_on_every_adj_rib_in_and_names_the_version_that_it_refuses() {
    for (name, figures) in expected("bmp/") {
        if figures["bmp_version"] == 4 {
            assert!(inspect(&corpus(&name)).unwrap_err().contains("BMP version 4"));
            continue;
        }
        let theirs = figures["views"].as_object().unwrap().iter().filter_map(|(key, view)| {
            let words: Vec<_> = key.split(' ').collect();
            let name = format!("{}-policy", words[4].strip_prefix("in-")?);
            Some((address(words[2]), words[3].to_owned(), name, number(&view["script_final_prefixes"])))
        });
        let ours = peers(&name).into_iter().map(|peer| {
            let (ip, view) = (peer["address"].as_str().unwrap(), peer["view"].as_str().unwrap().to_owned());
            (address(ip), format!("AS{}", peer["asn"]), view, number(&peer["ipv4"]) + number(&peer["ipv6"]))
        });
        let [ours, theirs] = [Vec::from_iter(ours), Vec::from_iter(theirs)].map(|mut views| {
            views.retain(|view| view.3 > 0);
            views.sort();
            views
        });
        assert_eq!(ours, theirs, "{name}");
    }
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn routes_and_path_lengths_agree_with_bgpkit_parser() {
    for name in
        ["rib-routeviews-20151101-v6.bz2", "updates-ris-20070211-as2.gz", "updates-routeviews-jinx-20150401.bz2"]
    {
        let path = corpus(&format!("mrt/{name}"));
        let file = fs::File::open(&path).unwrap();
        let input: Box<dyn Read> = match name.ends_with("gz") {
            true => Box::new(flate2::read::GzDecoder::new(file)),
            false => Box::new(bzip2::read::BzDecoder::new(file)),
        };
        let mut theirs = BTreeMap::new();
        for element in BgpkitParser::from_reader(std::io::BufReader::new(input)) {
            let key = (element.peer_ip, element.prefix.prefix.trunc());
            match element.elem_type {
                ElemType::ANNOUNCE => theirs.insert(key, element.as_path.unwrap().route_len() as u32),
                ElemType::WITHDRAW => theirs.remove(&key),
            };
        }
        let neighbors: BTreeSet<_> = theirs.keys().map(|(neighbor, _)| neighbor).collect();
        let link = |(n, neighbor)| format!("[[links]]\nname = 'l{n}'\ncapacity = 1\nneighbors = '{neighbor}'\n");
        let border = Border::with_links("", &neighbors.iter().enumerate().map(link).collect::<String>());
        border.routes.load_dumps(&[path]).unwrap();
        let snapshot = border.routes.snapshot(border.now);
        let ours = (0..).zip(snapshot.prefixes().prefixes()).flat_map(|(id, prefix)| {
            let offers = snapshot.decide(PrefixId(id), LinkId::first(neighbors.len()).collect()).offers;
            offers.into_iter().map(|offer| ((offer.neighbor, *prefix), offer.as_hops))
        });
        assert!(theirs.len() > 1000 && ours.collect::<BTreeMap<_, _>>() == theirs, "{name}");
    }
}

fn lab_border(routes: &str) -> Border {
    let link = |n| {
        format!("[[links]]\nname = 'l{n}'\ncapacity = 1\nlocal_pref = 100\nneighbors = ['10.0.{n}.2', 'fd00:{n}::2']\n")
    };
    Border::with_links(routes, &(1..=4).map(link).collect::<String>())
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn frrs_recording_replays_to_the_right_state_after_each_event() {
    let stream = fs::read(corpus("lab/frr-4peers.bmp")).unwrap();
    // Where each event ends; each link's IPv4/IPv6 prefixes, with `-` for down; the default order of one prefix. The
    // returning IPv6 sessions are empty after policy, which is FRR's fault.
    let events = [
        (9764, "3/2 3/2 3/2 3/2", "abc|d", "the first tables"),
        (9904, "3/2 -/- 3/2 3/2", "ac|d", "the second upstream sends Cease"),
        (12999, "3/2 3/0 3/2 3/2", "abc|d", "it returns"),
        (13101, "3/2 3/0 -/- 3/2", "ab|d", "the third link goes down"),
        (16262, "3/2 3/0 3/0 3/2", "abc|d", "it comes up"),
        (18046, "3/2 3/0 3/0 3/2", "abc|d", "a local preference that BMP does not show"),
        (21626, "2/2 2/0 2/0 2/2", "", "the filter rejects the prefix"),
        (26314, "3/2 3/0 3/0 3/2", "abc|d", "the filter is restored"),
        (26365, "3/2 3/0 3/0 -/2", "abc", "one IPv4 session is shut down"),
        (28599, "3/2 3/0 3/0 3/2", "abc|d", "it returns"),
        (28749, "2/2 3/0 3/0 3/2", "bcd", "the first upstream withdraws the prefix"),
        (stream.len(), "3/2 3/0 3/0 3/2", "abc|d", "it announces it again"),
    ];
    let mut border = lab_border("");
    let (mut session, mut start) = (border.accept(Ipv4Addr::LOCALHOST), 0);
    for (end, links, order, event) in events {
        border.send(&mut session, &[stream[std::mem::replace(&mut start, end)..end].to_vec()]);
        assert_eq!(border.status().doubt, None, "{event}");
        border.wait(5);
        let status = border.status();
        let counts = status.links.iter().map(|families| {
            families.each_ref().map(|one| if one.session_up { one.routes.to_string() } else { "-".into() }).join("/")
        });
        assert_eq!([counts.collect::<Vec<_>>().join(" "), border.order(Q)], [links, order], "{event}");
    }
    assert_eq!(border.warnings().matches("post-policy withdrawals").count(), 2);
    assert_eq!(border.decide(Q).offers[0].as_hops, 2);
    assert_eq!(border.status().errors.values().sum::<u64>(), 0);
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn the_other_routers_in_the_lab_give_their_own_order() {
    for (name, routes, order, warning) in [
        ("frr-nosoft-up4.bmp", "", "abc|d", ""),
        ("frr-nosoft-up4.bmp", "view = 'pre-policy'", "abc", "10.0.4.2: its pre-policy view is empty"),
        ("frr-v6-postpolicy-quirk.bmp", "view = 'pre-policy'", "abc|d", ""),
        ("gobgp-4peers.bmp", "", "abc|d", ""),
        ("gobgp-late-connect.bmp", "", "abc|d", ""),
    ] {
        let mut border = lab_border(routes);
        let mut session = border.accept(Ipv4Addr::LOCALHOST);
        border.send(&mut session, &[fs::read(corpus("lab").join(name)).unwrap()]);
        border.wait(5);
        assert_eq!([border.order(P), border.order(V6)], [order; 2], "{name}");
        assert!(border.status().doubt.is_none() && border.warnings().contains(warning), "{name}");
        assert_eq!(border.warnings().is_empty(), warning.is_empty(), "{name}");
    }
    // These routers gave the fourth upstream the highest local preference, and the first the lowest.
    for names in [["bird-master4.mrt", "bird-master6.mrt"], ["openbgpd-locrib.mrt", "openbgpd-adjribin.mrt"]] {
        let border = lab_border("");
        border.routes.load_dumps(&names.map(|name| corpus("lab").join(name))).unwrap();
        assert_eq!([border.order(P), border.order(V6), border.order("192.0.2.0/24")], ["d|c|b|a", "d|c|b|a", ""]);
        assert!(border.status().unlinked.is_empty() && border.status().feeds.len() == 1);
    }
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn init_gives_valid_settings_under_which_the_recording_has_routes() {
    for name in ["lab/frr-4peers.bmp", "lab/bird-master4.mrt", "bmp/iosxr741-rd-instance.bmp", "bmp/iosxr2511.bmp"] {
        let routes = evenkeel::internals::routes::Routes::new(&init(&corpus(name)));
        let mut border = Border { routes: routes.into(), now: std::time::Instant::now() };
        let mut session = border.accept(Ipv4Addr::LOCALHOST);
        match name.ends_with("mrt") {
            true => border.routes.load_dumps(&[corpus(name)]).unwrap(),
            false => border.send(&mut session, &[fs::read(corpus(name)).unwrap()]),
        }
        border.wait(5);
        assert!(border.status().links[0].iter().any(|family| family.routes > 0), "{name}");
    }
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn inspect_and_init_read_the_odd_feeds_from_the_field() {
    assert_eq!(peers("field/bird-ibgp-type2.bmp"), peers("field/bird-ibgp-type0.bmp"));
    assert_eq!(peers("field/addpath-absent.bmp")[0]["ipv4"], 5);
    for (name, first) in [("field/linklocal.bmp", 2), ("field/linklocal-down.bmp", 0)] {
        let counts: Vec<_> = peers(name).iter().map(|peer| (number(&peer["asn"]), number(&peer["ipv6"]))).collect();
        assert_eq!(counts, [(64501, first), (64502, 1)]);
    }
    assert!(inspect(&corpus("field/locrib-only.bmp")).unwrap()["warnings"].to_string().contains("only Loc-RIB"));

    let dump = corpus("field/linklocal.mrt");
    let border = Border { routes: evenkeel::internals::routes::Routes::new(&init(&dump)).into(), ..Border::new("") };
    border.routes.load_dumps(&[dump]).unwrap();
    assert_eq!(Vec::from_iter(border.status().links.iter().map(|[_, ipv6]| ipv6.routes)), [2, 2]);
}
