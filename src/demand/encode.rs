//! Small writers of IPFIX and sFlow, for the demo, the tests and the benchmarks.

use std::net::IpAddr;
use std::time::Duration;

/// Traffic to one address.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub destination: IpAddr,
    /// Before the sampling rate is applied.
    pub bytes: u64,
    pub duration: Duration,
    /// Interface indices.
    pub input: u32,
    pub output: u32,
}

/// As many IPv6 records as fit an Ethernet frame beside the templates.
const FLOWS_PER_MESSAGE: usize = 30;

/// IPFIX datagrams that hold `flows`. The first also holds the templates and the sampling rate.
pub fn ipfix(flows: &[Flow], sampling_rate: u32) -> Vec<Vec<u8>> {
    let template = |id, destination, length| [id, 5, destination, length, 1, 8, 161, 4, 10, 4, 14, 4];
    let mut sets = [
        set(2, &shorts(&[template(256, 12, 4), template(257, 28, 16)].concat())),
        set(3, &shorts(&[258, 2, 1, 149, 4, 34, 4])),
        set(258, &words(&[0, sampling_rate])),
    ]
    .concat();
    let mut messages = Vec::new();
    for flows in flows.chunks(FLOWS_PER_MESSAGE).chain(flows.is_empty().then_some(flows)) {
        for (id, is_ipv4) in [(256, true), (257, false)] {
            let family = flows.iter().filter(|flow| flow.destination.is_ipv4() == is_ipv4);
            let records: Vec<u8> = family.flat_map(ipfix_record).collect();
            sets.extend(if records.is_empty() { records } else { set(id, &records) });
        }
        messages.push([shorts(&[10, 16 + sets.len() as u16]), words(&[0, 0, 0]), std::mem::take(&mut sets)].concat());
    }
    messages
}

fn ipfix_record(flow: &Flow) -> Vec<u8> {
    let rest = words(&[flow.duration.as_millis() as u32, flow.input, flow.output]);
    [octets(flow.destination), flow.bytes.to_be_bytes().to_vec(), rest].concat()
}

/// sFlow datagrams with one sampled frame for each of `flows`, as long as its `bytes`.
#[cfg(feature = "internals")]
pub fn sflow(flows: &[Flow], sampling_rate: u32) -> Vec<Vec<u8>> {
    let tagged = |format, body: Vec<u8>| [words(&[format, body.len() as u32]), body].concat();
    let sample = |flow: &Flow| {
        let ip_header = match flow.destination {
            IpAddr::V4(_) => [&[8, 0, 0x45][..], &[0; 15]].concat(),
            IpAddr::V6(_) => [&[0x86, 0xdd, 0x60][..], &[0; 23]].concat(),
        };
        let mut frame = [vec![2; 12], ip_header, octets(flow.destination)].concat();
        frame.resize(128, 0);
        let header = tagged(1, [words(&[1, flow.bytes as u32, 4, 128]), frame].concat());
        tagged(1, [words(&[0, flow.input, sampling_rate, 0, 0, flow.input, flow.output, 1]), header].concat())
    };
    let datagram = |flows: &[Flow]| {
        let header = words(&[5, 1, 0x7f00_0001, 0, 0, 0, flows.len() as u32]);
        header.into_iter().chain(flows.iter().flat_map(sample)).collect()
    };
    flows.chunks(7).map(datagram).collect()
}

fn set(id: u16, body: &[u8]) -> Vec<u8> {
    [&shorts(&[id, 4 + body.len() as u16]), body].concat()
}

fn shorts(numbers: &[u16]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

fn words(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}
