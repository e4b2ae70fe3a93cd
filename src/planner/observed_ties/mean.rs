//! A mean over prefixes, of which some weigh more and some are better known.

/// A weighted mean, and how many records it rests on.
#[derive(Clone, Copy, Default)]
pub(super) struct WeightedMean {
    pub sum: f64,
    weight: f64,
    variance: f64,
}

impl WeightedMean {
    pub fn add(&mut self, value: f64, weight: f64, records: f64) {
        if weight > 0.0 {
            self.sum += value * weight;
            self.weight += weight;
            self.variance += weight * weight / records.max(1.0);
        }
    }

    /// The mean, if it is as sure as that of so many records of equal weight.
    pub fn given(&self, records: f64) -> Option<f64> {
        (self.weight > 0.0 && self.weight * self.weight >= records * self.variance).then(|| self.sum / self.weight)
    }
}
