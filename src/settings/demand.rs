//! The `[demand]` section.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer};

use super::error::{SettingsFault, ensure};
use super::{CounterSettings, QuerySettings, Settings, values};

const DEFAULT_FLOW_WINDOW: Duration = Duration::from_secs(300);
/// Demand of this many times all links' capacity is a fault of units or sampling, not traffic.
const IMPLAUSIBLE_LOAD: f64 = 10.0;

/// The `[demand]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DemandSettings {
    /// Globs of demand files.
    #[serde(deserialize_with = "values::list")]
    pub files: Vec<PathBuf>,
    /// The time that a file's byte counts cover, where the file does not say.
    #[serde(deserialize_with = "values::optional_duration")]
    pub file_interval: Option<Duration>,
    /// `"."` or `","`, for files whose numbers could be read either way.
    pub decimal_mark: Option<DecimalMark>,
    /// Files older than this hold the policy. Unset, a file never goes stale.
    #[serde(deserialize_with = "values::optional_duration")]
    pub max_file_age: Option<Duration>,
    /// UDP addresses; each takes sFlow, NetFlow and IPFIX.
    #[serde(deserialize_with = "values::list")]
    pub flow_listen: Vec<SocketAddr>,
    /// Addresses or prefixes that may send flows, beside the exporters that the settings name. Unset, and with none
    /// named, `flow_listen` must be on loopback.
    #[serde(deserialize_with = "values::prefixes")]
    pub flow_allow: Vec<IpNet>,
    /// One packet in this many is sampled, for exporters that state no rate. Unset, their records are left out.
    pub default_sampling_rate: Option<NonZeroU32>,
    pub exporters: Vec<ExporterSettings>,
    /// The network's own prefixes: flows towards them are not egress.
    #[serde(deserialize_with = "values::prefixes")]
    pub internal_prefixes: Vec<IpNet>,
    /// How far back demand looks. Unset, five minutes of flows, and every sample of timestamped files.
    #[serde(deserialize_with = "values::optional_duration")]
    pub window: Option<Duration>,
    /// What to take from each prefix's window: `"mean"`, `"peak"` or a percentile such as `"p95"`.
    pub statistic: Statistic,
    /// How long flows are collected before the first plan. Unset, a tenth of the window.
    #[serde(deserialize_with = "values::optional_duration")]
    pub warm_up: Option<Duration>,
    /// The longest that an exporter may pause before it counts as silent. Unset, 90 seconds, or a shorter window.
    #[serde(deserialize_with = "values::optional_duration")]
    pub silent_after: Option<Duration>,
    /// A total that suddenly falls below this share of what it was holds the policy; 0 turns that off.
    pub collapse_share: f64,
    /// How long a collapse or one silent exporter holds the policy before what is left is believed.
    #[serde(deserialize_with = "values::duration")]
    pub max_hold: Duration,
    pub query: Option<QuerySettings>,
    pub counters: Option<CounterSettings>,
    /// The most by which demand is multiplied to match the links' counters. A wider gap is a doubt; 0 compares nothing.
    pub max_correction: f64,
}

impl Default for DemandSettings {
    fn default() -> Self {
        DemandSettings {
            files: Vec::new(),
            file_interval: None,
            decimal_mark: None,
            max_file_age: None,
            flow_listen: Vec::new(),
            flow_allow: Vec::new(),
            default_sampling_rate: None,
            exporters: Vec::new(),
            internal_prefixes: Vec::new(),
            window: None,
            statistic: Statistic::Mean,
            warm_up: None,
            silent_after: None,
            collapse_share: 0.1,
            max_hold: Duration::from_secs(1800),
            query: None,
            counters: None,
            max_correction: 1.35,
        }
    }
}

/// One `[[demand.exporters]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExporterSettings {
    /// The source address of its datagrams, or its sFlow agent address.
    #[serde(deserialize_with = "address")]
    pub address: IpAddr,
    /// Replaces whatever rate the exporter states.
    #[serde(default)]
    pub sampling_rate: Option<NonZeroU32>,
    /// Used where the exporter states no rate.
    #[serde(default)]
    pub default_sampling_rate: Option<NonZeroU32>,
    /// The longest time that one record's bytes cover. Unset, what the exporter states, or else a minute.
    #[serde(default, deserialize_with = "values::optional_duration")]
    pub active_timeout: Option<Duration>,
}

fn address<'de, D: Deserializer<'de>>(input: D) -> Result<IpAddr, D::Error> {
    values::optional_address(input)?.ok_or_else(|| serde::de::Error::custom("it needs an IP address"))
}

/// The character before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
pub enum DecimalMark {
    #[serde(rename = ".")]
    #[value(name = ".")]
    Point,
    #[serde(rename = ",")]
    #[value(name = ",")]
    Comma,
}

/// How a prefix's rates over the window become one figure.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum Statistic {
    Mean,
    /// Above 0 and at most 100, which is the peak.
    Percentile(f64),
}

impl TryFrom<String> for Statistic {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "mean" => Ok(Statistic::Mean),
            "peak" => Ok(Statistic::Percentile(100.0)),
            other => (other.strip_prefix('p').and_then(|rank| rank.parse().ok()))
                .filter(|&rank| rank > 0.0 && rank <= 100.0)
                .map(Statistic::Percentile)
                .ok_or(format!("{text:?} is not a statistic; write \"mean\", \"peak\" or a percentile like \"p95\"")),
        }
    }
}

impl DemandSettings {
    /// Whether some of the demand is measured as it happens, and not read from files.
    pub fn is_live(&self) -> bool {
        !self.flow_listen.is_empty() || self.query.is_some()
    }

    pub fn flow_window(&self) -> Duration {
        self.window.unwrap_or(DEFAULT_FLOW_WINDOW)
    }

    pub fn warm_up(&self) -> Duration {
        self.warm_up.unwrap_or(self.flow_window() / 10)
    }

    pub fn silent_after(&self) -> Duration {
        self.silent_after.unwrap_or(self.flow_window().min(Duration::from_secs(90)))
    }

    pub(super) fn anchor_paths(&mut self, base: &Path) {
        self.files.iter_mut().for_each(|pattern| values::anchor_glob(base, pattern));
        let of_query = self.query.iter_mut().flat_map(QuerySettings::paths);
        for path in of_query.chain(self.counters.iter_mut().flat_map(CounterSettings::paths)) {
            *path = base.join(&*path);
        }
    }
}

impl Settings {
    pub fn most_plausible_bps(&self) -> f64 {
        self.links.iter().map(|link| link.capacity.0).sum::<f64>() * IMPLAUSIBLE_LOAD
    }

    pub fn is_plausible_demand(&self, total_bps: f64) -> bool {
        total_bps <= self.most_plausible_bps()
    }

    /// The exporters that links and `[[demand.exporters]]` name, with repeats.
    pub fn named_exporters(&self) -> impl Iterator<Item = IpAddr> {
        let of_links = self.links.iter().filter_map(|link| link.exporter);
        of_links.chain(self.demand.exporters.iter().map(|exporter| exporter.address))
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsFault> {
    let demand = &settings.demand;
    values::check_globs("demand.files", &demand.files)?;
    let has_source = !demand.files.is_empty() || !demand.flow_listen.is_empty() || demand.query.is_some();
    ensure(has_source, "demand", "there is no source; set `files` or `flow_listen`, or add [demand.query]")?;
    let has_allow_list = !demand.flow_allow.is_empty() || settings.named_exporters().next().is_some();
    let mut listening = HashSet::new();
    for address in &demand.flow_listen {
        let advice = format!("{address} is beyond loopback; list the exporters that may send to it");
        ensure(has_allow_list || address.ip().to_canonical().is_loopback(), "demand.flow_allow", advice)?;
        let is_new = address.port() == 0 || listening.insert(address);
        ensure(is_new, "demand.flow_listen", format!("{address} is listed twice"))?;
    }
    for (key, duration) in [
        ("demand.window", demand.window),
        ("demand.file_interval", demand.file_interval),
        ("demand.max_file_age", demand.max_file_age),
        ("demand.silent_after", demand.silent_after),
    ] {
        ensure(duration.is_none_or(|duration| duration.as_secs() >= 1), key, "it must be at least \"1s\"")?;
    }
    ensure(demand.warm_up() <= demand.flow_window(), "demand.warm_up", "it is longer than `window`; shorten it")?;
    let advice = "it must be a share from 0 to 0.9, like 0.1 for 10%";
    ensure((0.0..=0.9).contains(&demand.collapse_share), "demand.collapse_share", advice)?;
    let is_factor = demand.max_correction == 0.0 || (1.1..=10.0).contains(&demand.max_correction);
    ensure(is_factor, "demand.max_correction", "it must be a factor from 1.1 to 10, or 0 to compare nothing")?;
    let mut exporters = HashSet::new();
    for (position, ExporterSettings { address, .. }) in demand.exporters.iter().enumerate() {
        let key = format!("demand.exporters[{position}].address");
        ensure(exporters.insert(address), key, format!("{address} is listed twice; merge the entries"))?;
    }
    check_interfaces(settings)
}

fn check_interfaces(settings: &Settings) -> Result<(), SettingsFault> {
    // Indices mean something only on one router.
    let one_router = settings.routers().len() <= 1 && settings.links.iter().all(|link| link.exporter.is_none());
    let mut owners = HashMap::new();
    for (position, link) in settings.links.iter().enumerate().filter(|(_, link)| !link.interfaces.is_empty()) {
        let advice = format!("link {:?} names interfaces; name the exporter that they are on", link.name);
        ensure(one_router || link.exporter.is_some(), format!("links[{position}].exporter"), advice)?;
        let key = format!("links[{position}].interfaces");
        for &index in &link.interfaces {
            ensure(index != 0, &key, "exporters send 0 for an unknown interface; give the SNMP index")?;
            if let Some(other) = owners.insert((link.exporter, index), &link.name) {
                let message = format!("{index} is on link {other:?} and again on link {:?}; list it once", link.name);
                return Err(SettingsFault::at(key, message));
            }
        }
    }
    Ok(())
}
