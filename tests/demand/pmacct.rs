//! Timestamped files from pmacct's real print plugin.

use std::fs;
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::json;

use crate::programs::Running;
use crate::support::{from_manual, inspect};
use crate::wire::{frame, ipv4_header, netflow5, words};

const CONFIG: &str = "
pcap_savefile: packets.pcap
pmacctd_net: mask
networks_mask: 24
plugins: print
aggregate: dst_net, dst_mask
print_output: json
print_output_file: printed.json
print_output_file_append: true
print_history: 1m
print_history_roundoff: m
print_markers: true
";

#[test]
#[ignore = "needs pmacct"]
fn periods_are_told_from_the_timestamps_alone() {
    let mut packet = frame(&[0x0800], &ipv4_header());
    packet.resize(1000, 0);
    // One packet a second in the first minute, two in the second and three in the third. pmacct
    // counts the second on the minute to the minute before.
    let seconds = (0..180).flat_map(|second| std::iter::repeat_n(1_700_000_041 + second, 1 + second as usize / 60));
    let packets = seconds.flat_map(|second| [words(&[second, 0, 1000, 1000]), packet.clone()].concat());
    let capture: Vec<u8> = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, 1]).into_iter().chain(packets).collect();
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("packets.pcap"), capture).unwrap();
    fs::write(folder.path().join("pmacctd.conf"), CONFIG).unwrap();
    let pmacctd = Command::new("pmacctd").args(["-f", "pmacctd.conf"]).current_dir(&folder).output().unwrap();
    assert!(pmacctd.status.success(), "{}", String::from_utf8_lossy(&pmacctd.stderr));
    let (report, _) = inspect(&folder.path().join("printed.json"), &[]).unwrap();
    assert_eq!(report["prefixes"], json!({"10.1.0.0/24": 2.0 * 986.0 * 8.0}));
}

#[test]
#[ignore = "needs pmacct"]
fn the_manuals_recipe_gives_the_rate_that_was_sent() {
    let folder = tempfile::tempdir().unwrap();
    let recipe = from_manual("demand.md", "plugins: print").replace("/var/lib/pmacct", folder.path().to_str().unwrap());
    let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let config = folder.path().join("nfacctd.conf");
    fs::write(&config, format!("{recipe}nfacctd_ip: 127.0.0.1\nnfacctd_port: {}\n", address.port())).unwrap();
    // Five minutes at 1 Gbit/s to 10.1.0.0/16, sampled one in 1,000.
    let mut datagram = netflow5(1000);
    datagram[44..48].copy_from_slice(&37_500_000_u32.to_be_bytes());
    datagram[69] = 16;

    let run = |&pause: &u64| {
        let nfacctd = Running::spawn(Command::new("nfacctd").arg("-d").arg("-f").arg(&config));
        nfacctd.wait_output("waiting for NetFlow");
        nfacctd.wait_output("cache entries");
        UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&datagram, address).unwrap();
        nfacctd.wait_output("Received NetFlow");
        std::thread::sleep(std::time::Duration::from_millis(pause));
        nfacctd.signal(rustix::process::Signal::INT);
        nfacctd.wait_output("Exiting");
        nfacctd.output().contains("QN: 1/1")
    };
    // A second run writes to the same file. One that is stopped before its plugin has the record does not count.
    assert_eq!([500, 500, 1000, 2000, 4000, 8000].into_iter().filter(run).take(2).count(), 2);
    // The runs may lie in two periods.
    let files = glob::glob(&format!("{}/egress-*.json", folder.path().display())).unwrap().flatten();
    let rates = files.map(|file| {
        assert_ne!(file.metadata().unwrap().permissions().mode() & 0o004, 0, "another user must be able to read it");
        inspect(&file, &["--interval", "5m"]).unwrap().0["prefixes"]["10.1.0.0/16"].as_f64().unwrap()
    });
    assert_eq!(rates.sum::<f64>(), 2e9);
}
