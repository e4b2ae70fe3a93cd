//! Each router's share of traffic, from what it took in ties with others.

use std::collections::BTreeMap;

use super::ObservedTie;
use super::mean::WeightedMean;
use crate::model::{ShareSource, TiedRouter, TrafficShare};

/// It takes this many records of equal weight to show a router's share.
const RECORDS_FOR_SHARE: f64 = 100.0;
const FITTING_ROUNDS: usize = 300;

/// The traffic that routers took from each other in ties.
pub(super) struct RouterContests {
    /// By the numbers of the routers that tied.
    traffic: BTreeMap<Vec<usize>, f64>,
    /// By router: the share that it took of the ties that it was in.
    taken: Vec<WeightedMean>,
}

impl RouterContests {
    pub fn new(routers: usize) -> RouterContests {
        RouterContests { traffic: BTreeMap::new(), taken: vec![WeightedMean::default(); routers] }
    }

    pub fn add(&mut self, tie: &ObservedTie<'_>, weight: f64) {
        let shares = tie.router_shares();
        let seen: f64 = shares.iter().map(|(_, share)| share).sum();
        if shares.len() < 2 || seen * weight <= 0.0 {
            return;
        }
        let numbers = shares.iter().map(|(router, _)| usize::from(router.number));
        *self.traffic.entry(numbers.collect()).or_default() += weight * seen;
        for (router, share) in shares {
            self.taken[usize::from(router.number)].add(
                share / seen,
                weight * seen,
                f64::from(tie.exits.records) * seen,
            );
        }
    }

    /// The routers that met in ties divide what they had between them before.
    pub fn conclude(&self, routers: &mut [TiedRouter]) {
        let (compared, fitted) = (self.compared(), self.fit());
        let total: f64 = compared.iter().map(|&router| fitted[router]).sum();
        let before: f64 = compared.iter().map(|&router| routers[router].share.get()).sum();
        if compared.len() < 2 || total <= 0.0 {
            return;
        }
        for number in compared {
            let router = &mut routers[number];
            router.share = TrafficShare::new(fitted[number] / total * if before > 0.0 { before } else { 1.0 });
            if router.share_source == ShareSource::Guess {
                router.share_source = ShareSource::Flows;
            }
        }
    }

    /// The routers of the busiest tie and all that a chain of ties compares with them, if enough of each was seen.
    fn compared(&self) -> Vec<usize> {
        let is_shown = |router: &usize| self.taken[*router].given(RECORDS_FOR_SHARE).is_some();
        let busiest = self.traffic.iter().max_by(|a, b| a.1.total_cmp(b.1));
        let mut compared: Vec<usize> =
            busiest.into_iter().flat_map(|(tied, _)| tied).copied().filter(is_shown).collect();
        let mut next = 0;
        while let Some(&router) = compared.get(next) {
            for &rival in self.traffic.keys().filter(|tied| tied.contains(&router)).flatten() {
                if is_shown(&rival) && !compared.contains(&rival) {
                    compared.push(rival);
                }
            }
            next += 1;
        }
        compared
    }

    /// Shares under which each router would have taken what it did, by iterative scaling. Only their ratios matter.
    fn fit(&self) -> Vec<f64> {
        let mut shares = vec![1.0; self.taken.len()];
        for _ in 0..FITTING_ROUNDS {
            let mut expected = vec![0.0; shares.len()];
            for (tied, traffic) in &self.traffic {
                let total: f64 = tied.iter().map(|&router| shares[router]).sum();
                tied.iter().for_each(|&router| expected[router] += traffic * shares[router] / total);
            }
            for ((share, taken), expected) in shares.iter_mut().zip(&self.taken).zip(expected) {
                *share = if expected > 0.0 { *share * taken.sum / expected } else { 0.0 };
            }
        }
        shares
    }
}
