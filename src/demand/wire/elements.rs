//! The information elements of NetFlow v9 and IPFIX that demand needs, and what each is read as.

/// Added to an element's number for the other direction of a flow.
pub(super) const REVERSE: u16 = 0x8000;

/// A number that a record may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NumberField {
    Bytes,
    ReverseBytes,
    Input,
    Output,
    Direction,
    ForwardingStatus,
    Start,
    End,
    Sampler,
    TemplateId,
    Rate,
    Algorithm,
    Size,
    Population,
    Interval,
    Space,
    FlowInterval,
    FlowSpacing,
    ActiveTimeout,
    /// The bits of an `f64`.
    Probability,
}

/// What a field is read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FieldRole {
    Number(NumberField),
    Ipv4,
    Ipv6,
    /// A second destination of the same family, inside the first.
    InnerIpv6,
    /// Of either family.
    Source,
    Frame,
    IpHeader,
    MplsStack,
}

/// How a template's start and end count time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Timing {
    Uptime,
    Seconds,
    Milliseconds,
    Ntp,
    MicrosecondsAgo,
    DurationMs,
    DurationUs,
}

/// The elements that can fill each role, best first.
pub(super) const ELEMENTS: &[(FieldRole, &[u16])] = &[
    // Deltas only: a running total, such as octetTotalCount, would be counted again at each export.
    (FieldRole::Number(NumberField::Bytes), &[1, 23, 352, 312, 231, 224, 190]),
    (FieldRole::Number(NumberField::ReverseBytes), &[REVERSE | 1, REVERSE | 352, 232]),
    (FieldRole::Number(NumberField::Input), &[10, 252]),
    (FieldRole::Number(NumberField::Output), &[14, 253]),
    (FieldRole::Number(NumberField::Direction), &[61]),
    (FieldRole::Number(NumberField::ForwardingStatus), &[89]),
    (FieldRole::Number(NumberField::Sampler), &[302, 48]),
    (FieldRole::Number(NumberField::TemplateId), &[145]),
    (FieldRole::Number(NumberField::Rate), &[34, 50]),
    (FieldRole::Number(NumberField::Algorithm), &[35]),
    (FieldRole::Number(NumberField::Size), &[309]),
    (FieldRole::Number(NumberField::Population), &[310]),
    (FieldRole::Number(NumberField::Interval), &[305, 307]),
    (FieldRole::Number(NumberField::Space), &[306, 308]),
    (FieldRole::Number(NumberField::FlowInterval), &[396]),
    (FieldRole::Number(NumberField::FlowSpacing), &[397]),
    (FieldRole::Number(NumberField::ActiveTimeout), &[36]),
    (FieldRole::Number(NumberField::Probability), &[311]),
    (FieldRole::Ipv4, &[12, 45]),
    (FieldRole::Ipv6, &[28, 169]),
    (FieldRole::Frame, &[315, 104]),
    (FieldRole::IpHeader, &[313, 317]),
    (FieldRole::MplsStack, &[316]),
];

pub(super) const IPV6_DESTINATION: u16 = 28;
pub(super) const SOURCES: [u16; 2] = [8, 27];

/// The elements of a flow's start and end, best first.
pub(super) const TIMINGS: [(Timing, u16, u16); 8] = [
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
    pub fn fits(self, length: u16) -> bool {
        match self {
            FieldRole::Number(NumberField::Probability) => length == 4 || length == 8,
            FieldRole::Number(_) => (1..=8).contains(&length),
            FieldRole::Ipv4 => length == 4,
            FieldRole::Ipv6 | FieldRole::InnerIpv6 => length == 16,
            FieldRole::Source => length == 4 || length == 16,
            FieldRole::Frame | FieldRole::IpHeader | FieldRole::MplsStack => length > 0,
        }
    }
}
