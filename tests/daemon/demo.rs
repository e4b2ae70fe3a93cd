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

    let metrics = demo.wait_metric("evenkeel_applied_ratio", &[], |routers| routers == 3.0);
    let worst = |policy| metrics.get("evenkeel_view_omega", &[("view", "worst"), ("policy", policy)]);
    assert!(worst("robust") < 1.0 && worst("default") > 1.0, "{} {}", worst("robust"), worst("default"));
    assert_eq!(metrics.all("evenkeel_feed_up", &[("kind", "bmp")]), [1.0; 3]);
    assert!(metrics.get("evenkeel_exporter_records_total", &[]) > 0.0);

    demo.wait_metric("evenkeel_link_up", &[], |up| up == 5.0);
    assert!(demo.stop().success());
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
