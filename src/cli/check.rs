//! `evenkeel check`: validate the settings.

use super::{ConfigArg, Failure, Format};
use crate::policy::{check_targets, policy_warnings};
use crate::settings::Settings;

pub fn run(args: &ConfigArg, format: Format) -> Result<(), Failure> {
    let settings = Settings::load(&args.config)?;
    check_targets(&settings).map_err(Failure::settings)?;
    policy_warnings(&settings).iter().for_each(|warning| tracing::warn!("{warning}"));
    let (links, policies) = (settings.links.len(), settings.policies.len());
    format.print(&serde_json::json!({"valid": true, "links": links, "policies": policies}), || {
        format!("{} is valid: {links} links, {policies} policies", args.config.display())
    })
}
