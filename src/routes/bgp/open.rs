//! What an OPEN message says about its speaker and the session.

use std::net::Ipv4Addr;

use super::{OPEN, read_message, unicast};
use crate::wire::Cursor;

const CAPABILITIES: u8 = 2;
const MULTIPROTOCOL: u8 = 1;
const FOUR_OCTET_AS: u8 = 65;
const ADD_PATH: u8 = 69;

/// The arrays go by family.
#[derive(Clone, Copy, Debug)]
pub struct Open {
    pub asn: u32,
    pub router_id: Ipv4Addr,
    /// The unicast families on offer, or `None` if it names no family of any kind.
    pub families: Option<[bool; 2]>,
    pub sends_path_ids: [bool; 2],
    pub receives_path_ids: [bool; 2],
}

impl Open {
    pub fn read(input: &mut Cursor<'_>) -> Option<Open> {
        let mut body = Cursor(read_message(input).filter(|(kind, _)| *kind == OPEN)?.1);
        let (_version, asn, _hold_time) = (body.u8()?, body.u16()?.into(), body.u16()?);
        let router_id = body.u32()?.into();
        let mut open =
            Open { asn, router_id, families: None, sends_path_ids: [false; 2], receives_path_ids: [false; 2] };
        // RFC 9072 marks two-byte lengths this way.
        let wide = body.0.starts_with(&[255, 255]);
        body.take(if wide { 4 } else { 1 })?;
        while !body.is_empty() {
            let (kind, mut parameter) = (body.u8()?, Cursor(body.block(wide)?));
            while kind == CAPABILITIES && !parameter.is_empty() {
                // A capability that cannot be read counts as not offered.
                open.note_capability(parameter.u8()?, Cursor(parameter.block(false)?));
            }
        }
        Some(open)
    }

    fn note_capability(&mut self, code: u8, mut value: Cursor<'_>) -> Option<()> {
        match code {
            MULTIPROTOCOL => {
                let (afi, _reserved, safi) = (value.u16()?, value.u8()?, value.u8()?);
                let families = self.families.get_or_insert_default();
                families[unicast(afi, safi)?.index()] = true;
            }
            FOUR_OCTET_AS => self.asn = value.u32()?,
            ADD_PATH => {
                while !value.is_empty() {
                    if let (Some(family), mode) = (unicast(value.u16()?, value.u8()?), value.u8()?) {
                        self.receives_path_ids[family.index()] = matches!(mode, 1 | 3);
                        self.sends_path_ids[family.index()] = matches!(mode, 2 | 3);
                    }
                }
            }
            _ => {}
        }
        Some(())
    }
}
