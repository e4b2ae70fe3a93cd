//! `[demand.query]` and `[demand.counters]`: what to ask the operator's own servers.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use ureq::http::Uri;

use super::error::{SettingsFault, ensure};
use super::{Settings, values};

/// Stands for a link's `counters` in the expressions of `[demand.counters]`.
pub const LINK_PLACEHOLDER: &str = "{link}";

/// The `[demand.query]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct QuerySettings {
    url: String,
    user: Option<String>,
    secret_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    #[serde(default = "seconds::<60>", deserialize_with = "values::duration")]
    pub interval: Duration,
    #[serde(default = "seconds::<30>", deserialize_with = "values::duration")]
    timeout: Duration,
    /// For ClickHouse. `{start}` and `{end}` stand for Unix times.
    pub sql: Option<String>,
    /// For Prometheus.
    pub promql: Option<String>,
    /// How much of the past is fetched at the start, to seed the history.
    #[serde(default, deserialize_with = "values::optional_duration")]
    pub history: Option<Duration>,
}

/// The `[demand.counters]` section. The default expressions are for `snmp_exporter`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CounterSettings {
    url: String,
    user: Option<String>,
    secret_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    #[serde(default = "seconds::<15>", deserialize_with = "values::duration")]
    pub interval: Duration,
    #[serde(default = "seconds::<10>", deserialize_with = "values::duration")]
    timeout: Duration,
    speed: Option<String>,
    up: Option<String>,
    outbound: Option<String>,
    inbound: Option<String>,
}

fn seconds<const SECONDS: u64>() -> Duration {
    Duration::from_secs(SECONDS)
}

/// How to reach the server of either section.
pub struct ServerSettings<'a> {
    pub url: &'a str,
    /// With one, the secret is a password. Without, it is a bearer token.
    pub user: Option<&'a str>,
    pub secret_file: Option<&'a Path>,
    /// Replaces the system's certificate authorities.
    pub ca_file: Option<&'a Path>,
    pub timeout: Duration,
}

impl QuerySettings {
    pub fn server(&self) -> ServerSettings<'_> {
        let (secret_file, ca_file) = (self.secret_file.as_deref(), self.ca_file.as_deref());
        ServerSettings { url: &self.url, user: self.user.as_deref(), secret_file, ca_file, timeout: self.timeout }
    }

    pub(super) fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.secret_file.iter_mut().chain(&mut self.ca_file)
    }
}

impl CounterSettings {
    pub fn server(&self) -> ServerSettings<'_> {
        let (secret_file, ca_file) = (self.secret_file.as_deref(), self.ca_file.as_deref());
        ServerSettings { url: &self.url, user: self.user.as_deref(), secret_file, ca_file, timeout: self.timeout }
    }

    pub(super) fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.secret_file.iter_mut().chain(&mut self.ca_file)
    }

    /// Each key with its PromQL. An empty one is not asked.
    pub fn expressions(&self) -> [(&'static str, &str); 4] {
        [
            ("speed", &self.speed, "(ifHighSpeed{link} and ifOperStatus{link} == 1) * 1e6"),
            ("up", &self.up, "ifOperStatus{link} == bool 1"),
            ("outbound", &self.outbound, "rate(ifHCOutOctets{link}[2m]) * 8"),
            ("inbound", &self.inbound, "rate(ifHCInOctets{link}[2m]) * 8"),
        ]
        .map(|(key, given, default)| (key, given.as_deref().unwrap_or(default)))
    }

    pub fn asks_for_outbound(&self) -> bool {
        self.outbound.as_deref() != Some("")
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsFault> {
    if let Some(query) = &settings.demand.query {
        check_server("demand.query", &query.server(), query.interval)?;
        ensure(query.sql.is_some() != query.promql.is_some(), "demand.query", "set either `sql` or `promql`")?;
        let is_bounded = query.sql.as_ref().is_none_or(|sql| sql.contains("{start}") && sql.contains("{end}"));
        ensure(is_bounded || query.history.is_none(), "demand.query.sql", "`history` needs {start} and {end} in it")?;
    }
    let first_selector = settings.links.iter().position(|link| link.counters.is_some());
    let Some(counters) = &settings.demand.counters else {
        let advice = "it needs a [demand.counters] section with Prometheus's `url`";
        return first_selector
            .map_or(Ok(()), |position| Err(SettingsFault::at(format!("links[{position}].counters"), advice)));
    };
    check_server("demand.counters", &counters.server(), counters.interval)?;
    let advice = "no link has `counters`; give its labels, like 'instance=\"edge1\",ifName=\"ae0\"'";
    ensure(first_selector.is_some(), "demand.counters", advice)?;
    counters.expressions().into_iter().try_for_each(|(key, expression)| {
        let is_sound = expression.is_empty() || expression.contains(LINK_PLACEHOLDER);
        ensure(is_sound, format!("demand.counters.{key}"), "it needs {link} where the link's labels go")
    })
}

/// No message quotes the URL, since it may hold a password.
fn check_server(section: &str, server: &ServerSettings, interval: Duration) -> Result<(), SettingsFault> {
    let key = |name: &str| format!("{section}.{name}");
    let is_web = |url: &Uri| matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some();
    let url = server.url.parse().ok().filter(is_web);
    let url =
        url.ok_or_else(|| SettingsFault::at(key("url"), "it must be a URL like \"https://flows.example.net:8443\""))?;
    let has_secret = url.authority().is_some_and(|authority| authority.as_str().contains('@'))
        || url.query().is_some_and(|query| ["password=", "token="].iter().any(|word| query.contains(word)));
    ensure(!has_secret, key("url"), "it holds a secret; use `user` and `secret_file`")?;
    ensure(server.ca_file.is_none() || url.scheme_str() == Some("https"), key("ca_file"), "it needs an https `url`")?;
    for (name, duration) in [("interval", interval), ("timeout", server.timeout)] {
        ensure(duration >= Duration::from_millis(100), key(name), "it must be at least \"100ms\"")?;
    }
    Ok(())
}
