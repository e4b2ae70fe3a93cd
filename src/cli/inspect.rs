//! `evenkeel inspect`.

use super::{Failure, Format};

#[derive(clap::Args)]
pub struct Args {
    file: std::path::PathBuf,
}

pub fn run(args: &Args, _format: Format) -> Result<(), Failure> {
    Err(Failure::other(format!("{}: this build cannot read it", args.file.display())))
}
