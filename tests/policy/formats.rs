//! The text of each format. The lab shows what routers make of it.

use std::sync::Arc;

use evenkeel::internals::model::{LinkId, ObjectiveName, Plan, PrefixEntry, ProblemBuilder};
use evenkeel::internals::policy::{Publication, Publisher, check_targets};
use evenkeel::internals::settings::Settings;
use evenkeel::internals::solver::{PlanReport, evaluate, floors};
use serde_json::{Value, json};

use crate::bench::{Bench, plan, policy, publication, publish};

fn sample() -> Publication {
    publication(&[
        ("0.0.0.0/0", &["transit_a"]),
        ("198.51.100.0/24", &["transit-a", "ix.west", "transit_a"]),
        ("203.0.113.0/24", &["transit-a", "transit-a", "gone", "transit_a"]),
        ("203.0.113.77/25", &["transit_a"]),
        ("2001:db8:100::/48", &["gone", "transit-a"]),
    ])
}

#[tokio::test]
async fn each_format_matches_its_golden_files() {
    let template = |name: &str| format!("template = '{}/etc/templates/{name}.j2'", env!("CARGO_MANIFEST_DIR"));
    let formats = ["bird", "frr", "openbgpd", "json"].map(|format| (format, format, String::new()));
    let templates = ["junos", "iosxr", "eos", "sros", "routeros"].map(|name| (name, "template", template(name)));
    for (name, format, more) in formats.into_iter().chain(templates) {
        let bench = Bench::new();
        let publisher = bench.start(&policy(format, "out", &format!("router = 'edge1'\n{more}")));
        for (kind, publication) in [("plan", sample()), ("neutral", publication(&[]))] {
            assert_eq!(publish(&publisher, publication).await.error, None);
            insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
                insta::assert_snapshot!(format!("{name}-{kind}"), bench.read("out"));
            });
        }
        let spilling =
            spilling(bench.settings(&policy(format, "spill", &format!("router = 'edge1'\n{more}"))).unwrap());
        assert_eq!(check_targets(&spilling), Ok(()));
        assert_eq!(publish(&Publisher::start(&spilling), sample()).await.error, None);
        insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
            insta::assert_snapshot!(format!("{name}-spill"), bench.read("spill"));
        });
    }
}

/// Turns spill on, and puts every link in a band of 100 but `transit_a`, which is at 200.
fn spilling(mut settings: Settings) -> Settings {
    (settings.planner.objective, settings.planner.spill) = (ObjectiveName::Economy, true);
    settings.links.iter_mut().for_each(|link| link.local_pref = if &*link.name == "transit_a" { 200 } else { 100 });
    settings
}

#[test]
fn a_template_that_leaves_out_the_spills_is_refused_only_with_spill_on() {
    let bench = Bench::new();
    bench.write("mine.j2", "{% for link in links %}{{ link.ranks }}{% endfor %}");
    let settings = bench.settings(&policy("template", "out", "template = 'mine.j2'")).unwrap();
    assert_eq!(check_targets(&settings), Ok(()));
    assert!(check_targets(&spilling(settings)).unwrap_err().contains("it does not write the links' `spills`"));
}

/// [`plan`] with figures for this much demand on the first `links` links.
fn with_figures(bench: &Bench, number: u8, demand: f64, links: usize) -> Publication {
    let network = bench.settings("").unwrap().network(LinkId::first(links).collect());
    let mut builder = ProblemBuilder::new(network).unwrap();
    let offers: Vec<_> = LinkId::first(links).collect();
    let (prefix, tier_at) = ("100.64.0.0/10".parse().unwrap(), &vec![0; links]);
    builder
        .push(PrefixEntry {
            prefix,
            demand,
            default: &offers,
            listed: &offers,
            tier_at,
            ties: &[],
            held_back: &[],
            reserved: false,
        })
        .unwrap();
    let problem = builder.finish().unwrap();
    let evaluation = evaluate(&problem, &Plan::default());
    let report = PlanReport::new(&problem, &Plan::default(), &evaluation, &evaluation, &floors(&problem));
    Publication { report: Some(Arc::new(report)), ..plan(number) }
}

#[tokio::test]
async fn the_plan_file_changes_with_rankings_and_scenarios_but_not_with_demand() {
    let bench = Bench::new();
    let publisher = bench.start(&policy("json", "plan.json", ""));
    let steps = [
        (plan(1), 1, Value::Null),
        (with_figures(&bench, 1, 1e9, 3), 2, json!(0.1)),
        (with_figures(&bench, 1, 2e9, 3), 2, json!(0.1)),
        (plan(1), 2, json!(0.1)),
        (with_figures(&bench, 2, 3e9, 3), 3, json!(0.3)),
        (with_figures(&bench, 2, 4e9, 2), 4, json!(0.4)),
    ];
    for (publication, published, omega) in steps {
        let rankings = json!(publication.rankings);
        assert_eq!(publish(&publisher, publication).await.published, published);
        let file: Value = serde_json::from_str(&bench.read("plan.json")).unwrap();
        assert_eq!((&file["rankings"], &file["scenarios"][0]["omega"]), (&rankings, &omega));
    }
}

#[tokio::test]
async fn a_template_saved_on_windows_renders_like_a_clean_one_and_escapes_nothing() {
    let bench = Bench::new();
    let source =
        "\u{feff}{% for link in links %}\r\n<{{ router }}> {{ link.ranks[0].ipv4 | join }}\r\n{% endfor %}\r\n";
    bench.write("mine.html", source.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    let publisher = bench.start(&policy("template", "out", "template = 'mine.html'\nrouter = 'edge1'"));
    publish(&publisher, plan(7)).await;
    assert_eq!(bench.read("out"), "<edge1> 100.64.7.0/24\n<edge1> \n");
}

#[test]
fn a_faulty_template_is_refused_with_its_name_and_cause() {
    let bench = Bench::new();
    let settings = bench.settings(&policy("template", "out", "template = 'mine.j2'")).unwrap();
    assert!(check_targets(&settings).unwrap_err().contains("policies[0].template: cannot read"));
    let endless = "{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}";
    let huge = "{% set line = 'x' * 1000000 %}{% for a in range(999) %}{{ line }}{% endfor %}";
    for (source, cause) in [
        (" \n", "is empty"),
        ("\n{% for link in links %}", "syntax error"),
        ("\n\n{% for prefix in links[0].ranks[0].ipv6 %}{{ prefx }}{% endfor %}", "mine.j2:3"),
        (endless, "out of fuel"),
        (huge, "over the limit of 256 MiB"),
        (&"x".repeat(2 << 20), "over the limit of 1 MiB"),
    ] {
        bench.write("mine.j2", source);
        let error = check_targets(&settings).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs root, BIRD, FRR and OpenBGPD"]
async fn routers_take_the_longest_names_and_those_that_differ_only_in_punctuation() {
    let bench = Bench::new();
    let neighbors = "neighbor 192.0.2.1 { remote-as 2 }\nneighbor 2001:db8::1 { remote-as 2 }";
    bench.write("bgpd.conf", format!("AS 1\nrouter-id 192.0.2.9\n{neighbors}\ninclude \"openbgpd\"\n"));
    let policies = [
        policy("bird", "bird", "check = ['bird', '-p', '-c', '{path}']"),
        policy("frr", "frr", "check = ['vtysh', '-C', '-f', '{path}']"),
        policy("openbgpd", "openbgpd", "check = ['bgpd', '-n', '-f', 'bgpd.conf']"),
    ];
    let mut settings = bench.settings(&format!("planner.max_failures = 15\n{}", policies.concat())).unwrap();
    let names = ["-", "_", ".", "--", "-_"].map(|mark| format!("{:x<48}", format!("1{mark}")));
    settings.links = vec![settings.links[0].clone(); names.len()];
    settings.links.iter_mut().zip(&names).for_each(|(link, name)| link.name = name.as_str().into());
    let publisher = Publisher::start(&settings);
    let ranking: Vec<&str> = names.iter().map(String::as_str).collect();
    let last_ranks = [&["gone"; 11], &ranking[..]].concat();
    publish(&publisher, publication(&[("192.0.2.0/24", &ranking), ("::/0", &last_ranks)])).await;
    assert!(publisher.status().iter().all(|status| status.current), "{:?}", publisher.status());
}
