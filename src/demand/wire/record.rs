//! A flow record in the same terms for every protocol, and what can be wrong with a datagram.

use std::net::IpAddr;

/// A flow, or one sampled packet.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FlowRecord {
    pub destination: Option<IpAddr>,
    /// The destination inside a plain tunnel over IPv6, which SRv6 with a single segment looks like.
    pub tunnelled: Option<IpAddr>,
    /// As exported, before the sampling rate is applied.
    pub bytes: u64,
    /// One packet in this many was seen.
    pub sampling_rate: Option<f64>,
    /// From its first packet to its last. Only this difference is read, so the exporter's clock need not be right.
    pub duration_ms: u32,
    /// An interface index; 0 is unknown.
    pub input: u32,
    pub output: u32,
    /// It was seen as it left `output`, rather than as it came in.
    pub at_egress: bool,
    /// It was seen on an interface that is neither `input` nor `output`, such as the port under one of them.
    pub at_other_port: bool,
    pub fate: Fate,
}

/// What the router did with the traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fate {
    #[default]
    Forwarded,
    Discarded,
    /// It was for the router itself, or was flooded to several interfaces.
    Local,
}

/// All that one datagram gave.
#[derive(Debug, Default)]
pub struct DecodedDatagram {
    pub records: Vec<FlowRecord>,
    /// The other direction of records that count both (RFC 5103).
    pub replies: Vec<FlowRecord>,
    pub ports: Vec<super::PortSample>,
    pub faults: Vec<DatagramFault>,
    /// It held a template or sampling rate that was new.
    pub learnt: bool,
}

/// Why a datagram, or a part of one, was not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DatagramFault {
    UnknownProtocol,
    Cut,
    Malformed,
    NoTemplate,
    BadTemplate,
    TemplateLimit,
}

impl DatagramFault {
    pub const ALL: [DatagramFault; 6] = [
        DatagramFault::UnknownProtocol,
        DatagramFault::Cut,
        DatagramFault::Malformed,
        DatagramFault::NoTemplate,
        DatagramFault::BadTemplate,
        DatagramFault::TemplateLimit,
    ];

    pub fn name(self) -> &'static str {
        match self {
            DatagramFault::UnknownProtocol => "unknown_protocol",
            DatagramFault::Cut => "cut_datagram",
            DatagramFault::Malformed => "malformed_datagram",
            DatagramFault::NoTemplate => "no_template",
            DatagramFault::BadTemplate => "bad_template",
            DatagramFault::TemplateLimit => "template_limit",
        }
    }

    pub fn explanation(self) -> &'static str {
        match self {
            DatagramFault::UnknownProtocol => "a datagram is not sFlow v5, NetFlow v5 or v9, or IPFIX",
            DatagramFault::Cut => "a datagram is shorter than it says",
            DatagramFault::Malformed => "a datagram's lengths do not add up",
            DatagramFault::NoTemplate => "records came before their template, and are left out",
            DatagramFault::BadTemplate => "a template is cut, empty, or over the limit of 512 fields",
            DatagramFault::TemplateLimit => "there are too many templates or sampling rates, so some are not kept",
        }
    }
}

/// A duration from the two ends of a flow on a clock that wraps. One that runs backwards counts as an instant.
pub(super) fn uptime_difference(first: u32, last: u32) -> u32 {
    last.wrapping_sub(first).cast_signed().max(0).cast_unsigned()
}
