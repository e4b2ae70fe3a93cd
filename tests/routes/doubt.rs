//! A feed's trouble reaches only its own links: lost connections, dumps that stop, and refused files.

use std::fs;

use evenkeel::internals::model::{LinkId, PrefixId};
use evenkeel::internals::routes::encode::Route;
use evenkeel::internals::routes::{RouteSnapshot, SimulatedRoute};

use crate::dumps::dump;
use crate::support::*;

/// For each link: `?` for a doubt, `!` for a lost feed, `*` for both and `.` for neither.
fn marks(border: &Border) -> String {
    let status = border.status();
    assert_eq!(status.doubt.is_some(), status.links.iter().flatten().any(|family| family.doubt.is_some()));
    let mark = |doubt: bool, lost: bool| ['.', '?', '!', '*'][usize::from(doubt) + 2 * usize::from(lost)];
    status.links.iter().map(|[ipv4, _]| mark(ipv4.doubt.is_some(), ipv4.feed_lost)).collect()
}

#[test]
fn a_lost_feed_keeps_its_routes_and_doubts_only_its_own_links() {
    let mut border = Border::new("stale_time = '30s'");
    assert!(!border.status().has_table && marks(&border) == "???");
    let mut east = border.connect("east", &[up(&neighbor(2)), table(&neighbor(1), &[P])]);
    assert!(!border.status().has_table, "one neighbour's table is not the router's");
    border.send(&mut east, &[table(&neighbor(2), &[P])]);
    let mut west = border.connect("west", &[up(&neighbor(3))]);
    assert!(border.status().has_table && marks(&border) == "..?");
    border.send(&mut west, &[table(&neighbor(3), &[P, Q])]);
    assert_eq!(marks(&border), "...");

    west.close(border.now);
    assert_eq!(marks(&border), "..!");
    border.wait(1000);
    assert_eq!([marks(&border), border.order(P), border.order(Q)], ["..*", "abc", "c"]);
    let mut west = border.connect("west", &[up(&neighbor(3)), announce(&neighbor(3), POST, &[P])]);
    assert_eq!([marks(&border), border.order(Q)], ["..?", "c"]);
    border.send(&mut west, &[end(&neighbor(3), POST)]);
    assert_eq!([marks(&border), border.order(Q)], ["...", ""]);
}

#[test]
fn a_router_that_has_not_been_heard_from_doubts_only_its_own_links() {
    let mut border = Border::with_links("[[routes.routers]]\nname = 'west'", &format!("{LINKS}router = 'west'"));
    let _east = border.connect("east", &[table(&neighbor(1), &[P])]);
    border.wait(5);
    assert_eq!(marks(&border), "..*");
    let _west = border.connect("west", &[]);
    assert_eq!(marks(&border), "..?");
}

/// The first router has links `a` and `b`, and the second `c`.
fn dump_router(folder: &DumpFolder, border: &Border, number: u8, prefixes: &[&str]) -> Result<(), String> {
    let neighbors: &[u8] = if number == 1 { &[1, 2] } else { &[3] };
    folder.put(border, &format!("router{number}"), &dump(number, folder.second(border), neighbors, &nets(prefixes)))
}

/// The second router dumps now, and after each of these gaps.
fn dump_after(folder: &DumpFolder, border: &mut Border, gaps: &[u32]) {
    for &gap in [0].iter().chain(gaps) {
        border.now += std::time::Duration::from_secs(gap.into());
        dump_router(folder, border, 2, &[P]).unwrap();
    }
}

#[test]
fn only_dumps_that_came_regularly_are_missed() {
    for (routes, gaps, missed_after) in [
        ("", &[60, 61, 59][..], Some(180)),
        ("", &[1; 12], Some(10)),
        ("", &[60, 60, 60, 1000], Some(180)),
        ("", &[60, 60, 60, 5, 5, 5], Some(180)),
        ("", &[60, 60, 60, 100, 100, 100], Some(300)),
        ("", &[], None),
        ("", &[60, 60], None),
        ("", &[2, 2, 2], None),
        ("", &[60, 200, 90, 30, 400], None),
        ("", &[60, 60, 60, 900, 4000, 300], None),
        ("max_dump_age = '500s'", &[60, 60, 60], Some(501)),
    ] {
        let mut border = Border::new(routes);
        let folder = DumpFolder::new(&border);
        dump_after(&folder, &mut border, gaps);
        let missed = (1..600).find(|_| {
            border.now += std::time::Duration::from_secs(1);
            border.status().links[2][0].feed_lost
        });
        assert_eq!(missed, missed_after, "{routes} {gaps:?}");
    }
}

#[test]
fn stopped_dumps_stay_missed_over_copies_and_restarts_until_a_new_one_comes() {
    let state = tempfile::tempdir().unwrap();
    let mut border = Border::new("");
    border.routes.keep_dump_periods(state.path());
    let folder = DumpFolder::new(&border);
    dump_router(&folder, &border, 1, &[P]).unwrap();
    dump_after(&folder, &mut border, &[60, 60, 60]);
    border.wait(180);
    assert_eq!(border.status().doubt.unwrap(), "mrt:10.255.0.2 has stopped: its dumps used to come every 1m");

    let mut restarted = Border { now: border.now, ..Border::new("") };
    restarted.routes.keep_dump_periods(state.path());
    folder.load(&restarted, &[]).unwrap();
    assert_eq!([marks(&restarted), restarted.order(P)], ["..*", "abc"]);
    folder.put(&restarted, "router2", &fs::read(folder.folder.path().join("router2")).unwrap()).unwrap();
    assert_eq!(marks(&restarted), "..*", "a copy of the last dump is no sign of life");
    dump_after(&folder, &mut restarted, &[]);
    assert_eq!(marks(&restarted), "...");

    for damaged in ["", "{\"version\": 2, \"seconds\": {\"10.255.0.2//ipv4\": 1}}"] {
        fs::write(state.path().join("dump-periods.json"), damaged).unwrap();
        let mut fresh = Border { now: restarted.now, ..Border::new("") };
        fresh.routes.keep_dump_periods(state.path());
        folder.load(&fresh, &[]).unwrap();
        fresh.wait(200);
        assert_eq!(marks(&fresh), "...");
    }
}

#[test]
fn a_refused_dump_holds_its_own_router_and_the_others_go_on() {
    let cut = |bytes: Vec<u8>| bytes[..bytes.len() - 1].to_vec();
    let later = dump(2, u32::MAX, &[3], &nets(&[P, Q]));
    for (name, contents, expected) in [
        ("router2", Some(Vec::new()), "..?"),
        ("router2", Some(dump(2, u32::MAX, &[3], &[])), "..?"),
        ("router2", None, "..?"),
        ("later", Some(cut(later)), "..?"),
        ("anyone's", Some(Vec::new()), "???"),
    ] {
        let mut border = Border::new("");
        let folder = DumpFolder::new(&border);
        [1, 2].into_iter().for_each(|number| dump_router(&folder, &border, number, &[P]).unwrap());
        border.wait(1);
        dump_router(&folder, &border, 1, &[P]).unwrap();
        border.wait(1);
        let path = folder.folder.path().join(name);
        contents.as_ref().map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes)).unwrap();
        fs::write(folder.folder.path().join("router1"), dump(1, folder.second(&border), &[1, 2], &nets(&[Q]))).unwrap();
        let error = folder.load(&border, &[name]).unwrap_err();
        assert_eq!([marks(&border), border.order(P), border.order(Q)], [expected, "c", "ab"], "{error}");
        assert!(error.contains(name) && border.status().doubt.unwrap().ends_with(&error));

        fs::remove_file(&path).ok();
        dump_router(&folder, &border, 2, &[Q]).unwrap();
        assert_eq!([marks(&border), border.order(Q)], ["...", "abc"]);
    }
}

#[test]
fn a_router_whose_first_dump_is_refused_is_not_taken_for_down() {
    let border = Border::new("");
    let folder = DumpFolder::new(&border);
    folder.put(&border, "router2", &dump(2, 1, &[3], &nets(&[P]))[..60]).unwrap_err();
    dump_router(&folder, &border, 1, &[P]).unwrap_err();
    assert_eq!([marks(&border), border.order(P)], ["..?", "ab"]);
}

#[test]
fn policy_marks_follow_our_community_and_not_churn() {
    let border = Border::new("");
    let mut session = border.connect_all();
    let one = neighbor(1);
    let marked = |hops, addition| {
        let route = Route { large_communities: vec![[4_200_001_790, 1790, addition]], ..via(&one, hops) };
        one.announce(POST, &route, &nets(&[P]))
    };
    for (step, (message, changes)) in [
        (one.announce(POST, &via(&one, 5), &nets(&[P, "10.0.0.0/8"])), false),
        (marked(2, 3), true),
        (marked(4, 3), false),
        (one.withdraw(POST, &nets(&[Q])), false),
        (marked(4, 2), true),
        (announce(&one, POST, &[P]), true),
        (marked(2, 1), true),
        (one.withdraw(POST, &nets(&[P])), true),
        ([one.peer_down(), table(&one, &[P])].concat(), true),
    ]
    .into_iter()
    .enumerate()
    {
        let before = border.status().policy_marks;
        border.send(&mut session, &[message]);
        assert_eq!(border.status().policy_marks != before, changes, "step {step}");
    }
}

#[test]
fn a_simulated_snapshot_decides_as_a_feed_of_the_same_routes_does() {
    let routes = [(100, 0, 3), (200, 1, 2), (100, 3, 1)];
    let border = Border::new("");
    let mut session = border.connect_all();
    let mut simulated = Vec::new();
    for (link, (local_pref, addition, as_hops)) in LinkId::first(3).zip(routes) {
        let (from, prefix) = (neighbor(link.0 + 1), nets(&[P])[0]);
        let large_communities = vec![[4_200_001_790, 1790, addition.into()]];
        let local = Some(local_pref + u32::from(addition));
        let route = Route { local_pref: local, large_communities, ..via(&from, as_hops.into()) };
        border.send(&mut session, &[from.announce(POST, &route, &[prefix])]);
        simulated.push(SimulatedRoute { link, prefix, local_pref, addition: Some(addition), as_hops });
    }
    let snapshot = RouteSnapshot::simulated(&settings("", LINKS), simulated);
    let [ours, theirs] = [snapshot.decide(PrefixId(0), snapshot.links()[0]), border.decide(P)].map(|decision| {
        Vec::from_iter(decision.offers.iter().map(|it| (it.link, it.tier, it.local_pref, it.as_hops, it.addition)))
    });
    assert_eq!((ours.len(), ours), (3, theirs));
}
