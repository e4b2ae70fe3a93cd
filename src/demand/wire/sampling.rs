//! The sampling rates that one exporter has stated in options records, and which of them a flow record takes.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::record::DatagramFault;

const MAX_RATES: usize = 4096;
/// A rate that is not stated again for this long, while others are, belongs to a sampler that has gone.
const LIFETIME: Duration = Duration::from_secs(2 * 3600);
const SWEEP_EVERY: Duration = Duration::from_secs(60);

/// What a rate was stated for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum SamplingScope {
    Sampler(u64),
    Template(u16),
    Interface(u32),
    Domain,
}

/// What a flow record tells of where it was sampled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct SamplingOrigin {
    pub domain: u32,
    /// 0 if it names none.
    pub sampler: u64,
    pub template: u16,
    pub interface: u32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SavedRate {
    domain: u32,
    scope: SamplingScope,
    rate: f64,
}

#[derive(Default)]
pub(super) struct Samplers {
    stated: HashMap<(u32, SamplingScope), (f64, Instant)>,
    /// By domain and scope, where `None` stands for all: the rate, if all agree on one. Rebuilt when empty.
    agreed: HashMap<(Option<u32>, Option<SamplingScope>), Option<f64>>,
    latest_answer: Option<(SamplingOrigin, Option<f64>)>,
    swept: Option<Instant>,
}

impl Samplers {
    /// Keeps a rate, and says whether anything changed.
    pub fn state(&mut self, domain: u32, scope: SamplingScope, rate: f64, now: Instant) -> Result<bool, DatagramFault> {
        let before = self.stated.len();
        if self.swept.is_none_or(|swept| now.saturating_duration_since(swept) > SWEEP_EVERY) {
            self.stated.retain(|_, (_, stated)| now.saturating_duration_since(*stated) < LIFETIME);
            self.swept = Some(now);
        }
        if self.stated.len() >= MAX_RATES && !self.stated.contains_key(&(domain, scope)) {
            return Err(DatagramFault::TemplateLimit);
        }
        let old = self.stated.insert((domain, scope), (rate, now));
        let changed = old.is_none_or(|(old, _)| old != rate) || self.stated.len() != before;
        if changed {
            self.agreed.clear();
            self.latest_answer = None;
        }
        Ok(changed)
    }

    pub fn rate(&mut self, origin: SamplingOrigin) -> Option<f64> {
        match self.latest_answer {
            Some((latest, rate)) if latest == origin => rate,
            _ if self.stated.is_empty() => None,
            _ => {
                let rate = self.look_up(origin);
                self.latest_answer = Some((origin, rate));
                rate
            }
        }
    }

    /// The narrowest statement wins. Some routers send options under another domain than their flows', so other
    /// domains count where they all agree.
    fn look_up(&mut self, origin: SamplingOrigin) -> Option<f64> {
        if self.agreed.is_empty() {
            self.rebuild();
        }
        let SamplingOrigin { domain, sampler, template, interface } = origin;
        let scopes = [
            SamplingScope::Sampler(sampler),
            SamplingScope::Template(template),
            SamplingScope::Interface(interface),
            SamplingScope::Domain,
        ];
        let find = |domain: Option<u32>| {
            let scoped = scopes.iter().find_map(|&scope| self.agreed.get(&(domain, Some(scope))));
            // A sampler that has not been described need not have the rate of those that have.
            scoped.or_else(|| self.agreed.get(&(domain, None)).filter(|_| sampler == 0))
        };
        find(Some(domain)).or_else(|| find(None)).copied().flatten()
    }

    fn rebuild(&mut self) {
        for (&(domain, scope), &(rate, _)) in &self.stated {
            for key in [(Some(domain), Some(scope)), (Some(domain), None), (None, Some(scope)), (None, None)] {
                self.agreed.entry(key).or_insert(Some(rate)).take_if(|agreed| *agreed != rate);
            }
        }
    }

    pub fn saved(&self) -> Vec<SavedRate> {
        let save = |(&(domain, scope), &(rate, _))| SavedRate { domain, scope, rate };
        let mut saved: Vec<SavedRate> = self.stated.iter().map(save).collect();
        saved.sort_by_key(|rate| (rate.domain, rate.scope));
        saved
    }

    pub fn restored(saved: Vec<SavedRate>, now: Instant) -> Samplers {
        let sound = saved.into_iter().filter(|saved| saved.rate >= 1.0).take(MAX_RATES);
        let stated = sound.map(|SavedRate { domain, scope, rate }| ((domain, scope), (rate, now))).collect();
        Samplers { stated, ..Samplers::default() }
    }
}
