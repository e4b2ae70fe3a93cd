//! What the daemon and `plan` say when figures rest on a tie that nothing settles.

use serde_json::json;

use crate::support::site::{FROM_DUMP, Site};
use crate::support::succeed;
use crate::{ask, assert_close, assert_has, get, json_of, wait_verdict, write_even_demand};

/// 15 Gbit/s ties between links of 10 on `east` and on `west`, and one of 20 on `north`.
fn three_routers(routers: &str) -> Site {
    let site = Site::new(&format!("{FROM_DUMP}\n{routers}"), "max_failures = 1");
    let mut settings = site.read("evenkeel.toml");
    for (link, router) in [("a", "east"), ("b", "west"), ("c", "north"), ("d", "north")] {
        settings = settings.replace(&format!("name = '{link}'\n"), &format!("name = '{link}'\nrouter = '{router}'\n"));
    }
    site.write("evenkeel.toml", settings);
    write_even_demand(&site, 15e9);
    site
}

#[test]
fn a_guess_that_may_overload_a_link_is_not_called_safe() {
    let site = three_routers("");
    let daemon = site.run();
    let status = wait_verdict(&daemon, "if ties fall badly");
    assert_eq!(status["verdict"]["level"], "unknown");
    let single = &status["figures"]["exposure"][0];
    assert_close(&single["actual"]["omega"], 0.75);
    assert_close(&single["pessimistic_omega"], 1.5);
    assert_eq!(status["figures"]["guessed"]["unset_traffic_share"], json!(["east", "north", "west"]));
    daemon.wait_metric("evenkeel_guessed_demand_bps", &[], |guessed| guessed == 15e9);
    daemon.wait_metric("evenkeel_pessimistic_omega", &[("failures", "0")], |omega| omega == 1.5);

    let text = succeed(&mut ask(&daemon, &["status"]));
    assert_has(&text, "75% (up to 150%)");
    assert_has(&text, "set `traffic_share` for east, north, west in [[routes.routers]]");
    let text = succeed(&mut ask(&daemon, &["explain", "10.0.0.1"]));
    assert_has(&text, "leaves by a or b or c");
    assert_has(&text, "BGP's split is a guess: a 33%, b 33%, c 33%");
    assert_eq!(get(&daemon, "explain?address=10.0.0.1")["reason"], "tie");

    let scenario = get(&daemon, "scenarios/a");
    assert_close(&scenario["links"][2]["pessimistic_utilization"]["default"], 0.75);
    assert!(scenario["pessimistic_omega"]["robust"].is_null(), "the plan ranks every prefix: {scenario}");
    assert_close(&get(&daemon, "what-if?fail=a&replan=false")["outcome"]["default"]["pessimistic_omega"], 1.5);
    assert_has(&succeed(&mut site.command(&["plan"])), "With BGP alone: The exit of 15 Gbit/s is a guess");
    let guessed = &json_of(&mut site.command(&["plan"]))["guessed"];
    assert_eq!((&guessed["robust"], &guessed["default"]["demand_bps"]), (&json!(null), &json!(15e9)));
}

#[test]
fn traffic_shares_settle_it() {
    let site = three_routers("routers = [{name = 'east', traffic_share = 0.1}, {name = 'west', traffic_share = 0.1}]");
    let daemon = site.run();
    let status = wait_verdict(&daemon, "Safe against any one failure");
    assert_eq!((&status["verdict"]["level"], &status["figures"]["guessed"]), (&json!("safe"), &json!(null)));
    assert_close(&status["links"][2]["actual_utilization"], 0.6);
    daemon.wait_metric("evenkeel_guessed_demand_bps", &[], |guessed| guessed == 0.0);
}
