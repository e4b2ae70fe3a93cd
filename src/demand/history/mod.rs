//! About a week of demand: what is remembered, how it is stored, and which periods stand for the traffic to come.

mod forecast;
mod keeper;
mod store;
mod table;

pub use forecast::{ForecastMix, PeriodHalf, WeightedPeriod};
pub use keeper::{HistoryKeeper, doubted_periods};
pub use store::stored_periods;
pub use table::{DAY_SECONDS, History, MAX_PREFIXES};

#[cfg(test)]
mod tests;
