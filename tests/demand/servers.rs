//! The manual's recipes in the real daemon, against real ClickHouse and Prometheus as they work, err, hang and stop.

use std::net::{SocketAddr, TcpListener};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use rustix::process::Signal;

use crate::programs::server::{response, serve};
use crate::programs::site::{FROM_DUMP, POLICIES, Site};
use crate::programs::{Running, succeed};
use crate::support::from_manual;

const QUICKLY: &str = "interval = '200ms'\ntimeout = '5s'\n";

fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

fn unix_now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64()
}

/// A recipe from the manual, pointed at this test's server.
fn recipe(marker: &str, url: &str, more: &str) -> String {
    let line = |line: &str| match line.split_once(" = ") {
        Some(("url", _)) => format!("url = '{url}'\n{QUICKLY}{more}\n"),
        Some(("history", _)) => "history = '1h'\n".to_owned(),
        Some(("secret_file", _)) => "secret_file = 'secret'\n".to_owned(),
        _ => format!("{line}\n"),
    };
    from_manual("queries.md", marker).lines().map(line).collect()
}

#[track_caller]
fn wait_held(daemon: &Running, cause: &str, detail: &str) {
    daemon.wait(detail, || {
        let status: serde_json::Value = serde_json::from_str(&daemon.get("/api/v1/status").1).unwrap();
        (status["hold"]["cause"] == cause && status["hold"]["detail"].as_str()?.contains(detail)).then_some(())
    });
}

fn wait_demand(daemon: &Running, bps: f64) {
    daemon.wait_metric("evenkeel_policy_held", &[], |held| held == 0.0);
    daemon.wait_metric("evenkeel_demand_bps", &[], |demand| (demand / bps - 1.0).abs() < 0.01);
}

/// The server hangs, comes back and stops.
fn disturb(server: Running, daemon: &Running, cause: &str) {
    server.signal(Signal::STOP);
    wait_held(daemon, cause, "no whole answer came in 5s");
    server.signal(Signal::CONT);
    daemon.wait_metric("evenkeel_policy_held", &[], |held| held == 0.0);
    drop(server);
    wait_held(daemon, cause, "Connection refused");
}

const CLICKHOUSE: &str = "<yandex><logger><level>none</level><console>1</console></logger><path>./</path>
<listen_host>127.0.0.1</listen_host><http_port>PORT</http_port><mark_cache_size>100000000</mark_cache_size>
<profiles><default/></profiles><quotas><default/></quotas><users><evenkeel><password>open-sesame</password>
<profile>default</profile><quota>default</quota><networks><ip>127.0.0.1</ip></networks></evenkeel></users></yandex>";

#[test]
#[ignore = "needs clickhouse-server and curl"]
fn demand_and_history_come_from_clickhouse() {
    let (site, address) = (Site::new(FROM_DUMP, POLICIES), free_address());
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("config.xml"), CLICKHOUSE.replace("PORT", &address.port().to_string())).unwrap();
    let server = Running::spawn(Command::new("clickhouse-server").arg("--config-file=config.xml").current_dir(&folder));
    let url = format!("http://{address}");
    let run = |sql: &str| {
        let arguments = ["-sSf", "--noproxy", "*", "-u", "evenkeel:open-sesame", &url, "--data-binary", sql];
        Command::new("curl").args(arguments).output().unwrap().status.success()
    };
    // The columns of Akvorado's table that the recipe uses.
    let create = "CREATE TABLE flows (TimeReceived DateTime, DstNetPrefix String, Bytes UInt64, SamplingRate UInt64, \
                  OutIfBoundary Enum8('undefined' = 0, 'external' = 1, 'internal' = 2)) ENGINE = Memory";
    server.wait("ClickHouse", || run(create).then_some(()));
    // 1 Gbit/s for each, from two hours ago until well after the test.
    for (prefix, boundary) in
        [("10.0.1.0/24", "external"), ("2001:db8:1::/48", "external"), ("10.0.2.0/24", "internal")]
    {
        let rows = format!("SELECT now() + 1800 - number, '{prefix}', 125000, 1000, '{boundary}' FROM system.numbers");
        assert!(run(&format!("INSERT INTO flows {rows} LIMIT 9000")));
    }
    site.write("secret", "open-sesame\n");
    let settings = site.read("evenkeel.toml").replace("files = ['demand.csv']", &recipe("TimeReceived", &url, ""));
    site.write("evenkeel.toml", &settings);
    assert!(succeed(&mut site.command(&["plan"])).starts_with("Demand: 2 Gbit/s"));
    let replayed: serde_json::Value =
        serde_json::from_str(&succeed(&mut site.command(&["replay", "--format", "json"]))).unwrap();
    assert!(replayed["periods"].as_u64() >= Some(12) && replayed["default"]["mean_omega"].as_f64() > Some(0.0));
    let daemon = site.run();
    wait_demand(&daemon, 2e9);
    daemon.wait_metric("evenkeel_history_periods", &[], |periods| periods >= 12.0);
    let policy = site.read("out/bird.conf");

    assert!(run("RENAME TABLE flows TO aside"));
    wait_held(&daemon, "query_failed", "default.flows doesn't exist");
    assert!(run("RENAME TABLE aside TO flows"));
    // The error comes after the status 200 and megabytes of rows.
    let late_error = "sql = \"SELECT '10.0.1.0/24' AS prefix, 5 + throwIf(number = 150000) AS bps FROM system.numbers FORMAT CSVWithNames\"";
    let query = format!("[demand.query]\nurl = '{url}'\nuser = 'evenkeel'\nsecret_file = 'secret'\n{late_error}");
    let (start, end) = (settings.find("[demand.query]").unwrap(), settings.find("[routes]").unwrap());
    site.write("evenkeel.toml", format!("{}{query}\n{}", &settings[..start], &settings[end..]));
    daemon.signal(Signal::HUP);
    wait_held(&daemon, "query_failed", "its answer is refused: the server reports an error: DB::Exception");
    site.write("evenkeel.toml", &settings);
    daemon.signal(Signal::HUP);
    wait_demand(&daemon, 2e9);

    disturb(server, &daemon, "query_failed");
    assert_eq!(site.read("out/bird.conf"), policy);
    assert!(![daemon.output(), daemon.get("/api/v1/status").1].concat().contains("sesame"));
}

/// What snmp_exporter and a flow exporter would say at these times: 2 Gbit/s to one prefix, over a link of this speed.
fn exposition(times: &[f64], stamp: impl Fn(f64) -> String, mbps: u64) -> String {
    let port = "{instance=\"edge1\",ifName=\"ae0\"}";
    let series: [(String, &dyn Fn(f64) -> f64); 5] = [
        ("egress_bytes_total{prefix=\"10.0.1.0/24\"}".to_owned(), &|time| (time - 1.7e9) * 2.5e8),
        (format!("ifHCOutOctets{port}"), &|time| (time - 1.7e9) * 2.5e8),
        (format!("ifHCInOctets{port}"), &|_| 0.0),
        (format!("ifHighSpeed{port}"), &|_| mbps as f64),
        (format!("ifOperStatus{port}"), &|_| 1.0),
    ];
    let mut text = String::new();
    for (name, value) in series {
        // Labels as a scrape would leave them, so that the past and the present are one series.
        let name = name.replace(
            '}',
            if name.contains("instance") { ",job=\"edge\"}" } else { ",job=\"edge\",instance=\"edge1\"}" },
        );
        text.extend(times.iter().map(|&time| format!("{name} {} {}\n", value(time), stamp(time))));
    }
    text
}

#[test]
#[ignore = "needs Prometheus and OpenSSL"]
fn demand_history_and_capacity_come_from_prometheus_over_tls() {
    let (site, address, mbps) = (Site::new(FROM_DUMP, POLICIES), free_address(), Arc::new(AtomicU64::new(40_000)));
    let in_site = |line: &str| {
        let mut command = Command::new(line.split(' ').next().unwrap());
        command.args(line.split(' ').skip(1)).current_dir(site.path(""));
        command
    };
    let past = Vec::from_iter((0..300).rev().map(|step| unix_now().floor() - 1.0 - f64::from(step) * 15.0));
    site.write("past", exposition(&past, |time| time.to_string(), 40_000) + "# EOF\n");
    succeed(&mut in_site("promtool tsdb create-blocks-from openmetrics past data"));
    let speed = Arc::clone(&mbps);
    let in_milliseconds = |time: f64| format!("{:.0}", time * 1e3);
    let exporter =
        serve(move |_| response(200, &exposition(&[unix_now()], in_milliseconds, speed.load(Ordering::Relaxed))));
    let job = format!(
        "{{job_name: edge, honor_labels: true, scrape_interval: 1s, static_configs: [{{targets: ['{exporter}']}}]}}"
    );
    site.write("prometheus.yml", format!("scrape_configs: [{job}]"));
    site.write("web.yml", "tls_server_config: {cert_file: cert.pem, key_file: key.pem}");
    succeed(&mut in_site(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=test \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ));
    let flags = "--config.file=prometheus.yml --web.config.file=web.yml --storage.tsdb.path=data";
    let server = Running::spawn(&mut in_site(&format!("prometheus {flags} --web.listen-address={address}")));

    let (url, trusted) = (format!("https://{address}"), "ca_file = 'cert.pem'");
    let from_file = site.read("evenkeel.toml");
    let from_query = |more| from_file.replace("files = ['demand.csv']", &recipe("promql", &url, more));
    site.write("evenkeel.toml", from_query(""));
    let daemon = site.run();
    wait_held(&daemon, "query_failed", "certificate");
    let reload = |settings: String| {
        site.write("evenkeel.toml", settings);
        daemon.signal(Signal::HUP);
    };
    reload(from_query(trusted).replace("sum by", "sum sum by"));
    wait_held(&daemon, "query_failed", "HTTP 400: the server reports an error");

    // The recipe ends with a link's labels, which go to the site's last link.
    let counters = recipe("[demand.counters]", &url, trusted);
    let (section, link) = counters.split_once("[[links]]").unwrap();
    let labels = link.lines().find(|line| line.starts_with("counters")).unwrap();
    let whole = format!("{}{labels}\n{section}", from_query(trusted).replace("[routes]", "[routes]\nhold_down = '1s'"));
    reload(whole.clone());
    wait_demand(&daemon, 2e9);
    daemon.wait_metric("evenkeel_history_periods", &[], |periods| periods >= 12.0);
    let link = [("link", "d")];
    daemon.wait_metric("evenkeel_link_measured_utilization", &link, |share| (share - 0.05).abs() < 0.001);
    mbps.store(20_000, Ordering::Relaxed);
    daemon.wait_metric("evenkeel_link_capacity_bps", &link, |capacity| capacity == 20e9);
    reload(format!("{whole}up = 'up up{{link}}'\n"));
    wait_held(&daemon, "counters_failed", "`up`: ");
    reload(whole);
    wait_demand(&daemon, 2e9);

    disturb(server, &daemon, "query_failed");
    let metrics = daemon.wait_metric("evenkeel_query_failing", &[("query", "counters")], |failing| failing == 1.0);
    assert_eq!(metrics.get("evenkeel_link_capacity_bps", &link), 20e9, "unknown is not a change");
}
