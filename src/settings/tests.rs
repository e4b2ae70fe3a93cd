use std::collections::BTreeSet;
use std::time::Duration;

use super::*;
use crate::model::{Bps, LinkId};

const SMALLEST: &str = r#"
[routes]
mrt = ["dumps/*.mrt"]
[demand]
files = ["demand.csv"]
[planner]
max_steered = 10
[[links]]
name = "a"
capacity = "100G"
neighbors = ["192.0.2.1"]
[[links]]
name = "b"
capacity = 1e10
neighbors = ["::ffff:192.0.2.2"]
"#;

fn with_environment(variables: &[(&str, &str)]) -> Result<Settings, String> {
    let environment = variables.iter().map(|&(name, value)| (name.to_owned(), value.to_owned()));
    Settings::from_text(SMALLEST, Path::new("/etc/ek"), environment)
        .map_err(|fault| fault.in_file("f".as_ref()).to_string())
}

#[test]
fn the_smallest_file_gets_defaults_and_absolute_paths() {
    let settings = with_environment(&[]).unwrap();
    assert_eq!(settings.state_dir, Path::new("/etc/ek/state"));
    assert_eq!(settings.routes.mrt, [Path::new("/etc/ek/dumps/*.mrt")]);
    assert_eq!(settings.http.listen.to_string(), "127.0.0.1:9790");
    assert_eq!(settings.links.iter().map(|link| link.capacity).collect::<Vec<_>>(), [Bps(1e11), Bps(1e10)]);
    assert_eq!(settings.links[1].neighbors[0].to_string(), "192.0.2.2");
}

#[test]
fn errors_name_the_key_and_the_fix() {
    for (old, new, expected) in [
        ("max_steered", "max_stered", "planner.max_stered: unknown key; did you mean `max_steered`?"),
        ("[planner]", "[planer]", "planer: unknown key; did you mean `planner`?"),
        ("neighbors = [\"192", "neighbours = [\"192", "links[0].neighbours: unknown key; did you mean `neighbors`?"),
        ("::ffff:192.0.2.2", "192.0.2.1", "links[1].neighbors: 192.0.2.1 is on link \"a\" and again on link \"b\""),
        ("::ffff:192.0.2.2", "192.0.2", "links[1].neighbors: \"192.0.2\" is not an IP address"),
        ("1e10", "0", "links[1].capacity: link \"b\" needs a capacity above zero"),
        ("100G", "100GB", "links[0].capacity: \"100GB\" could mean bytes"),
        ("= 1e10", "= 1e10\nprice = -1", "links[1].price: it must be from 0"),
        ("= 1e10", "= 1e10\ncommit = '2GB'", "links[1].commit: \"2GB\" could mean bytes"),
        ("= 1e10", "= 1e10\ncontract = 'a'", "links[1].contract: \"a\" is also a link that is not on this contract"),
        ("[demand]", "[billing]\nfirst_day = 31\n[demand]", "billing.first_day: it must be a day that every month has"),
        ("capacity = 1e10", "", "links[1]: the key `capacity` is missing"),
        ("\"b\"", "\"b+c\"", "links[1].name: \"b+c\" is unsafe"),
        ("\"b\"", "\"b\\\"; reject\"", "links[1].name"),
        ("\"b\"", "\"none\"", "links[1].name: \"none\" labels"),
        ("\"b\"", "\"a\"", "links[1].name: two links"),
        ("= 10", "= 2.5", "planner.max_steered: invalid type: floating point `2.5`, expected a whole number"),
        ("= 10", "= -1", "planner.max_steered"),
        ("max_steered = 10", "interval = 60", "planner.interval: 60 is not a duration"),
        ("max_steered = 10", "interval = \"9999y\"", "over the limit"),
        (
            "max_steered = 10",
            "prefer = [{prefixes = '10.0.0.0/8', links = 'A'}]",
            "planner.prefer[0].links: no link is named \"A\"; did you mean `a`?",
        ),
        (
            "[demand]",
            "other_neighbors = 'ignor'\n[demand]",
            "routes.other_neighbors: unknown value \"ignor\"; did you mean `ignore`?",
        ),
        ("mrt = [\"dumps/*.mrt\"]", "", "routes: there is no source"),
        ("= 10", "10", "line 7"),
    ] {
        let error = Settings::parse(&SMALLEST.replace(old, new), Path::new("/")).unwrap_err().to_string();
        assert!(error.contains(expected), "{new:?} gave {error:?}");
    }
}

#[test]
fn the_environment_overrides_in_either_spelling_and_strangers_are_left_alone() {
    let settings = with_environment(&[
        ("EVENKEEL_HTTP__LISTEN", "127.0.0.1:1"),
        ("EVENKEEL_PLANNER_MAX_STEERED", "7"),
        ("EVENKEEL_PLANNER__INTERVAL", "5s"),
        ("EVENKEEL_DEMAND__FILES", "[\"x\", \"y\"]"),
        ("EVENKEEL_STATE_DIR", "/var/ek"),
        ("EVENKEEL_SERVICE_HOST", "set by Kubernetes"),
    ]);
    let Settings { http, planner, demand, state_dir, .. } = settings.unwrap();
    assert_eq!((http.listen.port(), planner.max_steered, planner.interval), (1, 7, Duration::from_secs(5)));
    assert_eq!((demand.files.len(), &*state_dir), (2, Path::new("/var/ek")));
    let error = with_environment(&[("EVENKEEL_PLANNER__INTERVL", "5s")]).unwrap_err();
    assert!(error.contains("(from EVENKEEL_PLANNER__INTERVL): unknown key; did you mean `interval`?"), "{error}");
}

#[test]
fn files_read_alike_however_they_were_saved() {
    let folder = tempfile::tempdir().unwrap();
    let load = |bytes: &[u8]| {
        std::fs::write(folder.path().join("settings.toml"), bytes).unwrap();
        Settings::load(&folder.path().join("settings.toml")).map_err(|error| error.to_string())
    };
    let clean = load(SMALLEST.as_bytes()).unwrap();
    let windows = format!("\u{feff}{}", SMALLEST.replace('\n', "\r\n"));
    for bytes in [
        windows.clone().into_bytes(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        SMALLEST.replace('\n', "\r").into_bytes(),
        [b"# Z\xfcrich", SMALLEST.as_bytes()].concat(),
    ] {
        assert_eq!(load(&bytes).as_ref(), Ok(&clean));
    }
    let doubtful = load(&[b"state_dir = 'Z\xfcrich'", SMALLEST.as_bytes()].concat()).unwrap_err();
    assert!(doubtful.contains("line 1: it has characters in an unknown encoding"), "{doubtful}");
}

#[test]
fn each_router_is_a_risk_group_and_may_reuse_a_neighbor_address() {
    let link = |name, router, neighbor| {
        format!("{{name = '{name}', router = '{router}', capacity = 1, neighbors = '{neighbor}'}}")
    };
    let links = [link("a", "r1", "192.0.2.1"), link("b", "r2", "192.0.2.1"), link("c", "r1", "192.0.2.2")];
    let text = format!("routes.mrt = 'x'\ndemand.files = 'y'\nlinks = [{}]", links.join(","));
    let network = Settings::parse(&text, Path::new("/")).unwrap().network([LinkId(0), LinkId(2)].into_iter().collect());
    let groups: Vec<_> = network.risk_groups.iter().map(|group| (&*group.name, network.label(group.links))).collect();
    assert_eq!(groups, [("r1", "a+c".to_owned())]);
}

#[test]
fn traffic_shares_are_shares_of_one_whole() {
    let parse = |shares: &[&str]| {
        let router = |(n, share)| format!("[[routes.routers]]\nname = 'r{n}'\ntraffic_share = {share}\n");
        let routers: String = shares.iter().enumerate().map(router).collect();
        let link = "[[links]]\nname = 'a'\ncapacity = '1G'\nneighbors = '192.0.2.1'";
        let text = format!("[routes]\nmrt = 'x'\n[demand]\nfiles = 'y'\n{routers}{link}");
        Settings::parse(&text, "/".as_ref()).map_err(|error| error.to_string())
    };
    assert!(parse(&["0.34", "0.34", "0.34"]).is_ok() && parse(&["1", "0"]).is_ok());
    for (shares, fault) in [(["70", "30"], "like 0.7"), (["0.5", "-0.1"], "like 0.7"), (["0.7", "0.7"], "to 1.40")] {
        let error = parse(&shares).unwrap_err();
        assert!(error.contains("traffic_share") && error.contains(fault), "{error}");
    }
}

#[test]
fn links_on_one_contract_share_its_price_and_commit() {
    let parse = |on_a: &str, on_b: &str| {
        let text = SMALLEST.replace("\"100G\"", &format!("1e11\n{on_a}")).replace("1e10", &format!("1e10\n{on_b}"));
        Settings::parse(&text, Path::new("/")).map(|settings| settings.contracts()).map_err(|error| error.to_string())
    };
    let shared = parse("contract = 'both'", "contract = 'both'\nprice = 2\ncommit = '5G'").unwrap();
    assert_eq!((shared.len(), shared[0].links.len(), shared[0].charge(1e9)), (1, 2, 10_000.0));
    assert_eq!(parse("", "price = 2").unwrap().iter().map(|one| one.charge(1e6)).collect::<Vec<_>>(), [0.0, 2.0]);
    let error = parse("contract = 'both'\nprice = 1", "contract = 'both'\nprice = 2").unwrap_err();
    assert!(error.contains("links[0].price: link \"b\" gives this contract another"), "{error}");
}

#[test]
fn limits_on_links_and_scenarios_are_stated() {
    let parse = |links: u32, failures: u32| {
        let link = |n| format!("[[links]]\nname = 'l{n}'\ncapacity = 1\nneighbors = '2001:db8::{n}'\n");
        let links: String = (0..links).map(link).collect();
        let text = format!("routes.mrt = 'x'\ndemand.files = 'y'\nplanner.max_failures = {failures}\n{links}");
        Settings::parse(&text, Path::new("/")).map_err(|error| error.to_string())
    };
    assert_eq!(parse(256, 2).unwrap().links.len(), 256);
    assert!(parse(257, 2).unwrap_err().contains("the limit is 256"));
    assert!(parse(256, 3).unwrap_err().contains("more than 100000 scenarios"));
}

#[test]
fn the_reference_lists_exactly_the_keys_that_exist() {
    let sections: Vec<_> = include_str!("../../docs/settings.md").split("\n## ").skip(1).collect();
    let header = |section: &str| section.lines().next().unwrap().replace("Top level", "").replace('`', "");
    let path = |section: &str| header(section).replace(['[', ']'], "");
    let ticked = |text: &str| text.split('`').skip(1).step_by(2).map(str::to_owned).collect::<Vec<_>>();
    for section in &sections {
        // The error for a key that is like no other lists them all.
        let error = Settings::parse(&format!("{}\n000 = 1", header(section)), Path::new("/")).unwrap_err().to_string();
        let existing: BTreeSet<_> = ticked(error.split_once("choose from").unwrap().1).into_iter().collect();
        let rows = section
            .lines()
            .filter(|line| line.starts_with("| `"))
            .flat_map(|row| ticked(row.split('|').nth(1).unwrap()));
        let parent = format!("{}.", path(section));
        let subsections = sections.iter().filter_map(|other| {
            Some(path(other).strip_prefix(parent.trim_start_matches('.'))?.to_owned())
                .filter(|key| !key.is_empty() && !key.contains('.'))
        });
        assert_eq!(rows.chain(subsections).collect::<BTreeSet<_>>(), existing, "{}", header(section));
    }
}
