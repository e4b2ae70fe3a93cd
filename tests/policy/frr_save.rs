//! `etc/frr-save.sh`, with files in FRR's place. The lab and the service's tests run it against the real one.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::bench::Bench;

const VTYSH: &str = r#"#!/bin/sh
    case $2 in show*) printf 'Building configuration...\n\n'; cat running; echo end;; write*) cp running frr.conf;; esac"#;
const OPERATORS: &str = "router bgp 1\n neighbor 192.0.2.1 remote-as 2\nexit\n!\n";

fn with_policy(operators: &str, entries: u32) -> String {
    let entry = |number| format!("ip prefix-list evenkeel-a-rank1-ipv4 seq {number} permit 192.0.2.0/24\n");
    let list: String = (1..=entries).map(entry).collect();
    format!("{operators}{list}!\nroute-map evenkeel-a permit {entries}\n on-match next\nexit\n!\n")
}

/// The script's complaint, if it has one. It must have saved exactly if it has none.
fn save(running: &str, daemons: &str) -> Option<String> {
    let bench = Bench::new();
    for (name, contents) in
        [("vtysh", VTYSH), ("running", running), ("frr.conf", &with_policy(OPERATORS, 1)), ("daemons", daemons)]
    {
        bench.write(name, contents);
    }
    fs::set_permissions(bench.path("vtysh"), fs::Permissions::from_mode(0o755)).unwrap();
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/etc/frr-save.sh"));
    script
        .arg("frr.conf")
        .current_dir(bench.path(""))
        .env("PATH", format!("{}:/usr/bin:/bin", bench.path("").display()));
    let output = script.output().unwrap();
    assert_eq!(output.status.success(), bench.read("frr.conf") == running, "{output:?}");
    (!output.status.success()).then(|| String::from_utf8(output.stderr).unwrap())
}

#[test]
fn it_saves_only_the_policy_and_only_one_that_bgpd_has_time_to_load() {
    assert_eq!(save(&with_policy(OPERATORS, 2000), ""), None);
    for operators in [OPERATORS.replace("as 2", "as 3"), String::new()] {
        assert!(save(&with_policy(&operators, 2), "").unwrap().contains("in more than the policy"));
    }
    let large = with_policy(OPERATORS, 2001);
    assert!(save(&large, "#watchfrr_options=\"-T 300\"").unwrap().contains("watchfrr_options"));
    assert_eq!(save(&large, "watchfrr_options=\"-T 300\""), None);
}
