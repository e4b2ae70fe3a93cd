//! The state directory's files: their names, their version, and what counts as damage.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::durable;

const VERSION: u32 = 1;

/// Why state cannot be read or written.
#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("state {}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("state directory {} is in use: another evenkeel holds its lock", .0.display())]
    InUse(PathBuf),
    #[error("state file {} is damaged: {cause}", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error(
        "state file {} has format version {version}, and this release reads up to {VERSION}; upgrade, or move it away",
        path.display()
    )]
    Newer { path: PathBuf, version: u32 },
    #[error("plan {0} is not in the history")]
    NoSuchPlan(u64),
}

impl StateError {
    pub(super) fn io(path: &Path) -> impl Fn(io::Error) -> StateError {
        |source| StateError::Io { path: path.to_owned(), source }
    }
}

#[derive(Serialize)]
struct Versioned<'a, T> {
    version: u32,
    #[serde(flatten)]
    contents: &'a T,
}

#[derive(Deserialize)]
struct Version {
    version: u32,
}

pub(super) fn write(path: &Path, contents: &impl Serialize) -> Result<(), StateError> {
    let bytes = serde_json::to_vec(&Versioned { version: VERSION, contents }).map_err(io::Error::from);
    bytes.and_then(|bytes| durable::replace(path, &bytes)).map_err(StateError::io(path))
}

/// `None` if there is no such file.
pub(super) fn read<T: DeserializeOwned>(path: &Path, is_sound: impl Fn(&T) -> bool) -> Result<Option<T>, StateError> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        read => read.map_err(StateError::io(path))?,
    };
    let damaged = |cause: String| StateError::Damaged { path: path.to_owned(), cause };
    let Version { version } = serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
    if version > VERSION {
        return Err(StateError::Newer { path: path.to_owned(), version });
    }
    let contents = serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
    if is_sound(&contents) { Ok(Some(contents)) } else { Err(damaged("it holds an impossible plan".to_owned())) }
}

pub(super) fn set_aside(path: &Path) -> Result<PathBuf, StateError> {
    let mut kept = path.as_os_str().to_owned();
    kept.push(format!(".damaged-{:.3}", crate::clock::unix_now()));
    fs::rename(path, &kept).map_err(StateError::io(path))?;
    Ok(kept.into())
}

pub(super) fn plan_path(directory: &Path, id: u64) -> PathBuf {
    directory.join(format!("plan-{id:08}.json"))
}

/// The ids of the stored plans, those set aside included.
pub(super) fn plan_ids(directory: &Path) -> Result<BTreeSet<u64>, StateError> {
    let id_in = |name: &str| name.strip_prefix("plan-")?.split_once(".json")?.0.parse::<u32>().ok().map(u64::from);
    let mut ids = BTreeSet::new();
    for entry in fs::read_dir(directory).map_err(StateError::io(directory))? {
        ids.extend(entry.map_err(StateError::io(directory))?.file_name().to_str().and_then(id_in));
    }
    Ok(ids)
}
