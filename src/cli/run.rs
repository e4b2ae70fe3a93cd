//! `evenkeel run`: the daemon.

use super::{ConfigArg, Failure};
use crate::daemon::{self, Daemon, StartError};
use crate::settings::Settings;

pub fn run(args: ConfigArg) -> Result<(), Failure> {
    let source = Box::new(move || Settings::load(&args.config).map_err(|error| error.to_string()));
    let daemon = async {
        Daemon::start(source)?.run().await;
        Ok(())
    };
    daemon::block_on(daemon).map_err(Failure::other)?
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Failure {
        match error {
            StartError::Settings(_) => Failure::settings(error),
            _ => Failure::other(error),
        }
    }
}
