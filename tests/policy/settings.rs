//! Mistakes in `[[policies]]`.

use evenkeel::internals::policy::{check_targets, policy_warnings};

use crate::bench::{Bench, policy};

#[test]
fn each_mistake_names_its_key_and_its_fix() {
    let bench = Bench::new();
    std::fs::create_dir(bench.path("out")).unwrap();
    std::os::unix::fs::symlink("out", bench.path("alias")).unwrap();
    let twice = |path: &str| policy("bird", "out/policy", "") + &policy("json", path, "");
    for (policies, words) in [
        (twice("out/policy"), "policies[1].path: policies[0] also writes"),
        (twice("./out/new/../policy"), "policies[0] also writes"),
        (twice("alias/policy"), "policies[0] also writes"),
        (policy("json", "demand.csv", ""), "is also an input"),
        (policy("json", "dumps/plan.json", ""), "is also an input"),
        (policy("template", "mine", "template = 'mine'"), "is also an input"),
        (policy("bird", "", ""), "policies[0].path: it must name a file"),
        (policy("bird", "new/", ""), "it must name a file"),
        (policy("bird", "p", "router = 'edge11'"), "did you mean `edge1`"),
        (policy("bird", "p", "apply = 'birdc configure'"), "list its words"),
        (policy("bird", "p", "check = []"), "policies[0].check"),
        (policy("bird", "p", "timeout = '0s'"), "policies[0].timeout"),
        (policy("bird", "p", "template = 'mine'"), "it needs format = \"template\""),
        (policy("template", "p", ""), "policies[0].template: it is missing"),
        (policy("bird", "p", "show = ['a']\napply = ['b']"), "only format = \"frr\""),
        (policy("frr", "p", "show = ['a']"), "it needs an `apply`"),
        (policy("frr", "p", "save = ['a']"), "policies[0].save: it needs an `apply`"),
    ] {
        let error = bench.settings(&policies).unwrap_err().to_string();
        assert!(error.contains(words), "{policies}: {error}");
    }
    let folder = bench.settings(&policy("bird", "out", "")).unwrap();
    assert!(check_targets(&folder).unwrap_err().contains("is a folder"));
}

#[test]
fn commands_that_can_hurt_a_router_get_a_warning() {
    let policies = [
        policy("frr", "a", ""),
        policy("frr", "b", "apply = ['vtysh']"),
        policy("frr", "c", "apply = ['vtysh']\nsave = ['true']"),
        policy("bird", "d", "apply = ['birdc', 'configure']"),
        policy("bird", "e", "apply = ['./reload']"),
    ];
    let warnings = policy_warnings(&Bench::new().settings(&policies.concat()).unwrap());
    let keys: Vec<_> = warnings.iter().filter_map(|warning| warning.split(':').next()).collect();
    assert_eq!(keys, ["policies[1].save", "policies[4].apply"]);
}
