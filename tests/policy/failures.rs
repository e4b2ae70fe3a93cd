//! Failing checks, hanging commands, full disks and crashes: the old policy stays whole, and the new one follows.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use evenkeel::internals::policy::Publisher;

use crate::bench::{Bench, plan, policy, publish, script, settings_in, wait_until};

#[tokio::test(flavor = "multi_thread")]
async fn a_failing_check_brings_the_old_file_back_and_is_retried() {
    let bench = Bench::new();
    let check = script("check", "cat {path} > seen; [ -e fine ] || { echo 'line 3: no good' >&2; exit 7; }");
    let publisher =
        bench.start(&policy("bird", "out/policy", &(check + &script("apply", "cat > router") + "min_interval = '0s'")));
    let status = publish(&publisher, plan(1)).await;
    assert_eq!(status.error.unwrap(), "check: `sh` failed (exit status: 7): line 3: no good");
    assert!(bench.holds("seen", 1) && bench.files_in("out").is_empty());

    bench.write("fine", "");
    wait_until(|| publisher.status()[0].current);
    assert_eq!(publisher.status()[0].error, None);
    fs::set_permissions(bench.path("out/policy"), fs::Permissions::from_mode(0o640)).unwrap();
    fs::remove_file(bench.path("fine")).unwrap();
    let status = publish(&publisher, plan(2)).await;
    publisher.shutdown().await;
    assert!(!status.current && status.failures["check"] >= 2 && status.published == 1);
    assert!(bench.holds("seen", 2) && bench.holds("out/policy", 1) && bench.holds("router", 1));
    assert_eq!(fs::metadata(bench.path("out/policy")).unwrap().permissions().mode() & 0o777, 0o640);
}

#[tokio::test(flavor = "multi_thread")]
async fn retries_grow_further_apart_however_often_the_plan_comes() {
    let bench = Bench::new();
    let publisher = bench.start(&policy("bird", "policy", &script("check", "date +%s.%N >> tries; false")));
    wait_until(|| {
        publisher.publish(plan(1), false);
        publisher.status()[0].failures["check"] == 3
    });
    let tries: Vec<f64> = bench.read("tries").lines().map(|time| time.parse().unwrap()).collect();
    assert!(tries[1] - tries[0] > 0.99 && tries[2] - tries[1] > 1.99, "{tries:?}");
}

#[tokio::test]
async fn after_a_failed_apply_even_the_old_plan_is_applied_again() {
    let bench = Bench::new();
    let publisher =
        bench.start(&policy("bird", "policy", &script("apply", "cat > router; ! grep -q 100.64.2.0 router")));
    publish(&publisher, plan(1)).await;
    assert_eq!(publish(&publisher, plan(2)).await.failures["apply"], 1);
    assert!(bench.holds("policy", 1) && bench.holds("router", 2));
    assert!(publish(&publisher, plan(1)).await.current && bench.holds("router", 1));
}

/// Ignores SIGTERM, and leaves its child's id in `child`.
const HANG: &str = "[ -e hang ] || exit 0; trap '' TERM; sleep 600 & echo $! > id; mv id child; wait";

fn wait_for_the_child_to_end(bench: &Bench) {
    let stat = format!("/proc/{}/stat", bench.read("child").trim().parse::<u32>().unwrap());
    wait_until(|| fs::read_to_string(&stat).ok().is_none_or(|stat| stat.contains(") Z ")));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hanging_apply_is_ended_with_its_children() {
    let bench = Bench::new();
    publish(&bench.start(&policy("bird", "policy", "")), plan(1)).await;
    bench.write("hang", "");
    let publisher = bench.start(&policy("bird", "policy", &(script("apply", HANG) + "timeout = '3s'")));
    assert_eq!(publish(&publisher, plan(2)).await.error.unwrap(), "apply: `sh` timed out after 3s");
    assert!(bench.holds("policy", 1));
    wait_for_the_child_to_end(&bench);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hanging_command_holds_up_neither_another_target_nor_a_shutdown() {
    let bench = Bench::new();
    let hanging = policy("bird", "policy", &(script("check", HANG) + "timeout = '1h'"));
    let publisher = bench.start(&(hanging + &policy("json", "other", "")));
    publish(&publisher, plan(1)).await;
    bench.write("hang", "");
    publisher.publish(plan(2), true);
    wait_until(|| bench.path("child").exists());
    publisher.publish(plan(3), false);
    wait_until(|| bench.holds("other", 3));
    publisher.shutdown().await;
    assert!(bench.holds("policy", 1));
    wait_for_the_child_to_end(&bench);
}

#[tokio::test]
async fn a_command_that_is_missing_or_floods_gets_a_short_clean_message() {
    let bench = Bench::new();
    let flood = script("apply", "printf '\\033[2J' >&2; yes | head -c 5000000 >&2; head -c 70000000 /dev/zero");
    for (command, words) in [("apply = ['./absent']", "cannot run `./absent`"), (&flood, "printed more than 64 MiB")] {
        let error = publish(&bench.start(&policy("bird", "policy", command)), plan(1)).await.error.unwrap();
        assert!(error.contains(words) && error.len() < 3000 && !error.contains(char::is_control), "{error}");
    }
}

#[tokio::test]
async fn half_a_running_configuration_is_not_acted_on() {
    let bench = Bench::new();
    let commands = script("show", "echo Building configuration...") + &script("apply", "touch applied");
    let error = publish(&bench.start(&policy("frr", "policy", &commands)), plan(1)).await.error.unwrap();
    assert!(error.contains("up to its `end`") && !bench.path("applied").exists(), "{error}");
}

/// A command copies the folder as a crash at that moment would leave it, and a new publisher starts from the copy.
#[tokio::test]
async fn a_crash_during_a_check_or_an_apply_is_repaired_at_the_next_start() {
    for (stage, had_a_file) in [("check", true), ("check", false), ("apply", true), ("apply", false)] {
        let bench = Bench::new();
        let copy = |key: &str| script(key, &format!("rm -rf {key}; cp -a out {key}; cat > {key}-input"));
        let commands = copy("check") + &copy("apply");
        let publisher = bench.start(&policy("bird", "out/policy", &commands));
        if had_a_file {
            publish(&publisher, plan(1)).await;
        }
        publish(&publisher, plan(2)).await;
        publisher.shutdown().await;
        fs::remove_dir_all(bench.path("out")).unwrap();
        fs::rename(bench.path(stage), bench.path("out")).unwrap();
        fs::remove_file(bench.path("apply-input")).unwrap();
        assert!(bench.holds("out/policy", 2));

        let publisher = bench.start(&policy("bird", "out/policy", &commands));
        publisher.settled().await;
        assert_eq!((bench.holds("out/policy", 1), bench.path("out/policy").exists()), (had_a_file, had_a_file));
        assert_eq!(publish(&publisher, plan(2)).await.published, 1);
        assert!(bench.holds("apply-input", 2));
    }
}

#[tokio::test]
async fn a_path_that_cannot_be_written_fails_alone() {
    let bench = Bench::new();
    bench.write("file", "");
    let publisher = bench.start(&(policy("bird", "file/policy", "") + &policy("bird", "policy", "")));
    assert!(publish(&publisher, plan(1)).await.failures["write"] > 0);
    assert!(publisher.status()[1].current && bench.holds("policy", 1));
}

/// Runs itself again on a small file system, in a mount namespace that ends with it.
#[tokio::test]
#[ignore = "needs root"]
async fn a_full_disk_leaves_the_old_policy_whole() {
    let bench = Bench::new();
    let Some(disk) = std::env::var_os("SMALL_DISK").map(std::path::PathBuf::from) else {
        let mount = r#"mount -t tmpfs -o size=64k small "$SMALL_DISK" && exec "$0" --ignored a_full_disk"#;
        let mut again = Command::new("unshare");
        again
            .args(["--mount", "sh", "-c", mount])
            .arg(std::env::current_exe().unwrap())
            .env("SMALL_DISK", bench.path(""));
        let output = again.output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
        return;
    };
    let fill = "cat /dev/zero >> filler";
    let check = script("check", &format!("! grep -q 100.64.3.0 policy || {fill}"));
    let publisher = Publisher::start(&settings_in(&disk, &policy("bird", "policy", &check)).unwrap());
    publish(&publisher, plan(1)).await;
    let old = fs::read(disk.join("policy")).unwrap();

    // First the disk is full before the write, then it fills during the check and the file must go back.
    Command::new("sh").args(["-c", fill]).current_dir(&disk).output().unwrap();
    for (number, stage) in [(2, "write"), (3, "check")] {
        let error = publish(&publisher, plan(number)).await.error.unwrap();
        assert!(error.starts_with(stage) && error.contains("No space left"), "{error}");
        assert_eq!(fs::read(disk.join("policy")).unwrap(), old);
        fs::remove_file(disk.join("filler")).unwrap();
    }
    assert!(publish(&publisher, plan(4)).await.current);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_save_undoes_nothing_and_is_tried_again() {
    let bench = Bench::new();
    let commands = script("apply", "cat > router") + &script("save", "[ -e fine ] && cat >> saved");
    let publisher = bench.start(&policy("frr", "policy", &(commands + "show_interval = '100ms'")));
    let status = publish(&publisher, plan(1)).await;
    assert!(status.current && status.unsaved.unwrap().contains("`sh` failed") && bench.holds("policy", 1));
    bench.write("fine", "");
    wait_until(|| publisher.status()[0].unsaved.is_none());
    assert_eq!(publish(&publisher, plan(1)).await.published, 1);
    assert_eq!(bench.read("saved"), bench.read("policy"));
}

#[tokio::test]
async fn a_birdc_that_may_run_nothing_but_configure_still_applies() {
    let bench = Bench::new();
    bench.write("birdc", "[ \"$*\" = configure ] && touch configured");
    let publisher = bench.start(&policy("bird", "policy", "apply = ['sh', 'birdc', 'configure']"));
    assert!(publish(&publisher, plan(1)).await.current && bench.path("configured").exists());
}
