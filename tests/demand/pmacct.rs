//! Timestamped files from pmacct's real print plugin, which reads a capture of three minutes in a moment.

use std::fs;
use std::process::Command;

use serde_json::json;

use crate::support::inspect;
use crate::wire::{frame, ipv4_header, words};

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
