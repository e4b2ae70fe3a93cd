//! One paced replay over loopback, to evenkeel's listener and to `nfacctd`.

use std::fs::{self, File};
use std::net::{SocketAddr, UdpSocket};

use std::path::Path;
use std::process::{Child, Command};
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use evenkeel::internals::demand::encode::{self, Flow};
use evenkeel::internals::model::PrefixIndex;
use rustix::process::{Pid, Signal, kill_process};
use rustix::time::ClockId;

use crate::traffic::SAMPLING_RATE;
use crate::{cpu_seconds, demand};

/// About 100,000 records a second, which both keep up with.
const BURST: usize = 32;
const PAUSE: Duration = Duration::from_millis(10);

pub fn compare(table: &Arc<PrefixIndex>, flows: &[Flow]) {
    let datagrams = encode::ipfix(flows, SAMPLING_RATE);
    println!(
        "\n{} Zipf IPFIX records over loopback; loading the table and writing results are left out\n",
        flows.len()
    );
    println!("{:<30}{:>13}{:>10}{:>8}", "", "CPU seconds", "counted", "ratio");
    let (ours, records) = evenkeel(table, &datagrams);
    let row = |name, seconds: f64, share: f64| {
        println!("{name:<30}{seconds:>13.2}{:>9.1}%{:>8.1}", share * 100.0, seconds / ours)
    };
    row("evenkeel", ours, records as f64 / flows.len() as f64);
    let sent: u64 = flows.iter().map(|flow| flow.bytes).sum();
    let folder = tempfile::tempdir().unwrap();
    let prefixes: String = table.prefixes().iter().map(|prefix| format!("{prefix}\n")).collect();
    fs::write(folder.path().join("table"), prefixes).unwrap();
    for (name, networks) in [
        ("nfacctd, the same table", "nfacctd_net: file\nnetworks_file: table"),
        ("nfacctd, by /24 with no table", "nfacctd_net: mask\nnetworks_mask: 24"),
    ] {
        let (seconds, bytes) = nfacctd(folder.path(), networks, &datagrams);
        row(name, seconds, bytes as f64 / sent as f64);
    }
}

fn send(datagrams: &[Vec<u8>], to: SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for burst in datagrams.chunks(BURST) {
        for datagram in burst {
            socket.send_to(datagram, to).unwrap();
        }
        sleep(PAUSE);
    }
}

/// Waits until `cpu` has stopped rising, and returns it.
fn settled(cpu: impl Fn() -> f64) -> f64 {
    loop {
        let before = cpu();
        sleep(Duration::from_secs(2));
        if cpu() - before < 0.005 {
            return before;
        }
    }
}

/// The CPU seconds of the listener's thread, and the records that it took.
fn evenkeel(table: &Arc<PrefixIndex>, datagrams: &[Vec<u8>]) -> (f64, u64) {
    let demand = demand(table);
    let listener = demand.listen(([127, 0, 0, 1], 0).into()).unwrap();
    let cpu = || cpu_seconds(ClockId::ProcessCPUTime) - cpu_seconds(ClockId::ThreadCPUTime);
    let before = cpu();
    send(datagrams, listener.local_addr());
    (settled(cpu) - before, demand.status(Instant::now()).exporters[0].records)
}

/// The core process of `nfacctd`. Its plugin is its child, and ends with it.
struct Collector(Child);

impl Drop for Collector {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Collector {
    fn cpu_seconds(&self) -> f64 {
        let stats =
            fs::read_dir("/proc").unwrap().filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("stat")).ok());
        let ticks = stats.filter_map(|stat| {
            let (id, rest) = (stat.split_once(' ')?.0.parse().ok()?, stat.rsplit_once(") ")?.1);
            let fields: Vec<u32> = rest.split(' ').map(|field| field.parse().unwrap_or(0)).collect();
            let (parent, user, system) = (fields[1], fields[11], fields[12]);
            [id, parent].contains(&self.0.id()).then_some(user + system)
        });
        // Linux shows every architecture's times in hundredths of a second.
        f64::from(ticks.sum::<u32>()) / 100.0
    }
}

/// The CPU seconds of its core and its print plugin, and the bytes that it printed.
fn nfacctd(folder: &Path, networks: &str, datagrams: &[Vec<u8>]) -> (f64, u64) {
    let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let config = format!(
        "nfacctd_ip: 127.0.0.1\nnfacctd_port: {}\nnfacctd_pipe_size: 33554432\nnfacctd_time_new: true\n{networks}\n\
         plugins: print\naggregate: dst_net, dst_mask\nplugin_pipe_size: 268435456\nplugin_buffer_size: 65536\n\
         print_cache_entries: 500009\nprint_refresh_time: 3600\nprint_output: csv\nprint_output_file: printed.csv\n",
        address.port()
    );
    fs::write(folder.join("nfacctd.conf"), config).unwrap();
    let mut command = Command::new("nfacctd");
    command.args(["-f", "nfacctd.conf"]).current_dir(folder).stderr(File::create(folder.join("log")).unwrap());
    let mut collector = Collector(command.spawn().expect("the comparison needs pmacct's nfacctd"));
    let before = settled(|| collector.cpu_seconds());
    send(datagrams, address);
    let seconds = settled(|| collector.cpu_seconds()) - before;
    kill_process(Pid::from_child(&collector.0), Signal::INT).unwrap();
    collector.0.wait().unwrap();
    let printed = fs::read_to_string(folder.join("printed.csv"));
    let printed = printed.unwrap_or_else(|_| panic!("{}", fs::read_to_string(folder.join("log")).unwrap()));
    fs::remove_file(folder.join("printed.csv")).unwrap();
    (seconds, printed.lines().filter_map(|row| row.rsplit(',').next()?.parse::<u64>().ok()).sum())
}
