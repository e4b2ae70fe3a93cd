//! When the publisher acts, and when it does not.

use std::fs;

use crate::bench::{Bench, marker, plan, policy, publish, script, wait_until};

fn counting() -> String {
    script("check", "echo check >> calls") + &script("apply", "echo apply >> calls; cat > router")
}

#[tokio::test]
async fn a_steady_plan_is_published_once_even_across_a_restart() {
    let bench = Bench::new();
    let policies = policy("bird", "out/policy", &counting());
    let publisher = bench.start(&policies);
    publisher.settled().await;
    assert!(!bench.path("out").exists() && !publisher.status()[0].current);
    for _ in 0..10 {
        let status = publish(&publisher, plan(1)).await;
        assert!(status.current && status.published == 1 && status.last_published.is_some());
        assert_eq!(status.failures, [("apply", 0), ("check", 0), ("render", 0), ("write", 0)].into());
    }
    publisher.shutdown().await;
    let status = publish(&bench.start(&policies), plan(1)).await;
    assert!(status.current && status.published == 0);
    assert_eq!(bench.read("calls"), "check\napply\n");
    assert_eq!(bench.read("router"), bench.read("out/policy"));
    assert_eq!(bench.files_in("out"), [".policy.applied", "policy"]);
}

#[tokio::test]
async fn a_file_that_was_edited_or_removed_is_written_again() {
    let bench = Bench::new();
    let publisher = bench.start(&policy("bird", "policy", ""));
    publish(&publisher, plan(1)).await;
    bench.write("policy", "edited");
    assert!(publish(&publisher, plan(1)).await.current && bench.holds("policy", 1));
    fs::remove_file(bench.path("policy")).unwrap();
    assert_eq!(publish(&publisher, plan(1)).await.published, 3);
    assert_eq!(bench.files_in(""), ["policy"]);
}

#[tokio::test]
async fn applies_wait_their_turn_and_the_latest_plan_wins() {
    let bench = Bench::new();
    let publisher = bench.start(&policy("bird", "policy", &(script("apply", "cat >> router") + "min_interval = '2s'")));
    let first = publish(&publisher, plan(1)).await.last_published.unwrap();
    (2..=4).for_each(|number| publisher.publish(plan(number), false));
    assert!(!publisher.status()[0].current);
    publisher.settled().await;
    assert!(publisher.status()[0].last_published.unwrap() - first > 1.9);
    assert_eq!([1, 2, 3, 4].map(|number| bench.holds("router", number)), [true, false, false, true]);
}

#[tokio::test]
async fn an_urgent_plan_does_not_wait() {
    let bench = Bench::new();
    let publisher = bench.start(&policy("bird", "policy", &(counting() + "min_interval = '1h'")));
    publish(&publisher, plan(1)).await;
    publisher.publish(plan(2), false);
    // The next cycle must not take the urgency away.
    publisher.publish(plan(3), true);
    publisher.publish(plan(3), false);
    wait_until(|| publisher.status()[0].current).await;
    assert!(bench.holds("router", 3));
}

#[tokio::test]
async fn new_settings_get_the_last_plan() {
    let bench = Bench::new();
    let publisher = bench.start(&(policy("bird", "policy", "") + &policy("json", "old", "")));
    publish(&publisher, plan(1)).await;
    // Going live: the file is the same, but the router has never been told.
    publisher
        .reconfigure(&bench.settings(&(policy("frr", "new", "") + &policy("bird", "policy", &counting()))).unwrap());
    publisher.settled().await;
    assert!(bench.holds("router", 1) && bench.holds("new", 1));
    let counts: Vec<_> = publisher.status().iter().map(|status| (status.format, status.published)).collect();
    assert_eq!(counts, [("frr", 1), ("bird", 2)]);
    publish(&publisher, plan(2)).await;
    assert!(bench.holds("old", 1));
}

#[tokio::test]
async fn arguments_reach_the_command_as_they_are() {
    let bench = Bench::new();
    let path = "a b; $(touch oops)";
    let publisher = bench.start(&policy("bird", path, "apply = ['cp', '{path}', '$HOME *']"));
    assert!(publish(&publisher, plan(1)).await.current);
    assert!(bench.holds("$HOME *", 1) && !bench.path("oops").exists());
}

#[tokio::test]
async fn frr_is_given_only_what_it_lacks_and_must_then_show_it() {
    let bench = Bench::new();
    let commands = script("show", "cat running; echo end") + &script("apply", "tee given >> running");
    let publisher = bench.start(&policy("frr", "policy", &(commands + "show_interval = '100ms'\nmin_interval = '0s'")));
    bench.write("running", "");
    assert!(publish(&publisher, plan(1)).await.current);
    let whole = bench.read("running");

    // As after a restart, with nobody publishing.
    bench.write("running", "");
    wait_until(|| publisher.status()[0].published == 2).await;
    assert_eq!(bench.read("running"), whole);

    // This router can add but not remove.
    let error = publish(&publisher, plan(2)).await.error.unwrap();
    assert!(error.starts_with("apply: the router lacks 1 of the changes: no ip prefix-list"), "{error}");
    let given = bench.read("given");
    let prefixes: Vec<_> = given.lines().map(|line| line.rsplit(' ').next().unwrap()).collect();
    assert_eq!(prefixes, [marker(2), marker(1)]);
}

#[tokio::test]
async fn a_background_process_that_keeps_the_output_open_is_neither_awaited_nor_ended() {
    let bench = Bench::new();
    let helper = "for turn in $(seq 600); do [ -e go ] && exec touch survived; sleep 0.1; done &";
    let publisher = bench.start(&policy("bird", "policy", &script("apply", helper)));
    assert!(publish(&publisher, plan(1)).await.current);
    bench.write("go", "");
    wait_until(|| bench.path("survived").exists()).await;
}
