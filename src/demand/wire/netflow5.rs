//! NetFlow v5: a header and records of fixed form.

use super::Protocol;
use super::loss::LossMeter;
use super::record::{DatagramFault, FlowRecord, uptime_difference};
use crate::wire::unsigned;

const HEADER_BYTES: usize = 24;
const RECORD_BYTES: usize = 48;

pub(super) fn decode(
    datagram: &[u8],
    port: u16,
    loss: &mut LossMeter,
    records: &mut Vec<FlowRecord>,
) -> Result<(), DatagramFault> {
    let (header, body) = datagram.split_first_chunk::<HEADER_BYTES>().ok_or(DatagramFault::Cut)?;
    let count = unsigned(&header[2..4]) as usize;
    // The top two bits are the sampling mode.
    let sampling_rate = Some(unsigned(&header[22..24]) & 0x3fff).filter(|&rate| rate > 0).map(|rate| rate as f64);
    let body = body.as_chunks::<RECORD_BYTES>().0.get(..count).ok_or(DatagramFault::Cut)?;
    let (sequence, engine) = (unsigned(&header[16..20]) as u32, unsigned(&header[20..22]) as u32);
    loss.note_datagram((Protocol::Netflow5, engine, port), sequence, Some(count as u32));
    records.extend(body.iter().map(|record| {
        let word = |offset: usize| unsigned(&record[offset..offset + 4]) as u32;
        FlowRecord {
            destination: Some(word(4).to_be_bytes().into()),
            bytes: word(20).into(),
            sampling_rate,
            duration_ms: uptime_difference(word(24), word(28)),
            input: word(12) >> 16,
            output: word(12) & 0xffff,
            ..FlowRecord::default()
        }
    }));
    Ok(())
}
