//! The package and its unit, under a real systemd.

use evenkeel::internals::routes::encode::table_dump;
use ipnet::IpNet;

use crate::machine::{Machine, SETTINGS};
use crate::support::site::{neighbor, route};

const POLICY: &str = "[[policies]]\nformat = 'bird'\npath = '/var/lib/evenkeel-policy/bird.conf'";

#[test]
#[ignore = "needs root, systemd and cargo-deb"]
fn the_package_is_whole_its_unit_is_tight_and_it_starts_as_shipped() {
    let machine = Machine::boot();
    let unit = "/usr/lib/systemd/system/evenkeel.service";
    assert_eq!(machine.run(&format!("systemd-analyze verify --recursive-errors=no --man=no {unit}")), "");
    machine.run(&format!("systemd-analyze security --offline=true --threshold=15 {unit}"));
    let contents = machine.run("dpkg --listfiles evenkeel");
    for name in ["/alerts.yml", "/grafana-dashboard.json", "/evenkeel.1.gz", "/completions/evenkeel", "/install.md"] {
        assert!(contents.lines().any(|path| path.ends_with(name)), "{name} is not in\n{contents}");
    }
    assert_eq!(machine.property("ActiveState"), "inactive");

    machine.run("systemd-run --unit demo --uid nobody --working-directory / evenkeel demo");
    machine.wait_metric("evenkeel_steered_prefixes", &[], |steered| steered > 0.0);
    machine.run("systemctl stop demo");

    machine.override_service("Environment=LOG_FORMAT=json");
    machine.run("systemctl start evenkeel");
    machine.wait_property("StatusText", |status| status.starts_with("Holding the policy"));
    let line = machine.wait("journalctl --unit evenkeel --output cat | grep routes.bmp_listen");
    assert_eq!(serde_json::from_str::<serde_json::Value>(&line).unwrap()["address"], "127.0.0.1:1790");
}

#[test]
#[ignore = "needs root, systemd and cargo-deb"]
fn it_starts_reloads_survives_a_crash_and_an_upgrade_and_stops() {
    let machine = Machine::boot();
    machine.configure("/srv", POLICY);
    machine.run("systemctl start evenkeel");
    machine.wait_property("StatusText", |status| status.contains("steers"));
    let first = machine.property("MainPID");
    assert_eq!(machine.run(&format!("stat --format %U /proc/{first}")), "evenkeel");
    machine.wait("runuser -u nobody -- grep -q 10.0. /var/lib/evenkeel-policy/bird.conf");
    let refusal = machine.try_run("runuser -u nobody -- evenkeel freeze").unwrap_err();
    assert!(refusal.contains("Permission denied"), "{refusal}");
    machine.run("runuser -u evenkeel -- evenkeel history");

    machine.configure("/srv", &format!("max_steered = 7\n{POLICY}"));
    machine.run("systemctl reload evenkeel");
    machine.wait_metric("evenkeel_steered_prefixes_limit", &[], |limit| limit == 7.0);
    machine.wait_property("ActiveState", |state| state == "active");

    machine.configure("/srv", "max_stered = 8");
    machine.try_run("systemctl reload evenkeel").unwrap_err();
    machine.wait("journalctl --unit evenkeel | grep 'planner.max_stered: unknown key'");

    // Only the daemon can know that this is wrong. Its log line reaches the journal as an error.
    machine.configure("/srv", POLICY);
    machine.run(&format!("sed -i s/127.0.0.1/192.0.2.99/ {SETTINGS}; systemctl reload evenkeel"));
    machine.wait("journalctl --unit evenkeel --priority err --output cat | grep '^the new settings are refused'");
    machine.wait_property("ActiveState", |state| state == "active");
    assert_eq!(machine.property("MainPID"), first);

    machine.configure("/srv", POLICY);
    machine.run("systemctl kill --signal KILL evenkeel");
    machine.wait_property("NRestarts", |restarts| restarts == "1");
    machine.wait_property("ActiveState", |state| state == "active");

    let second = machine.property("MainPID");
    machine.run("dpkg --install /root/evenkeel.deb");
    assert_ne!(machine.property("MainPID"), second);
    machine.wait_metric("evenkeel_link_up", &[("link", "a")], |up| up == 1.0);

    machine.run("systemctl stop evenkeel");
    assert_eq!([machine.property("ActiveState"), machine.property("Result")], ["inactive", "success"]);
}

#[test]
#[ignore = "needs root, systemd and cargo-deb"]
fn bad_settings_fail_the_start_for_good() {
    let machine = Machine::boot();
    machine.configure("/srv", "max_stered = 8");
    machine.try_run("systemctl start evenkeel").unwrap_err();
    // A unit that will be restarted is in `auto-restart` instead.
    assert_eq!([machine.property("SubState"), machine.property("ExecMainStatus")], ["failed", "78"]);
    machine.wait("journalctl --unit evenkeel | grep 'planner.max_stered: unknown key'");
}

#[test]
#[ignore = "needs root, systemd and cargo-deb"]
fn the_watchdog_is_fed_until_the_planner_is_stuck() {
    let machine = Machine::boot();
    machine.configure("/srv", "");
    machine.override_service("WatchdogSec=8s");
    machine.run("systemctl start evenkeel");
    for _ in 0..3 {
        let fed = machine.property("WatchdogTimestampMonotonic");
        machine.wait_property("WatchdogTimestampMonotonic", |time| time != fed);
    }
    assert_eq!(machine.property("NRestarts"), "0");

    configure_endless_cycle(&machine);
    machine.run("systemctl reload evenkeel");
    machine.wait_property("NRestarts", |restarts| restarts != "0");
    machine.run("journalctl --unit evenkeel | grep -A9 'longer than planner.stuck_after' | grep 'Watchdog timeout'");
}

/// 39 links, any four of which may fail, at the highest effort.
fn configure_endless_cycle(machine: &Machine) {
    let prefixes = (0..2000u32).map(|n| IpNet::new([10, (n >> 8) as u8, n as u8, 0].into(), 24).unwrap());
    let mut rng = fastrand::Rng::with_seed(1);
    let table = prefixes.clone().map(|prefix| {
        (prefix, (0..39).filter(|_| rng.bool()).map(|link| (link as u16, route(link))).collect::<Vec<_>>())
    });
    let neighbors = Vec::from_iter((0..39).map(neighbor));
    machine.write("/srv/large.mrt", table_dump([10, 255, 0, 1].into(), 1_700_000_000, &neighbors, table));
    let rows: String = prefixes.zip(1..).map(|(prefix, rate)| format!("{prefix},{rate}000\n")).collect();
    machine.write("/srv/large.csv", format!("prefix,bps\n{rows}"));
    let mut settings = "state_dir = '/var/lib/evenkeel'
        routes = { mrt = ['/srv/large.mrt'], hold_down = '0s' }
        demand = { files = ['/srv/large.csv'] }
        planner = { stuck_after = '1s', max_failures = 4, effort = 100 }\n"
        .to_owned();
    for (link, neighbor) in neighbors.iter().enumerate() {
        settings += &format!("[[links]]\nname = 'l{link}'\ncapacity = '1G'\nneighbors = ['{}']\n", neighbor.address);
    }
    machine.write(SETTINGS, settings);
}
