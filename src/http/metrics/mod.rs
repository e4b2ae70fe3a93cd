//! `/metrics`. Each scrape is built afresh from a snapshot, so a series vanishes with its link, feed or scenario.

mod inputs;
mod links;
mod planner;
mod scenarios;

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

use crate::controller::ControllerView;

pub fn render(view: &ControllerView) -> Result<String> {
    let page = Exposition(Registry::new_custom(Some("evenkeel".to_owned()), None)?);
    planner::add(&page, view)?;
    links::add(&page, view)?;
    inputs::add(&page, view)?;
    if let Some(scored) = &view.scored {
        scenarios::add(&page, scored, &view.settings)?;
    }
    TextEncoder::new().encode_to_string(&page.0.gather())
}

/// One scrape's metric families. Names get the `evenkeel_` prefix here.
struct Exposition(Registry);

impl Exposition {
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
