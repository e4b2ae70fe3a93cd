//! `/metrics`. It is built afresh for each view, so a series vanishes with its link, feed or scenario.

mod economy;
mod inputs;
mod links;
mod planner;
mod process;
mod scenarios;
mod scraper;

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

pub use scraper::Scraper;

/// One scrape's metric families. Names get their prefix here.
struct Exposition(Registry);

impl Exposition {
    fn render(prefix: &str, add: impl FnOnce(&Exposition) -> Result<()>) -> Result<String> {
        let page = Exposition(Registry::new_custom(Some(prefix.to_owned()), None)?);
        add(&page)?;
        TextEncoder::new().encode_to_string(&page.0.gather())
    }

    fn gauges<S: AsRef<str> + std::fmt::Debug, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([S; N], f64)>,
    ) -> Result<()> {
        let family = GaugeVec::new(Opts::new(name, help), &labels)?;
        for (values, value) in series {
            family.get_metric_with_label_values(&values)?.set(value);
        }
        self.0.register(Box::new(family))
    }

    fn counters<S: AsRef<str> + std::fmt::Debug, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([S; N], f64)>,
    ) -> Result<()> {
        let family = CounterVec::new(Opts::new(name, help), &labels)?;
        for (values, value) in series {
            family.get_metric_with_label_values(&values)?.inc_by(value);
        }
        self.0.register(Box::new(family))
    }

    /// A gauge without labels, left out while it has no value.
    fn gauge(&self, name: &str, help: &str, value: impl Into<Option<f64>>) -> Result<()> {
        self.gauges::<&str, 0>(name, help, [], value.into().map(|value| ([], value)))
    }

    fn counter(&self, name: &str, help: &str, value: f64) -> Result<()> {
        self.counters::<&str, 0>(name, help, [], [([], value)])
    }
}

fn flag(on: bool) -> f64 {
    f64::from(u8::from(on))
}
