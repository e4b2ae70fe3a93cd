//! One NetFlow v9 or IPFIX template, reduced to the fields that demand needs, and reading records with it.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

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
    /// IANA information elements with their lengths. Element 0 stands for any vendor's own.
    pub fields: Vec<(u16, u16)>,
}

/// A number that a record may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NumberField {
    Bytes,
    Input,
    Output,
    Direction,
    ForwardingStatus,
    IpVersion,
    Start,
    End,
    Sampler,
    TemplateId,
    Rate,
    Size,
    Population,
    Interval,
    Space,
    /// The bits of an `f64`.
    Probability,
}

/// What a field is read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum FieldRole {
    Number(NumberField),
    Ipv4,
    Ipv6,
    Frame,
    IpHeader,
    MplsStack,
}

/// How a template's start and end count time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Timing {
    Uptime,
    Seconds,
    Milliseconds,
    Ntp,
    MicrosecondsAgo,
    DurationMs,
    DurationUs,
}

/// The elements that can fill each role, best first.
const ELEMENTS: &[(FieldRole, &[u16])] = &[
    // Deltas only: a running total, such as octetTotalCount, would be counted again at each export.
    (FieldRole::Number(NumberField::Bytes), &[1, 23, 352, 312, 231, 224, 190]),
    (FieldRole::Number(NumberField::Input), &[10, 252]),
    (FieldRole::Number(NumberField::Output), &[14, 253]),
    (FieldRole::Number(NumberField::Direction), &[61]),
    (FieldRole::Number(NumberField::ForwardingStatus), &[89]),
    (FieldRole::Number(NumberField::IpVersion), &[60]),
    (FieldRole::Number(NumberField::Sampler), &[302, 48]),
    (FieldRole::Number(NumberField::TemplateId), &[145]),
    (FieldRole::Number(NumberField::Rate), &[34, 50]),
    (FieldRole::Number(NumberField::Size), &[309]),
    (FieldRole::Number(NumberField::Population), &[310]),
    (FieldRole::Number(NumberField::Interval), &[305, 307]),
    (FieldRole::Number(NumberField::Space), &[306, 308]),
    (FieldRole::Number(NumberField::Probability), &[311]),
    (FieldRole::Ipv4, &[12, 45]),
    (FieldRole::Ipv6, &[28, 169]),
    (FieldRole::Frame, &[315, 104]),
    (FieldRole::IpHeader, &[313, 317]),
    (FieldRole::MplsStack, &[316]),
];

/// The elements of a flow's start and end, best first.
const TIMINGS: [(Timing, u16, u16); 8] = [
    (Timing::Milliseconds, 152, 153),
    (Timing::Uptime, 22, 21),
    (Timing::Ntp, 154, 155),
    (Timing::Ntp, 156, 157),
    (Timing::MicrosecondsAgo, 158, 159),
    (Timing::Seconds, 150, 151),
    (Timing::DurationMs, 161, 161),
    (Timing::DurationUs, 162, 162),
];

impl FieldRole {
    fn fits(self, length: u16) -> bool {
        match self {
            FieldRole::Number(NumberField::Probability) => length == 4 || length == 8,
            FieldRole::Number(_) => (1..=8).contains(&length),
            FieldRole::Ipv4 => length == 4,
            FieldRole::Ipv6 => length == 16,
            FieldRole::Frame | FieldRole::IpHeader | FieldRole::MplsStack => length > 0,
        }
    }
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
                Some(FieldRole::Ipv4) => fields.ipv4 = Cursor(bytes).array::<4>().map(IpAddr::from),
                Some(FieldRole::Ipv6) => fields.ipv6 = Cursor(bytes).array::<16>().map(IpAddr::from),
                Some(FieldRole::Frame) => fields.packet = fields.packet.or(packet::from_ethernet(bytes)),
                Some(FieldRole::IpHeader) => fields.packet = fields.packet.or(packet::from_ip(bytes)),
                Some(FieldRole::MplsStack) => fields.packet = fields.packet.or(packet::from_mpls(bytes)),
                None => {}
            }
        }
        Some(fields)
    }

    /// The flow that `fields` describe, with the sampling rate only if they state it themselves.
    pub fn record(&self, fields: &RecordFields) -> FlowRecord {
        let index = |number| u32::try_from(fields.get(number)).unwrap_or(0);
        FlowRecord {
            destination: fields.destination(),
            bytes: match fields.get(NumberField::Bytes) {
                0 => fields.packet.map_or(0, |packet| packet.length.into()),
                bytes => bytes,
            },
            sampling_rate: fields.sampling_rate(),
            duration_ms: self.duration_ms(fields.get(NumberField::Start), fields.get(NumberField::End)),
            input: index(NumberField::Input),
            output: index(NumberField::Output),
            at_egress: fields.get(NumberField::Direction) == 1,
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

impl RecordFields {
    pub fn get(&self, number: NumberField) -> u64 {
        self.numbers[number as usize]
    }

    /// A template may have fields for both families, and zero the one that a flow does not use.
    fn destination(&self) -> Option<IpAddr> {
        let set = |address: Option<IpAddr>| address.filter(|address| !address.is_unspecified());
        let (ipv4, ipv6) = (set(self.ipv4), set(self.ipv6).map(|address| address.to_canonical()));
        let stated = if self.get(NumberField::IpVersion) == 4 { ipv4.or(ipv6) } else { ipv6.or(ipv4) };
        stated.or(self.packet.map(|packet| packet.destination))
    }

    /// One in how many packets is seen, in whichever way the fields state it.
    pub fn sampling_rate(&self) -> Option<f64> {
        let number = |number| self.get(number) as f64;
        let given = |number| self.get(number) != 0;
        let rate = if given(NumberField::Population) {
            number(NumberField::Population) / number(NumberField::Size).max(1.0)
        } else if given(NumberField::Interval) && given(NumberField::Space) {
            1.0 + number(NumberField::Space) / number(NumberField::Interval)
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
