//! From datagrams to flow records: sFlow v5, NetFlow v5 and v9, and IPFIX. Nothing here knows of sockets.
//!
//! The NetFlow and IPFIX crates drop or refuse real routers' exports and apply no sampling rates, so these decoders
//! are our own. They read only the fields that demand needs.

mod elements;
mod loss;
mod netflow5;
mod packet;
mod record;
mod sampling;
mod sets;
mod sflow;
mod sflow_counters;
mod template;
mod templates;

use std::net::IpAddr;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use loss::LossMeter;
pub use record::{DatagramFault, DecodedDatagram, Fate, FlowRecord};
use sampling::{Samplers, SavedRate};
pub use sflow_counters::PortSample;
use templates::{SavedTemplate, Templates};

/// The protocol of a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    Sflow,
    Netflow5,
    Netflow9,
    Ipfix,
}

impl Protocol {
    pub fn of(datagram: &[u8]) -> Option<Protocol> {
        match datagram {
            [0, 0, 0, 5, ..] => Some(Protocol::Sflow),
            [0, 5, ..] => Some(Protocol::Netflow5),
            [0, 9, ..] => Some(Protocol::Netflow9),
            [0, 10, ..] => Some(Protocol::Ipfix),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        ["sFlow v5", "NetFlow v5", "NetFlow v9", "IPFIX"][self as usize]
    }
}

/// The address by which an sFlow datagram names its sender.
pub fn agent_address(datagram: &[u8]) -> Option<IpAddr> {
    Protocol::of(datagram).filter(|&protocol| protocol == Protocol::Sflow).and_then(|_| sflow::agent(datagram))
}

/// Decodes one exporter's datagrams, and keeps the templates and sampling rates that it has announced.
#[derive(Default)]
pub struct Decoder {
    templates: Templates,
    samplers: Samplers,
    loss: LossMeter,
    /// In seconds, as its options state it.
    active_timeout: Option<u32>,
}

/// What a [`Decoder`] has learnt, for storing.
#[derive(Serialize, Deserialize)]
pub struct Learnt {
    templates: Vec<SavedTemplate>,
    sampling_rates: Vec<SavedRate>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    active_timeout: Option<u32>,
}

impl Decoder {
    /// Decodes a datagram from this source port. Sound records before a fault are kept.
    pub fn decode(&mut self, datagram: &[u8], port: u16, now: Instant) -> DecodedDatagram {
        let mut decoded = DecodedDatagram { records: Vec::with_capacity(32), ..DecodedDatagram::default() };
        let result = match Protocol::of(datagram) {
            None => Err(DatagramFault::UnknownProtocol),
            Some(Protocol::Sflow) => sflow::decode(datagram, &mut self.loss, &mut decoded),
            Some(Protocol::Netflow5) => netflow5::decode(datagram, port, &mut self.loss, &mut decoded.records),
            Some(protocol) => sets::decode(self, protocol, datagram, port, now, &mut decoded),
        };
        decoded.faults.extend(result.err());
        decoded
    }

    /// The samples that the exporter has lately taken for each one that arrived; at least 1.
    pub fn loss_factor(&self) -> f64 {
        self.loss.factor()
    }

    /// The longest that the exporter lets a flow run before it reports it, if it has said.
    pub fn active_timeout(&self) -> Option<Duration> {
        self.active_timeout.map(|seconds| Duration::from_secs(seconds.into()))
    }

    pub fn learnt(&self) -> Learnt {
        Learnt {
            templates: self.templates.saved(),
            sampling_rates: self.samplers.saved(),
            active_timeout: self.active_timeout,
        }
    }

    pub fn restored(learnt: Learnt, now: Instant) -> Decoder {
        Decoder {
            templates: Templates::restored(learnt.templates),
            samplers: Samplers::restored(learnt.sampling_rates, now),
            loss: LossMeter::default(),
            active_timeout: learnt.active_timeout,
        }
    }
}
