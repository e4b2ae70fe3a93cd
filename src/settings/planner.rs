//! The `[planner]` section.

use std::fmt;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

use super::error::{SettingsFault, ensure};
use super::{Settings, values};
use crate::model::{DEFAULT_MAX_UTILIZATION, LinkName, Objective, ObjectiveName};

/// The `[planner]` section.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PlannerSettings {
    pub objective: ObjectiveName,
    /// The share of each link's capacity that the economy objective keeps to.
    pub max_utilization: f64,
    /// The economy objective may leave a tier to do so.
    pub spill: bool,
    #[serde(deserialize_with = "values::duration")]
    pub interval: Duration,
    /// A cycle that runs longer counts as stuck: `/healthz` fails and systemd's watchdog is no longer fed.
    #[serde(deserialize_with = "values::duration")]
    pub stuck_after: Duration,
    pub max_failures: usize,
    pub max_steered: usize,
    pub max_extra_as_hops: u32,
    /// Scales the solver's work; 1 is normal.
    pub effort: f64,
    /// The share of the score that a new plan must gain.
    pub min_gain: f64,
    /// The share of traffic whose first choice may change in one cycle.
    pub max_moved_share: f64,
    pub community: Community,
    /// These prefixes and their more-specifics always follow BGP's default.
    #[serde(deserialize_with = "values::prefixes")]
    pub never_steer: Vec<IpNet>,
    pub prefer: Vec<Preference>,
}

impl Default for PlannerSettings {
    fn default() -> Self {
        PlannerSettings {
            objective: ObjectiveName::Balance,
            max_utilization: DEFAULT_MAX_UTILIZATION,
            spill: false,
            interval: Duration::from_secs(60),
            stuck_after: Duration::from_secs(600),
            max_failures: 2,
            max_steered: 2000,
            max_extra_as_hops: 2,
            effort: 1.0,
            min_gain: 0.01,
            max_moved_share: 0.25,
            community: Community { asn: 4_200_001_790, function: 1790 },
            never_steer: Vec::new(),
            prefer: Vec::new(),
        }
    }
}

impl PlannerSettings {
    pub fn objective(&self) -> Objective {
        Objective::new(self.objective, self.spill)
    }

    /// The longest ranking, which is also what its first link adds to local preference.
    pub fn ranks(&self) -> usize {
        self.max_failures.clamp(2, 15) + 1
    }

    /// What a policy adds to local preference for the link at this position of a ranking, counted from 0.
    pub fn addition_at(&self, position: usize) -> u32 {
        self.ranks().saturating_sub(position) as u32
    }

    /// What a policy adds to the local preference of `link`'s route for its place in this ranking.
    pub fn addition(&self, ranking: &[LinkName], link: &str) -> u32 {
        ranking.iter().position(|ranked| &**ranked == link).map_or(0, |position| self.addition_at(position))
    }
}

/// One `[[planner.prefer]]` entry: inside each tier of these prefixes and their more-specifics, these links go first.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Preference {
    #[serde(deserialize_with = "values::prefixes")]
    pub prefixes: Vec<IpNet>,
    #[serde(deserialize_with = "values::list")]
    pub links: Vec<LinkName>,
}

/// The first two parts of the large community on a ranked route. The third is what was added to local preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Community {
    pub asn: u32,
    pub function: u32,
}

impl TryFrom<String> for Community {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parse = |(asn, function): (&str, &str)| {
            Some(Community { asn: asn.parse().ok()?, function: function.parse().ok()? })
        };
        text.split_once(':').and_then(parse).ok_or(format!("{text:?} is not two numbers, like \"64500:1790\""))
    }
}

impl fmt::Display for Community {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.asn, self.function)
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsFault> {
    let planner = &settings.planner;
    ensure(planner.interval >= Duration::from_millis(100), "planner.interval", "it must be at least \"100ms\"")?;
    ensure(!planner.stuck_after.is_zero(), "planner.stuck_after", "it must be above zero")?;
    ensure((0.01..=100.0).contains(&planner.effort), "planner.effort", "it must be from 0.01 to 100")?;
    for (key, share) in [("planner.min_gain", planner.min_gain), ("planner.max_moved_share", planner.max_moved_share)] {
        ensure((0.0..=1.0).contains(&share), key, "it must be a share from 0 to 1, like 0.05 for 5%")?;
    }
    for (position, rule) in planner.prefer.iter().enumerate() {
        let key = |field: &str| format!("planner.prefer[{position}].{field}");
        ensure(!rule.prefixes.is_empty(), key("prefixes"), "it is empty; name at least one prefix")?;
        settings.check_link_names(&key("links"), &rule.links)?;
    }
    Ok(())
}
