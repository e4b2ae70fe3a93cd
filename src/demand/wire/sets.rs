//! NetFlow v9 and IPFIX messages: sets of templates, of options and of flow records.

use std::time::Instant;

use super::elements::{NumberField, REVERSE};
use super::record::{DatagramFault, DecodedDatagram};
use super::sampling::{SamplingOrigin, SamplingScope};
use super::template::{RecordFields, TemplateLayout};
use super::templates::TemplateKey;
use super::{Decoder, Protocol};
use crate::wire::Cursor;

const FIRST_TEMPLATE_ID: u16 = 256;
const ENTERPRISE_BIT: u16 = 0x8000;
/// Its elements are IANA's, for the other direction (RFC 5103).
const REVERSE_ENTERPRISE: u32 = 29_305;

struct SetReader<'a> {
    decoder: &'a mut Decoder,
    protocol: Protocol,
    domain: u32,
    port: u16,
    now: Instant,
    decoded: &'a mut DecodedDatagram,
    /// Sequence numbers count these too.
    options_records: usize,
}

pub(super) fn decode(
    decoder: &mut Decoder,
    protocol: Protocol,
    datagram: &[u8],
    port: u16,
    now: Instant,
    decoded: &mut DecodedDatagram,
) -> Result<(), DatagramFault> {
    let mut rest = Cursor(datagram);
    let (sequence, domain, mut sets) = header(protocol, &mut rest)?;
    let mut message = SetReader { decoder, protocol, domain, port, now, decoded, options_records: 0 };
    // v9's count of records cannot be trusted, and some exporters pad with zeros.
    while !sets.is_spent() {
        let (id, length) = sets.u16().zip(sets.u16()).ok_or(DatagramFault::Cut)?;
        let set =
            Cursor(sets.take(length.checked_sub(4).ok_or(DatagramFault::Malformed)?.into()).ok_or(DatagramFault::Cut)?);
        let result = match (protocol, id) {
            (_, FIRST_TEMPLATE_ID..) => message.records(id, set),
            (Protocol::Netflow9, 0) | (Protocol::Ipfix, 2) => message.templates(set, false),
            (Protocol::Netflow9, 1) | (Protocol::Ipfix, 3) => message.templates(set, true),
            _ => Err(DatagramFault::Malformed),
        };
        message.decoded.faults.extend(result.err());
    }
    let records = (message.decoded.records.len() + message.options_records) as u32;
    decoder.loss.note_datagram((protocol, domain, port), sequence, decoded.faults.is_empty().then_some(records));
    Ok(())
}

/// The sequence number, the observation domain, and the message's sets.
fn header<'a>(protocol: Protocol, rest: &mut Cursor<'a>) -> Result<(u32, u32, Cursor<'a>), DatagramFault> {
    let (_version, length) = rest.u16().zip(rest.u16()).ok_or(DatagramFault::Cut)?;
    let times = if protocol == Protocol::Ipfix { 4 } else { 8 };
    let (sequence, domain) = rest.take(times).and_then(|_| rest.u32().zip(rest.u32())).ok_or(DatagramFault::Cut)?;
    if protocol == Protocol::Netflow9 {
        return Ok((sequence, domain, *rest));
    }
    let sets = rest.take(length.checked_sub(16).ok_or(DatagramFault::Malformed)?.into()).ok_or(DatagramFault::Cut)?;
    Ok((sequence, domain, Cursor(sets)))
}

impl SetReader<'_> {
    fn key(&self, id: u16) -> TemplateKey {
        TemplateKey { protocol: self.protocol, domain: self.domain, id }
    }

    fn templates(&mut self, mut set: Cursor, options: bool) -> Result<(), DatagramFault> {
        while set.0.len() >= 4 && !set.is_spent() {
            let (id, fields) = self.template(&mut set, options).ok_or(DatagramFault::BadTemplate)?;
            // One with no fields is a withdrawal, which RFC 7011 has collectors ignore over UDP.
            if fields.is_empty() {
                continue;
            }
            if id < FIRST_TEMPLATE_ID {
                return Err(DatagramFault::BadTemplate);
            }
            let (key, layout) = (self.key(id), TemplateLayout { options, fields });
            self.decoded.learnt |= self.decoder.templates.insert(key, self.port, layout, &mut self.decoded.faults);
        }
        Ok(())
    }

    fn template(&self, set: &mut Cursor, options: bool) -> Option<(u16, Vec<(u16, u16)>)> {
        let (id, count) = (set.u16()?, set.u16()?);
        let (v9_scopes, count) = match self.protocol {
            // v9 gives the scope's and the options' lengths in bytes.
            Protocol::Netflow9 if options => (count / 4, count / 4 + set.u16()? / 4),
            Protocol::Ipfix if options && count > 0 => set.u16().map(|_scopes| (0, count))?,
            _ => (0, count),
        };
        let field = |position| {
            let (element, length) = (set.u16()?, set.u16()?);
            let element = match element {
                // v9 numbers its scopes apart; these two are an interface and a template.
                2 if position < v9_scopes => 10,
                5 if position < v9_scopes => 145,
                _ if position < v9_scopes => 0,
                ENTERPRISE_BIT.. if self.protocol == Protocol::Ipfix => match set.u32()? {
                    REVERSE_ENTERPRISE => REVERSE | element,
                    _ => 0,
                },
                ENTERPRISE_BIT.. => 0,
                element => element,
            };
            Some((element, length))
        };
        Some((id, (0..count).map(field).collect::<Option<_>>()?))
    }

    fn records(&mut self, id: u16, mut set: Cursor) -> Result<(), DatagramFault> {
        let key = self.key(id);
        let Decoder { templates, samplers, active_timeout, .. } = &mut *self.decoder;
        let template = templates.get(key, self.port).ok_or(DatagramFault::NoTemplate)?;
        while set.0.len() >= template.shortest {
            let fields = template.read(&mut set).ok_or(DatagramFault::Malformed)?;
            if template.layout.options {
                self.options_records += 1;
                if let Ok(seconds @ 1..) = u32::try_from(fields.get(NumberField::ActiveTimeout)) {
                    self.decoded.learnt |= active_timeout.replace(seconds) != Some(seconds);
                }
                if let Some(rate) = fields.sampling_rate() {
                    self.decoded.learnt |= samplers.state(self.domain, scope(&fields), rate, self.now)?;
                }
                continue;
            }
            let mut record = template.record(&fields, self.protocol);
            record.sampling_rate = record.sampling_rate.or_else(|| {
                let interface = if record.at_egress { record.output } else { record.input };
                samplers.rate(SamplingOrigin {
                    domain: self.domain,
                    sampler: fields.get(NumberField::Sampler),
                    template: id,
                    interface,
                })
            });
            self.decoded.replies.extend(fields.reply(&record));
            self.decoded.records.push(record);
        }
        Ok(())
    }
}

fn scope(fields: &RecordFields) -> SamplingScope {
    let interface = fields.get(NumberField::Input).max(fields.get(NumberField::Output));
    match (fields.get(NumberField::Sampler), fields.get(NumberField::TemplateId), interface) {
        (0, 0, 0) => SamplingScope::Domain,
        (0, 0, interface) => SamplingScope::Interface(interface as u32),
        (0, template, _) => SamplingScope::Template(template as u16),
        (sampler, ..) => SamplingScope::Sampler(sampler),
    }
}
