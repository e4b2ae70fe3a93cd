//! `inspect` and `init`, as a user runs them.

use std::io::Write;

use evenkeel::internals::routes::encode::{Speaker, initiation, table_dump};
use serde_json::json;
use tempfile::NamedTempFile;

use crate::dumps::dump;
use crate::support::*;

fn file(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::with_prefix("a \"name\" [with] \\ trouble*").unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn counts(bytes: &[u8]) -> serde_json::Value {
    let report = inspect(file(bytes).path()).unwrap();
    let row = |peer: &serde_json::Value| json!(["address", "asn", "view", "ipv4", "ipv6", "up"].map(|key| &peer[key]));
    json!([report["kind"], report["peers"].as_array().unwrap().iter().map(row).collect::<Vec<_>>()])
}

#[test]
fn inspect_gives_each_view_of_a_recording_as_it_ends() {
    let (one, two) = (neighbor(1), neighbor(2));
    let messages =
        [initiation("edge"), table(&one, &[P, V6]), announce(&one, PRE, &[P, Q]), table(&two, &[P]), two.peer_down()];
    let expected = json!([
        "bmp",
        [
            ["10.0.1.2", 64501, "pre-policy", 2, 0, true],
            ["10.0.1.2", 64501, "post-policy", 1, 1, true],
            ["10.0.2.2", 64502, "post-policy", 0, 0, false],
        ]
    ]);
    assert_eq!(counts(&messages.concat()), expected);
    assert_eq!(counts(&[messages.concat(), one.peer_down()[..20].to_vec()].concat()), expected);
}

#[test]
fn inspect_gives_a_dumps_last_table_and_marks_neighbours_that_have_left_it() {
    let tables = [dump(1, 100, &[1, 2], &nets(&[P, Q])), dump(1, 200, &[1], &nets(&[P]))];
    let expected = json!(["mrt", [["10.0.1.2", 64501, null, 1, 0, true], ["10.0.2.2", 64502, null, 2, 0, false]]]);
    assert_eq!(counts(&tables.concat()), expected);
}

#[test]
fn inspect_refuses_bad_input_with_its_place_and_cause() {
    let (whole, hello) = (dump(1, 100, &[1], &nets(&[P])), initiation("edge"));
    for (bytes, cause) in [
        (whole[..whole.len() - 1].to_vec(), "at byte 33: a record is cut short".to_owned()),
        (vec![4, 0, 0, 0, 6, 4], "BMP version 4".to_owned()),
        ([&hello[..], b"garbage"].concat(), format!("at byte {}: the framing is broken", hello.len())),
    ] {
        let complaint = inspect(file(&bytes).path()).unwrap_err();
        assert!(complaint.contains(&cause), "{complaint}");
    }
}

#[test]
fn a_routers_name_cannot_reach_the_terminal_or_the_settings_raw() {
    let recording = file(&[initiation("\x1b[2J\n[[policies]]"), table(&neighbor(1), &[P])].concat());
    let table = String::from_utf8(evenkeel(&["inspect"], recording.path()).stdout).unwrap();
    assert!(table.contains("10.0.1.2") && !table.contains('\x1b'), "{table}");
    assert!(init(recording.path()).policies.is_empty());
}

#[test]
fn init_makes_one_link_of_a_neighbours_two_sessions_and_none_of_ibgp() {
    let six = Speaker { address: "fd00:1::2".parse().unwrap(), ..neighbor(1) };
    let same_as = Speaker { asn: 64501, ..neighbor(2) };
    let tables = [table(&neighbor(1), &[P]), table(&six, &[V6]), table(&same_as, &[P]), table(&router(2), &[P])];
    let settings = init(file(&tables.concat()).path());
    let links: Vec<_> = settings.links.iter().map(|link| (&*link.name, link.neighbors.clone())).collect();
    assert_eq!(links, [("as64501", vec![neighbor(1).address, six.address]), ("as64501-2", vec![same_as.address])]);
    assert!(settings.routes.bmp_listen.is_some());
}

#[test]
fn init_points_at_its_dump_and_keeps_within_the_limit_of_links() {
    let speakers: Vec<_> =
        (1..=300u32).map(|n| Speaker::new(std::net::Ipv4Addr::from(0x0a00_0000 + n).into(), n)).collect();
    let routes = (0..).zip(&speakers).map(|(position, from)| (position, via(from, 1))).collect();
    let dump = file(&table_dump(router(1).router_id, 1, &speakers, [(nets(&[P])[0], routes)]));
    let settings = init(dump.path());
    assert_eq!(settings.links.len(), 256);
    assert!(glob::Pattern::new(settings.routes.mrt[0].to_str().unwrap()).unwrap().matches_path(dump.path()));
    assert_eq!(evenkeel(&["init"], file(b"prefix,bps\n").path()).status.code(), Some(65));
}
