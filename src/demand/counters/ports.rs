//! One router's interfaces as its sFlow counter samples show them, added up for each link.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::demand::status::LinkReading;
use crate::demand::wire::PortSample;

const MAX_PORTS: usize = 4096;
/// Samples that are kept of each port, however often it is polled.
const KEPT_SAMPLES: u32 = 10;
/// A port is missed after this many of its polling intervals, and no sooner than the shortest patience.
const MISSED_POLLS: f64 = 3.5;
const SHORTEST_PATIENCE: Duration = Duration::from_secs(10);
/// Until its interval is known.
const FIRST_PATIENCE: Duration = Duration::from_secs(330);

#[derive(Default)]
pub(in crate::demand) struct PortTable {
    ports: BTreeMap<u32, Port>,
    /// When the latest sample came, and how long its port may pause.
    latest: Option<(Instant, Duration)>,
}

struct Port {
    latest: (Instant, PortSample),
    /// Oldest first.
    earlier: VecDeque<(Instant, PortSample)>,
    interval: Option<Duration>,
    /// The last bundle that it was attached to, which a dead member no longer names.
    bundle: Option<u32>,
}

impl PortTable {
    /// Rates are means over about `span`.
    pub fn note(&mut self, sample: PortSample, span: Duration, now: Instant) {
        if self.is_silent(now) {
            // The other ports are only waiting for their turn, and must not look dead beside this one.
            self.ports.clear();
        }
        let patience = if let Some(port) = self.ports.get_mut(&sample.index) {
            port.note(sample, span, now);
            port.patience()
        } else if self.ports.len() < MAX_PORTS {
            let port = Port { latest: (now, sample), earlier: VecDeque::new(), interval: None, bundle: sample.bundle };
            self.ports.insert(sample.index, port);
            FIRST_PATIENCE
        } else {
            return;
        };
        self.latest = Some((now, patience));
    }

    fn is_silent(&self, now: Instant) -> bool {
        self.latest.is_some_and(|(heard, patience)| now.saturating_duration_since(heard) > patience)
    }

    /// `None` unless each of the link's interfaces has been reported.
    pub fn reading(&self, interfaces: &[u32], now: Instant) -> Option<LinkReading> {
        let ports = self.ports_of(interfaces)?;
        if self.is_silent(now) {
            return Some(LinkReading { is_silent: true, ..LinkReading::default() });
        }
        // Ports are polled in turn, so a bundle is known in full only once one of them has come round again.
        let has_members = ports.iter().any(|port| port.bundle.is_some());
        if has_members && ports.iter().all(|port| port.interval.is_none()) {
            return None;
        }
        // By the router's last word and not by the clock, or its ports would seem to fail one by one when it does.
        let (heard, usual_patience) = self.latest?;
        let is_fresh = |port: &&Port| {
            heard.saturating_duration_since(port.latest.0) <= port.interval.map_or(usual_patience, |_| port.patience())
        };
        let fresh: Vec<&Port> = ports.into_iter().filter(is_fresh).collect();
        let live = || fresh.iter().filter(|port| port.carries_traffic());
        (!fresh.is_empty()).then(|| LinkReading {
            speed_bps: live()
                .map(|port| Some(port.latest.1.speed_bps? as f64))
                .sum::<Option<f64>>()
                .filter(|&speed| speed > 0.0),
            up: Some(live().next().is_some()),
            out_bps: fresh.iter().map(|port| port.bps(|sample| sample.out_octets)).sum(),
            in_bps: fresh.iter().map(|port| port.bps(|sample| sample.in_octets)).sum(),
            is_silent: false,
        })
    }

    /// A bundle stands for its members: it need not be reported itself, and some agents count dead members in it.
    fn ports_of(&self, interfaces: &[u32]) -> Option<Vec<&Port>> {
        let mut chosen = BTreeMap::new();
        for &index in interfaces {
            let mut members =
                self.ports.iter().filter(|(own, port)| **own != index && port.bundle == Some(index)).peekable();
            match members.peek() {
                Some(_) => chosen.extend(members),
                None => chosen.extend([self.ports.get_key_value(&index)?]),
            }
        }
        Some(chosen.into_values().collect()).filter(|_| !interfaces.is_empty())
    }
}

impl Port {
    fn note(&mut self, sample: PortSample, span: Duration, now: Instant) {
        let (then, before) = std::mem::replace(&mut self.latest, (now, sample));
        // An agent sends an extra sample when a port changes, which says nothing of its interval.
        let pause = now.saturating_duration_since(then);
        self.interval = Some(self.interval.map_or(pause, |interval| pause.max(interval.mul_f64(0.9))));
        self.bundle = sample.bundle.or(self.bundle);
        let was_reset = sample.out_octets < before.out_octets || sample.in_octets < before.in_octets;
        if was_reset {
            self.earlier.clear();
        } else if self
            .earlier
            .back()
            .is_none_or(|(kept, _)| then.saturating_duration_since(*kept) >= span / KEPT_SAMPLES)
        {
            self.earlier.push_back((then, before));
        }
        while self.earlier.get(1).is_some_and(|(second, _)| now.saturating_duration_since(*second) >= span) {
            self.earlier.pop_front();
        }
    }

    fn patience(&self) -> Duration {
        self.interval.map_or(FIRST_PATIENCE, |interval| interval.mul_f64(MISSED_POLLS).max(SHORTEST_PATIENCE))
    }

    fn carries_traffic(&self) -> bool {
        let sample = self.latest.1;
        sample.is_up && !sample.is_standing_by && sample.bundle == self.bundle
    }

    fn bps(&self, octets: fn(&PortSample) -> Option<u64>) -> Option<f64> {
        let ((then, first), (now, last)) = (self.earlier.front()?, &self.latest);
        let seconds = Some(now.saturating_duration_since(*then).as_secs_f64()).filter(|&seconds| seconds >= 0.5)?;
        let bps = octets(last)?.checked_sub(octets(first)?)? as f64 * 8.0 / seconds;
        // Far more than the port can carry is a counter that has jumped.
        Some(bps).filter(|&bps| last.speed_bps.is_none_or(|speed| bps <= 2.0 * speed as f64))
    }
}
