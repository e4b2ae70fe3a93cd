//! Route files: plain or compressed, and read as a stream.

use std::fmt::Display;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use crate::text::printable;
use crate::unpack::{self, Decompressed};

/// Why a dump or recording was refused.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}: {}{cause}", printable(&file.to_string_lossy()), offset.map(|at| format!("at byte {at}: ")).unwrap_or_default())]
pub struct RouteError {
    file: PathBuf,
    /// In the decompressed data.
    offset: Option<u64>,
    cause: String,
}

impl RouteError {
    pub(super) fn new(file: &Path, offset: Option<u64>, cause: impl Display) -> RouteError {
        RouteError { file: file.to_owned(), offset, cause: cause.to_string() }
    }
}

/// A file's decompressed bytes.
pub type RouteFileReader = BufReader<Decompressed<'static>>;

pub fn open(path: &Path) -> Result<RouteFileReader, RouteError> {
    unpack::open(path).map_err(|error| RouteError::new(path, None, error))
}
