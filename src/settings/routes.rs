//! The `[routes]` section.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use super::error::{Fault, ensure};
use super::{Settings, values};

/// The `[routes]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RouteSettings {
    /// Globs of MRT files.
    #[serde(deserialize_with = "values::list")]
    pub mrt: Vec<PathBuf>,
    pub bmp_listen: Option<SocketAddr>,
    pub other_neighbors: OtherNeighbors,
    /// How long a link stays down before the plan is redone without it.
    #[serde(deserialize_with = "values::duration")]
    pub hold_down: Duration,
    #[serde(deserialize_with = "values::optional_duration")]
    hold_up: Option<Duration>,
}

impl Default for RouteSettings {
    fn default() -> Self {
        RouteSettings {
            mrt: Vec::new(),
            bmp_listen: None,
            other_neighbors: OtherNeighbors::Respect,
            hold_down: Duration::from_secs(180),
            hold_up: None,
        }
    }
}

/// What to do with routes from neighbours on no link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OtherNeighbors {
    /// Where such a route is best, the traffic is not egress.
    Respect,
    Ignore,
}

impl RouteSettings {
    /// How long a returning link stays up before it is planned with.
    pub fn hold_up(&self) -> Duration {
        self.hold_up.unwrap_or(self.hold_down.min(Duration::from_secs(60)))
    }

    pub(super) fn anchor_paths(&mut self, base: &Path) {
        self.mrt.iter_mut().for_each(|pattern| values::anchor_glob(base, pattern));
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), Fault> {
    let routes = &settings.routes;
    values::check_globs("routes.mrt", &routes.mrt)?;
    ensure(
        !routes.mrt.is_empty() || routes.bmp_listen.is_some(),
        "routes",
        "there is no source; set `mrt` or `bmp_listen`",
    )
}
