//! The alerts and the dashboard, against promtool and a real Prometheus.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener};
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::metrics::daemon_with_every_metric;
use crate::support::{Running, evenkeel, fetch, poll, succeed};
use crate::{project_file, project_path};

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn dashboard() -> Value {
    serde_json::from_str(&project_file("etc/grafana-dashboard.json")).unwrap()
}

#[test]
fn every_alert_has_a_runbook_entry_and_a_test() {
    let [rules, runbook, tests] = ["etc/alerts.yml", "docs/alerts.md", "tests/service/alerts.yml"].map(project_file);
    let alerts = BTreeSet::from_iter(rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")));
    assert_eq!(alerts, BTreeSet::from_iter(runbook.lines().filter_map(|line| line.strip_prefix("### "))));
    for alert in alerts {
        assert!(rules.contains(&format!("runbook: docs/alerts.md#{}\n", alert.to_lowercase())), "{alert}");
        assert!(tests.contains(&format!("alertname=\"{alert}\"")), "{alert} never fires in the tests");
    }
}

#[test]
#[ignore = "needs promtool"]
fn each_alert_fires_and_stays_quiet() {
    succeed(Command::new("promtool").args(["check", "rules", "--lint-fatal"]).arg(project_path("etc/alerts.yml")));
    succeed(Command::new("promtool").args(["test", "rules"]).arg(project_path("tests/service/alerts.yml")));
}

#[test]
fn panels_do_not_overlap_and_follow_the_variables() {
    let dashboard = dashboard();
    let variables = Vec::from_iter(items(&dashboard["templating"]["list"]).iter().map(|variable| &variable["name"]));
    assert_eq!(variables, ["datasource", "instance"]);
    let (mut ids, mut cells) = (BTreeSet::new(), BTreeSet::new());
    for panel in items(&dashboard["panels"]) {
        let title = &panel["title"];
        assert!(ids.insert(panel["id"].as_u64().unwrap()), "{title}");
        let [x, y, w, h] = ["x", "y", "w", "h"].map(|key| panel["gridPos"][key].as_u64().unwrap());
        assert!(x + w <= 24 && (x..x + w).all(|x| (y..y + h).all(|y| cells.insert((x, y)))), "{title}");
        assert!(panel["type"] == "row" || panel["datasource"]["uid"] == "${datasource}", "{title}");
        for target in items(&panel["targets"]) {
            let query = target["expr"].as_str().unwrap();
            assert!(selectors(query).all(|selector| selector.contains("instance=\"$instance\"")), "{title}");
        }
    }
}

/// Each use of one of the daemon's metrics in `text`, with its label matchers.
fn selectors(text: &str) -> impl Iterator<Item = &str> {
    text.match_indices("evenkeel_").map(|(start, _)| {
        let rest = &text[start..];
        let name = rest.find(|letter: char| !letter.is_ascii_lowercase() && letter != '_').unwrap_or(rest.len());
        if rest[name..].starts_with('{') { &rest[..=rest.find('}').unwrap()] } else { &rest[..name] }
    })
}

struct Prometheus {
    process: Running,
    address: SocketAddr,
    folder: TempDir,
}

impl Prometheus {
    fn scraping(targets: &[&str]) -> Prometheus {
        let folder = tempfile::tempdir().unwrap();
        let config = json!({
            "global": {"scrape_interval": "2s", "evaluation_interval": "1s"},
            "rule_files": [project_path("etc/alerts.yml")],
            "scrape_configs": [{"job_name": "evenkeel", "static_configs": [{"targets": targets}]}],
        });
        fs::write(folder.path().join("prometheus.yml"), config.to_string()).unwrap();
        // Not 127.0.0.1, where another test could be given the port before Prometheus binds it.
        let address = TcpListener::bind("127.0.90.90:0").unwrap().local_addr().unwrap();
        let mut command = Command::new("prometheus");
        command.current_dir(folder.path()).args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
        Prometheus { process: Running::spawn(command.arg(format!("--web.listen-address={address}"))), address, folder }
    }

    /// `None` while it is starting.
    fn get(&self, path: &str) -> Option<Value> {
        let (status, body) = fetch(&format!("http://{}/api/v1/{path}", self.address)).ok()?;
        assert!(status == 200 || status == 503, "{path}: {body}");
        (status == 200).then(|| serde_json::from_str::<Value>(&body).unwrap()["data"].take())
    }

    /// The series that `query` returns, once there are any.
    fn wait_series(&self, query: &str) -> Vec<Value> {
        let encoded: String = query.bytes().map(|byte| format!("%{byte:02X}")).collect();
        let series = || Some(items(&self.get(&format!("query?query={encoded}"))?["result"]).to_vec());
        poll(|| series().filter(|series| !series.is_empty()))
            .unwrap_or_else(|| panic!("no data for {query}\n{}", self.process.output()))
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn prometheus_has_data_for_every_panel_and_every_rule() {
    let (other, site) = daemon_with_every_metric();
    let demo = Running::start(evenkeel().args(["demo", "--listen", "127.0.0.1:0"]).env("TMPDIR", site.path("")));
    let daemons = [&demo, &other];
    let [demo, other] = daemons.map(|one| one.url.trim_start_matches("http://"));
    let prometheus = Prometheus::scraping(&[demo, other]);

    let scrape = prometheus.folder.path().join("scrape");
    for daemon in daemons {
        fs::write(&scrape, daemon.metrics().0).unwrap();
        succeed(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(&scrape).unwrap()));
    }

    let dashboard = dashboard();
    for target in items(&dashboard["panels"]).iter().flat_map(|panel| items(&panel["targets"])) {
        let query = target["expr"].as_str().unwrap().replace("$instance", demo).replace("$__rate_interval", "1m");
        let series = prometheus.wait_series(&query);
        let legend = target["legendFormat"].as_str().unwrap_or_default();
        for label in legend.split("{{").skip(1).map(|rest| rest.split("}}").next().unwrap()) {
            assert!(series.iter().all(|one| one["metric"][label].is_string()), "{query} has no label {label}");
        }
    }
    let instances = dashboard["templating"]["list"][1]["query"].as_str().unwrap();
    prometheus.wait_series(&format!("count({}) == 2", selectors(instances).next().unwrap()));

    // A query can have data although one branch of it names a metric that does not exist.
    let queries = items(&dashboard["panels"]).iter().flat_map(|panel| items(&panel["targets"]));
    for selector in queries.flat_map(|target| selectors(target["expr"].as_str().unwrap())) {
        prometheus.wait_series(&selector.replace("=\"$instance\"", "!=''"));
    }
    for selector in selectors(&project_file("etc/alerts.yml")) {
        prometheus.wait_series(&selector.replace("=%q", "!=''"));
    }

    // The rules' joins hold on real labels.
    prometheus.wait_series(&format!("evenkeel:link_utilization{{instance='{demo}', link='transit-a'}}"));
    let rules = prometheus.get("rules").unwrap();
    for rule in items(&rules["groups"][0]["rules"]) {
        assert_eq!(rule["health"], "ok", "{rule}");
    }
}
