//! Demand during one stretch of time.

use ipnet::IpNet;

/// The rates of one period of a series.
#[derive(Clone, Debug, PartialEq)]
pub struct Period {
    /// In Unix seconds.
    pub start: f64,
    /// Bit/s, sorted.
    pub rates: Vec<(IpNet, f64)>,
}
