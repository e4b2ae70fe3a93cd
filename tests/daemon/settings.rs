//! Settings at start and on SIGHUP.

use std::net::TcpListener;

use rustix::process::Signal;

use crate::support::site::{FROM_DUMP, POLICIES, Site};
use crate::support::{evenkeel, fail, fetch, succeed};
use crate::{rankings_with, wait_at_rest};

#[test]
fn exit_codes_tell_usage_from_settings_from_anything_else() {
    let site = Site::new(FROM_DUMP, "max_stered = 5");
    for command in ["run", "check", "plan"] {
        assert!(fail(&mut site.command(&[command]), 78).contains("evenkeel.toml: planner.max_stered: unknown key"));
    }
    fail(evenkeel().args(["check", "--config", "no-such-file.toml"]), 78);
    fail(evenkeel().arg("no-such-command"), 2);
    site.write_settings(FROM_DUMP, "");
    succeed(&mut site.command(&["check"]));
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let error = fail(site.command(&["run"]).env("EVENKEEL_HTTP__LISTEN", taken.local_addr().unwrap().to_string()), 1);
    assert!(error.contains("http.listen: cannot listen"), "{error}");
}

#[test]
fn a_reload_takes_good_settings_and_keeps_the_old_over_bad_ones() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let daemon = site.run();
    let policy = wait_at_rest(&site, &daemon);
    let good = site.read("evenkeel.toml");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let bad = [
        good.replace("40000000000", "0"),
        good.replace("127.0.0.1:0", &taken.local_addr().unwrap().to_string()),
        format!("state_dir = 'elsewhere'\n{good}"),
    ];
    for (settings, refusals) in bad.into_iter().zip(1..) {
        site.write("evenkeel.toml", settings.replace("effort", "max_steered = 3\neffort"));
        daemon.signal(Signal::HUP);
        daemon.wait_metric("evenkeel_reloads_total", &[("outcome", "refused")], |count| count == f64::from(refusals));
        assert_eq!(wait_at_rest(&site, &daemon), policy);
    }
    assert!(daemon.output().contains("links[3].capacity"));

    site.write("evenkeel.toml", good[..good.rfind("[[links]]").unwrap()].replace("effort", "max_steered = 5\neffort"));
    daemon.signal(Signal::HUP);
    daemon.wait_metric("evenkeel_steered_prefixes", &[], |steered| steered <= 5.0);
    wait_at_rest(&site, &daemon);
    let metrics = daemon.metrics();
    assert_eq!((rankings_with(&site, "d"), metrics.get("evenkeel_settings_refused", &[])), (0, 0.0));
    assert!(!metrics.0.contains("\"d\"") && !metrics.0.contains("+d\""), "a link's series vanish with it");
}

#[test]
fn a_reload_moves_the_http_listener_and_bounds_the_series() {
    let site = Site::new(FROM_DUMP, "");
    let mut daemon = site.run();
    let all = daemon.wait_ready();
    site.write(
        "evenkeel.toml",
        site.read("evenkeel.toml").replace("'127.0.0.1:0'", "'127.0.0.2:0'\nmax_scenarios = 3"),
    );
    daemon.signal(Signal::HUP);
    daemon.wait_output("settings reloaded");
    let new_url = format!("http://{}", daemon.address("http.listen"));
    let old_url = std::mem::replace(&mut daemon.url, new_url);
    daemon.wait("the old listener to close", || fetch(&old_url).err());
    let few = daemon.wait_metric("evenkeel_scenarios_omitted", &[], |omitted| omitted == 8.0);
    let robust = [("policy", "robust")];
    let worst = |metrics: &crate::support::Metrics| {
        metrics.all("evenkeel_scenario_omega", &robust).into_iter().fold(0.0, f64::max)
    };
    assert_eq!((few.all("evenkeel_scenario_omega", &robust).len(), worst(&few)), (3, worst(&all)));
    assert_eq!(few.all("evenkeel_worst_omega", &[]), all.all("evenkeel_worst_omega", &[]));
}

#[test]
fn the_example_settings_are_valid() {
    succeed(evenkeel().args(["check", "--config", concat!(env!("CARGO_MANIFEST_DIR"), "/etc/evenkeel.toml")]));
}

#[test]
fn check_warns_of_what_will_not_work_and_fails_for_it_only_if_strict() {
    let site = Site::new(FROM_DUMP, "[[policies]]\nformat = 'json'\npath = 'plan.json'\napply = ['true']");
    let good = site.read("evenkeel.toml");
    succeed(&mut site.command(&["check", "--strict"]));
    for (from, to, warning) in [
        ("demand.csv", "absent.csv", "demand.files: "),
        ("table.mrt", "absent.mrt", "routes.mrt: "),
        ("plan.json", "absent/plan.json", "absent does not exist"),
        ("plan.json", "demand.csv/plan.json", "demand.csv is not a folder"),
        ("'true'", "'absent-program'", "policies[0].apply: there is no program"),
        ("['true']\n[[links]]", "['true']\nrouter = 'one'\n[[links]]\nrouter = 'one'", "no entry covers b, c, d,"),
        ("40000000000", "'100'", "links[3].capacity: it is 100 bit/s"),
    ] {
        site.write("evenkeel.toml", good.replace(from, to));
        assert!(succeed(&mut site.command(&["check", "--format", "json"])).contains(warning), "{warning}");
        assert!(fail(&mut site.command(&["check", "--strict"]), 78).contains(warning), "{warning}");
    }
}

#[test]
fn questions_find_the_daemon_by_its_settings_and_a_group_goes_by_its_name() {
    let site = Site::new(FROM_DUMP, "[[risk_groups]]\nname = 'duct'\nlinks = ['b', 'c', 'd']");
    let daemon = site.run();
    daemon.wait_ready();
    assert!(fail(&mut site.command(&["status"]), 2).contains("use --url"));
    site.write("evenkeel.toml", site.read("evenkeel.toml").replace("127.0.0.1:0", &daemon.url["http://".len()..]));
    assert!(succeed(&mut site.command(&["explain", "10.0.0.1"])).contains("10.0.0.0/24"));
    for command in [&["status"][..], &["plan"], &["what-if", "--fail", "duct"]] {
        let said = succeed(&mut site.command(command));
        assert!(said.contains("all of duct") && said.contains("BGP alone"), "{said}");
        assert!(!said.contains("robust") && !said.contains("floor") && !said.contains("b+c+d"), "{said}");
    }
}

#[test]
fn a_socket_that_cannot_be_replaced_is_blamed_on_the_state_directory() {
    let site = Site::new(FROM_DUMP, "");
    std::fs::create_dir_all(site.path("state/control.sock")).unwrap();
    assert!(fail(&mut site.command(&["run"]), 1).contains("state_dir must be writable"));
}
