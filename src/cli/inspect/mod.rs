//! `evenkeel inspect`: say what is in a file, whose kind is told by its content.

mod demand;
mod routes;

use std::path::PathBuf;

use super::{Failure, Format};
use crate::routes::survey;

#[derive(clap::Args)]
pub struct InspectArgs {
    /// An MRT dump, a BMP recording, a flow capture or a demand file
    file: PathBuf,
    #[command(flatten)]
    demand: demand::Options,
}

pub fn run(args: &InspectArgs, format: Format) -> Result<(), Failure> {
    match survey(&args.file).map_err(Failure::input)? {
        Some(survey) => routes::print(&survey, format),
        None => demand::run(&args.file, &args.demand, format),
    }
}
