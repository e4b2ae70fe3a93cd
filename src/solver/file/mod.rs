//! Problem files in and out, and the rankings of a plan file in.

mod read;
mod write;

use std::collections::BTreeMap;
use std::io::{self, BufReader, Cursor, Read};
use std::net::IpAddr;

use ipnet::IpNet;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::report::FORMAT_VERSION;
use crate::model::{LinkName, ProblemError, Rankings};
use crate::text;
pub use read::{ProblemFile, read_problem};
pub use write::write_problem;

/// The largest file that is read. A million prefixes on 64 links take a tenth of it.
pub const MAX_FILE_BYTES: u64 = 4 << 30;
/// The parser holds a whole name or number in memory, so an endless one must be stopped early.
const MAX_VALUE_BYTES: usize = 1 << 20;

/// Why a problem or plan file was refused.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{}", text::without_type_names(.0))]
    Json(#[from] serde_json::Error),
    #[error(transparent)]
    Problem(#[from] ProblemError),
    #[error("{place}: there is no link named {name:?}")]
    UnknownLink { place: String, name: String },
    #[error("{0:?} is not a prefix, like \"198.51.100.0/24\"")]
    NotAPrefix(String),
    #[error("the file has version {0}; this program reads version {FORMAT_VERSION}")]
    Version(u32),
    #[error("the file is larger than the limit of {} GiB", MAX_FILE_BYTES >> 30)]
    TooLarge,
}

/// Reads the rankings of a plan file, and nothing else of it.
pub fn read_rankings(input: impl Read) -> Result<Rankings, FileError> {
    #[derive(Deserialize)]
    #[serde(expecting = "a plan: an object with \"rankings\"")]
    struct PlanFile {
        version: Option<u32>,
        rankings: BTreeMap<String, Vec<LinkName>>,
    }
    let file: PlanFile = read_json(input)?;
    check_version(file.version)?;
    file.rankings.into_iter().map(|(text, links)| Ok((parse_prefix(&text)?, links))).collect()
}

fn check_version(version: Option<u32>) -> Result<(), FileError> {
    version.filter(|&version| version != FORMAT_VERSION).map_or(Ok(()), |version| Err(FileError::Version(version)))
}

fn parse_prefix(text: &str) -> Result<IpNet, FileError> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| FileError::NotAPrefix(text.into()))
}

/// Fails once too much has been read with no quotation mark in it. Every list in these files has one every few bytes.
struct ShortValues<R> {
    input: R,
    since_quote: usize,
}

impl<R: Read> Read for ShortValues<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(buffer)?;
        let last_quote = buffer[..length].iter().rev().position(|&byte| byte == b'"');
        self.since_quote = last_quote.unwrap_or(self.since_quote + length);
        if self.since_quote > MAX_VALUE_BYTES {
            return Err(io::Error::other(format!(
                "one value is longer than the limit of {} MiB",
                MAX_VALUE_BYTES >> 20
            )));
        }
        Ok(length)
    }
}

/// Streams UTF-8. A file with a byte-order mark or in UTF-16 is decoded whole first.
fn read_json<T: DeserializeOwned>(input: impl Read) -> Result<T, FileError> {
    let mut input = ShortValues { input, since_quote: 0 }.take(MAX_FILE_BYTES);
    let mut head = Vec::new();
    input.by_ref().take(4).read_to_end(&mut head)?;
    let parsed = if head.iter().all(|byte| (1..0x80).contains(byte)) || head == [0; 4] {
        serde_json::from_reader(BufReader::with_capacity(1 << 16, Cursor::new(head).chain(&mut input)))
    } else {
        input.read_to_end(&mut head)?;
        serde_json::from_str(&text::decode(&head).text)
    };
    if input.limit() == 0 { Err(FileError::TooLarge) } else { Ok(parsed?) }
}
