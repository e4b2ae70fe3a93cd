//! `evenkeel inspect`.

mod demand;

use super::{Failure, Format};

#[derive(clap::Args)]
pub struct Args {
    file: std::path::PathBuf,
    #[command(flatten)]
    demand: demand::Options,
}

pub fn run(args: &Args, format: Format) -> Result<(), Failure> {
    demand::run(&args.file, &args.demand, format)
}
