//! sFlow's counter samples: the generic interface record, and the one for a member of a bundle.

use super::sflow::{tagged, words};
use crate::wire::Cursor;

const INTERFACE_RECORD: u32 = 1;
const LAG_RECORD: u32 = 7;
const OPER_UP: u32 = 2;
/// LACP's "aggregation" and "distributing". Agents differ in the order of the bits, which swaps just these two.
const CARRIES_TRAFFIC: u8 = 0x24;

/// One interface at one time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PortSample {
    pub index: u32,
    pub speed_bps: Option<u64>,
    pub is_up: bool,
    pub in_octets: Option<u64>,
    pub out_octets: Option<u64>,
    /// The index of the bundle that it is attached to.
    pub bundle: Option<u32>,
    /// LACP keeps traffic off it.
    pub is_standing_by: bool,
}

/// `None` if the sample is damaged, or is not an interface's.
pub(super) fn read(mut sample: Cursor, expanded: bool) -> Option<PortSample> {
    let sequence_and_source = if expanded { 12 } else { 8 };
    sample.take(sequence_and_source)?;
    let (mut port, mut has_interface) = (PortSample::default(), false);
    for _ in 0..sample.u32()? {
        match tagged(&mut sample)? {
            (INTERFACE_RECORD, mut record) => {
                let [index, _type] = words(&mut record)?;
                port.speed_bps = counter(&mut record)?.filter(|&speed| speed > 0);
                let [_direction, status] = words(&mut record)?;
                port.in_octets = counter(&mut record)?;
                let _inbound_packets_and_errors: [u32; 6] = words(&mut record)?;
                port.out_octets = counter(&mut record)?;
                (port.index, port.is_up, has_interface) = (index, status & OPER_UP != 0, true);
            }
            (LAG_RECORD, mut record) => {
                let _system_ids = record.take(16)?;
                port.bundle = Some(record.u32()?).filter(|&index| index != 0 && index != u32::MAX);
                let [_admin, state, ..] = record.array::<4>()?;
                // A bundle without LACP has no state.
                port.is_standing_by = state != 0 && state & CARRIES_TRAFFIC != CARRIES_TRAFFIC;
            }
            _ => {}
        }
    }
    has_interface.then_some(port)
}

/// A counter that the agent lacks has all its bits set.
fn counter(record: &mut Cursor) -> Option<Option<u64>> {
    record.array().map(|bytes| Some(u64::from_be_bytes(bytes)).filter(|&value| value != u64::MAX))
}
