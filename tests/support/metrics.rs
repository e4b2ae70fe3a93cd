//! One scrape of `/metrics`.

pub struct Metrics(pub String);

impl Metrics {
    /// The values of the series with this name and at least these labels.
    pub fn all(&self, name: &str, labels: &[(&str, &str)]) -> Vec<f64> {
        let matches = |series: &str| {
            let (series_name, series_labels) = series.trim_end_matches('}').split_once('{').unwrap_or((series, ""));
            let has = |(key, value): &(&str, &str)| {
                series_labels.split(',').any(|label| label == format!("{key}=\"{value}\""))
            };
            series_name == name && labels.iter().all(has)
        };
        let samples = self.0.lines().filter_map(|line| line.rsplit_once(' ')).filter(|(series, _)| matches(series));
        samples.map(|(_, value)| value.parse().unwrap()).collect()
    }

    /// Their sum, or `None` if there is no such series.
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        self.all(name, labels).into_iter().reduce(|sum, value| sum + value)
    }

    /// Their sum; there must be one.
    #[track_caller]
    pub fn get(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        self.sum(name, labels).unwrap_or_else(|| panic!("no series {name} with {labels:?}"))
    }
}
