//! One NetFlow v9 or IPFIX template, reduced to the fields that demand needs, and reading records with it.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::packet::{self, Packet};
use super::record::{Fate, Record, uptime_difference};
use crate::wire::{Cursor, unsigned};

const VARIABLE_LENGTH: u16 = u16::MAX;
/// A longer flow has a wrong start, such as zero.
const LONGEST_FLOW_MS: u64 = 7 * 86_400_000;

/// A template as it was announced.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Layout {
    /// Its records describe the exporter, not flows.
    pub options: bool,
    /// IANA information elements with their lengths. Element 0 stands for any vendor's own.
    pub fields: Vec<(u16, u16)>,
}

/// A number that a record may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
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
enum Role {
    Number(Number),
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
const ELEMENTS: &[(Role, &[u16])] = &[
    // Deltas only: a running total, such as octetTotalCount, would be counted again at each export.
    (Role::Number(Number::Bytes), &[1, 23, 352, 312, 231, 224, 190]),
    (Role::Number(Number::Input), &[10, 252]),
    (Role::Number(Number::Output), &[14, 253]),
    (Role::Number(Number::Direction), &[61]),
    (Role::Number(Number::ForwardingStatus), &[89]),
    (Role::Number(Number::IpVersion), &[60]),
    (Role::Number(Number::Sampler), &[302, 48]),
    (Role::Number(Number::TemplateId), &[145]),
    (Role::Number(Number::Rate), &[34, 50]),
    (Role::Number(Number::Size), &[309]),
    (Role::Number(Number::Population), &[310]),
    (Role::Number(Number::Interval), &[305, 307]),
    (Role::Number(Number::Space), &[306, 308]),
    (Role::Number(Number::Probability), &[311]),
    (Role::Ipv4, &[12, 45]),
    (Role::Ipv6, &[28, 169]),
    (Role::Frame, &[315, 104]),
    (Role::IpHeader, &[313, 317]),
    (Role::MplsStack, &[316]),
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

impl Role {
    fn fits(self, length: u16) -> bool {
        match self {
            Role::Number(Number::Probability) => length == 4 || length == 8,
            Role::Number(_) => (1..=8).contains(&length),
            Role::Ipv4 => length == 4,
            Role::Ipv6 => length == 16,
            Role::Frame | Role::IpHeader | Role::MplsStack => length > 0,
        }
    }
}

/// Passes over `skip` bytes, and then reads one field.
#[derive(Debug)]
struct Step {
    skip: u32,
    length: u16,
    role: Option<Role>,
}

#[derive(Debug)]
pub(super) struct Template {
    pub layout: Layout,
    /// The fewest bytes in a record; at least 1.
    pub shortest: usize,
    steps: Vec<Step>,
    timing: Option<Timing>,
}

/// The fields of one record. A number that is absent is 0.
#[derive(Default)]
pub(super) struct Fields {
    numbers: [u64; Number::Probability as usize + 1],
    ipv4: Option<IpAddr>,
    ipv6: Option<IpAddr>,
    packet: Option<Packet>,
}

impl Template {
    /// Gives `None` if a record would have no bytes.
    pub fn new(layout: Layout) -> Option<Template> {
        let fields = &layout.fields;
        let find = |role: Role, element| fields.iter().position(|&(id, length)| id == element && role.fits(length));
        let mut roles = vec![None; fields.len()];
        for &(role, elements) in ELEMENTS {
            if let Some(position) = elements.iter().find_map(|&element| find(role, element)) {
                roles[position] = Some(role);
            }
        }
        let timing = TIMINGS.iter().find_map(|&(timing, start, end)| {
            let (start, end) = (find(Role::Number(Number::Start), start)?, find(Role::Number(Number::End), end)?);
            roles[start] = Some(Role::Number(Number::Start));
            roles[end] = Some(Role::Number(Number::End));
            Some(timing)
        });
        let (mut steps, mut skip, mut shortest) = (Vec::new(), 0, 0);
        for (&(_, length), role) in fields.iter().zip(roles) {
            shortest += if length == VARIABLE_LENGTH { 1 } else { usize::from(length) };
            if role.is_some() || length == VARIABLE_LENGTH {
                steps.push(Step { skip: std::mem::take(&mut skip), length, role });
            } else {
                skip += u32::from(length);
            }
        }
        steps.push(Step { skip, length: 0, role: None });
        (shortest > 0).then_some(Template { layout, shortest, steps, timing })
    }

    /// Reads one record; `None` if it runs past the end.
    pub fn read(&self, rest: &mut Cursor) -> Option<Fields> {
        let mut fields = Fields::default();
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
                Some(Role::Number(Number::Probability)) if length == 4 => {
                    let probability = f64::from(f32::from_bits(unsigned(bytes) as u32));
                    fields.numbers[Number::Probability as usize] = probability.to_bits();
                }
                Some(Role::Number(number)) => fields.numbers[number as usize] = unsigned(bytes),
                Some(Role::Ipv4) => fields.ipv4 = Cursor(bytes).array::<4>().map(IpAddr::from),
                Some(Role::Ipv6) => fields.ipv6 = Cursor(bytes).array::<16>().map(IpAddr::from),
                Some(Role::Frame) => fields.packet = fields.packet.or(packet::from_ethernet(bytes)),
                Some(Role::IpHeader) => fields.packet = fields.packet.or(packet::from_ip(bytes)),
                Some(Role::MplsStack) => fields.packet = fields.packet.or(packet::from_mpls(bytes)),
                None => {}
            }
        }
        Some(fields)
    }

    /// The flow that `fields` describe, with the sampling rate only if they state it themselves.
    pub fn record(&self, fields: &Fields) -> Record {
        let index = |number| u32::try_from(fields.get(number)).unwrap_or(0);
        Record {
            destination: fields.destination(),
            bytes: match fields.get(Number::Bytes) {
                0 => fields.packet.map_or(0, |packet| packet.length.into()),
                bytes => bytes,
            },
            sampling_rate: fields.sampling_rate(),
            duration_ms: self.duration_ms(fields.get(Number::Start), fields.get(Number::End)),
            input: index(Number::Input),
            output: index(Number::Output),
            at_egress: fields.get(Number::Direction) == 1,
            fate: match fields.get(Number::ForwardingStatus) >> 6 & 3 {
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

impl Fields {
    pub fn get(&self, number: Number) -> u64 {
        self.numbers[number as usize]
    }

    /// A template may have fields for both families, and zero the one that a flow does not use.
    fn destination(&self) -> Option<IpAddr> {
        let set = |address: Option<IpAddr>| address.filter(|address| !address.is_unspecified());
        let (ipv4, ipv6) = (set(self.ipv4), set(self.ipv6).map(|address| address.to_canonical()));
        let stated = if self.get(Number::IpVersion) == 4 { ipv4.or(ipv6) } else { ipv6.or(ipv4) };
        stated.or(self.packet.map(|packet| packet.destination))
    }

    /// One in how many packets is seen, in whichever way the fields state it.
    pub fn sampling_rate(&self) -> Option<f64> {
        let number = |number| self.get(number) as f64;
        let given = |number| self.get(number) != 0;
        let rate = if given(Number::Population) {
            number(Number::Population) / number(Number::Size).max(1.0)
        } else if given(Number::Interval) && given(Number::Space) {
            1.0 + number(Number::Space) / number(Number::Interval)
        } else if given(Number::Probability) {
            1.0 / f64::from_bits(self.get(Number::Probability))
        } else if given(Number::Rate) {
            number(Number::Rate)
        } else {
            // Cisco states "one in N" as an interval with no space.
            number(Number::Interval)
        };
        Some(rate).filter(|rate| (1.0..=f64::from(u32::MAX)).contains(rate))
    }
}
