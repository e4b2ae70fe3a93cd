//! `evenkeel replay`, and through it the calm of planning on the history.

use std::process::Command;

use serde_json::{Value, json};

use crate::series::{Series, exit, scenarios};
use crate::support::site::{FROM_DUMP, POLICIES, Site};
use crate::support::{fail, path_from, succeed};

/// What a replay printed, and the plans that it adopted.
struct Replayed {
    summary: Value,
    plans: Vec<Value>,
}

impl Replayed {
    fn of(site: &Site, arguments: &[&str]) -> Replayed {
        let mut command = site.command(&["replay", "--format", "json"]);
        let summary = succeed(command.args(arguments).arg("--emit-plans").arg(site.path("plans.jsonl")));
        let plans = site.read("plans.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        Replayed { summary: serde_json::from_str(&summary).unwrap(), plans }
    }

    fn plans_until(&self, time: u64) -> &[Value] {
        &self.plans[..self.plans.partition_point(|plan| plan["time"].as_u64().unwrap() <= time)]
    }

    fn in_force(&self, time: u64) -> &Value {
        self.plans_until(time).last().map_or(&Value::Null, |plan| &plan["rankings"])
    }
}

#[test]
fn the_figures_are_those_of_the_emitted_plans_on_the_traffic_after_each() {
    let mut series = Series::daily(36, 0.2);
    // The small links overflow during the second day, so that some traffic has to move.
    let before = Replayed::of(&series.site(""), &[]).in_force(series.time(17)).clone();
    series.scale(17..36, |prefix| if exit(&before, prefix, &[]) < 2 { 10.0 } else { 0.5 });
    let site = series.site(POLICIES);
    site.write("evenkeel.toml", site.read("evenkeel.toml") + "price = 0.5\ncommit = '1G'\n");
    let replayed = Replayed::of(&site, &[]);
    assert!(!site.path("out").exists() && !site.path("state").exists());

    for (policy, is_steered) in [("default", false), ("robust", true)] {
        let rankings = |period| if is_steered { replayed.in_force(series.time(period)) } else { &Value::Null };
        let mean = |of: &dyn Fn(usize) -> f64| (12..36).map(of).sum::<f64>() / 24.0;
        let omega = |period, failures| series.worst_omega(period, rankings(period), failures);
        let moved = |period: usize, failed: &[usize]| {
            let moves = |&(prefix, _): &(usize, _)| {
                exit(rankings(period - 1), prefix, failed) != exit(rankings(period), prefix, failed)
            };
            let rates = &series.rates[period];
            rates.iter().enumerate().filter(moves).map(|(_, rate)| rate).sum::<f64>() / rates.iter().sum::<f64>()
        };
        let mut billed = Vec::from_iter((0..36).map(|period| series.loads(period, rankings(period), &[])[3]));
        billed.sort_by(f64::total_cmp);
        for (key, expected) in [
            ("mean_omega", mean(&|period| omega(period, 0))),
            ("mean_worst_omega", mean(&|period| omega(period, 2))),
            ("overloaded_share", mean(&|period| f64::from(omega(period, 0) > 1.0))),
            ("at_risk_share", mean(&|period| f64::from(omega(period, 2) > 1.0))),
            (
                "plans_per_day",
                12.0 * mean(&|period| f64::from(scenarios(2).any(|failed| moved(period, &failed) > 0.0))),
            ),
            ("moved_per_day", 12.0 * mean(&|period| moved(period, &[]))),
            ("spill_share", 0.0),
            ("bill", 0.5 * billed[34].max(1e9) / 1e6),
        ] {
            let found = replayed.summary[policy][key].as_f64().unwrap();
            assert!((found - expected).abs() <= expected * 1e-9, "{policy} {key}: {found} for {expected}");
        }
    }
    assert!(replayed.summary["robust"]["moved_per_day"].as_f64() > Some(0.0));
}

#[test]
fn noise_and_a_burst_move_nothing_and_a_lasting_shift_is_met_within_three_periods() {
    let mut steady = Series::steady(60, 0.15);
    steady.scale(0..60, |_| 1.35);
    let calm = Replayed::of(&steady.site(""), &[]);
    let settled = calm.in_force(steady.time(40));
    assert!(calm.plans.len() <= calm.plans_until(steady.time(20)).len() + 1, "{:#?}", calm.plans);
    assert!(steady.worst_omega(40, settled, 2) < 0.9);

    // The prefixes of the link that is fullest after a failure grow by half.
    let grows = |prefix| if exit(settled, prefix, &[2, 3]) == 0 { 1.5 } else { 1.0 };
    let mut burst = steady.clone();
    burst.scale(40..41, grows);
    assert!(burst.worst_omega(40, settled, 2) > 1.0 && burst.omega(40, settled, &[]) < 1.0);
    assert_eq!(Replayed::of(&burst.site(""), &[]).plans, calm.plans);

    let mut shifted = Series::steady(60, 0.15);
    shifted.scale(0..60, |_| 1.35);
    shifted.scale(40..60, |prefix| if grows(prefix) > 1.0 { 1.5 } else { 0.6 });
    let replayed = Replayed::of(&shifted.site(""), &[]);
    assert_eq!(replayed.plans_until(shifted.time(40)), calm.plans_until(shifted.time(40)));
    assert!(shifted.worst_omega(40, settled, 2) > 1.0);
    for period in 42..60 {
        assert!(shifted.worst_omega(period, replayed.in_force(shifted.time(period)), 2) < 1.0, "period {period}");
    }
}

#[test]
fn economy_meets_a_threat_with_new_backups_and_moves_no_traffic() {
    let replay = |series: &Series| Replayed::of(&series.site("objective = 'economy'"), &[]);
    let mut series = Series::steady(320, 0.02);
    series.scale(0..320, |_| 1.2);
    let settled = replay(&series).in_force(series.time(310)).clone();
    // What lands on `b` when both large links fail grows past its capacity, while `a` gets room.
    let growth = 10.5e9 / series.loads(310, &settled, &[2, 3])[1];
    series.scale(310..320, |prefix| if exit(&settled, prefix, &[2, 3]) == 1 { growth } else { 0.6 });
    assert!(series.worst_omega(312, &settled, 2) > 1.0 && series.omega(312, &settled, &[]) < 0.9, "{settled}");
    let replayed = replay(&series);
    let remedy = replayed.in_force(series.time(312));
    assert!(series.worst_omega(312, remedy, 2) < 1.0, "{settled} {remedy}");
    assert!((0..16).all(|prefix| exit(remedy, prefix, &[]) == exit(&settled, prefix, &[])));
}

#[test]
fn an_overload_from_one_bursting_prefix_moves_that_prefix_alone() {
    let mut series = Series::steady(43, 0.05);
    let settled = Replayed::of(&series.site(""), &[]).in_force(series.time(40)).clone();
    let on_a = Vec::from_iter((0..16).filter(|&prefix| exit(&settled, prefix, &[]) == 0));
    assert!(on_a.len() > 1, "{settled}");
    series.rates[40][on_a[0]] = 11e9;
    let replayed = Replayed::of(&series.site(""), &[]);
    let relieved = replayed.in_force(series.time(41));
    let moved = (0..16).filter(|&prefix| exit(relieved, prefix, &[]) != exit(&settled, prefix, &[]));
    assert_eq!(Vec::from_iter(moved), [on_a[0]]);
    assert!(series.omega(40, relieved, &[]) < 1.0);
}

/// The first link has a commit of 4G, beyond which it costs three times what the others do.
fn replay_with_prices(series: &Series) -> Replayed {
    let site = series.site("objective = 'economy'\nmax_failures = 0");
    let priced = site.read("evenkeel.toml").replace("[[links]]", "[[links]]\nprice = 1");
    site.write("evenkeel.toml", priced.replacen("price = 1", "price = 3\ncommit = '4G'", 1));
    Replayed::of(&site, &[])
}

#[test]
fn a_shift_late_in_the_month_is_met_before_the_free_time_is_used_up() {
    let mut series = Series::steady(1000, 0.05);
    let settled = replay_with_prices(&series).in_force(series.time(850)).clone();
    series.scale(850..1000, |prefix| if exit(&settled, prefix, &[]) == 0 { 1.6 } else { 0.6 });
    assert!(series.loads(850, &settled, &[])[0] > 5e9);
    let replayed = replay_with_prices(&series);
    let is_dear = |&period: &usize| series.loads(period, replayed.in_force(series.time(period)), &[])[0] > 4.4e9;
    assert!((0..1000).filter(is_dear).count() < 50);
}

#[test]
fn economy_fills_a_commit_and_lets_a_burst_within_the_free_time_pass() {
    let steady = Series::steady(60, 0.05);
    let calm = replay_with_prices(&steady);
    let settled = calm.in_force(steady.time(40));
    assert!((3e9..4.2e9).contains(&steady.loads(40, settled, &[])[0]), "{settled}");
    let [robust, default] = ["robust", "default"].map(|policy| calm.summary[policy]["bill"].as_f64().unwrap());
    assert!(robust < default * 0.7, "{robust} against {default}");

    let mut burst = steady.clone();
    burst.scale(40..41, |prefix| if exit(settled, prefix, &[]) == 0 { 1.6 } else { 1.0 });
    assert_eq!(replay_with_prices(&burst).in_force(steady.time(44)), settled);
}

#[test]
fn a_failed_link_lands_on_the_backups_and_is_planned_around_and_shown_in_the_report() {
    let series = Series::steady(14, 0.0);
    let site = series.site("");
    let report = site.path("report.html");
    let replayed = Replayed::of(&site, &["--fail", "a,d@2024-03-01T00:20/25m", "--html", report.to_str().unwrap()]);
    let outage = &replayed.summary["outages"][0];
    assert_eq!(
        [&outage["failed"], &outage["start"], &outage["end"]],
        [&json!("a+d"), &json!(series.time(4) as f64), &json!(series.time(9) as f64)]
    );
    let highest = |rankings: &dyn Fn(usize) -> Value| {
        (4..9).map(|at| series.omega(at, &rankings(at), &[0, 3])).fold(0.0, f64::max)
    };
    assert_eq!(outage["highest_omega"]["default"], highest(&|_| Value::Null));
    assert_eq!(outage["highest_omega"]["robust"], highest(&|at| replayed.in_force(series.time(at)).clone()));
    let uses_d = |period| replayed.in_force(series.time(period)).to_string().contains("\"d\"");
    assert_eq!([4, 8, 13].map(uses_d), [true, false, true]);

    let page = site.read("report.html");
    assert_eq!(page.matches("<svg").count(), 8);
    assert!(page.contains("Busiest link with a+d down, from 2024-03-01 00:20") && page.contains("class=\"outage\" x="));
    assert!(["<script", "<link", "src=", "url(", "NaN"].iter().all(|outside| !page.contains(outside)));
}

#[test]
fn what_cannot_be_replayed_is_refused_with_the_reason() {
    let untimed = Site::new(FROM_DUMP, "");
    assert!(fail(&mut untimed.command(&["replay"]), 65).contains("give the rows a `time` column"));
    assert!(fail(&mut untimed.command(&["replay", "--history"]), 65).contains("demand-history: "));
    let site = Series::steady(3, 0.0).site("");
    for (outage, why) in [
        ("a", "write it like"),
        ("e@0s/5m", "no link, router or risk group is named \"e\""),
        ("a,b,c,d@0s/5m", "it leaves no link"),
        ("a@soon/5m", "\"soon\" is no time"),
        ("a@5m/0s", "\"0s\" is no length"),
        ("a@15m/5m", "runs from 2024-03-01 00:00 to 2024-03-01 00:15 UTC"),
    ] {
        let error = fail(&mut site.command(&["replay", "--fail", outage]), 2);
        assert!(error.contains(why), "{error}");
    }
    assert!(fail(&mut site.command(&["replay", "--html", "/no/such/folder"]), 1).contains("/no/such/folder: "));
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS, EVENKEEL_JUDGE, and the release build in EVENKEEL_DEB"]
fn two_weeks_of_abilene_are_planned_well_and_calmly_by_an_independent_judge() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let tool = |name: &str| {
        let mut python = Command::new("python3");
        python.arg("-B").arg(path_from("EVENKEEL_JUDGE").with_file_name(name));
        python
    };
    succeed(Command::new("dpkg-deb").arg("-x").arg(path_from("EVENKEEL_DEB")).arg(path("package")));
    succeed(tool("make_history.py").arg(path_from("EVENKEEL_CORPUS").join("series/abilene.csv.gz")).arg(folder.path()));
    let balance =
        [("mean_worst_omega", 0.66), ("at_risk_share", 0.01), ("plans_per_day", 24.0), ("moved_per_day", 0.3)];
    let economy = [("bill", 660.0), ("at_risk_share", 0.02), ("plans_per_day", 24.0), ("moved_per_day", 0.3)];
    for (objective, bounds) in [("balance", balance), ("economy", economy)] {
        let mut replay = Command::new(path("package/usr/bin/evenkeel"));
        replay.args([
            "replay",
            "--format",
            "json",
            "--config",
            &format!("{objective}.toml"),
            "--emit-plans",
            "plans.jsonl",
        ]);
        let reported: Value = serde_json::from_str(&succeed(replay.current_dir(&folder))).unwrap();
        let judged = succeed(tool("judge_history.py").arg(folder.path()).arg(objective).arg(path("plans.jsonl")));
        let judged: Value = serde_json::from_str(&judged).unwrap();
        for (key, value) in judged.as_object().unwrap() {
            assert!((reported["robust"][key].as_f64().unwrap() - value.as_f64().unwrap()).abs() < 1e-6, "{key}");
        }
        for (key, most) in bounds {
            assert!(judged[key].as_f64().unwrap() <= most, "{objective}: {judged:#}");
        }
    }
}
