//! The whole job on public routing tables, checked by Prometheus's and BIRD's own tools and an independent scorer.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

use crate::support::site::{POLICIES, Site};
use crate::support::{evenkeel, path_from, succeed};

/// Makes the eight largest peers links, with Zipf demand over bgpdump's prefixes.
fn site_for(dump: &str) -> Site {
    let (site, dump) = (Site::new("", ""), path_from("EVENKEEL_CORPUS").join("mrt").join(dump));
    let contents: Value =
        serde_json::from_str(&succeed(evenkeel().args(["inspect", "--format", "json"]).arg(&dump))).unwrap();
    let mut peers = contents["peers"].as_array().unwrap().clone();
    peers.sort_by_key(|peer| std::cmp::Reverse(peer["ipv4"].as_u64()));
    let links = peers.iter().zip([100, 100, 100, 100, 40, 40, 40, 40]).enumerate().map(|(n, (peer, gigabits))| {
        format!(
            "[[links]]\nname = 'as{}-{n}'\ncapacity = '{gigabits}G'\nneighbors = [{}]\n",
            peer["asn"], peer["address"]
        )
    });
    let head = format!(
        "http.listen = '127.0.0.1:0'\ndemand.files = ['demand.csv']\n[routes]\nmrt = [{dump:?}]\nother_neighbors = 'ignore'"
    );
    // Some peers share an AS, and the scorer knows nothing of ties.
    let routers = "routers = [{name = 'collector', multipath = 'off'}]";
    site.write("evenkeel.toml", format!("{head}\n{routers}\n{POLICIES}{}", links.collect::<String>()));

    let listing = succeed(Command::new("bgpdump").args(["-q", "-m"]).arg(&dump));
    let mut prefixes =
        Vec::from_iter(listing.lines().filter_map(|line| line.split('|').nth(5)).collect::<BTreeSet<_>>());
    fastrand::Rng::with_seed(1).shuffle(&mut prefixes);
    let weight = |rank: usize| 1.0 / (rank + 10) as f64;
    let scale = 200e9 / (0..prefixes.len()).map(weight).sum::<f64>();
    let rows = prefixes.iter().enumerate().map(|(rank, prefix)| format!("{prefix},{:.0}\n", weight(rank) * scale));
    site.write("demand.csv", format!("prefix,bps\n{}", rows.collect::<String>()));
    site
}

fn run_and_check(dump: &str) {
    let site = site_for(dump);
    let daemon = site.run();
    let metrics = daemon.wait_ready();
    site.write("metrics.txt", &metrics.0);
    succeed(
        Command::new("promtool")
            .args(["check", "metrics"])
            .stdin(std::fs::File::open(site.path("metrics.txt")).unwrap()),
    );
    site.write(
        "bird.conf",
        format!("router id 192.0.2.1;\nprotocol device {{}}\ninclude {:?};\n", site.path("out/bird.conf")),
    );
    succeed(Command::new("bird").args(["-p", "-c"]).arg(site.path("bird.conf")));

    println!("{dump}\n{}", succeed(site.command(&["plan"]).arg("--emit-problem").arg(site.path("problem.json"))));
    let files = [path_from("EVENKEEL_JUDGE"), site.path("problem.json"), site.path("out/plan.json")];
    let verdict: Value = serde_json::from_str(&succeed(Command::new("python3").args(files).arg("--json"))).unwrap();
    let score = |name: &str| verdict["scores"][name]["score"].as_f64().unwrap();
    for (policy, name) in [("robust", "plan"), ("default", "default"), ("floor", "floor")] {
        assert!((metrics.get("evenkeel_score", &[("policy", policy)]) - score(name)).abs() < 1e-6, "{policy}");
    }
    assert!(score("plan") < score("default") / 2.0);
    let demand = metrics.get("evenkeel_demand_bps", &[]) + metrics.get("evenkeel_unrouted_demand_bps", &[]);
    assert!((demand / 200e9 - 1.0).abs() < 1e-6, "no demand is lost");
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS, EVENKEEL_JUDGE, bgpdump, bird and promtool"]
fn routeviews_2014() {
    run_and_check("rib-routeviews-20140523-v4.bz2");
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS, EVENKEEL_JUDGE, bgpdump, bird and promtool"]
fn ris_2000() {
    run_and_check("rib-ris-rrc00-20000111-legacy.bz2");
}
