//! A problem's demand at many moments.

use std::collections::BTreeMap;

use super::tail::TailDemand;
use crate::model::{PrefixEntry, PrefixId, Problem, ProblemBuilder, ProblemError};

/// Each prefix's demand in each sample: a series of its own, plus its part of a tail that rises and falls as one.
///
/// A *series* has one value for each sample, oldest first.
#[derive(Clone, Debug)]
pub struct DemandSamples<'a> {
    /// Each sample's share of the forecast; they add up to 1.
    pub weights: Vec<f32>,
    /// The series of the large prefixes.
    pub own: BTreeMap<PrefixId, Vec<f32>>,
    /// The demand that follows `tail_factors`.
    pub tail: &'a TailDemand,
    pub tail_factors: Vec<f32>,
}

impl DemandSamples<'_> {
    pub fn count(&self) -> usize {
        self.weights.len()
    }

    /// The weighted mean of a series.
    pub fn expected(&self, series: &[f32]) -> f64 {
        f64::from(dot(&self.weights, series))
    }

    /// Each prefix's weighted mean.
    pub fn expected_demands(&self) -> Vec<f32> {
        let factor = self.expected(&self.tail_factors) as f32;
        let mut demands: Vec<f32> = self.tail.demands.iter().map(|tail| tail * factor).collect();
        self.own.iter().for_each(|(id, series)| demands[id.index()] += self.expected(series) as f32);
        demands
    }

    /// The problem that these are samples of, with that demand.
    pub fn expected_problem(&self, problem: &Problem) -> Result<Problem, ProblemError> {
        let mut builder = ProblemBuilder::new(problem.network().clone())?;
        for ((_, entry), demand) in problem.entries().zip(self.expected_demands()) {
            builder.push(PrefixEntry { demand: demand.into(), ..entry })?;
        }
        builder.finish()
    }

    /// The same samples, with weight only on the busiest, which together have about this share of it.
    pub fn busiest(&self, share: f32) -> Self {
        let totals = self.totals();
        let mut order = Vec::from_iter(0..self.count());
        order.sort_by(|&a, &b| totals[b].total_cmp(&totals[a]));
        let (mut weights, mut left) = (vec![0.0; self.count()], share);
        for sample in order {
            let taken = self.weights[sample].min(left);
            (weights[sample], left) = (taken / share, left - taken);
        }
        DemandSamples { weights, ..self.clone() }
    }

    /// The series of all demand.
    pub fn totals(&self) -> Vec<f32> {
        let mut totals = vec![0.0; self.count()];
        add_scaled(&mut totals, &self.tail_factors, self.tail.total as f32);
        self.own.values().for_each(|series| add_scaled(&mut totals, series, 1.0));
        totals
    }

    /// Adds one prefix's demand to a series.
    pub fn add_demand(&self, id: PrefixId, series: &mut [f32]) {
        add_scaled(series, &self.tail_factors, self.tail.demands[id.index()]);
        if let Some(own) = self.own.get(&id) {
            add_scaled(series, own, 1.0);
        }
    }
}

pub fn add_scaled(sums: &mut [f32], series: &[f32], factor: f32) {
    sums.iter_mut().zip(series).for_each(|(sum, value)| *sum += value * factor);
}

pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    // Several sums side by side, which the compiler may vectorise; it may not reorder a single one.
    const LANES: usize = 8;
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        sums.iter_mut().zip(a).zip(b).for_each(|((sum, a), b)| *sum += a * b);
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}
