//! One NetFlow v9 or IPFIX template, reduced to the fields that demand needs, and reading records with it.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::Protocol;
use super::elements::{ELEMENTS, FieldRole, IPV6_DESTINATION, NumberField, SOURCES, TIMINGS, Timing};
use super::packet::{self, SampledPacket};
use super::record::{Fate, FlowRecord, uptime_difference};
use crate::wire::{Cursor, unsigned};

const VARIABLE_LENGTH: u16 = u16::MAX;
/// A longer flow has a wrong start, such as zero.
const LONGEST_FLOW_MS: u64 = 7 * 86_400_000;

/// A template as it was announced.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct TemplateLayout {
    /// Its records describe the exporter, not flows.
    pub options: bool,
    /// IANA information elements with their lengths. Element 0 stands for any vendor's own; see also `REVERSE`.
    pub fields: Vec<(u16, u16)>,
}

/// Passes over `skip` bytes, and then reads one field.
#[derive(Debug)]
struct ReadStep {
    skip: u32,
    length: u16,
    role: Option<FieldRole>,
}

#[derive(Debug)]
pub(super) struct FlowTemplate {
    pub layout: TemplateLayout,
    /// The fewest bytes in a record; at least 1.
    pub shortest: usize,
    steps: Vec<ReadStep>,
    timing: Option<Timing>,
}

/// The fields of one record. A number that is absent is 0.
#[derive(Default)]
pub(super) struct RecordFields {
    numbers: [u64; NumberField::Probability as usize + 1],
    ipv4: Option<IpAddr>,
    ipv6: Option<IpAddr>,
    inner_ipv6: Option<IpAddr>,
    source: Option<IpAddr>,
    packet: Option<SampledPacket>,
}

impl FlowTemplate {
    /// Gives `None` if a record would have no bytes.
    pub fn new(layout: TemplateLayout) -> Option<FlowTemplate> {
        let fields = &layout.fields;
        let find =
            |role: FieldRole, element| fields.iter().position(|&(id, length)| id == element && role.fits(length));
        let mut roles = vec![None; fields.len()];
        for &(role, elements) in ELEMENTS {
            if let Some(position) = elements.iter().find_map(|&element| find(role, element)) {
                roles[position] = Some(role);
            }
        }
        let is_biflow = roles.contains(&Some(FieldRole::Number(NumberField::ReverseBytes)));
        for (role, &(id, length)) in roles.iter_mut().zip(fields).filter(|(role, _)| role.is_none()) {
            let inner = (id == IPV6_DESTINATION).then_some(FieldRole::InnerIpv6);
            let source = (is_biflow && SOURCES.contains(&id)).then_some(FieldRole::Source);
            *role = inner.or(source).filter(|role| role.fits(length));
        }
        let timing = TIMINGS.iter().find_map(|&(timing, start, end)| {
            let (start, end) =
                (find(FieldRole::Number(NumberField::Start), start)?, find(FieldRole::Number(NumberField::End), end)?);
            roles[start] = Some(FieldRole::Number(NumberField::Start));
            roles[end] = Some(FieldRole::Number(NumberField::End));
            Some(timing)
        });
        let (mut steps, mut skip, mut shortest) = (Vec::new(), 0, 0);
        for (&(_, length), role) in fields.iter().zip(roles) {
            shortest += if length == VARIABLE_LENGTH { 1 } else { usize::from(length) };
            if role.is_some() || length == VARIABLE_LENGTH {
                steps.push(ReadStep { skip: std::mem::take(&mut skip), length, role });
            } else {
                skip += u32::from(length);
            }
        }
        steps.push(ReadStep { skip, length: 0, role: None });
        (shortest > 0).then_some(FlowTemplate { layout, shortest, steps, timing })
    }

    /// Reads one record; `None` if it runs past the end.
    pub fn read(&self, rest: &mut Cursor) -> Option<RecordFields> {
        let mut fields = RecordFields::default();
        for step in &self.steps {
            rest.take(step.skip as usize)?;
            let length = match step.length {
                VARIABLE_LENGTH => match rest.u8()? {
                    u8::MAX => rest.u16()?,
                    short => short.into(),
                },
                fixed => fixed,
            };
            let bytes = rest.take(length.into())?;
            match step.role {
                Some(FieldRole::Number(NumberField::Probability)) if length == 4 => {
                    let probability = f64::from(f32::from_bits(unsigned(bytes) as u32));
                    fields.numbers[NumberField::Probability as usize] = probability.to_bits();
                }
                Some(FieldRole::Number(number)) => fields.numbers[number as usize] = unsigned(bytes),
                Some(FieldRole::Ipv4) => fields.ipv4 = address(bytes),
                Some(FieldRole::Ipv6) => fields.ipv6 = address(bytes),
                Some(FieldRole::InnerIpv6) => fields.inner_ipv6 = address(bytes),
                Some(FieldRole::Source) => fields.source = address(bytes).or(fields.source),
                Some(FieldRole::Frame) => fields.packet = fields.packet.or(packet::from_ethernet(bytes)),
                Some(FieldRole::IpHeader) => fields.packet = fields.packet.or(packet::from_ip(bytes)),
                Some(FieldRole::MplsStack) => fields.packet = fields.packet.or(packet::from_mpls(bytes)),
                None => {}
            }
        }
        Some(fields)
    }

    /// The flow that `fields` describe, with the sampling rate only if they state it themselves.
    pub fn record(&self, fields: &RecordFields, protocol: Protocol) -> FlowRecord {
        let index = |number| u32::try_from(fields.get(number)).unwrap_or(0);
        FlowRecord {
            destination: fields.destination(),
            tunnelled: fields.packet.and_then(|packet| packet.tunnelled),
            bytes: match fields.get(NumberField::Bytes) {
                0 => fields.packet.map_or(0, |packet| packet.length.into()),
                bytes => bytes,
            },
            sampling_rate: fields.router_os_rate(protocol).or_else(|| fields.sampling_rate()),
            duration_ms: self.duration_ms(fields.get(NumberField::Start), fields.get(NumberField::End)),
            input: index(NumberField::Input),
            output: index(NumberField::Output),
            at_egress: fields.get(NumberField::Direction) == 1,
            at_other_port: false,
            fate: match fields.get(NumberField::ForwardingStatus) >> 6 & 3 {
                2 => Fate::Discarded,
                3 => Fate::Local,
                _ => Fate::Forwarded,
            },
        }
    }

    fn duration_ms(&self, start: u64, end: u64) -> u32 {
        let elapsed = end.saturating_sub(start);
        let milliseconds = match self.timing {
            None => 0,
            Some(Timing::Uptime) => uptime_difference(start as u32, end as u32).into(),
            Some(Timing::Seconds) => elapsed.saturating_mul(1000),
            Some(Timing::Milliseconds) => elapsed,
            // 32 bits of seconds and 32 of their fraction.
            Some(Timing::Ntp) => ((elapsed >> 16) * 1000) >> 16,
            Some(Timing::MicrosecondsAgo) => start.saturating_sub(end) / 1000,
            Some(Timing::DurationMs) => end,
            Some(Timing::DurationUs) => end / 1000,
        };
        if milliseconds <= LONGEST_FLOW_MS { milliseconds as u32 } else { 0 }
    }
}

/// A template may have fields for both families, and zero the one that a flow does not use.
fn address(bytes: &[u8]) -> Option<IpAddr> {
    let address = match *bytes {
        [a, b, c, d] => IpAddr::from([a, b, c, d]),
        _ => IpAddr::from(Cursor(bytes).array::<16>()?).to_canonical(),
    };
    Some(address).filter(|address| !address.is_unspecified())
}

impl RecordFields {
    pub fn get(&self, number: NumberField) -> u64 {
        self.numbers[number as usize]
    }

    /// With two destinations, the flow is SRv6, and the border router forwards by the inner one.
    fn destination(&self) -> Option<IpAddr> {
        self.inner_ipv6.or(self.ipv4).or(self.ipv6).or(self.packet.map(|packet| packet.destination))
    }

    /// The other direction of `record`, if its bytes are counted too.
    pub fn reply(&self, record: &FlowRecord) -> Option<FlowRecord> {
        let bytes = self.get(NumberField::ReverseBytes);
        let (input, output) = (record.output, record.input);
        (bytes > 0).then_some(FlowRecord {
            destination: self.source,
            bytes,
            input,
            output,
            at_egress: false,
            ..*record
        })
    }

    /// RouterOS 6 states its rate in each v9 record, beside the algorithm, with the bytes in the wrong order.
    fn router_os_rate(&self, protocol: Protocol) -> Option<f64> {
        let stated = u32::try_from(self.get(NumberField::Rate)).ok().filter(|rate| rate % (1 << 16) == 0)?;
        // Nobody samples one packet in 2^24, but 65,536 may be meant.
        let has_its_form = protocol == Protocol::Netflow9 && self.get(NumberField::Algorithm) != 0;
        (stated >= 1 << 24 || has_its_form && stated > 1 << 16).then(|| stated.swap_bytes().into())
    }

    /// One in how many packets is seen, in whichever way the fields state it.
    pub fn sampling_rate(&self) -> Option<f64> {
        let number = |number| self.get(number) as f64;
        let given = |number| self.get(number) != 0;
        let rate = if given(NumberField::Population) {
            number(NumberField::Population) / number(NumberField::Size).max(1.0)
        } else if given(NumberField::Interval) && given(NumberField::Space) {
            1.0 + number(NumberField::Space) / number(NumberField::Interval)
        } else if given(NumberField::FlowSpacing) {
            // ipt_NETFLOW states "one in N" as an interval of 1 and a spacing of N.
            let (interval, spacing) = (number(NumberField::FlowInterval), number(NumberField::FlowSpacing));
            if interval <= 1.0 { spacing } else { 1.0 + spacing / interval }
        } else if given(NumberField::Probability) {
            1.0 / f64::from_bits(self.get(NumberField::Probability))
        } else if given(NumberField::Rate) {
            number(NumberField::Rate)
        } else {
            // Cisco states "one in N" as an interval with no space.
            number(NumberField::Interval)
        };
        Some(rate).filter(|rate| (1.0..=f64::from(u32::MAX)).contains(rate))
    }
}
