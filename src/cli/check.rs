//! `evenkeel check`: validate the settings, and warn of what is valid but will not work on this machine.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, access};

use super::{ConfigArg, Failure, Format};
use crate::demand::{FileDemand, check_key_files};
use crate::policy::{check_targets, policy_warnings};
use crate::settings::{CommandLine, Settings};
use crate::sources;
use crate::text::counted;

/// No link is this slow, so a smaller capacity has lost its unit.
const LEAST_CAPACITY_BPS: f64 = 1e6;

#[derive(clap::Args)]
pub struct CheckArgs {
    #[command(flatten)]
    settings: ConfigArg,
    /// Exit with 78 on a warning too
    #[arg(long)]
    strict: bool,
}

pub fn run(args: &CheckArgs, format: Format) -> Result<(), Failure> {
    let (path, settings) = (args.settings.config.display(), Settings::load(&args.settings.config)?);
    check_targets(&settings).map_err(Failure::settings)?;
    let checks = [
        tiny_links,
        missing_inputs,
        refused_demand,
        unusable_keys,
        foreign_addresses,
        unusable_outputs,
        policy_warnings,
    ];
    let warnings = checks.map(|check| check(&settings)).concat();
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let (links, policies) = (settings.links.len(), settings.policies.len());
    let result = serde_json::json!({"valid": true, "links": links, "policies": policies, "warnings": warnings});
    let but = if warnings.is_empty() { String::new() } else { format!("; warnings: {}", warnings.len()) };
    let policies = if policies == 1 { "1 policy".to_owned() } else { format!("{policies} policies") };
    format.print(&result, || format!("{path} is valid: {}, {policies}{but}", counted(links, "link")))?;
    match warnings.first().filter(|_| args.strict) {
        Some(first) => Err(Failure::settings(format!("{path}: {first}"))),
        None => Ok(()),
    }
}

fn tiny_links(settings: &Settings) -> Vec<String> {
    let tiny = settings.links.iter().enumerate().filter(|(_, link)| link.capacity.0 < LEAST_CAPACITY_BPS);
    tiny.map(|(at, link)| format!("links[{at}].capacity: it is {}; give it a unit, like \"100G\"", link.capacity))
        .collect()
}

fn missing_inputs(settings: &Settings) -> Vec<String> {
    let fault = |pattern: &PathBuf| match sources::expand(std::slice::from_ref(pattern)) {
        Ok(files) => {
            files.iter().find_map(|file| Some(format!("{}: {}", file.display(), access(file, Access::READ_OK).err()?)))
        }
        Err(error) => Some(error),
    };
    let inputs = [("routes.mrt", &settings.routes.mrt), ("demand.files", &settings.demand.files)];
    let faults =
        inputs.into_iter().flat_map(|(key, patterns)| patterns.iter().filter_map(fault).map(move |why| (key, why)));
    faults.map(|(key, why)| format!("{key}: {why}")).collect()
}

fn refused_demand(settings: &Settings) -> Vec<String> {
    let mut files = sources::expand(&settings.demand.files).unwrap_or_default();
    // The others have been warned of.
    files.retain(|file| access(file, Access::READ_OK).is_ok());
    Vec::from_iter(FileDemand::read(&files, &settings.demand).err().map(|error| format!("demand.files: {error}")))
}

fn unusable_keys(settings: &Settings) -> Vec<String> {
    let of_query = settings.demand.query.iter().map(|query| ("demand.query", query.server()));
    let of_counters = settings.demand.counters.iter().map(|counters| ("demand.counters", counters.server()));
    of_query
        .chain(of_counters)
        .filter_map(|(key, server)| Some(format!("{key}: {}", check_key_files(server).err()?)))
        .collect()
}

/// Ports are not tried, since the running daemon may hold them.
fn foreign_addresses(settings: &Settings) -> Vec<String> {
    let flows = settings.demand.flow_listen.iter().map(|&address| ("demand.flow_listen", address));
    let bmp = settings.routes.bmp_listen.iter().map(|&address| ("routes.bmp_listen", address));
    let listeners = [("http.listen", settings.http.listen)].into_iter().chain(bmp).chain(flows);
    let warnings = listeners.filter_map(|(key, mut address)| {
        address.set_port(0);
        TcpListener::bind(address).err().filter(|error| error.kind() == ErrorKind::AddrNotAvailable)?;
        Some(format!("{key}: {} is not an address of this machine", address.ip()))
    });
    warnings.collect()
}

fn unusable_outputs(settings: &Settings) -> Vec<String> {
    let mut warnings = Vec::from_iter(why_unwritable(&settings.state_dir).map(|why| format!("state_dir: {why}")));
    for (at, policy) in settings.policies.iter().enumerate() {
        if let Some(folder) = policy.path.parent() {
            let is_missing =
                || (!folder.exists()).then(|| format!("{} does not exist; the daemon would make it", folder.display()));
            warnings
                .extend(why_unwritable(folder).or_else(is_missing).map(|why| format!("policies[{at}].path: {why}")));
        }
        let commands =
            [("check", &policy.check), ("apply", &policy.apply), ("show", &policy.show), ("save", &policy.save)];
        for (key, command) in commands {
            let missing = command.as_ref().filter(|command| !is_runnable(command, &policy.directory));
            warnings.extend(
                missing.map(|command| format!("policies[{at}].{key}: there is no program {:?}", command.program)),
            );
        }
    }
    warnings
}

/// A folder that does not exist yet is judged by the nearest one above it.
fn why_unwritable(folder: &Path) -> Option<String> {
    let nearest = folder.ancestors().find(|ancestor| ancestor.exists())?;
    if !nearest.is_dir() {
        return Some(format!("{} is not a folder", nearest.display()));
    }
    access(nearest, Access::WRITE_OK)
        .err()
        .map(|error| format!("this user cannot write in {}: {error}", nearest.display()))
}

fn is_runnable(command: &CommandLine, directory: &Path) -> bool {
    let is_program = |path: PathBuf| path.is_file() && access(&path, Access::EXEC_OK).is_ok();
    if command.program.contains('/') {
        return is_program(directory.join(&command.program));
    }
    // The service's path has the administrator's folders, which this user's may lack.
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut folders = std::env::split_paths(&path).chain(["/usr/local/sbin", "/usr/sbin", "/sbin"].map(PathBuf::from));
    folders.any(|folder| is_program(folder.join(&command.program)))
}
