//! When the publisher acts, and when it does not.

use std::fs;

use crate::bench::{Bench, marker, plan, policy, publication, publish, script, wait_until};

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

#[tokio::test(flavor = "multi_thread")]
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

#[tokio::test(flavor = "multi_thread")]
async fn an_urgent_plan_does_not_wait() {
    let bench = Bench::new();
    let publisher = bench.start(&policy("bird", "policy", &(counting() + "min_interval = '1h'")));
    publish(&publisher, plan(1)).await;
    publisher.publish(plan(2), false);
    // The next cycle must not take the urgency away.
    publisher.publish(plan(3), true);
    publisher.publish(plan(3), false);
    wait_until(|| publisher.status()[0].current);
    assert!(bench.holds("router", 3));
}

#[tokio::test]
async fn new_settings_get_the_last_plan() {
    let bench = Bench::new();
    let publisher = bench.start(&(policy("bird", "policy", "") + &policy("json", "old", "")));
    publish(&publisher, plan(1)).await;
    // Going live: the file is the same, but the router has never been told.
    publisher.reconfigure(
        &bench.settings(&(policy("frr", "new", "") + &policy("bird", "policy", &counting()))).unwrap(),
        None,
    );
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

#[tokio::test(flavor = "multi_thread")]
async fn frr_is_given_only_what_it_lacks_and_must_then_show_it() {
    let bench = Bench::new();
    let commands = script("show", "cat running; echo end") + &script("apply", "tee given >> running");
    let publisher = bench.start(&policy("frr", "policy", &(commands + "show_interval = '100ms'\nmin_interval = '0s'")));
    bench.write("running", "");
    assert!(publish(&publisher, plan(1)).await.current);
    let whole = bench.read("running");

    // As after a restart, with nobody publishing.
    bench.write("running", "");
    wait_until(|| publisher.status()[0].published == 2);
    assert_eq!(bench.read("running"), whole);

    // This router can add but not remove.
    let error = publish(&publisher, plan(2)).await.error.unwrap();
    assert!(error.starts_with("apply: the router lacks 1 of the changes: no ip prefix-list"), "{error}");
    let given = bench.read("given");
    let prefixes: Vec<_> = given.lines().map(|line| line.rsplit(' ').next().unwrap()).collect();
    assert_eq!(prefixes, [marker(2), marker(1)]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_background_process_that_keeps_the_output_open_is_neither_awaited_nor_ended() {
    let bench = Bench::new();
    let helper = "for turn in $(seq 600); do [ -e go ] && exec touch survived; sleep 0.1; done &";
    let publisher = bench.start(&policy("bird", "policy", &script("apply", helper)));
    assert!(publish(&publisher, plan(1)).await.current);
    bench.write("go", "");
    wait_until(|| bench.path("survived").exists());
}

#[tokio::test]
async fn new_link_names_and_their_rankings_arrive_together() {
    let bench = Bench::new();
    let policies = policy("bird", "policy", &script("apply", "grep -c 100.64.1.0 >> counts"));
    let publisher = bench.start(&policies);
    publish(&publisher, plan(1)).await;
    let mut settings = bench.settings(&policies).unwrap();
    settings.links[0].name = "renamed".into();
    publisher.reconfigure(&settings, Some(publication(&[(&marker(1), &["renamed"])])));
    publisher.settled().await;
    assert_eq!(bench.read("counts"), "1\n1\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn one_routers_commands_run_again_when_asked_and_until_they_succeed() {
    let bench = Bench::new();
    let entry = |router: &str| {
        let apply = script("apply", &format!("[ ! -e broken ] && echo >> {router}.applies"));
        policy("bird", router, &format!("router = '{router}'\n{apply}"))
    };
    let publisher = bench.start(&(entry("edge1") + &entry("edge2") + &policy("json", "plan.json", "")));
    publish(&publisher, plan(1)).await;
    let applies = || ["edge1.applies", "edge2.applies"].map(|name| bench.read(name).len());
    for (router, expected) in [(Some("edge2"), [1, 2]), (None, [2, 3])] {
        publisher.reapply(router);
        publisher.settled().await;
        assert_eq!(applies(), expected);
    }
    bench.write("broken", "");
    publisher.reapply(Some("edge1"));
    publisher.settled().await;
    assert!(!publisher.status()[0].current);
    fs::remove_file(bench.path("broken")).unwrap();
    wait_until(|| publisher.status()[0].current);
    assert_eq!(applies(), [3, 3]);
    assert_eq!(publisher.status().iter().map(|status| status.applies).collect::<Vec<_>>(), [true, true, false]);
}

#[tokio::test]
async fn a_target_tells_which_rankings_it_holds() {
    let bench = Bench::new();
    let publisher = bench.start(&policy("bird", "policy", &script("check", "! grep -q 100.64.2.0")));
    assert_eq!(publisher.status()[0].holds, None);
    for (number, held) in [(1, 1), (2, 1), (3, 3)] {
        assert_eq!(publish(&publisher, plan(number)).await.holds, Some(plan(held).rankings));
    }
}
