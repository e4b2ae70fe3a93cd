//! Input that may be compressed: gzip, bzip2, xz or zstd, told apart by content and read as a stream.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::progress;

const BUFFER: usize = 128 << 10;
/// A large collector's table is under 10 GiB, and packs about twentyfold.
const MAX_BYTES: u64 = 64 << 30;
const MAX_EXPANSION: u64 = 500;
/// Up to this size, any expansion is fine.
const SMALL: u64 = 128 << 20;
/// Four times what `xz -9` needs.
const XZ_MEMORY_KB: u32 = 256 << 10;

/// The decompressed bytes. Input that is cut short gives [`io::ErrorKind::UnexpectedEof`].
pub struct Decompressed<'a> {
    inner: Box<dyn Read + Send + 'a>,
    pub compression: Option<&'static str>,
    given: u64,
    limit: u64,
    /// Kept here because a parser may take a decompressor's error for the end of the file.
    pub failure: Option<String>,
}

pub fn open(path: &Path) -> io::Result<BufReader<Decompressed<'static>>> {
    let metadata = path.metadata()?;
    // Opening a pipe could block for ever, and a dump may be read twice.
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let file = BufReader::with_capacity(BUFFER, progress::open(path)?);
    Ok(BufReader::with_capacity(BUFFER, Decompressed::new(file, metadata.len())?))
}

impl<'a> Decompressed<'a> {
    pub fn new(mut input: impl BufRead + Send + 'a, length: u64) -> io::Result<Self> {
        let (inner, compression): (Box<dyn Read + Send>, _) = match input.fill_buf()? {
            [0x1f, 0x8b, 8, ..] => (Box::new(flate2::bufread::MultiGzDecoder::new(input)), Some("gzip")),
            // "BZh" alone is also an MRT timestamp of April 2005.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
                (Box::new(bzip2::bufread::MultiBzDecoder::new(input)), Some("bzip2"))
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                (Box::new(lzma_rust2::XzReader::new_mem_limit(input, true, XZ_MEMORY_KB)), Some("xz"))
            }
            // `pzstd` starts with a frame that is to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50, 0x2a, 0x4d, 0x18, 4, 0, 0, 0, ..] => {
                (Box::new(ZstdFrames { input, frame: FrameDecoder::new() }), Some("zstd"))
            }
            _ => (Box::new(input), None),
        };
        let limit = length.saturating_mul(MAX_EXPANSION).clamp(SMALL, MAX_BYTES);
        Ok(Decompressed { inner, compression, given: 0, limit, failure: None })
    }
}

impl Read for Decompressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (kind, failure) = match (self.inner.read(buffer), self.compression) {
            (Ok(length), _) => {
                self.given += length as u64;
                if self.given <= self.limit {
                    return Ok(length);
                }
                let limits = format!("{} GiB, or {MAX_EXPANSION} times its packed size", MAX_BYTES >> 30);
                (io::ErrorKind::FileTooLarge, format!("it is over the limit of {limits}"))
            }
            (Err(error), _) if error.kind() == io::ErrorKind::Interrupted => return Err(error),
            (Err(error), Some(format)) if error.kind() == io::ErrorKind::UnexpectedEof => (
                error.kind(),
                format!("the {format} stream is cut short: the file is truncated or still being written"),
            ),
            (Err(error), Some(format)) => (error.kind(), format!("the {format} stream is corrupt: {error}")),
            (Err(error), None) => (error.kind(), error.to_string()),
        };
        Err(io::Error::new(kind, self.failure.get_or_insert(failure).clone()))
    }
}

/// `ruzstd`'s own reader stops after the first frame, and does not compare checksums.
struct ZstdFrames<R> {
    input: R,
    frame: FrameDecoder,
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            let step = if self.frame.is_finished() {
                let stated = self.frame.get_checksum_from_data();
                if stated.is_some() && stated != self.frame.get_calculated_checksum() {
                    return Err(io::Error::other("its checksum is wrong"));
                }
                if self.input.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.frame.reset(&mut self.input)
            } else {
                self.frame.decode_blocks(&mut self.input, BlockDecodingStrategy::UptoBlocks(1)).map(drop)
            };
            match step {
                Ok(()) => {}
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame { length, .. })) => {
                    if io::copy(&mut self.input.by_ref().take(length.into()), &mut io::sink())? < length.into() {
                        return Err(io::ErrorKind::UnexpectedEof.into());
                    }
                }
                Err(_) if self.input.fill_buf()?.is_empty() => return Err(io::ErrorKind::UnexpectedEof.into()),
                Err(error) => return Err(io::Error::other(error)),
            }
        }
        self.frame.read(buffer)
    }
}
