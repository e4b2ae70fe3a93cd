//! Prices for steering slots and moved traffic.

/// The price of something scarce. It rises while prefixes are turned away, so that those who gain least give way.
pub struct Toll {
    pub price: f64,
    least: f64,
    /// The last change of the price's logarithm.
    step: f64,
    pub turned_away: bool,
}

impl Toll {
    pub fn new(least: f64) -> Toll {
        Toll { price: least, least, step: 0.3, turned_away: false }
    }

    pub fn adjust(&mut self) {
        let rising = std::mem::take(&mut self.turned_away);
        let size = (self.step.abs() * if rising == (self.step > 0.0) { 1.2 } else { 0.5 }).clamp(0.02, 0.5);
        self.step = if rising { size } else { -size };
        self.price = (self.price * self.step.exp()).clamp(self.least, self.least * 1e12);
    }
}
