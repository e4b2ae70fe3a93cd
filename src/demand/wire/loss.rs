//! How many of an exporter's samples never arrive, from its sequence numbers and sFlow's own counts.

use foldhash::HashMap;

use super::Protocol;

const MAX_STREAMS: usize = 4096;
/// About this many datagrams are remembered. A longer gap is an outage or a restart, not a loss to make up for.
const MEMORY: f64 = 256.0;
/// Sampling is random, so the pool shows a loss only over many samples, and only a clear one.
const FEWEST_SAMPLES: f64 = 100.0;
const CLEAR_POOL_RATIO: f64 = 1.15;

/// What an sFlow sample says of those before it. Each count is its source's, and wraps.
pub(super) struct SampleCounts {
    pub sequence: u32,
    /// The packets that could have been sampled.
    pub pool: u32,
    /// The samples that the agent had no room for.
    pub drops: u32,
    pub sampling_rate: u32,
}

#[derive(Default)]
pub(super) struct LossMeter {
    /// By protocol, domain and port: the latest sequence number, and what its datagram counted for.
    streams: HashMap<(Protocol, u32, u16), (u32, u32)>,
    latest_sequence: u32,
    /// By sub-agent and source: the latest sequence number, pool and drops.
    sources: HashMap<(u32, u32), [u32; 3]>,
    latest_counts: [u32; 3],
    datagrams: Arrivals,
    samples: Arrivals,
    pool: Arrivals,
}

/// What was sent and what arrived, with the past fading.
#[derive(Default)]
struct Arrivals {
    sent: f64,
    arrived: f64,
}

impl Arrivals {
    fn add(&mut self, sent: f64, arrived: f64) {
        if sent <= arrived * MEMORY {
            (self.sent, self.arrived) = (self.sent + sent, self.arrived + arrived);
        }
    }

    fn fade(&mut self) {
        let kept = 1.0 - 1.0 / MEMORY;
        (self.sent, self.arrived) = (self.sent * kept, self.arrived * kept);
    }

    fn ratio(&self) -> f64 {
        if self.arrived > 0.0 { self.sent / self.arrived } else { 1.0 }
    }
}

/// How far a count has gone on from `own`. Some exporters keep one count for all their streams, which shows when the
/// value last seen in any stream lies on the way.
fn advance(own: u32, any: u32, now: u32) -> u32 {
    let (from_own, from_any) = (now.wrapping_sub(own), now.wrapping_sub(any));
    if from_any > 0 && from_any < from_own { from_any } else { from_own }
}

impl LossMeter {
    /// `records` is how many the datagram holds, or `None` if some could not be read.
    pub fn note_datagram(&mut self, stream: (Protocol, u32, u16), sequence: u32, records: Option<u32>) {
        [&mut self.datagrams, &mut self.samples, &mut self.pool].into_iter().for_each(Arrivals::fade);
        if self.streams.len() >= MAX_STREAMS {
            self.streams.clear();
        }
        let Some(records) = records else {
            self.streams.remove(&stream);
            return;
        };
        let any = std::mem::replace(&mut self.latest_sequence, sequence);
        let Some((earlier, earlier_records)) = self.streams.insert(stream, (sequence, records)) else { return };
        if is_late(earlier, sequence) {
            self.streams.insert(stream, (earlier, earlier_records));
            self.datagrams.arrived += if counts_records(stream.0) { records.into() } else { 1.0 };
            return;
        }
        let step = advance(earlier, any, sequence);
        let arrived = match stream.0 {
            // Exporters differ in whether a number includes its own datagram, and some count records in v9 too.
            Protocol::Netflow9 if step == records || step == earlier_records => return self.datagrams.add(1.0, 1.0),
            protocol if !counts_records(protocol) => 1,
            _ if step == records => records,
            _ => earlier_records,
        };
        self.datagrams.add(step.into(), arrived.into());
    }

    pub fn note_sample(&mut self, sub_agent: u32, source: u32, counts: &SampleCounts) {
        if self.sources.len() >= MAX_STREAMS {
            self.sources.clear();
        }
        let now = [counts.sequence, counts.pool, counts.drops];
        let any = std::mem::replace(&mut self.latest_counts, now);
        let Some(own) = self.sources.get_mut(&(sub_agent, source)) else {
            self.sources.insert((sub_agent, source), now);
            return;
        };
        if is_late(own[0], counts.sequence) {
            self.samples.arrived += 1.0;
            self.pool.arrived += 1.0;
        } else {
            let [sent, pool, dropped] = [0, 1, 2].map(|count| f64::from(advance(own[count], any[count], now[count])));
            self.samples.add(sent + dropped, 1.0);
            self.pool.add(pool / f64::from(counts.sampling_rate.max(1)), 1.0);
            *own = now;
        }
    }

    /// The samples that were taken for each one that arrives; at least 1.
    pub fn factor(&self) -> f64 {
        let counted = self.datagrams.ratio().max(self.samples.ratio()).max(1.0);
        let is_clear = self.pool.arrived >= FEWEST_SAMPLES && self.pool.ratio() > counted * CLEAR_POOL_RATIO;
        if is_clear { self.pool.ratio() } else { counted }
    }
}

fn counts_records(protocol: Protocol) -> bool {
    matches!(protocol, Protocol::Netflow5 | Protocol::Ipfix)
}

/// It was overtaken on the way, and has been taken for lost.
fn is_late(latest: u32, sequence: u32) -> bool {
    (1..=MEMORY as u32).contains(&latest.wrapping_sub(sequence))
}
