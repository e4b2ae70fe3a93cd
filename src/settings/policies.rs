//! `[[policies]]`: the files to publish.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::Settings;
use super::error::{Fault, suggest};

/// One `[[policies]]` entry.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PolicySettings {
    pub format: PolicyFormat,
    pub path: PathBuf,
    /// Only this router's links go into the file.
    #[serde(default)]
    pub router: Option<String>,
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

impl PolicySettings {
    pub(super) fn anchor_paths(&mut self, base: &Path) {
        self.path = base.join(&self.path);
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), Fault> {
    let routers = settings.routers();
    for (position, policy) in settings.policies.iter().enumerate() {
        if let Some(router) = policy.router.as_deref().filter(|router| !routers.contains(router)) {
            let message = format!("no link is on router {router:?}; {}", suggest(router, routers));
            return Err(Fault::at(format!("policies[{position}].router"), message));
        }
    }
    Ok(())
}
