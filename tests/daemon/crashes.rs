//! `kill -9`, damaged state and a full disk.

use std::process::Command;
use std::time::Duration;

use crate::support::site::{FROM_DUMP, POLICIES, Site};
use crate::support::{Running, succeed};
use crate::{wait_at_rest, wait_held};

#[test]
fn a_kill_at_any_moment_leaves_every_file_whole_and_true_to_a_stored_plan() {
    let site = Site::new(FROM_DUMP, &format!("max_moved_share = 1\n{POLICIES}"));
    let whole_policy = wait_at_rest(&site, &site.run());
    let mut rng = fastrand::Rng::with_seed(9);
    for round in 1..=25 {
        site.write_demand(round);
        let files = || std::fs::read_dir(site.path("state")).unwrap().count();
        let before = files();
        let daemon = Running::spawn(&mut site.command(&["run"]));
        // Most kills are aimed at the milliseconds in which the new plan is written and published.
        let deadline =
            std::time::Instant::now() + Duration::from_millis(if round % 5 == 0 { rng.u64(..100) } else { 3000 });
        while files() <= before && std::time::Instant::now() < deadline {
            std::thread::sleep(Duration::from_micros(100));
        }
        std::thread::sleep(Duration::from_micros(rng.u64(..6000)));
        drop(daemon);

        let stored = std::fs::read_dir(site.path("state"))
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let read = |name| serde_json::from_str::<serde_json::Value>(&site.read(&format!("state/{name}"))).unwrap();
        let plans: Vec<_> = stored.filter(|name| name.starts_with("plan-")).map(read).collect();
        assert!(plans.iter().any(|plan| plan["rankings"] == site.plan()["rankings"]), "round {round}");
        let policy = site.read("out/bird.conf");
        assert_eq!(policy.matches("function").count(), whole_policy.matches("function").count(), "round {round}");
        assert!(policy.ends_with("}\n") && policy.matches('{').count() == policy.matches('}').count(), "round {round}");
    }
    let daemon = site.run();
    wait_at_rest(&site, &daemon);
    assert!(daemon.metrics().get("evenkeel_plan_id", &[]) > 2.0, "some rounds got as far as a new plan");
    assert_eq!(daemon.metrics().get("evenkeel_damaged_state_files", &[]), 0.0);
}

#[test]
fn a_restart_with_an_input_missing_keeps_the_plan_and_touches_nothing() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let policy = wait_at_rest(&site, &site.run());
    std::fs::remove_file(site.path("demand.csv")).unwrap();
    let daemon = site.run();
    let metrics = daemon.wait_ready();
    assert_eq!(
        metrics.get("evenkeel_steered_prefixes", &[]),
        site.plan()["rankings"].as_object().unwrap().len() as f64
    );
    site.write_demand(0);
    assert_eq!(wait_at_rest(&site, &daemon), policy);
    assert_eq!(daemon.metrics().all("evenkeel_publishes_total", &[]), [0.0, 0.0]);
}

#[test]
fn damaged_state_is_set_aside_and_reported() {
    let site = Site::new(FROM_DUMP, POLICIES);
    let policy = wait_at_rest(&site, &site.run());
    site.write("state/plan-00000001.json", "{\"version\":1,\"summ");
    let daemon = site.run();
    assert_eq!(wait_at_rest(&site, &daemon), policy);
    assert_eq!(daemon.metrics().get("evenkeel_damaged_state_files", &[]), 1.0);
    assert!(daemon.output().contains("plan-00000001.json is damaged"));
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn a_full_disk_leaves_the_old_policy_whole_until_there_is_room() {
    struct Mounted(std::path::PathBuf);
    impl Drop for Mounted {
        fn drop(&mut self) {
            let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
        }
    }
    for full in ["state", "out"] {
        let site = Site::new(FROM_DUMP, POLICIES);
        std::fs::create_dir(site.path(full)).unwrap();
        succeed(Command::new("mount").args(["-t", "tmpfs", "-o", "size=256k", "tmpfs"]).arg(site.path(full)));
        let disk = Mounted(site.path(full));
        let daemon = site.run();
        let (policy, plan) = (wait_at_rest(&site, &daemon), site.plan());
        std::fs::write(disk.0.join("ballast"), vec![0; 1 << 20]).unwrap_err();
        site.write_demand(1);
        match full {
            "state" => wait_held(&daemon, "state"),
            _ => daemon.wait_metric("evenkeel_publish_failing", &[], |failing| failing == 2.0),
        };
        assert_eq!((site.read("out/bird.conf"), site.plan()), (policy.clone(), plan));
        std::fs::remove_file(disk.0.join("ballast")).unwrap();
        assert_ne!(wait_at_rest(&site, &daemon), policy);
    }
}
