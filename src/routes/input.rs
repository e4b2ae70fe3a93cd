//! Route files: plain, gzip or bzip2, told apart by content and read as a stream.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use crate::progress;
use crate::text::printable;

const BUFFER: usize = 128 << 10;
/// A large collector's table is under 10 GiB, and packs about twentyfold.
const MAX_BYTES: u64 = 64 << 30;
const MAX_EXPANSION: u64 = 500;
/// Up to this size, any expansion is fine.
const SMALL: u64 = 128 << 20;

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
pub type RouteFileReader = BufReader<Decompressed>;

pub struct Decompressed {
    inner: Box<dyn Read + Send>,
    compression: Option<&'static str>,
    given: u64,
    limit: u64,
    /// Kept here because a parser may take a decompressor's error for the end of the file.
    pub failure: Option<String>,
}

pub fn open(path: &Path) -> Result<RouteFileReader, RouteError> {
    let open = || {
        let metadata = path.metadata()?;
        // Opening a pipe could block for ever, and a dump may be read twice.
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let mut file = BufReader::with_capacity(BUFFER, progress::open(path)?);
        let (inner, compression): (Box<dyn Read + Send>, _) = match file.fill_buf()? {
            [0x1f, 0x8b, 8, ..] => (Box::new(flate2::bufread::MultiGzDecoder::new(file)), Some("gzip")),
            // "BZh" alone is also an MRT timestamp of April 2005.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
                (Box::new(bzip2::bufread::MultiBzDecoder::new(file)), Some("bzip2"))
            }
            _ => (Box::new(file), None),
        };
        let limit = metadata.len().saturating_mul(MAX_EXPANSION).clamp(SMALL, MAX_BYTES);
        Ok(BufReader::with_capacity(BUFFER, Decompressed { inner, compression, given: 0, limit, failure: None }))
    };
    open().map_err(|error: io::Error| RouteError::new(path, None, error))
}

impl Read for Decompressed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let failure = match (self.inner.read(buffer), self.compression) {
            (Ok(length), _) => {
                self.given += length as u64;
                if self.given <= self.limit {
                    return Ok(length);
                }
                format!("it is over the limit of {} GiB, or {MAX_EXPANSION} times its packed size", MAX_BYTES >> 30)
            }
            (Err(error), _) if error.kind() == io::ErrorKind::Interrupted => return Err(error),
            (Err(error), Some(format)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                format!("the {format} stream is cut short: the file is truncated or still being written")
            }
            (Err(error), Some(format)) => format!("the {format} stream is corrupt: {error}"),
            (Err(error), None) => error.to_string(),
        };
        Err(io::Error::other(self.failure.get_or_insert(failure).clone()))
    }
}
