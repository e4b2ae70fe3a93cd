//! `evenkeel generate`: man pages and shell completions, made from the command line's own definition.

use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;

use super::output::print;
use super::{Cli, Failure};

const MANUAL_END: &str = "\
The exit code is 0 for success, 2 for bad usage, 65 for bad input data, 78 for bad settings and 1 for anything else.

The settings are in /etc/evenkeel/evenkeel.toml. A variable such as EVENKEEL_HTTP_LISTEN overrides a key, here \
http.listen. The daemon reads the settings again on SIGHUP. It stops on SIGTERM, and routers keep the published policy.

The manual is in /usr/share/doc/evenkeel/docs.";

#[derive(clap::Subcommand)]
pub enum GenerateCommand {
    /// Write a man page for each command
    Man {
        /// Where to write them, such as /usr/local/share/man/man1
        #[arg(value_hint = clap::ValueHint::DirPath)]
        folder: PathBuf,
    },
    /// Print a completion script
    Completions {
        /// The shell that will read it
        shell: Shell,
    },
}

pub fn run(command: GenerateCommand) -> Result<(), Failure> {
    match command {
        GenerateCommand::Man { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command().after_long_help(MANUAL_END), &folder))
            .map_err(|error| Failure::other(format!("{}: {error}", folder.display()))),
        GenerateCommand::Completions { shell } => {
            // Not straight to standard output: clap_complete panics if a write fails.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "evenkeel", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    }
}
