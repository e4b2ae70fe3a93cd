//! Why a demand file was refused.

use std::fmt::Display;
use std::path::Path;

use crate::text::printable;

/// A refusal that names the file, the place and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct DemandError {
    pub(super) cause: RefusalCause,
    message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RefusalCause {
    Missing,
    Unreadable,
    Empty,
    Cut,
    Corrupt,
    Ambiguous,
    TooLarge,
}

impl RefusalCause {
    /// The counters' names, in the order of the variants.
    pub const NAMES: [&str; 7] = ["missing", "unreadable", "empty", "cut", "corrupt", "ambiguous", "too_large"];

    pub fn error(self, message: impl Display) -> DemandError {
        DemandError { cause: self, message: printable(&message.to_string()) }
    }

    pub fn at_line(self, line: u64, message: impl Display) -> DemandError {
        self.error(format!("line {line}: {message}"))
    }
}

impl DemandError {
    /// It was sound, but had no rows.
    pub(in crate::demand) fn is_empty(&self) -> bool {
        self.cause == RefusalCause::Empty
    }

    pub(super) fn in_file(self, path: &Path) -> DemandError {
        self.cause.error(format!("{}: {}", path.display(), self.message))
    }
}

/// Why a row was not read.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum RowFault {
    /// The row is left out.
    Bad(String),
    /// The row has two readings, so the whole file is refused.
    Ambiguous(String),
}

/// A cell for a message, in quotes and of bounded length.
pub(super) fn quoted(cell: &str) -> String {
    let shown: String = cell.chars().take(60).collect();
    format!("\"{shown}{}\"", if shown.len() < cell.len() { "…" } else { "" })
}

pub(super) fn bad(cell: &str, why: &str) -> RowFault {
    RowFault::Bad(format!("{} {why}", quoted(cell)))
}
