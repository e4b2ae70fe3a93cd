//! A month's samples for each contract, and what they mean for its bill.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{BillingMonth, billed_level, free_samples};
use crate::model::{Contract, LinkName, MonthSoFar, MonthsSoFar};

/// The planner is told of the highest tenth of the month's samples, in this many steps.
const PEAK_STEPS: usize = 40;

/// What one link or contract carries, in bit/s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f32; 3]", into = "[f32; 3]")]
pub struct LinkRates {
    pub outbound: f64,
    /// What it would carry under BGP's default.
    pub unaided: f64,
    /// 0 if it is not known.
    pub inbound: f64,
}

impl From<[f32; 3]> for LinkRates {
    fn from(rates: [f32; 3]) -> LinkRates {
        let [outbound, unaided, inbound] = rates.map(f64::from);
        LinkRates { outbound, unaided, inbound }
    }
}

impl From<LinkRates> for [f32; 3] {
    fn from(rates: LinkRates) -> [f32; 3] {
        [rates.outbound, rates.unaided, rates.inbound].map(|rate| rate as f32)
    }
}

impl LinkRates {
    pub(super) fn add(&mut self, other: &LinkRates, factor: f64) {
        self.outbound += other.outbound * factor;
        self.unaided += other.unaided * factor;
        self.inbound += other.inbound * factor;
    }

    fn of(contract: &Contract, links: &[LinkRates]) -> LinkRates {
        let mut sum = LinkRates::default();
        contract.links.iter().filter_map(|link| links.get(link.index())).for_each(|rates| sum.add(rates, 1.0));
        sum
    }
}

/// For each contract, its samples with their starts in Unix seconds, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BillLedger(BTreeMap<LinkName, Vec<(f64, LinkRates)>>);

/// One contract's bill so far this month.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunningBill {
    pub contract: LinkName,
    pub links: Vec<LinkName>,
    #[serde(skip)]
    pub is_priced: bool,
    pub commit_bps: f64,
    /// The level that will be billed even if no more traffic flows. It is at least the commit.
    pub billed_bps: f64,
    /// How much longer traffic may be above the commit before that raises the bill.
    pub free_seconds: f64,
    /// The 95th percentile and the bill, if the rest of the month is like its samples.
    pub projected_bps: f64,
    pub projected: f64,
    /// The same bill under BGP's default.
    pub projected_default: f64,
}

/// The bills, as people and as the planner want them.
#[derive(Clone, Debug, Default)]
pub struct RunningBills {
    pub bills: Vec<RunningBill>,
    pub so_far: MonthsSoFar,
}

impl BillLedger {
    /// Adds a sample of each link, unless the clock has gone back to one that is there.
    pub fn record(&mut self, start: f64, contracts: &[Contract], links: &[LinkRates]) {
        for contract in contracts {
            let samples = self.0.entry(contract.name.clone()).or_default();
            if samples.last().is_none_or(|&(last, _)| last < start) {
                samples.push((start, LinkRates::of(contract, links)));
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Moves samples to their contracts' new names, in place of any that were there.
    pub(super) fn rename(&mut self, new_names: &BTreeMap<LinkName, LinkName>) {
        let moved = Vec::from_iter(new_names.iter().filter_map(|(old, new)| Some((new.clone(), self.0.remove(old)?))));
        self.0.extend(moved);
    }

    /// Forgets all samples outside a month.
    pub fn keep_to(&mut self, month: &BillingMonth) {
        self.0.values_mut().for_each(|samples| samples.retain(|&(start, _)| month.contains(start)));
        self.0.retain(|_, samples| !samples.is_empty());
    }

    fn series(&self, contract: &Contract, read: fn(&LinkRates) -> f64) -> Vec<f64> {
        self.0.get(&contract.name).into_iter().flatten().map(|(_, rates)| read(rates)).collect()
    }

    /// For the contracts with a price. `samples` is how many the whole month has.
    pub fn months_so_far(&self, contracts: &[Contract], (samples, sample_seconds): (usize, f64)) -> MonthsSoFar {
        let so_far = |contract: &Contract| {
            let mut outbound = self.series(contract, |rates| rates.outbound);
            let (share, sampled) = (1.0 / samples as f64, outbound.len());
            let inbound_level = billed_level(&mut self.series(contract, |rates| rates.inbound));
            let free_load = certain_level(&mut outbound, samples).max(inbound_level);
            let peaks = highest(&mut outbound, samples / 10 + 1).chunks((samples / 10 / PEAK_STEPS).max(1));
            let peaks = peaks.map(|step| (step[step.len() / 2], step.len() as f64 * share)).collect();
            let seconds_left = samples.saturating_sub(sampled) as f64 * sample_seconds;
            MonthSoFar { sampled_share: (sampled as f64 * share).min(1.0), seconds_left, peaks, free_load }
        };
        let priced = contracts.iter().filter(|contract| contract.price > 0.0);
        priced.map(|contract| (contract.name.clone(), so_far(contract))).collect()
    }

    /// Until there is a sample, the projection rests on the `present` rates of the links.
    pub fn running_bill(
        &self,
        contract: &Contract,
        links: Vec<LinkName>,
        present: &[LinkRates],
        (samples, sample_seconds): (usize, f64),
    ) -> RunningBill {
        let directions: [fn(&LinkRates) -> f64; 3] =
            [|rates| rates.outbound, |rates| rates.unaided, |rates| rates.inbound];
        let projected = |read: fn(&LinkRates) -> f64| match &mut self.series(contract, read)[..] {
            [] => read(&LinkRates::of(contract, present)),
            series => billed_level(series),
        };
        let [outbound, unaided, inbound] = directions.map(projected);
        let mut billed = [directions[0], directions[2]].map(|read| self.series(contract, read));
        let above_commit = |series: &Vec<f64>| series.iter().filter(|&&rate| rate > contract.commit).count();
        let used = billed.iter().map(above_commit).max().unwrap_or(0);
        RunningBill {
            contract: contract.name.clone(),
            links,
            is_priced: contract.price > 0.0 || contract.commit > 0.0,
            commit_bps: contract.commit,
            billed_bps: billed.iter_mut().map(|series| certain_level(series, samples)).fold(contract.commit, f64::max),
            free_seconds: free_samples(samples).saturating_sub(used) as f64 * sample_seconds,
            projected_bps: outbound.max(inbound),
            projected: contract.charge(outbound.max(inbound)),
            projected_default: contract.charge(unaided.max(inbound)),
        }
    }
}

/// The level that a month of this many samples is billed at if all but these are 0.
fn certain_level(series: &mut [f64], samples: usize) -> f64 {
    let free = free_samples(samples);
    if series.len() > free { *series.select_nth_unstable_by(free, |a, b| b.total_cmp(a)).1 } else { 0.0 }
}

/// At most `count` values, the highest first.
fn highest(series: &mut [f64], count: usize) -> &[f64] {
    let top = if series.len() > count { series.select_nth_unstable_by(count, |a, b| b.total_cmp(a)).0 } else { series };
    top.sort_unstable_by(|a, b| b.total_cmp(a));
    top
}
