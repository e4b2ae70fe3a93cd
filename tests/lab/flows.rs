//! Real packets through the router, exported by a real `pmacctd` as IPFIX, as sFlow and as print-plugin files.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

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
const WINDOW: Duration = Duration::from_secs(20);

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

/// Passes sFlow on, and adds the kernel's counters of the links as counter samples. By the word in the file `relay`, it
/// drops every other datagram, and may also wipe out the numbers that would show it. It ends after ten minutes.
const RELAY: &str = "
import socket, struct, sys, time
inlet, outlet, daemon = socket.socket(2, 2), socket.socket(2, 2), ('127.0.0.1', 6343)
inlet.bind(('127.0.0.1', 6344))
inlet.settimeout(0.1)
start, polled, count = time.monotonic(), 0, 0
while (now := time.monotonic()) < start + 600:
    if now > polled + 1:
        polled, mode = now, open('relay').read()
        sent = {line.split(':')[0].strip(): int(line.split(':')[1].split()[8]) for line in open('/proc/net/dev') if ':' in line}
        samples = [struct.pack('>9IQ2IQ24xQ24x', 2, 108, 0, 10 + n, 1, 1, 88, 10 + n, 6, 10**8, 1, 3, 0, sent[name])
                   for n, name in enumerate(sys.argv[1:])]
        outlet.sendto(struct.pack('>7I', 5, 1, 0, 99, 0, 0, len(samples)) + b''.join(samples), daemon)
    try:
        datagram, count = bytearray(inlet.recv(65535)), count + 1
    except TimeoutError:
        continue
    if mode == 'hide':
        datagram[16:20], at = bytes(4), 28
        while at < len(datagram):
            datagram[at + 8:at + 12], datagram[at + 20:at + 28] = bytes(4), bytes(8)
            at += 8 + int.from_bytes(datagram[at + 4:at + 8], 'big')
    if mode == 'pass' or count % 2:
        outlet.sendto(datagram, daemon)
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
sfprobe_receiver: 127.0.0.1:6344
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

/// The mean, over the readings, of the relative error of the worst prefix. Each reading is in the order of [`TRAFFIC`].
fn mean_worst_error(readings: &[[f64; 6]]) -> f64 {
    let worst = |reading: &[f64; 6]| {
        let errors = reading.iter().zip(TRAFFIC).map(|(seen, (.., packets))| (seen / sent_bps(packets) - 1.0).abs());
        errors.fold(0.0, f64::max)
    };
    readings.iter().map(worst).sum::<f64>() / readings.len() as f64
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

fn ask(lab: &Lab, path: &str) -> Value {
    serde_json::from_str(&get(&lab.router, path).unwrap()).unwrap()
}

/// Lets the window fill, and then reads the daemon's demand about once a second for half a window, whatever it says.
fn error_in_daemon(lab: &Lab) -> f64 {
    eventually(|| get(&lab.router, "/readyz"));
    std::thread::sleep(WINDOW);
    let (start, mut readings) = (Instant::now(), Vec::new());
    while start.elapsed() < WINDOW / 2 {
        let demand = |address| ask(lab, &format!("/api/v1/explain?address={address}"))["demand_bps"].as_f64().unwrap();
        readings.push(TRAFFIC.map(|(_, address, ..)| demand(address)));
        std::thread::sleep(Duration::from_secs(1));
    }
    let metrics = lab.metrics();
    for (link, name) in LINKS.into_iter().enumerate() {
        let sent: f64 = TRAFFIC.iter().filter(|traffic| traffic.2 == link).map(|traffic| sent_bps(traffic.3)).sum();
        let measured = metrics.get("evenkeel_link_measured_utilization", &[("link", name)]) * LINK_BPS;
        assert!((measured / sent - 1.0).abs() < 0.25, "{name} has {measured}, and {sent} was sent");
    }
    mean_worst_error(&readings)
}

/// Over every file of this kind but the first and the last, which cover part of a period.
fn error_in_files(folder: &Path, extension: &str) -> f64 {
    let pattern = format!("{}/printed/*.{extension}", folder.display());
    let files: Vec<_> = glob::glob(&pattern).unwrap().flatten().collect();
    let read = |file| {
        let mut inspect = Command::new(env!("CARGO_BIN_EXE_evenkeel"));
        let output = inspect.args(["inspect", "--format", "json", "--interval", "5s"]).arg(file).output().unwrap();
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(report["bad_rows"], 0);
        TRAFFIC.map(|(prefix, ..)| report["prefixes"][prefix].as_f64().unwrap_or(0.0))
    };
    mean_worst_error(&Vec::from_iter(files[1..files.len() - 1].iter().map(read)))
}

#[test]
#[ignore = "needs root, FRR, BIRD, pmacct and Python"]
fn demand_from_pmacct_is_near_what_was_sent_or_is_doubted() {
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
    let ipfix = error_in_daemon(&lab);
    drop(daemon);

    let set_relay = |mode: &str| {
        fs::write(lab.folder().join("relay.new"), mode).unwrap();
        fs::rename(lab.folder().join("relay.new"), lab.folder().join("relay")).unwrap();
    };
    set_relay("pass");
    let interfaces = Vec::from_iter((0..LINKS.len()).map(|link| interface(link).to_string()));
    let _relay = lab.router.spawn(
        "relay",
        &Vec::from_iter(["python3", "-c", RELAY].into_iter().chain(interfaces.iter().map(String::as_str))),
    );
    let _daemon = lab
        .start_daemon(&settings("flow_listen = '127.0.0.1:6343'").replace("[routes]", "state_dir = 'sflow'\n[routes]"));
    let sflow = error_in_daemon(&lab);
    set_relay("drop");
    let halved = error_in_daemon(&lab);

    // With no trace of the loss in the samples, only the counters show it.
    set_relay("hide");
    std::thread::sleep(WINDOW);
    for _ in 0..10 {
        let status = ask(&lab, "/api/v1/status");
        let share =
            status["figures"]["demand_bps"].as_f64().unwrap() / TRAFFIC.map(|one| sent_bps(one.3)).iter().sum::<f64>();
        assert!(status["verdict"]["level"] != "safe" || share > 0.75, "{status:#}");
        std::thread::sleep(Duration::from_millis(500));
    }
    let detail = eventually(|| {
        let hold = ask(&lab, "/api/v1/status")["hold"].take();
        if hold["cause"] == "mismatch" { Ok(hold["detail"].to_string()) } else { Err(hold.to_string()) }
    });

    let [csv, json] = ["csv", "json"].map(|extension| error_in_files(lab.folder(), extension));
    let errors = [("IPFIX", ipfix), ("sFlow", sflow), ("half of sFlow lost", halved), ("CSV", csv), ("JSON", json)];
    errors
        .iter()
        .for_each(|(source, error)| println!("mean error of the worst prefix, {source}: {:.1}%", error * 100.0));
    println!("with the loss hidden: {detail}");
    assert!(errors.iter().all(|&(_, error)| error < 0.15), "{errors:?}");
}
