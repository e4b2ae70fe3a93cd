//! A policy file, and the hidden files beside it that let a publication be undone or resumed after a crash.
//!
//! | Beside `NAME` | Exists | Meaning |
//! |---|---|---|
//! | `.NAME.previous` | while `NAME` is on trial | The file to bring back. |
//! | `.NAME.first` | while `NAME` is on trial | There was no file before. |
//! | `.NAME.applied` | while the router's state is known | The [`receipt`] of what it holds. |
//! | `.NAME.changes` | until FRR has loaded it | The difference. |

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::durable;
use crate::settings::PolicySettings;

/// Identifies a file's contents together with the commands that it went through, so that new commands run once.
pub fn receipt(policy: &PolicySettings, contents: &[u8]) -> String {
    let mut checksum = flate2::Crc::new();
    checksum.update(contents);
    let commands =
        [&policy.check, &policy.apply].map(|line| line.as_ref().map(|line| (&line.program, &line.arguments)));
    serde_json::json!({"version": 1, "bytes": contents.len(), "crc32": checksum.sum(), "commands": commands})
        .to_string()
}

/// All its methods block.
#[derive(Clone)]
pub struct PolicyFile {
    path: PathBuf,
}

impl PolicyFile {
    /// Follows a symbolic link, which a rename would otherwise replace.
    pub fn new(path: &Path) -> PolicyFile {
        PolicyFile { path: fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()) }
    }

    fn beside(&self, suffix: &str) -> PathBuf {
        let mut name = OsString::from(".");
        name.extend([self.path.file_name().unwrap_or_default(), ".".as_ref(), suffix.as_ref()]);
        self.path.with_file_name(name)
    }

    pub fn read(&self) -> io::Result<Option<Vec<u8>>> {
        if present(fs::metadata(&self.path))?.is_some_and(|metadata| !metadata.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        present(fs::read(&self.path))
    }

    pub fn write(&self, contents: &[u8]) -> io::Result<()> {
        durable::replace(&self.path, contents)
    }

    /// Writes the file so that [`PolicyFile::undo`] can take it back until [`PolicyFile::commit`].
    pub fn write_on_trial(&self, contents: &[u8]) -> io::Result<()> {
        let previous = self.beside("previous");
        match self.read()? {
            None => durable::replace(&self.beside("first"), b"")?,
            Some(_) if fs::hard_link(&self.path, &previous).is_ok() => self.sync_folder()?,
            // Linking is refused for another user's file, and on some file systems.
            Some(old) => {
                durable::replace(&previous, &old)?;
                fs::set_permissions(&previous, fs::metadata(&self.path)?.permissions())?;
            }
        }
        self.write(contents)
    }

    /// Takes back a file that is on trial, and says whether there was one. It needs no free space.
    pub fn undo(&self) -> io::Result<bool> {
        let (previous, first) = (self.beside("previous"), self.beside("first"));
        if previous.exists() {
            fs::rename(&previous, &self.path)?;
        } else if first.exists() {
            present(fs::remove_file(&self.path))?;
        } else {
            return Ok(false);
        }
        // Renaming one link of a file onto another removes neither.
        self.commit().map(|()| true)
    }

    /// Ends the trial.
    pub fn commit(&self) -> io::Result<()> {
        self.remove(&["previous", "first", "changes"])
    }

    pub fn has_receipt(&self, receipt: &str) -> bool {
        fs::read(self.beside("applied")).is_ok_and(|stored| stored == receipt.as_bytes())
    }

    pub fn write_receipt(&self, receipt: &str) -> io::Result<()> {
        durable::replace(&self.beside("applied"), receipt.as_bytes())
    }

    pub fn remove_receipt(&self) -> io::Result<()> {
        self.remove(&["applied"])
    }

    pub fn write_changes(&self, changes: &str) -> io::Result<PathBuf> {
        let path = self.beside("changes");
        durable::replace(&path, changes.as_bytes()).map(|()| path)
    }

    fn remove(&self, suffixes: &[&str]) -> io::Result<()> {
        suffixes.iter().try_for_each(|suffix| present(fs::remove_file(self.beside(suffix))).map(drop))?;
        self.sync_folder()
    }

    fn sync_folder(&self) -> io::Result<()> {
        File::open(self.path.with_file_name("."))?.sync_all()
    }
}

fn present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
