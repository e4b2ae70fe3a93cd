//! Real packets through the router, exported by a real `pmacctd` as IPFIX, as sFlow and as print-plugin files.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::harness::*;

/// A prefix, an address in it, the upstream that announces it, and the packets a second sent there.
const TRAFFIC: [(&str, &str, usize, u32); 6] = [
    ("198.51.100.0/24", "198.51.100.9", 0, 500),
    ("198.51.100.128/25", "198.51.100.200", 1, 200),
    ("203.0.113.0/24", "203.0.113.9", 1, 350),
    ("192.0.2.0/24", "192.0.2.9", 2, 250),
    ("2001:db8:1::/48", "2001:db8:1::9", 2, 400),
    ("2001:db8:2::/48", "2001:db8:2::9", 3, 300),
];
const PACKET_BYTES: u32 = 1400;
const LINK_BPS: f64 = 100e6;

/// Sends by the clock, so that it catches up after a pause. It ends by itself after ten minutes.
const SENDER: &str = "
import socket, sys, time
size, targets = int(sys.argv[1]), []
for address, rate in zip(sys.argv[2::2], sys.argv[3::2]):
    family, headers = (socket.AF_INET6, 48) if ':' in address else (socket.AF_INET, 28)
    targets.append([socket.socket(family, socket.SOCK_DGRAM), address, bytes(size - headers), int(rate), 0])
start = time.monotonic()
while (elapsed := time.monotonic() - start) < 600:
    for target in targets:
        sender, address, payload, rate, sent = target
        target[4] = int(elapsed * rate)
        for _ in range(target[4] - sent):
            sender.sendto(payload, (address, 9))
    time.sleep(0.02)
";

const PMACCTD: &str = "
pcap_interfaces_map: interfaces.map
pcap_ifindex: map
pmacctd_net: file
networks_file: networks
plugin_buffer_size: 8192
plugin_pipe_size: 33554432
plugins: nfprobe[ipfix], sfprobe[sflow], print[csv], print[json]
aggregate[ipfix]: src_host, dst_host, src_port, dst_port, proto, in_iface, out_iface
nfprobe_receiver: 127.0.0.1:4739
nfprobe_version: 10
nfprobe_timeouts: maxlife=2:expint=1
sfprobe_receiver: 127.0.0.1:6343
sampling_rate[sflow]: 2
aggregate[csv]: dst_net, dst_mask
aggregate[json]: dst_net, dst_mask
print_output[csv]: csv
print_output[json]: json
print_output_file[csv]: printed/%s.csv
print_output_file[json]: printed/%s.json
print_markers: true
print_refresh_time: 5
";

fn sent_bps(packets: u32) -> f64 {
    f64::from(packets * PACKET_BYTES * 8)
}

/// The largest relative error, if every figure is within 5% of what was sent.
fn within_5_percent(figures: impl IntoIterator<Item = (String, Option<f64>, f64)>) -> Result<f64, String> {
    figures.into_iter().try_fold(0.0, |worst: f64, (name, seen, sent)| {
        let error = seen.map(|seen| (seen / sent - 1.0).abs()).filter(|&error| error <= 0.05);
        Ok(worst.max(error.ok_or(format!("{name} has {seen:?}, and {sent} was sent"))?))
    })
}

fn start_pmacctd(lab: &Lab) -> Process {
    let map = (0..LINKS.len()).map(|n| format!("ifindex={} ifname={} direction=out\n", 10 + n, interface(n)));
    fs::write(lab.folder().join("interfaces.map"), map.collect::<String>()).unwrap();
    fs::write(lab.folder().join("networks"), TRAFFIC.map(|(prefix, ..)| format!("{prefix}\n")).concat()).unwrap();
    fs::write(lab.folder().join("pmacctd.conf"), PMACCTD).unwrap();
    fs::create_dir(lab.folder().join("printed")).unwrap();
    lab.router.spawn_tree("pmacctd", &["pmacctd", "-f", "pmacctd.conf"])
}

fn settings(demand: &str) -> String {
    let link = |n: usize| {
        let (name, [v4, v6]) = (LINKS[n], neighbors(n));
        format!(
            "[[links]]\nname = '{name}'\ncapacity = {LINK_BPS}\nneighbors = ['{v4}', '{v6}']\ninterfaces = {}\n",
            10 + n
        )
    };
    let ((address, port), links) = (BMP_ADDRESS, (0..LINKS.len()).map(link).collect::<String>());
    format!(
        "[routes]\nbmp_listen = '{address}:{port}'\n[planner]\ninterval = '1s'\n\
         [demand]\nwindow = '20s'\nwarm_up = '10s'\n{demand}\n{links}"
    )
}

/// Waits until the daemon's demand for each prefix, and its measurement of each link, match what is sent.
fn worst_error_in_daemon(lab: &Lab) -> f64 {
    eventually(|| {
        get(&lab.router, "/readyz")?;
        let metrics = lab.metrics();
        within_5_percent((0..LINKS.len()).map(|link| {
            let sent = TRAFFIC.iter().filter(|traffic| traffic.2 == link).map(|traffic| sent_bps(traffic.3));
            let measured = metrics.sum("evenkeel_link_measured_utilization", &[("link", LINKS[link])]);
            (LINKS[link].to_owned(), measured, sent.sum::<f64>() / LINK_BPS)
        }))?;
        within_5_percent(TRAFFIC.map(|(prefix, address, _, packets)| {
            let answer = get(&lab.router, &format!("/api/v1/explain?address={address}")).ok();
            let answer: Value = answer.map_or(Value::Null, |json| serde_json::from_str(&json).unwrap());
            (prefix.to_owned(), answer["demand_bps"].as_f64(), sent_bps(packets))
        }))
    })
}

/// Waits until the latest whole file of this kind matches what is sent.
fn worst_error_in_files(folder: &Path, extension: &str) -> f64 {
    eventually(|| {
        let pattern = format!("{}/printed/*.{extension}", folder.display());
        let files: Vec<_> = glob::glob(&pattern).unwrap().flatten().collect();
        let file = files.iter().nth_back(1).ok_or("pmacct has printed nothing")?;
        let mut inspect = Command::new(env!("CARGO_BIN_EXE_evenkeel"));
        let output = inspect.args(["inspect", "--format", "json", "--interval", "5s"]).arg(file).output().unwrap();
        let report: Value =
            serde_json::from_slice(&output.stdout).map_err(|_| String::from_utf8_lossy(&output.stderr))?;
        assert_eq!(report["bad_rows"], 0);
        within_5_percent(
            TRAFFIC.map(|(prefix, .., packets)| {
                (prefix.to_owned(), report["prefixes"][prefix].as_f64(), sent_bps(packets))
            }),
        )
    })
}

#[test]
#[ignore = "needs root, FRR, BIRD, pmacct and Python"]
fn demand_from_pmacct_is_within_5_percent_of_what_was_sent() {
    let mut lab = Lab::start(Setup { bmp: true, ..Setup::new(Router::Frr) });
    TRAFFIC.iter().for_each(|&(text, _, upstream, _)| lab.announce(upstream, [Route::to(prefix(text))]));
    lab.wait_for_best(&TRAFFIC.iter().map(|&(text, _, upstream, _)| (prefix(text), upstream)).collect());
    let targets = TRAFFIC.iter().flat_map(|&(_, address, _, packets)| [address.to_owned(), packets.to_string()]);
    let arguments: Vec<String> = [PACKET_BYTES.to_string()].into_iter().chain(targets).collect();
    let words: Vec<&str> = ["python3", "-c", SENDER].into_iter().chain(arguments.iter().map(String::as_str)).collect();
    let _sender = lab.host.spawn("sender", &words);

    // pmacct's IPFIX states no rate when it does not sample.
    let daemon = lab.start_daemon(&settings("flow_listen = '127.0.0.1:4739'\ndefault_sampling_rate = 1"));
    let _pmacctd = start_pmacctd(&lab);
    let ipfix = worst_error_in_daemon(&lab);
    drop(daemon);
    let _daemon = lab
        .start_daemon(&settings("flow_listen = '127.0.0.1:6343'").replace("[routes]", "state_dir = 'sflow'\n[routes]"));
    let sflow = worst_error_in_daemon(&lab);
    let [csv, json] = ["csv", "json"].map(|extension| worst_error_in_files(lab.folder(), extension));
    let [ipfix, sflow, csv, json] = [ipfix, sflow, csv, json].map(|error| error * 100.0);
    println!("worst error of a prefix: IPFIX {ipfix:.1}%, sFlow {sflow:.1}%, CSV {csv:.1}%, JSON {json:.1}%");
}
