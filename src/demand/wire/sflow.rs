//! sFlow v5 flow samples.
//!
//! `sflow-parser` reads these rightly, and the tests compare with it. But it copies each sample several times, which
//! takes over half of a record's budget in `cargo bench --bench flows`, and one bad counter loses it the datagram.

use std::net::IpAddr;

use super::loss::{LossMeter, SampleCounts};
use super::record::{DatagramFault, DecodedDatagram, Fate, FlowRecord};
use super::{Protocol, packet, sflow_counters};
use crate::wire::Cursor;

const FLOW_SAMPLE: u32 = 1;
const COUNTER_SAMPLE: u32 = 2;
const EXPANDED_FLOW_SAMPLE: u32 = 3;
const EXPANDED_COUNTER_SAMPLE: u32 = 4;

const RAW_HEADER: u32 = 1;
const ETHERNET_DATA: u32 = 2;
const IPV4_DATA: u32 = 3;
const IPV6_DATA: u32 = 4;

/// The interface index of the device itself.
const DEVICE: u32 = 0x3fff_ffff;

pub(super) fn agent(datagram: &[u8]) -> Option<IpAddr> {
    read_agent(&mut Cursor(datagram)).ok().flatten()
}

fn read_agent(rest: &mut Cursor) -> Result<Option<IpAddr>, DatagramFault> {
    let address = match rest.take(4).and_then(|_version| rest.u32()).ok_or(DatagramFault::Cut)? {
        0 => return Ok(None),
        1 => rest.array::<4>().map(IpAddr::from),
        2 => rest.array::<16>().map(IpAddr::from),
        _ => return Err(DatagramFault::Malformed),
    };
    address.map(|address| Some(address.to_canonical())).ok_or(DatagramFault::Cut)
}

pub(super) fn decode(
    datagram: &[u8],
    loss: &mut LossMeter,
    decoded: &mut DecodedDatagram,
) -> Result<(), DatagramFault> {
    let mut rest = Cursor(datagram);
    read_agent(&mut rest)?;
    let [sub_agent, sequence, _uptime, samples] = words(&mut rest).ok_or(DatagramFault::Cut)?;
    loss.note_datagram((Protocol::Sflow, sub_agent, 0), sequence, Some(samples));
    for _ in 0..samples {
        let (format, sample) = tagged(&mut rest).ok_or(DatagramFault::Cut)?;
        if matches!(format, FLOW_SAMPLE | EXPANDED_FLOW_SAMPLE) {
            let (record, source, counts) =
                flow_sample(sample, format == EXPANDED_FLOW_SAMPLE).ok_or(DatagramFault::Malformed)?;
            loss.note_sample(sub_agent, source, &counts);
            decoded.records.push(record);
        } else if matches!(format, COUNTER_SAMPLE | EXPANDED_COUNTER_SAMPLE) {
            decoded.ports.extend(sflow_counters::read(sample, format == EXPANDED_COUNTER_SAMPLE));
        }
    }
    Ok(())
}

pub(super) fn words<const N: usize>(rest: &mut Cursor) -> Option<[u32; N]> {
    let (words, _) = rest.take(4 * N)?.as_chunks();
    Some(words.first_chunk::<N>()?.map(u32::from_be_bytes))
}

pub(super) fn tagged<'a>(rest: &mut Cursor<'a>) -> Option<(u32, Cursor<'a>)> {
    Some((rest.u32()?, Cursor(opaque(rest)?)))
}

fn opaque<'a>(rest: &mut Cursor<'a>) -> Option<&'a [u8]> {
    let length = rest.u32()? as usize;
    let bytes = rest.take(length)?;
    // Some agents leave out the last padding.
    rest.take(length.wrapping_neg() % 4);
    Some(bytes)
}

/// The record, the number of its source, and that source's counts.
fn flow_sample(mut rest: Cursor, expanded: bool) -> Option<(FlowRecord, u32, SampleCounts)> {
    // A kind and a value: two words, or one that is split.
    let pair = |rest: &mut Cursor, value_bits: u32| match rest.u32()? {
        kind if expanded => Some((kind, rest.u32()?)),
        word => Some((word >> value_bits, word & ((1 << value_bits) - 1))),
    };
    let sequence = rest.u32()?;
    let source = pair(&mut rest, 24)?;
    let [sampling_rate, pool, drops] = words(&mut rest)?;
    let (input, output) = (pair(&mut rest, 30)?, pair(&mut rest, 30)?);
    let index = |(kind, index)| if kind == 0 && index != DEVICE { index } else { 0 };
    let is_elsewhere = index(source) != 0 && source != input;
    let mut record = FlowRecord {
        sampling_rate: Some(sampling_rate).filter(|&rate| rate > 0).map(f64::from),
        input: index(input),
        output: index(output),
        at_egress: is_elsewhere && source == output,
        at_other_port: is_elsewhere && source != output,
        fate: match output {
            (1, _) => Fate::Discarded,
            (0, DEVICE) | (2, _) => Fate::Local,
            _ => Fate::Forwarded,
        },
        ..FlowRecord::default()
    };
    for _ in 0..rest.u32()? {
        let (format, data) = tagged(&mut rest)?;
        read_flow_data(format, data, &mut record)?;
    }
    Some((record, source.0 << 30 ^ source.1, SampleCounts { sequence, pool, drops, sampling_rate }))
}

fn read_flow_data(format: u32, mut data: Cursor, record: &mut FlowRecord) -> Option<()> {
    let (length, destination) = match format {
        RAW_HEADER => {
            let (protocol, frame_length, _stripped) = (data.u32()?, data.u32()?, data.u32()?);
            let header = opaque(&mut data)?;
            let packet = match protocol {
                1 => packet::from_ethernet(header),
                11 | 12 => packet::from_ip(header),
                13 => packet::from_mpls(header),
                _ => None,
            };
            // The frame's length is what the link carries, so it wins over the other records'.
            record.bytes = 0;
            record.tunnelled = packet.and_then(|packet| packet.tunnelled);
            (frame_length, packet.map(|packet| packet.destination))
        }
        ETHERNET_DATA => (data.u32()?, None),
        IPV4_DATA => (data.u32()?, Some(data.take(8).and_then(|_| data.array::<4>())?.into())),
        IPV6_DATA => (data.u32()?, Some(data.take(20).and_then(|_| data.array::<16>())?.into())),
        _ => return Some(()),
    };
    if record.bytes == 0 {
        record.bytes = length.into();
    }
    record.destination = record.destination.or(destination);
    Some(())
}
