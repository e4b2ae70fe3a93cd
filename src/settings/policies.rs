//! `[[policies]]`: the files to publish, and the commands that put them in force.

use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use super::error::{SettingsFault, ensure, suggest};
use super::{Settings, values};

const MAX_POLICIES: usize = 1024;

/// One `[[policies]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PolicySettings {
    pub format: PolicyFormat,
    pub path: PathBuf,
    /// Only this router's links go into the file.
    #[serde(default)]
    pub router: Option<String>,
    /// The MiniJinja file of the `template` format. It is read at start and on reload.
    #[serde(default)]
    pub template: Option<PathBuf>,
    /// Run once the new file is in place; if it fails, the previous file comes back.
    #[serde(default)]
    pub check: Option<CommandLine>,
    /// Makes the router load the file; if it fails, the previous file comes back.
    #[serde(default)]
    pub apply: Option<CommandLine>,
    /// For `frr`: prints the running configuration, so that `apply` is given only the difference.
    #[serde(default)]
    pub show: Option<CommandLine>,
    /// Run after each apply, to put the policy into the router's saved configuration. A failure undoes nothing.
    #[serde(default)]
    pub save: Option<CommandLine>,
    /// How long each command may run (default 2m).
    #[serde(default = "default_timeout", deserialize_with = "values::duration")]
    pub timeout: Duration,
    /// The least time from one apply to the next (default 10s). The operator's commands do not wait for it.
    #[serde(default = "default_min_interval", deserialize_with = "values::duration")]
    pub min_interval: Duration,
    /// How often `show` is run to see whether the router still holds the policy, and a failed `save` again (default 30s).
    #[serde(default = "default_show_interval", deserialize_with = "values::duration")]
    pub show_interval: Duration,
    /// Where the commands run: the folder of the settings file.
    #[serde(skip)]
    pub directory: PathBuf,
}

fn default_timeout() -> Duration {
    Duration::from_secs(120)
}

fn default_min_interval() -> Duration {
    Duration::from_secs(10)
}

fn default_show_interval() -> Duration {
    Duration::from_secs(30)
}

/// The language of a policy file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PolicyFormat {
    Bird,
    Frr,
    Openbgpd,
    Json,
    Template,
}

impl PolicyFormat {
    pub fn name(self) -> &'static str {
        ["bird", "frr", "openbgpd", "json", "template"][self as usize]
    }
}

/// A program and its arguments, run without a shell. `{path}` in an argument stands for the file to check or load.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "serde_json::Value")]
pub struct CommandLine {
    pub program: String,
    pub arguments: Vec<String>,
}

impl TryFrom<serde_json::Value> for CommandLine {
    type Error = String;

    fn try_from(value: serde_json::Value) -> Result<Self, String> {
        let words = Vec::<String>::deserialize(&value).unwrap_or_default();
        match words.split_first() {
            Some((program, arguments)) if !program.trim().is_empty() => {
                Ok(CommandLine { program: program.clone(), arguments: arguments.to_vec() })
            }
            _ => {
                Err(format!(r#"{value} is not a command; no shell is used, so list its words: ["birdc", "configure"]"#))
            }
        }
    }
}

impl PolicySettings {
    pub fn covers(&self, link: &super::LinkSettings) -> bool {
        self.router.is_none() || self.router == link.router
    }

    pub(super) fn anchor_paths(&mut self, base: &Path) {
        self.path = base.join(&self.path);
        self.template = self.template.as_ref().map(|template| base.join(template));
        self.directory = base.to_owned();
    }

    fn check_keys(&self, key: impl Fn(&str) -> String) -> Result<(), SettingsFault> {
        let names_a_file = self.path.file_name().is_some() && !self.path.to_string_lossy().ends_with('/');
        ensure(names_a_file, key("path"), "it must name a file, like \"out/evenkeel.conf\"")?;
        match (self.format == PolicyFormat::Template, &self.template) {
            (true, None) => return Err(SettingsFault::at(key("template"), "it is missing; name the template's file")),
            (false, Some(_)) => return Err(SettingsFault::at(key("template"), "it needs format = \"template\"")),
            _ => {}
        }
        if self.show.is_some() {
            ensure(self.format == PolicyFormat::Frr, key("show"), "only format = \"frr\" uses it; remove it")?;
            ensure(self.apply.is_some(), key("show"), "it needs an `apply` command to load the difference")?;
        }
        ensure(self.save.is_none() || self.apply.is_some(), key("save"), "it needs an `apply` command to follow")?;
        for (field, duration) in [("timeout", self.timeout), ("show_interval", self.show_interval)] {
            ensure(duration >= Duration::from_millis(100), key(field), "it must be at least \"100ms\"")?;
        }
        Ok(())
    }
}

/// One spelling for each file, whether or not it exists yet.
fn resolve(path: &Path) -> PathBuf {
    path.components().fold(PathBuf::new(), |mut resolved, component| {
        if component == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(component);
        }
        resolved.canonicalize().unwrap_or(resolved)
    })
}

/// Whether the daemon reads `path` as a dump or a demand file.
fn is_watched(settings: &Settings, path: &Path) -> bool {
    let options = glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
    let patterns = settings.routes.mrt.iter().chain(&settings.demand.files);
    patterns
        .filter_map(|pattern| glob::Pattern::new(&pattern.to_string_lossy()).ok())
        .any(|pattern| pattern.matches_path_with(path, options))
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsFault> {
    let policies = &settings.policies;
    ensure(policies.len() <= MAX_POLICIES, "policies", format!("the limit is {MAX_POLICIES}"))?;
    let routers = settings.routers();
    let paths: Vec<PathBuf> = policies.iter().map(|policy| resolve(&policy.path)).collect();
    let templates: Vec<PathBuf> =
        policies.iter().filter_map(|policy| policy.template.as_deref()).map(resolve).collect();
    for (position, (policy, path)) in policies.iter().zip(&paths).enumerate() {
        let key = |field: &str| format!("policies[{position}].{field}");
        policy.check_keys(key)?;
        if let Some(router) = policy.router.as_deref().filter(|router| !routers.contains(router)) {
            let message = format!("no link is on router {router:?}; {}", suggest(router, routers));
            return Err(SettingsFault::at(key("router"), message));
        }
        if let Some(other) = paths[..position].iter().position(|other| other == path) {
            let message = format!("policies[{other}] also writes {}; give each its own file", path.display());
            return Err(SettingsFault::at(key("path"), message));
        }
        let is_input = templates.contains(path) || is_watched(settings, &policy.path);
        ensure(!is_input, key("path"), format!("{} is also an input; choose another file", path.display()))?;
    }
    Ok(())
}
