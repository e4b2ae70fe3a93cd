//! A folder, settings for it, and plans to publish there.

use std::fs;
use std::path::{Path, PathBuf};

use evenkeel::internals::policy::{Publication, Publisher, TargetStatus};
use evenkeel::internals::settings::{Settings, SettingsError};
use tempfile::TempDir;

const NETWORK: &str = r#"
    routes.mrt = "dumps/*"
    demand.files = "demand.csv"
    links = [
        { name = "transit-a", capacity = "10G", neighbors = ["192.0.2.1", "2001:db8::1"], router = "edge1" },
        { name = "transit_a", capacity = "10G", neighbors = ["192.0.2.2"], router = "edge1", local_pref = 200 },
        { name = "ix.west", capacity = "10G", neighbors = ["192.0.2.3"], router = "edge2" },
    ]
"#;

pub fn settings_in(folder: &Path, policies: &str) -> Result<Settings, SettingsError> {
    Settings::parse(&format!("{NETWORK}\n{policies}"), folder)
}

/// A `[[policies]]` entry.
pub fn policy(format: &str, path: &str, more: &str) -> String {
    format!("[[policies]]\nformat = '{format}'\npath = '{path}'\n{more}\n")
}

/// A key whose command is a shell script.
pub fn script(key: &str, script: &str) -> String {
    format!("{key} = ['sh', '-c', {script:?}]\n")
}

pub fn publication(rankings: &[(&str, &[&str])]) -> Publication {
    let ranking =
        |(prefix, links): &(&str, &[&str])| (prefix.parse().unwrap(), links.iter().map(|&link| link.into()).collect());
    Publication::of(std::sync::Arc::new(rankings.iter().map(ranking).collect()))
}

/// A plan whose file can be told by [`marker`].
pub fn plan(number: u8) -> Publication {
    publication(&[(&marker(number), &["transit-a"])])
}

pub fn marker(number: u8) -> String {
    format!("100.64.{number}.0/24")
}

pub async fn publish(publisher: &Publisher, publication: Publication) -> TargetStatus {
    publisher.publish(publication, true);
    publisher.settled().await;
    publisher.status().remove(0)
}

/// Polls off the runtime's thread, which the publisher needs meanwhile.
#[track_caller]
pub fn wait_until(holds: impl FnMut() -> bool) {
    tokio::task::block_in_place(|| crate::wait::wait_until("the publisher", holds));
}

pub struct Bench(TempDir);

impl Bench {
    pub fn new() -> Bench {
        Bench(tempfile::tempdir().unwrap())
    }

    pub fn settings(&self, policies: &str) -> Result<Settings, SettingsError> {
        settings_in(self.0.path(), policies)
    }

    pub fn start(&self, policies: &str) -> Publisher {
        Publisher::start(&self.settings(policies).unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// A missing file reads as empty.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn holds(&self, name: &str, plan: u8) -> bool {
        self.read(name).contains(&marker(plan))
    }

    pub fn files_in(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}
