//! The `[demand]` section.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::error::{Fault, ensure};
use super::{Settings, values};

/// The `[demand]` section.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DemandSettings {
    /// Globs of demand files.
    #[serde(deserialize_with = "values::list")]
    pub files: Vec<PathBuf>,
    #[serde(deserialize_with = "values::list")]
    pub flow_listen: Vec<SocketAddr>,
}

impl DemandSettings {
    pub(super) fn anchor_paths(&mut self, base: &Path) {
        self.files.iter_mut().for_each(|pattern| values::anchor_glob(base, pattern));
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), Fault> {
    let demand = &settings.demand;
    values::check_globs("demand.files", &demand.files)?;
    let has_source = !demand.files.is_empty() || !demand.flow_listen.is_empty();
    ensure(has_source, "demand", "there is no source; set `files` or `flow_listen`")
}
