//! The command line: one file for each command.

mod advise;
mod check;
mod client;
mod control;
mod demo;
mod explain;
mod failure;
mod generate;
mod init;
mod inspect;
mod logging;
mod output;
mod plan;
mod replay;
mod run;
mod solve;
mod status;
mod summary;
mod what_if;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::Failure;
use logging::LogFormat;
use output::Format;

/// Keeps BGP egress links balanced under any one or two failures.
#[derive(Parser)]
#[command(name = "evenkeel", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How to print results
    #[arg(long, global = true, value_enum, default_value_t)]
    format: Format,
    /// How to write logs; EVENKEEL_LOG sets their level
    #[arg(long, global = true, value_enum, default_value_t)]
    log_format: LogFormat,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon
    Run(ConfigArg),
    /// Run the daemon on a simulated border; needs no files, root or network
    Demo(demo::DemoArgs),
    /// Plan once from the configured files, and publish nothing
    Plan(plan::PlanArgs),
    /// Show what evenkeel would have done with recorded demand, against BGP alone
    Replay(replay::ReplayArgs),
    /// Solve a problem file
    Solve(solve::SolveArgs),
    /// Say what is in an MRT dump, a BMP recording, a flow capture or a demand file
    Inspect(inspect::InspectArgs),
    /// Validate the settings, and warn of what will not work
    Check(check::CheckArgs),
    /// Print starter settings from the neighbours in an MRT dump or BMP recording
    Init(init::InitArgs),
    /// Ask the daemon whether the border is safe, and how its links and feeds are
    Status(client::DaemonAddress),
    /// Ask the daemon where an address's traffic goes, and why
    Explain(explain::ExplainArgs),
    /// Show the loads after failures, other capacities or more demand
    WhatIf(what_if::WhatIfArgs),
    /// Say how much growth is left, and which single upgrade buys the most
    Advise(advise::AdviseArgs),
    #[command(flatten)]
    Control(control::ControlCommand),
    /// Make the man pages or shell completions
    #[command(subcommand)]
    Generate(generate::GenerateCommand),
}

#[derive(clap::Args)]
struct ConfigArg {
    /// The settings file
    #[arg(long, short, value_name = "FILE", default_value = "/etc/evenkeel/evenkeel.toml")]
    config: PathBuf,
}

/// Runs the `evenkeel` command with this process's arguments.
pub fn main() -> ExitCode {
    let Cli { command, format, log_format } = Cli::parse();
    logging::start(log_format);
    let result = match command {
        Command::Run(args) => run::run(args),
        Command::Demo(args) => demo::run(&args, format),
        Command::Plan(args) => plan::run(&args, format),
        Command::Replay(args) => replay::run(&args, format),
        Command::Advise(args) => advise::run(&args, format),
        Command::Status(daemon) => daemon.client().and_then(|client| status::run(&client, format)),
        Command::Explain(args) => explain::run(&args, format),
        Command::WhatIf(args) => what_if::run(&args, format),
        Command::Control(command) => control::run(command, format),
        Command::Solve(args) => solve::run(&args, format),
        Command::Inspect(args) => inspect::run(&args, format),
        Command::Check(args) => check::run(&args, format),
        Command::Init(args) => init::run(&args, format),
        Command::Generate(command) => generate::run(command),
    };
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
