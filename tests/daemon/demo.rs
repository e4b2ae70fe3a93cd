//! `evenkeel demo`.

use crate::support::{Running, evenkeel};

#[test]
fn the_demo_closes_the_loop_over_bmp_and_flows_fails_a_link_and_cleans_up() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Running::start(evenkeel().args(["demo", "--listen", "127.0.0.1:0"]).env("TMPDIR", folder.path()));
    demo.wait_output("worst scenarios");
    let output = demo.output();
    let policy = output.lines().find_map(|line| line.strip_prefix("Policy:")).unwrap().trim();
    assert!(std::fs::read_to_string(policy).unwrap().contains("198.18.0.0/24"));
    assert!(output.contains(&format!("{}/metrics", demo.url)));

    // The demo fails links by the clock, and the figures are worse while one is down.
    let metrics = demo.wait("a plan that every router shows, and that is safe where BGP is not", || {
        let metrics = demo.metrics();
        let worst = |policy| metrics.sum("evenkeel_view_omega", &[("view", "worst"), ("policy", policy)]);
        let is_applied = metrics.sum("evenkeel_applied_ratio", &[])? == 3.0;
        (is_applied && worst("robust")? < 1.0 && worst("default")? > 1.0).then_some(metrics)
    });
    assert_eq!(metrics.all("evenkeel_feed_up", &[("kind", "bmp")]), [1.0; 3]);
    assert!(metrics.get("evenkeel_exporter_records_total", &[]) > 0.0);

    demo.wait_metric("evenkeel_link_up", &[], |up| up == 5.0);
    assert!(demo.stop().success());
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
