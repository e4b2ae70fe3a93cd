//! `evenkeel what-if`, against plain simulation of the published plan.

use serde_json::{Value, json};

use crate::support::site::{CAPACITIES, FROM_DUMP, LINKS, POLICIES, Site, prefixes};
use crate::support::{fail, succeed};
use crate::{ask, assert_close, assert_has, get, json_of, number, write_even_demand};

const TOTAL: f64 = 24e9;

/// Every link offers IPv4, but only `a` and `b` offer IPv6.
fn site() -> Site {
    let site =
        Site::new(FROM_DUMP, &format!("interval = '1h'\n{POLICIES}[[risk_groups]]\nname = 'duct'\nlinks = ['a', 'b']"));
    site.write("table.mrt", Site::dump(|link, prefix| link < 2 || prefix.addr().is_ipv4()));
    write_even_demand(&site, TOTAL);
    site
}

/// Each link's load, then the traffic with no route.
fn simulate(rankings: &Value, failed: &[&str], total: f64) -> [f64; 5] {
    let mut loads = [0.0; 5];
    for prefix in prefixes() {
        let ranked = rankings[prefix.to_string()].as_array().into_iter().flatten().map(|link| link.as_str().unwrap());
        let offered = LINKS.into_iter().take(if prefix.addr().is_ipv4() { 4 } else { 2 });
        let exit = ranked.chain(offered).find(|link| !failed.contains(link));
        loads[LINKS.iter().position(|&link| Some(link) == exit).unwrap_or(4)] += total / prefixes().len() as f64;
    }
    loads
}

#[test]
fn every_set_of_failures_matches_a_simulation_with_growth_and_a_new_capacity() {
    let site = site();
    let daemon = site.run();
    daemon.wait_ready();
    let capacities = [CAPACITIES[0], 25e9, CAPACITIES[2], CAPACITIES[3]];
    let omega = |loads: [f64; 5]| (0..4).map(|link| loads[link] / capacities[link]).fold(0.0, f64::max);
    for set in 0..16 {
        let failed: Vec<&str> = (0..4).filter(|link| set >> link & 1 == 1).map(|link| LINKS[link]).collect();
        let query = format!("what-if?fail=none+{}&growth=150%25&capacity=b=25G&replan=false", failed.join("+"));
        let answer = get(&daemon, &query);
        assert_eq!((&answer["failed"], &answer["outcome"]["replanned"]), (&json!(failed), &Value::Null));
        for (policy, rankings) in [("default", json!({})), ("robust", site.plan()["rankings"].clone())] {
            let (loads, outcome) = (simulate(&rankings, &failed, TOTAL * 2.5), &answer["outcome"][policy]);
            (0..4).for_each(|link| assert_close(&answer["links"][link]["load_bps"][policy], loads[link]));
            assert_close(&outcome["omega"], omega(loads));
            assert_close(&outcome["unreachable_bps"], loads[4]);
            assert_eq!(outcome["further_failure"].is_null(), failed.len() > 2);
            if failed.len() <= 2 {
                let after = |link| omega(simulate(&rankings, &[&failed[..], &[link]].concat(), TOTAL * 2.5));
                let worst = LINKS.into_iter().filter(|link| !failed.contains(link)).map(after).fold(0.0, f64::max);
                assert_close(&outcome["further_failure"]["omega"], worst);
            }
        }
    }
}

#[test]
fn a_replan_uses_the_new_capacity_respects_drains_and_leaves_the_daemon_alone() {
    let site = site();
    let daemon = site.run();
    daemon.wait_ready();
    let (plan, policy) = (get(&daemon, "plan"), site.read("out/bird.conf"));
    let answer = json_of(&mut ask(&daemon, &["what-if", "--capacity", "d=2G", "--capacity", "a=100G"]));
    let omega = |policy: &str| number(&answer["outcome"][policy]["omega"]);
    assert!(omega("robust") > 2.0 && omega("replanned") < 1.0, "{answer}");
    assert!(number(&answer["replan"]["moved_share"]) > 0.25, "a replan is not one cautious step: {answer}");
    assert_eq!((plan, policy), (get(&daemon, "plan"), site.read("out/bird.conf")));

    let text = succeed(&mut ask(&daemon, &["what-if", "--fail", "duct,c", "--fail", "d"]));
    assert_has(&text, "With a, b, c, d failed and 24 Gbit/s of demand");
    assert_has(&text, "No replan: no link is left");

    succeed(&mut site.command(&["drain", "c"]));
    assert_eq!(get(&daemon, "what-if?fail=a")["links"][2]["load_bps"]["replanned"], 0.0);
    assert_has(&get(&daemon, "what-if?fail=a,b,d")["replan_error"].to_string(), "drained");
}

#[test]
fn it_answers_offline_as_the_daemon_does_and_both_refuse_bad_questions() {
    let site = site();
    let question = ["what-if", "--fail", "duct", "--growth", "-25%"];
    let offline = json_of(&mut site.command(&question));
    assert!(!site.path("out").exists() && !site.path("state").exists());
    assert_close(&offline["outcome"]["replanned"]["unreachable_bps"], TOTAL * 0.75 / 6.0);
    let daemon = site.run();
    daemon.wait_ready();
    let online = json_of(&mut ask(&daemon, &question));
    assert_eq!((&offline["outcome"], &offline["links"]), (&online["outcome"], &online["links"]));

    for (flag, value, message) in [
        ("--fail", "ducts", "did you mean `duct`"),
        ("--fail", "", "it is empty"),
        ("--capacity", "a", "LINK=RATE"),
        ("--capacity", "a=0", "fail it"),
        ("--capacity", "a=10GB", "could mean bytes"),
        ("--capacity", "a=1e+9,a=2G", "twice"),
        ("--growth", "2", "20% or 1.2x"),
        ("--growth", "-100%", "from 0.01x"),
    ] {
        assert_has(&fail(&mut ask(&daemon, &["what-if", flag, value]), 2), message);
        assert_has(&fail(&mut site.command(&["what-if", flag, value]), 2), message);
    }
    fail(site.command(&["what-if"]).args(["--url", &daemon.url]), 2);
}
