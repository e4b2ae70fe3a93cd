//! MRT files: which tables count, updates on top of them, and files that cannot be trusted.

use std::fs;
use std::io::Write;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use evenkeel::internals::routes::encode::{Route, table_dump};
use ipnet::IpNet;

use crate::support::*;

/// The length of a BMP message's headers, which a BGP message follows.
const BMP_HEADERS: usize = 48;

/// A dump by a router, in which these neighbours offer all the prefixes.
pub fn dump(router_number: u8, time: u32, neighbors: &[u8], prefixes: &[IpNet]) -> Vec<u8> {
    let speakers: Vec<_> = neighbors.iter().copied().map(neighbor).collect();
    let routes: Vec<_> = (0..).zip(&speakers).map(|(position, from)| (position, via(from, 2))).collect();
    table_dump(
        router(router_number).router_id,
        time,
        &speakers,
        prefixes.iter().map(|prefix| (*prefix, routes.clone())),
    )
}

fn record(time: u32, kind: u8, subtype: u8, body: &[u8]) -> Vec<u8> {
    [&time.to_be_bytes(), &[0, kind, 0, subtype], &(body.len() as u32).to_be_bytes(), body].concat()
}

/// A BGP4MP_ET record about a neighbour: a message if `subtype` is 4, a change of state if it is 5.
fn event((seconds, micros): (u32, u32), number: u8, subtype: u8, payload: &[u8]) -> Vec<u8> {
    let numbers = [micros, neighbor(number).asn, LOCAL_AS, 1].map(u32::to_be_bytes).concat();
    record(seconds, 17, subtype, &[&numbers, &[10, 0, number, 2, 10, 0, number, 1][..], payload].concat())
}

fn announced(time: (u32, u32), number: u8, prefix: &str) -> Vec<u8> {
    event(time, number, 4, &announce(&neighbor(number), PRE, &[prefix])[BMP_HEADERS..])
}

fn withdrawn(time: (u32, u32), number: u8, prefix: &str) -> Vec<u8> {
    event(time, number, 4, &neighbor(number).withdraw(PRE, &nets(&[prefix]))[BMP_HEADERS..])
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

struct Folder {
    border: Border,
    folder: tempfile::TempDir,
    writes: u64,
}

impl Folder {
    fn new(routes: &str) -> Folder {
        Folder { border: Border::new(routes), folder: tempfile::tempdir().unwrap(), writes: 0 }
    }

    /// Writes a file, a second later than the last one, and loads the whole folder.
    fn put(&mut self, name: &str, bytes: &[u8]) -> Result<(), String> {
        let mut file = fs::File::create(self.folder.path().join(name)).unwrap();
        file.write_all(bytes).unwrap();
        self.writes += 1;
        file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000 + self.writes)).unwrap();
        self.load()
    }

    fn load(&self) -> Result<(), String> {
        let files: Vec<PathBuf> = fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path()).collect();
        self.border.routes.load_dumps(&files).map_err(|error| error.to_string())
    }

    fn orders<const N: usize>(&self, prefixes: [&str; N]) -> [String; N] {
        prefixes.map(|prefix| self.border.order(prefix))
    }
}

#[test]
fn compression_is_told_by_content() {
    // This timestamp starts with the letters of a bzip2 file.
    let plain = dump(1, u32::from_be_bytes(*b"BZh9"), &[1, 2], &nets(&[P, V6]));
    let (head, tail) = plain.split_at(40);
    for bytes in [
        plain.clone(),
        gzip(&plain),
        bzip2(&plain),
        [gzip(head), gzip(tail)].concat(),
        [bzip2(head), bzip2(tail)].concat(),
    ] {
        let mut folder = Folder::new("");
        folder.put("table.gz", &bytes).unwrap();
        assert_eq!(folder.orders([P, V6]), ["ab", "ab"]);
    }
}

#[test]
fn a_routers_newer_dump_replaces_its_older_one_and_other_routers_and_families_add_up() {
    let mut folder = Folder::new("");
    folder.put("new", &dump(1, 200, &[1], &nets(&[P]))).unwrap();
    folder.put("old-but-copied-later", &dump(1, 100, &[1, 2], &nets(&[P, Q]))).unwrap();
    folder.put("six", &dump(1, 50, &[2], &nets(&[V6]))).unwrap();
    folder.put("other-router", &dump(2, 10, &[3], &nets(&[P]))).unwrap();
    assert_eq!(folder.orders([P, Q, V6]), ["ac", "", "b"]);
    let names: Vec<_> = folder.border.status().feeds.into_iter().map(|feed| feed.name).collect();
    assert_eq!(names, ["mrt:10.255.0.1", "mrt:10.255.0.2"]);
    fs::remove_file(folder.folder.path().join("new")).unwrap();
    folder.load().unwrap();
    assert_eq!(folder.orders([Q]), ["ab"]);
}

#[test]
fn a_dump_of_both_families_is_replaced_as_a_whole() {
    let mut folder = Folder::new("");
    folder.put("1", &dump(1, 100, &[1], &nets(&[P, V6]))).unwrap();
    folder.put("2", &dump(1, 200, &[1], &nets(&[P]))).unwrap();
    assert_eq!(folder.orders([P, V6]), ["a", ""]);
}

#[test]
fn among_equal_timestamps_the_later_table_wins_unless_they_share_no_neighbour() {
    let mut folder = Folder::new("");
    folder.put("z", &[dump(1, 100, &[1, 2], &nets(&[P, Q])), dump(1, 100, &[1], &nets(&[P]))].concat()).unwrap();
    assert_eq!(folder.orders([P, Q]), ["a", ""]);
    folder.put("y", &dump(1, 100, &[1], &nets(&[Q]))).unwrap();
    folder.put("x", &dump(1, 100, &[3], &nets(&[Q]))).unwrap();
    assert_eq!(folder.orders([P, Q]), ["", "ac"]);
}

#[test]
fn tables_with_no_index_are_told_apart_by_their_neighbours_and_record_numbers() {
    let legacy = |time, sequence, third_byte, number| {
        let (asn, attributes) = ((neighbor(number).asn as u16).to_be_bytes(), [0, 7, 0x40, 2, 4, 2, 1, 0, 1]);
        let route = [0, 0, 0, sequence, 100, 0, third_byte, 0, 24, 1, 0, 0, 0, 0, 10, 0, number, 2];
        record(time, 12, 1, &[&route[..], &asn, &attributes].concat())
    };
    let mut folder = Folder::new("");
    folder.put("one", &[legacy(100, 0, 0, 1), legacy(101, 1, 1, 1), legacy(200, 0, 1, 1)].concat()).unwrap();
    folder.put("two", &legacy(300, 0, 1, 2)).unwrap();
    folder.put("unnumbered", &[legacy(400, 0, 0, 3), legacy(401, 0, 1, 3)].concat()).unwrap();
    assert_eq!(folder.orders(["100.0.0.0/24", "100.0.1.0/24"]), ["c", "abc"]);
}

#[test]
fn generic_records_give_their_unicast_routes_only() {
    let generic = |subtype, safi, nlri: &[u8], hops| {
        let attributes = via(&neighbor(1), hops).attributes();
        let entry = [0, 1, 0, 0, 0, 0, 0, 0, 0, attributes.len() as u8];
        record(1, 13, subtype, &[&[0, 0, 0, 0, 0, 1, safi], nlri, &entry, &attributes].concat())
    };
    let paths = [1, 2].map(|id| generic(12, 1, &[0, 0, 0, id, 8, 11], id.into())).concat();
    let mut folder = Folder::new("");
    folder
        .put("t", &[dump(1, 1, &[1], &[]), generic(6, 1, &[8, 10], 1), paths, generic(6, 128, &[8, 12], 1)].concat())
        .unwrap();
    assert_eq!(folder.orders(["10.0.0.0/8", "11.0.0.0/8", "12.0.0.0/8"]), ["a", "a", ""]);
    assert_eq!(folder.border.decide("11.0.0.0/8").offers[0].as_hops, 1);
}

#[test]
fn updates_and_state_changes_apply_in_time_order_after_the_table() {
    let mut folder = Folder::new("");
    folder.put("table", &dump(1, 100, &[1, 2, 3], &nets(&[P]))).unwrap();
    let session_ends = |time, number| event((time, 0), number, 5, &[0, 6, 0, 1]);
    let second_connection_fails = event((120, 0), 1, 5, &[0, 4, 0, 1]);
    let first = [withdrawn((99, 0), 1, P), session_ends(99, 1), announced((110, 1), 1, Q), withdrawn((110, 7), 2, Q)];
    let second = [withdrawn((110, 0), 1, Q), announced((110, 5), 2, Q), second_connection_fails, session_ends(130, 3)];
    folder.put("first", &first.concat()).unwrap();
    folder.put("second", &gzip(&second.concat())).unwrap();
    assert_eq!(folder.orders([P, Q]), ["ab", "a"]);
    assert_eq!(folder.border.counts(), [Some(2), Some(1), None]);
}

#[test]
fn updates_take_the_local_preference_that_their_neighbour_has_in_the_table() {
    let routes = [(0, 300), (1, 200)].map(|(at, pref)| (at, Route { local_pref: Some(pref), ..via(&neighbor(1), 1) }));
    let table = table_dump(router(1).router_id, 1, &[1, 2].map(neighbor), [(nets(&[P])[0], routes.to_vec())]);
    let mut folder = Folder::new("");
    folder.put("both", &[table, announced((2, 0), 1, P)].concat()).unwrap();
    assert_eq!(folder.orders([P]), ["a|b"]);
}

#[test]
fn path_ids_under_the_plain_subtype_invent_no_prefixes() {
    let attributes = [via(&neighbor(1), 1).attributes(), vec![0x40, 3, 4, 10, 0, 1, 2]].concat();
    let update = evenkeel::internals::routes::encode::update(&[], &attributes, &[0, 0, 0, 1, 24, 198, 51, 100]);
    let mut folder = Folder::new("");
    folder.put("updates", &event((1, 0), 1, 4, &neighbor(1).monitor(PRE, &update)[BMP_HEADERS..])).unwrap();
    assert_eq!(folder.border.routes.snapshot(folder.border.now).prefixes().prefixes(), nets(&[P]));
    assert!(folder.border.warnings().contains("no table before them"));
}

#[test]
fn files_name_their_router_where_the_settings_say_so() {
    let mut folder = Folder::new("");
    let entry =
        |name| format!("[[routes.routers]]\nname = '{name}'\nmrt = '{}/./{name}*'\n", folder.folder.path().display());
    let link = |name| format!("[[links]]\nname = '{name}'\ncapacity = 1\nneighbors = '10.0.1.2'\nrouter = '{name}'\n");
    folder
        .border
        .routes
        .reconfigure(&settings(&["east", "west"].map(entry).concat(), &["east", "west"].map(link).concat()));
    folder.put("east", &dump(1, 100, &[1], &nets(&[P]))).unwrap();
    folder.put("west", &dump(1, 200, &[1], &nets(&[Q]))).unwrap();
    folder.put("west-updates", &announced((300, 0), 1, P)).unwrap();
    folder.put("whose", &announced((300, 0), 1, Q)).unwrap();
    assert_eq!(folder.orders([P, Q]), ["ab", "b"]);
    assert!(folder.border.warnings().contains("several routers have that neighbour"));
}

#[test]
fn a_bad_file_is_refused_with_its_name_and_cause_and_the_last_good_routes_stay() {
    let good = dump(1, 200, &[1, 2], &many(0..50));
    let index = dump(1, 200, &[1, 2], &[]).len();
    let changed = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    let without_end = |bytes: Vec<u8>| bytes[..bytes.len() - 3].to_vec();
    let mut folder = Folder::new("");
    folder.put("table", &dump(1, 100, &[1], &nets(&[P]))).unwrap();
    let cases = [
        (Vec::new(), "empty"),
        (b"prefix,bps\n10.0.0.0/8,1\n".to_vec(), "not an MRT dump"),
        (without_end(good.clone()), "a record is cut short"),
        (good[..index + 5].to_vec(), "a record is cut short"),
        (good[..index].to_vec(), "half written"),
        (good[index..].to_vec(), "before any peer index"),
        (without_end(gzip(&good)), "gzip stream is cut short"),
        (without_end(bzip2(&good)), "bzip2 stream is cut short"),
        ([without_end(gzip(&good)), vec![9; 3]].concat(), "gzip stream is corrupt"),
        ([good.clone(), vec![0; 4096]].concat(), "corrupt"),
        (changed(index + 8, 0x7f), "over the limit"),
        (changed(index + 16, 33), "corrupt"),
        (changed(index + 21, 1), "bytes after its last route"),
        (changed(index + 21, 3), "runs past its record"),
        (changed(index + 23, 2), "not in the index"),
        (changed(index + 32, 99), "do not add up"),
    ];
    for (bytes, cause) in &cases {
        let error = folder.put("table", bytes).unwrap_err();
        assert!(error.contains("/table: ") && error.contains(cause), "{error} should say {cause}");
        assert_eq!((folder.orders([P]), folder.border.status().routes), (["a".to_owned()], 1));
    }
    assert!(folder.border.routes.load_dumps(&["/no/such/dump".into()]).is_err());
    assert_eq!(folder.border.status().errors["bad_dump"], cases.len() as u64 + 1);
}

#[test]
fn a_dump_beyond_the_limits_is_refused() {
    assert!(
        Folder::new("max_routes = 9").put("t", &dump(1, 1, &[1], &many(0..10))).unwrap_err().contains("max_routes")
    );
    let bomb = bzip2(&record(1, 13, 3, &vec![0; 1 << 20])).repeat(1000);
    assert!(Folder::new("").put("t", &bomb).unwrap_err().contains("times its packed size"));
}

#[test]
fn a_cut_dump_stops_mattering_once_its_router_has_dumped_again() {
    let mut folder = Folder::new("");
    let cut = dump(1, 100, &[1], &nets(&[P, Q]));
    folder.put("1", &cut[..cut.len() - 1]).unwrap_err();
    folder.put("updates", &[announced((150, 0), 1, Q), vec![0]].concat()).unwrap_err();
    folder.put("2", &dump(2, 200, &[2], &nets(&[P]))).unwrap_err();
    folder.put("3", &dump(1, 200, &[1], &nets(&[P]))).unwrap();
    assert_eq!(folder.orders([P, Q]), ["ab", ""]);
}

#[test]
fn a_table_that_shrinks_is_taken_as_cut_until_another_dump_agrees() {
    let mut folder = Folder::new("");
    folder.put("table", &dump(1, 100, &[1, 2], &many(0..1200))).unwrap();
    for size in [300, 800] {
        let error = folder.put("table", &dump(1, 200, &[1, 2], &many(0..size))).unwrap_err();
        assert!(error.contains(&format!("has {size} prefixes where the last had 1200")), "{error}");
        folder.load().unwrap_err();
    }
    folder.put("table", &dump(1, 300, &[1, 2], &many(0..790))).unwrap();

    folder.put("table", &dump(1, 400, &[1], &[many(0..1200), nets(&[V6])].concat())).unwrap();
    folder
        .put("table", &dump(1, 500, &[2], &many(0..10)))
        .expect("losing the largest neighbour is a failure to report");
    assert_eq!(folder.border.counts(), [None, Some(10), None]);
}

#[test]
fn dumps_and_bmp_work_together_and_bmp_has_the_last_word() {
    let mut folder = Folder::new("");
    folder.put("table", &dump(1, 100, &[1, 2, 3], &nets(&[P, Q]))).unwrap();
    let _session = folder.border.connect("edge", &[table(&neighbor(1), &[P]), neighbor(2).peer_down()]);
    assert_eq!(folder.border.counts(), [Some(1), None, Some(2)]);
    assert_eq!((folder.orders([P, Q]), folder.border.status().doubt), (["ac", "c"].map(String::from), None));
}

#[test]
fn our_preference_in_a_dump_is_taken_out_and_the_routers_own_routes_are_not_egress() {
    let own = evenkeel::internals::routes::encode::Speaker::new(IpAddr::from([0; 16]), 0);
    let route = |number, hops, addition| {
        let large_communities = vec![[4_200_001_790, 1790, addition]];
        Route { local_pref: Some(100 + addition), large_communities, ..via(&neighbor(number), hops) }
    };
    let links = vec![(1, route(1, 1, 2)), (2, route(2, 2, 3))];
    let routes = nets(&[P, Q]).into_iter().zip([links.clone(), [vec![(0, Route::default())], links].concat()]);
    let mut folder = Folder::new("");
    folder.put("table", &table_dump(router(1).router_id, 1, &[own, neighbor(1), neighbor(2)], routes)).unwrap();
    assert_eq!((folder.border.order(P).as_str(), folder.border.decide(P).other), ("ab", None));
    assert_eq!(folder.border.decide(Q).other, Some(own.address));
    assert!(folder.border.status().unlinked.is_empty());
}

#[test]
fn an_old_dump_holds_the_policy_if_the_settings_give_an_age() {
    let mut folder = Folder::new("max_dump_age = '1h'");
    folder.put("table", &dump(1, 100, &[1], &nets(&[P]))).unwrap();
    assert!(folder.border.status().doubt.unwrap().contains("max_dump_age"));
    fs::write(folder.folder.path().join("table"), dump(1, 200, &[1], &nets(&[P]))).unwrap();
    folder.load().unwrap();
    assert_eq!(folder.border.status().doubt, None);
}
