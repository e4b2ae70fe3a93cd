//! The API's figures, its refusals and its manual.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::site::{CAPACITIES, FROM_DUMP, LINKS, POLICIES, Site};
use crate::{assert_close, assert_has, get, number, request};

const GROUP: &str = "[[risk_groups]]\nname = 'duct'\nlinks = ['a', 'b', 'c']\n";

#[test]
fn scenarios_and_the_heat_map_agree_with_the_metrics_and_the_plan_with_its_file() {
    let site = Site::new(FROM_DUMP, &format!("interval = '1h'\n{POLICIES}{GROUP}"));
    let total = site.write_demand(0);
    let daemon = site.run();
    let metrics = daemon.wait_ready();
    let (list, map) = (get(&daemon, "scenarios"), get(&daemon, "heatmap"));
    let scenarios = list["scenarios"].as_array().unwrap();
    assert_eq!((scenarios.len(), &list["total"]), (12, &json!(12)));
    assert!(scenarios.is_sorted_by_key(|scenario| -number(&scenario["outcome"]["robust"]["omega"])));

    for scenario in scenarios {
        let failed: Vec<usize> =
            (0..4).filter(|&link| scenario["failed"].as_array().unwrap().contains(&LINKS[link].into())).collect();
        let label =
            failed.iter().map(|&link| LINKS[link].to_owned()).reduce(|a, b| a + "+" + &b).unwrap_or("none".into());
        let detail = get(&daemon, &format!("scenarios/{label}"));
        assert_eq!(detail["outcome"], scenario["outcome"]);
        for policy in ["robust", "default"] {
            let omega = metrics.get("evenkeel_scenario_omega", &[("failed", &label), ("policy", policy)]);
            assert_close(&scenario["outcome"][policy]["omega"], omega);
            let loads: Vec<f64> = (0..4).map(|link| number(&detail["links"][link]["load_bps"][policy])).collect();
            assert_close(&loads.iter().sum::<f64>().into(), total);
            assert_close(&(0..4).map(|link| loads[link] / CAPACITIES[link]).fold(0.0, f64::max).into(), omega);
            if let [column, row] | [column @ row] = failed[..] {
                assert!((number(&map["omega"][policy][row][column]) - omega).abs() < 2e-4, "{label}");
            }
        }
    }
    assert_eq!(map["groups"][0]["name"], "duct");
    assert_close(&get(&daemon, "scenarios/duct")["outcome"]["robust"]["omega"], total / CAPACITIES[3]);
    assert_eq!(get(&daemon, "scenarios?offset=10&limit=1")["scenarios"], json!([scenarios[10]]));

    let plan = get(&daemon, "plan");
    assert_eq!(plan["rankings"], site.plan()["rankings"]);
    let last = get(&daemon, &format!("plan?offset={}", number(&plan["total"]) - 1.0));
    assert_eq!(last["rankings"].as_object().unwrap().len(), 1);

    crate::support::succeed(&mut site.command(&["neutral"]));
    daemon.wait("the neutral plan", || (get(&daemon, "plan")["total"] == 0).then_some(()));
    let blames_the_hold =
        || get(&daemon, "scenarios/none")["why"].to_string().contains("The plan is held").then_some(());
    daemon.wait("the neutral plan's figures", blames_the_hold);
}

#[test]
fn bad_requests_are_refused_in_json_and_nothing_can_be_written() {
    let site = Site::new(FROM_DUMP, "interval = '1h'");
    let daemon = site.run();
    daemon.wait_ready();
    let long = format!("what-if?fail={}", "a,".repeat(9000));
    for (path, status, error, message) in [
        ("nothing", 404, "not_found", "/api/v1 lists them"),
        ("status?verbose=1", 400, "bad_request", "verbose: no such parameter"),
        ("plan?limit=5001", 400, "bad_request", "from 1 to 5000"),
        ("scenarios?offset=-1", 400, "bad_request", "offset"),
        ("scenarios/a+b+c", 404, "not_found", "not a scored scenario"),
        ("scenarios/z", 404, "not_found", "named \"z\""),
        ("scenarios/%ff", 400, "bad_request", "UTF-8"),
        ("explain", 400, "bad_request", "missing"),
        ("explain?address=10.0.0.0/33", 400, "bad_request", "not an address"),
        ("explain?address=%ff%00", 400, "bad_request", "not an address"),
        ("explain?address=::&address=::", 400, "bad_request", "twice"),
        ("what-if?fial=a", 400, "bad_request", "did you mean `fail`"),
        ("what-if?growth=NaNx", 400, "bad_request", "growth"),
        ("what-if?growth=2x&growth=3x", 400, "bad_request", "twice"),
        ("what-if?replan=maybe", 400, "bad_request", "replan"),
        (&long, 414, "too_long", "16384"),
    ] {
        let (answered, body) = request(&daemon, path);
        assert_eq!((answered, &body["error"]), (status, &json!(error)), "{path}");
        assert_has(body["message"].as_str().unwrap(), message);
    }
    assert_eq!(get(&daemon, &format!("scenarios?offset={}", usize::MAX))["scenarios"], json!([]));

    let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
    let mut response = agent.post(format!("{}/api/v1/plan", daemon.url)).send_empty().unwrap();
    assert_eq!(response.status(), 405);
    assert_has(response.headers()["content-security-policy"].to_str().unwrap(), "default-src 'none'");
    assert_has(&response.body_mut().read_to_string().unwrap(), "\"read_only\"");
}

fn collect_fields(value: &Value, fields: &mut BTreeSet<String>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| collect_fields(item, fields)),
        Value::Object(object) => {
            for (name, value) in object.iter().filter(|(name, _)| !name.contains('/')) {
                fields.insert(name.clone());
                collect_fields(value, fields);
            }
        }
        _ => {}
    }
}

#[test]
fn the_manual_names_every_endpoint_and_field() {
    let site = Site::new(FROM_DUMP, &format!("interval = '1h'\n{POLICIES}{GROUP}"));
    let daemon = site.run();
    daemon.wait_ready();
    let manual = include_str!("../../docs/api.md");
    let mut fields = BTreeSet::new();
    for endpoint in get(&daemon, "")["endpoints"].as_array().unwrap() {
        let path = endpoint["path"].as_str().unwrap().split('?').next().unwrap();
        assert_has(manual, &format!("## `{path}`"));
        let path = path.replace("/api/v1/", "").replace("{failed}", "a").replace("explain", "explain?address=10.0.0.1");
        let mut answer = get(&daemon, &path);
        // Causes belong to the plan file's format.
        answer.as_object_mut().unwrap().retain(|name, _| !["cause", "scenarios"].contains(&name.as_str()));
        collect_fields(&answer, &mut fields);
    }
    fields.retain(|field| !manual.contains(&format!("`{field}`")));
    assert!(fields.is_empty(), "docs/api.md lacks {fields:?}");
}
