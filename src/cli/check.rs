//! `evenkeel check`: validate the settings.

use std::path::PathBuf;

use super::{Failure, Format};
use crate::settings::Settings;

#[derive(clap::Args)]
pub struct Args {
    /// The settings file
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: &Args, format: Format) -> Result<(), Failure> {
    let settings = Settings::load(&args.config)?;
    let (links, policies) = (settings.links.len(), settings.policies.len());
    format.print(&serde_json::json!({"valid": true, "links": links, "policies": policies}), || {
        format!("{} is valid: {links} links, {policies} policies", args.config.display())
    })
}
