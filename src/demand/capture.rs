//! The flow exports in a pcap or pcapng file.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use etherparse::defrag::IpDefragPool;
use etherparse::{EtherType, IpNumber, NetSlice, SlicedPacket, TransportSlice, UdpSlice};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapBlockOwned, PcapError};
use serde::Serialize;

use super::wire::{DecodedDatagram, Decoder, Fate, Protocol};
use crate::foreign;

/// Above the largest snap length that capture tools use.
const MAX_BLOCK_BYTES: usize = 4 << 20;
const MAX_EXPORTERS: usize = 1024;
/// A fragment waits this many packets for the rest of its datagram.
const FRAGMENT_PATIENCE: u64 = 1024;

/// Why a capture was refused.
#[derive(Debug, thiserror::Error)]
pub enum CaptureError {
    #[error("the capture is cut short after packet {0}")]
    Cut(u64),
    #[error("the capture is corrupt or unreadable after packet {0}")]
    Corrupt(u64),
    #[error("link type {0} is not supported; capture on an Ethernet interface, on loopback or on `any`")]
    LinkType(i32),
    #[error("the capture has more than the limit of {MAX_EXPORTERS} exporters")]
    TooManyExporters,
    #[error("none of the capture's {0} packets is an sFlow v5, NetFlow v5 or v9, or IPFIX datagram")]
    NoFlows(u64),
    #[error(
        "it holds BMP over TCP, not flows; extract the stream with `tshark -r FILE -Y tcp.payload -T fields -e \
         tcp.payload | xxd -r -p > router.bmp`, and inspect that"
    )]
    Bmp,
}

/// Counts of flow records.
#[derive(Clone, Debug, Default, Serialize)]
pub struct RecordCounts {
    pub datagrams: u64,
    pub records: u64,
    /// As exported.
    pub bytes: u64,
    /// Times the sampling rate, over the records that have one.
    pub scaled_bytes: u64,
    pub unknown_rate_records: u64,
    pub unknown_rate_bytes: u64,
    /// As exported, of records that count both directions.
    pub reverse_bytes: u64,
    /// Records with no output interface.
    pub unknown_output_records: u64,
    /// Datagrams and sets that were not read, by cause.
    pub errors: BTreeMap<&'static str, u64>,
}

/// What one address exported.
#[derive(Clone, Debug, Default, Serialize)]
pub struct CapturedExporter {
    pub protocols: BTreeSet<Protocol>,
    /// The first few, rounded.
    pub sampling_rates: BTreeSet<u64>,
    /// The first few.
    pub output_interfaces: BTreeSet<u32>,
    #[serde(flatten)]
    pub tally: RecordCounts,
}

/// What a capture holds.
#[derive(Debug, Default, Serialize)]
pub struct FlowCapture {
    #[serde(flatten)]
    pub total: RecordCounts,
    pub exporters: BTreeMap<IpAddr, CapturedExporter>,
}

impl FlowCapture {
    pub fn read(input: impl Read + Send) -> Result<FlowCapture, CaptureError> {
        const MAX_LISTED: usize = 64;
        let mut capture = FlowCapture::default();
        let mut decoders: BTreeMap<IpAddr, Decoder> = BTreeMap::new();
        let now = Instant::now();
        let mut holds_bmp = false;
        let visit = |source: SocketAddr, datagram: &[u8]| {
            // A capture may hold other traffic too.
            let Some(protocol) = Protocol::of(datagram) else { return Ok(()) };
            let decoded = decoders.entry(source.ip()).or_default().decode(datagram, source.port(), now);
            let exporter = capture.exporters.entry(source.ip()).or_default();
            exporter.protocols.insert(protocol);
            for record in &decoded.records {
                let rate = record.sampling_rate.filter(|_| exporter.sampling_rates.len() < MAX_LISTED);
                exporter.sampling_rates.extend(rate.map(|rate| rate.round() as u64));
                let output = Some(record.output).filter(|_| exporter.output_interfaces.len() < MAX_LISTED);
                exporter.output_interfaces.extend(output.filter(|&index| index != 0));
            }
            exporter.tally.add(&decoded);
            capture.total.add(&decoded);
            if decoders.len() > MAX_EXPORTERS { Err(CaptureError::TooManyExporters) } else { Ok(()) }
        };
        let packets = each_payload(input, visit, |segment| holds_bmp |= foreign::is_bmp(segment))?;
        match (capture.exporters.is_empty(), holds_bmp) {
            (false, _) => Ok(capture),
            (true, true) => Err(CaptureError::Bmp),
            (true, false) => Err(CaptureError::NoFlows(packets)),
        }
    }
}

impl RecordCounts {
    fn add(&mut self, decoded: &DecodedDatagram) {
        self.datagrams += 1;
        self.records += decoded.records.len() as u64;
        for record in &decoded.records {
            self.unknown_output_records += u64::from(record.output == 0 && record.fate == Fate::Forwarded);
            self.bytes = self.bytes.saturating_add(record.bytes);
            if let Some(rate) = record.sampling_rate {
                self.scaled_bytes = self.scaled_bytes.saturating_add((record.bytes as f64 * rate).round() as u64);
            } else {
                self.unknown_rate_records += 1;
                self.unknown_rate_bytes = self.unknown_rate_bytes.saturating_add(record.bytes);
            }
        }
        self.reverse_bytes =
            decoded.replies.iter().fold(self.reverse_bytes, |sum, reply| sum.saturating_add(reply.bytes));
        decoded.faults.iter().for_each(|fault| *self.errors.entry(fault.name()).or_default() += 1);
    }
}

/// Calls `visit` with the source and payload of each UDP datagram, and returns the number of packets.
#[cfg(feature = "internals")]
pub fn each_datagram(
    input: impl Read + Send,
    visit: impl FnMut(SocketAddr, &[u8]) -> Result<(), CaptureError>,
) -> Result<u64, CaptureError> {
    each_payload(input, visit, |_| {})
}

fn each_payload(
    input: impl Read + Send,
    mut visit: impl FnMut(SocketAddr, &[u8]) -> Result<(), CaptureError>,
    mut visit_tcp: impl FnMut(&[u8]),
) -> Result<u64, CaptureError> {
    let failed = |error: PcapError<&[u8]>, packets| match error {
        PcapError::Eof | PcapError::UnexpectedEof | PcapError::Incomplete(_) => CaptureError::Cut(packets),
        _ => CaptureError::Corrupt(packets),
    };
    let mut reader = pcap_parser::create_reader(MAX_BLOCK_BYTES, input).map_err(|error| failed(error, 0))?;
    let mut link_types = Vec::new();
    let mut fragments = IpDefragPool::new();
    let mut packets = 0;
    loop {
        let has_more = !reader.reader_exhausted();
        let (length, block) = match reader.next() {
            Ok(next) => next,
            Err(PcapError::Eof) => return Ok(packets),
            Err(PcapError::Incomplete(_)) if has_more => {
                reader.refill().map_err(|error| failed(error, packets))?;
                continue;
            }
            Err(error) => return Err(failed(error, packets)),
        };
        if let Some((interface, frame)) = frame_of(&block, &mut link_types) {
            let link_type = *link_types.get(interface).ok_or(CaptureError::Corrupt(packets))?;
            packets += 1;
            if let Some(packet) = slice(link_type, frame)? {
                if let Some(TransportSlice::Tcp(tcp)) = &packet.transport {
                    visit_tcp(tcp.payload());
                }
                visit_udp(&packet, &mut fragments, packets, &mut visit)?;
            }
        }
        reader.consume(length);
    }
}

/// A block's interface and frame, if it is a packet. Other blocks may announce interfaces.
fn frame_of<'a>(block: &'a PcapBlockOwned, link_types: &mut Vec<Linktype>) -> Option<(usize, &'a [u8])> {
    match block {
        PcapBlockOwned::Legacy(packet) => return Some((0, packet.data)),
        PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => return Some((packet.if_id as usize, packet.data)),
        PcapBlockOwned::NG(Block::SimplePacket(packet)) => return Some((0, packet.raw_packet_data())),
        PcapBlockOwned::LegacyHeader(header) => link_types.push(header.network),
        PcapBlockOwned::NG(Block::InterfaceDescription(interface)) => link_types.push(interface.linktype),
        PcapBlockOwned::NG(Block::SectionHeader(_)) => link_types.clear(),
        PcapBlockOwned::NG(_) => {}
    }
    None
}

fn slice(link_type: Linktype, frame: &[u8]) -> Result<Option<SlicedPacket<'_>>, CaptureError> {
    let after = |header: usize| frame.get(header..).unwrap_or_default();
    let typed = |at: usize, header: usize| {
        let ether_type = after(at).first_chunk().map_or(0, |bytes| u16::from_be_bytes(*bytes));
        SlicedPacket::from_ether_type(EtherType(ether_type), after(header))
    };
    let sliced = match link_type {
        Linktype::ETHERNET => typed(12, 14),
        Linktype::LINUX_SLL => typed(14, 16),
        Linktype::LINUX_SLL2 => typed(0, 20),
        Linktype::NULL | Linktype::LOOP => SlicedPacket::from_ip(after(4)),
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => SlicedPacket::from_ip(frame),
        Linktype(other) => return Err(CaptureError::LinkType(other)),
    };
    Ok(sliced.ok())
}

fn visit_udp(
    packet: &SlicedPacket,
    fragments: &mut IpDefragPool<u64>,
    position: u64,
    visit: &mut impl FnMut(SocketAddr, &[u8]) -> Result<(), CaptureError>,
) -> Result<(), CaptureError> {
    let source = match &packet.net {
        Some(NetSlice::Ipv4(ip)) => IpAddr::from(ip.header().source_addr()),
        Some(NetSlice::Ipv6(ip)) => IpAddr::from(ip.header().source_addr()),
        _ => return Ok(()),
    };
    let mut visit = |udp: &UdpSlice| visit(SocketAddr::new(source, udp.source_port()), udp.payload());
    if let Some(TransportSlice::Udp(udp)) = &packet.transport {
        return visit(udp);
    }
    fragments.retain(|&seen| position - seen < FRAGMENT_PATIENCE);
    match fragments.process_sliced_packet(packet, position, ()) {
        Ok(Some(whole)) if whole.ip_number == IpNumber::UDP => {
            UdpSlice::from_slice(&whole.payload).map_or(Ok(()), |udp| visit(&udp))
        }
        _ => Ok(()),
    }
}
