//! A load beyond which traffic has a price: a link's limit in one scenario, or a contract's commit.
//!
//! The true price is a step, and single moves get stuck at a step, since no prefix can come before another has left.
//! So the search starts with a ramp. Its height at the threshold rises while the load is beyond it and falls while
//! there is room, as in the method of multipliers, until just those prefixes stay that have the most need to.

/// How a multiplier follows the load from one round to the next. One that fell fast would let a large prefix back in.
const LEARNING: f64 = 0.7;
const FASTEST_FALL: f64 = 0.9;
const FASTEST_RISE: f64 = 1.5;
/// A step is a ramp this short, as a share of all demand.
const STEP_LENGTH: f64 = 1e-15;

#[derive(Clone, Copy, Default)]
pub struct Threshold {
    pub level: f64,
    /// The price at `level`.
    multiplier: f64,
    /// The price is 0 up to `start`, rises with `slope` for `length`, and then stays.
    start: f64,
    slope: f64,
    length: f64,
}

impl Threshold {
    /// It costs nothing until it is made a ramp or a step.
    pub fn new(level: f64, multiplier: f64) -> Threshold {
        Threshold { level, multiplier, start: f64::MAX, slope: 0.0, length: 0.0 }
    }

    /// Learns from the load, and becomes a ramp that starts `width` below the threshold.
    pub fn make_ramp(&mut self, load: f64, width: f64, least: f64, true_price: f64) {
        let factor = (1.0 + LEARNING * (load - self.level) / width).clamp(FASTEST_FALL, FASTEST_RISE);
        self.multiplier = (self.multiplier * factor).max(least).min(true_price);
        self.slope = self.multiplier / width;
        (self.start, self.length) = (self.level - width, true_price / self.slope);
    }

    pub fn make_step(&mut self, true_price: f64) {
        (self.start, self.slope, self.length) = (self.level, true_price / STEP_LENGTH, STEP_LENGTH);
    }

    /// What `demand` costs on top of `load`.
    #[inline]
    pub fn cost(&self, load: f64, demand: f64) -> f64 {
        let to = load + demand - self.start;
        if to <= 0.0 {
            return 0.0;
        }
        let (low, high) = ((load - self.start).max(0.0).min(self.length), to.min(self.length));
        self.slope * ((high - low) * (high + low) / 2.0 + self.length * (to - self.length).max(0.0).min(demand))
    }

    /// Whether traffic has a price at this load.
    #[inline]
    pub fn charges(&self, load: f64) -> bool {
        load > self.start
    }
}
