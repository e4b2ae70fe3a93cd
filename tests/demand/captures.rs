//! `inspect` on captures, and the decoders against tshark and `sflow-parser` on real routers' exports.

use std::fs::{self, File};
use std::path::PathBuf;
use std::time::Instant;

use evenkeel::internals::demand::{Decoder, Protocol, each_datagram, encode};
use serde_json::{Value, json};
use sflow_parser::models::{FlowData, SampleData};

use crate::support::{flow, inspect, inspect_bytes};
use crate::wire::*;

/// The IPv4 packets of one UDP datagram, in fragments of `size` bytes.
fn packets(payload: &[u8], size: usize) -> Vec<Vec<u8>> {
    let udp = [&shorts(&[4739, 2055, 8 + payload.len() as u16, 0]), payload].concat();
    let packet = |(position, piece): (usize, &[u8])| {
        let more = if (position + 1) * size < udp.len() { 0x2000 } else { 0 };
        let header = shorts(&[0x4500, 20 + piece.len() as u16, 1, more | (position * size / 8) as u16, 0x4011, 0]);
        [&header, &words(&[0xc000_0201, 0xc000_0202]), piece].concat()
    };
    udp.chunks(size).enumerate().map(packet).collect()
}

fn pcap(link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let records =
        frames.iter().flat_map(|frame| [&words(&[0, 0, frame.len() as u32, frame.len() as u32]), &frame[..]].concat());
    words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, link_type]).into_iter().chain(records).collect()
}

fn pcapng(link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind, body: Vec<u8>| {
        [words(&[kind, 12 + body.len() as u32]), body.clone(), words(&[12 + body.len() as u32])].concat()
    };
    let head = [
        block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX])),
        block(1, words(&[link_type << 16, 0])),
    ];
    let packets = frames.iter().map(|frame| block(6, [words(&[0, 0, 0, frame.len() as u32]), opaque(frame)].concat()));
    head.into_iter().chain(packets).flatten().collect()
}

fn exports() -> Vec<Vec<u8>> {
    let ipfix = encode::ipfix(&[flow("10.1.0.1", 8e3, 1); 20], 256);
    [packets(&ipfix[0], 200), packets(&netflow5(0), 1480), packets(b"other traffic", 1480)].concat()
}

#[test]
fn every_container_and_link_type_reads_alike() {
    let sll = [vec![0, 0, 0, 1, 0, 6], vec![0; 8], vec![8, 0]].concat();
    let sll2 = [vec![8, 0], vec![0; 18]].concat();
    let links = [(1, frame(&[0x8100, 7, 0x0800], &[])), (101, vec![]), (0, vec![2, 0, 0, 0]), (113, sll), (276, sll2)];
    for (link_type, header) in links {
        let frames: Vec<_> = exports().iter().map(|packet| [&header[..], packet].concat()).collect();
        for file in [pcap(link_type, &frames), pcapng(link_type, &frames)] {
            let (report, _) = inspect_bytes(&file, &[]).unwrap();
            let counts = ["kind", "records", "bytes", "scaled_bytes", "unknown_rate_records"].map(|key| &report[key]);
            assert_eq!(json!(counts), json!(["flows", 21, 21_000, 5_120_000, 1]), "{link_type}");
        }
    }
}

#[test]
fn a_capture_that_is_cut_or_holds_no_flows_is_refused() {
    let (old, new) = (pcap(101, &exports()), pcapng(101, &exports()));
    for (file, complaint) in [
        (&old[..old.len() - 3], "cut short after packet 4"),
        (&new[..new.len() - 3], "cut short after packet 4"),
        (&old[..10], "cut short"),
        (&pcap(101, &packets(b"other traffic", 1480)), "none of the capture's 1 packets"),
        (&pcap(105, &exports()), "link type 105"),
    ] {
        let error = inspect_bytes(file, &[]).unwrap_err();
        assert!(error.contains("input: ") && error.contains(complaint), "{error}");
    }
}

fn corpus() -> PathBuf {
    std::env::var_os("EVENKEEL_CORPUS").expect("set EVENKEEL_CORPUS to the corpus's folder").into()
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn inspect_agrees_with_tshark() {
    let expected: Value = serde_json::from_slice(&fs::read(corpus().join("expected.json")).unwrap()).unwrap();
    let captures: Vec<_> = expected.as_object().unwrap().iter().filter(|(name, _)| name.starts_with("flow/")).collect();
    assert!(captures.len() >= 32);
    for (name, tshark) in captures {
        let (report, _) = inspect(&corpus().join(name), &[]).unwrap();
        let expected = match name.as_str() {
            // tshark goes by the port, and so passes over five NetFlow v5 datagrams sent to sFlow's. Given
            // `-d udp.port==6343,cflow`, it reads these figures from them too.
            "flow/sflow-counters.pcap" => json!([7, 1953]),
            // tshark gives up after the first record. The `netflow_parser` crate reads these figures too.
            "flow/nfv9-h3c.pcap" => json!([16, 8_729_687]),
            _ => json!([tshark["flow_records"], tshark["bytes"]]),
        };
        assert_eq!(json!([report["records"], report["bytes"]]), expected, "{name}");
        assert_eq!(report["errors"]["no_template"], tshark["sets_without_template"], "{name}");
        let scaled = match name.as_str() {
            "flow/ipfix-cisco-sampling-option.pcap" => &json!(10_632 * 256),
            "flow/nfv5-juniper-mx80.pcap" => &json!(3989 * 1000),
            "flow/nfv5-mikrotik.pcap" | "flow/nfv9-cisco.pcap" => &json!(0),
            _ => &tshark["bytes_times_rate"],
        };
        assert!(scaled.is_null() || report["scaled_bytes"] == *scaled, "{name}");
    }
}

/// Compares each flow sample's rate, length and destination with what the crates read, and counts the samples.
fn compare_sflow(datagram: &[u8]) -> usize {
    let theirs = sflow_parser::parse_datagram(datagram).unwrap().samples.into_iter().filter_map(|sample| {
        let (rate, records) = match sample.sample_data {
            SampleData::FlowSample(sample) => (sample.sampling_rate, sample.flow_records),
            SampleData::FlowSampleExpanded(sample) => (sample.sampling_rate, sample.flow_records),
            _ => return None,
        };
        records.into_iter().find_map(|record| {
            let FlowData::SampledHeader(header) = record.flow_data else { return None };
            let destination = match etherparse::LaxSlicedPacket::from_ethernet(&header.header).unwrap().net {
                Some(etherparse::LaxNetSlice::Ipv4(ip)) => Some(ip.header().destination_addr().into()),
                Some(etherparse::LaxNetSlice::Ipv6(ip)) => Some(ip.header().destination_addr().into()),
                _ => None,
            };
            Some((Some(f64::from(rate)), u64::from(header.frame_length), destination))
        })
    });
    let ours = Decoder::default().decode(datagram, 0, Instant::now()).records;
    let ours: Vec<_> = ours.iter().map(|record| (record.sampling_rate, record.bytes, record.destination)).collect();
    assert_eq!(ours, theirs.collect::<Vec<_>>());
    ours.len()
}

#[test]
fn sflow_agrees_with_the_crate() {
    let datagrams = encode::sflow(&[flow("10.1.0.1", 8e3, 1), flow("2001:db8::1", 512.0, 1)], 4096);
    assert_eq!(compare_sflow(&datagrams[0]), 2);
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn real_sflow_agrees_with_the_crate() {
    let mut samples = 0;
    for name in ["flow/sflow-cistern", "flow/sflow-expanded", "flow/sflow-v6-agent", "lab/pmacct-sflow"] {
        let visit = |_, datagram: &[u8]| {
            assert_eq!(Protocol::of(datagram), Some(Protocol::Sflow));
            samples += compare_sflow(datagram);
            Ok(())
        };
        each_datagram(File::open(corpus().join(format!("{name}.pcap"))).unwrap(), visit).unwrap();
    }
    assert_eq!(samples, 175);
}
