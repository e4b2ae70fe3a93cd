//! The operator's file, parsed into checked types.
//!
//! Each section has a file with its keys, their defaults and their checks. [`Settings::load`] applies the environment,
//! makes paths absolute and runs every check, so the rest of the program can trust what it gets.

mod billing;
mod demand;
mod economy;
mod error;
mod identity;
mod links;
mod planner;
mod policies;
mod queries;
mod routes;
mod source;
mod values;

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::Deserialize;

pub use billing::*;
pub use demand::*;
pub use error::{SettingsError, suggest};
use error::{SettingsFault, ensure};
pub use identity::LinkIdentity;
pub use links::*;
pub use planner::*;
pub use policies::*;
pub use queries::*;
pub use routes::*;

/// Everything in the settings file.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    #[serde(default = "default_state_dir")]
    pub state_dir: PathBuf,
    #[serde(default)]
    pub http: HttpSettings,
    #[serde(default)]
    pub routes: RouteSettings,
    #[serde(default)]
    pub demand: DemandSettings,
    #[serde(default)]
    pub planner: PlannerSettings,
    #[serde(default)]
    pub billing: BillingSettings,
    #[serde(default)]
    pub links: Vec<LinkSettings>,
    #[serde(default)]
    pub risk_groups: Vec<RiskGroupSettings>,
    #[serde(default)]
    pub policies: Vec<PolicySettings>,
}

fn default_state_dir() -> PathBuf {
    "state".into()
}

/// The `[http]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    /// The most scenarios with series of their own in `/metrics`.
    pub max_scenarios: usize,
    /// The names that a request may be addressed to, besides any IP address. Unset, all are answered.
    #[serde(deserialize_with = "host_names")]
    pub allowed_hosts: Option<Vec<String>>,
}

impl Default for HttpSettings {
    fn default() -> Self {
        HttpSettings { listen: ([127, 0, 0, 1], 9790).into(), max_scenarios: 1000, allowed_hosts: None }
    }
}

fn host_names<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    let names: Vec<String> = values::list(deserializer)?;
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    match names.iter().find(|name| !is_name(name) && name.trim_matches(['[', ']']).parse::<IpAddr>().is_err()) {
        Some(bad) => {
            Err(serde::de::Error::custom(format!("{bad:?} is not a host name; leave out the scheme and port")))
        }
        None => Ok(Some(names)),
    }
}

impl Settings {
    /// Reads a settings file and the `EVENKEEL_*` environment.
    pub fn load(path: &Path) -> Result<Settings, SettingsError> {
        let load = || {
            let absolute = std::path::absolute(path).map_err(SettingsFault::whole_file)?;
            let environment = std::env::vars_os()
                .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
            Self::from_text(&source::read(path)?, absolute.parent().unwrap_or(&absolute), environment)
        };
        load().map_err(|fault| fault.in_file(path))
    }

    /// Reads settings from text alone; relative paths start at `base`.
    pub fn parse(text: &str, base: &Path) -> Result<Settings, SettingsError> {
        Self::from_text(text, base, []).map_err(|fault| fault.in_file(Path::new("settings")))
    }

    fn from_text(
        text: &str,
        base: &Path,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Settings, SettingsFault> {
        let mut settings: Settings = source::parse(text, environment)?;
        settings.state_dir = base.join(&settings.state_dir);
        settings.routes.anchor_paths(base);
        settings.demand.anchor_paths(base);
        settings.policies.iter_mut().for_each(|policy| policy.anchor_paths(base));
        settings.links.iter_mut().for_each(LinkSettings::fill_defaults);
        links::check(&settings)?;
        billing::check(&settings)?;
        routes::check(&settings)?;
        demand::check(&settings)?;
        queries::check(&settings)?;
        planner::check(&settings)?;
        economy::check(&settings)?;
        policies::check(&settings)?;
        ensure(settings.http.max_scenarios > 0, "http.max_scenarios", "it must be at least 1")?;
        Ok(settings)
    }
}

#[cfg(test)]
mod tests;
