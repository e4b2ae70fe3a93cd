//! From one file's bytes to its samples, or to the reason why it cannot be trusted.

use std::borrow::Cow;
use std::io::{ErrorKind, Read};

use super::error::{DemandError, RefusalCause, RowFault};
use super::read::MAX_FILE_BYTES;
use super::rows::FileLayout;
use super::sample::{Sample, SampleReader};
use super::{flow_list, oversights};
use crate::settings::DemandSettings;
use crate::unpack::Decompressed;
use crate::{foreign, text};

/// A file is refused when more rows than this are bad, and they are over one in [`BAD_ROW_RATIO`].
const FEW_BAD_ROWS: u64 = 3;
const BAD_ROW_RATIO: u64 = 20;
const MAX_WARNINGS: usize = 10;

/// What one file holds.
#[derive(Debug, Default)]
pub(super) struct ParsedFile {
    pub samples: Vec<Sample>,
    pub bad_rows: u64,
    /// The bad rows' share of all the traffic; 1 if that of one is unknown.
    pub left_out_share: f64,
    /// The first few bad rows, each with its line.
    pub warnings: Vec<String>,
    /// How the file was read, where another reading is possible.
    pub remarks: Vec<String>,
    /// It is delimited text whose last line has no end, so it may have been cut inside a number.
    pub is_unended: bool,
}

pub(super) fn parse(bytes: &[u8], settings: &DemandSettings, max_rows: usize) -> Result<ParsedFile, DemandError> {
    let bytes = unpacked(bytes)?;
    parse_plain(&bytes, settings, max_rows).map_err(|error| match foreign::describe(&bytes) {
        Some(what) if error.cause != RefusalCause::Ambiguous => RefusalCause::Corrupt.error(what),
        _ => error,
    })
}

fn unpacked(bytes: &[u8]) -> Result<Cow<'_, [u8]>, DemandError> {
    let failed = |error: std::io::Error| match error.kind() {
        ErrorKind::UnexpectedEof => RefusalCause::Cut.error(error),
        ErrorKind::FileTooLarge => RefusalCause::TooLarge.error(error),
        _ => RefusalCause::Corrupt.error(error),
    };
    let stream = Decompressed::new(bytes, bytes.len() as u64).map_err(failed)?;
    if stream.compression.is_none() {
        return Ok(bytes.into());
    }
    let mut plain = Vec::new();
    if stream.take(MAX_FILE_BYTES + 1).read_to_end(&mut plain).map_err(failed)? as u64 > MAX_FILE_BYTES {
        return Err(RefusalCause::TooLarge.error("unpacked, it is over the limit of 256 MiB for a demand file"));
    }
    Ok(plain.into())
}

fn parse_plain(bytes: &[u8], settings: &DemandSettings, max_rows: usize) -> Result<ParsedFile, DemandError> {
    let text = plain_text(bytes)?;
    let layout = FileLayout::of(&text)?;
    let batches = count_batches(&text)?;
    let reader = SampleReader::new(&text, &layout, settings.decimal_mark);
    let is_unended = layout.separator().is_some() && !text.ends_with('\n');
    let mut parsed = ParsedFile { is_unended, ..ParsedFile::default() };
    let unended_line = is_unended.then(|| text.lines().count() as u64);
    if let FileLayout::Delimited(header) = &layout {
        // A router's or nfdump's table may happen to fit under its headings.
        if let Some(what) = foreign::describe(bytes).filter(|_| header.is_spaced()) {
            return Err(RefusalCause::Corrupt.error(what));
        }
        parsed.remarks.extend_from_slice(header.remarks());
    }
    let (mut columns, mut left_out) = (None, 0.0);
    layout.each_row(&text, &mut |line, row| {
        if parsed.samples.len() + parsed.bad_rows as usize >= max_rows {
            return Err(RefusalCause::TooLarge.at_line(line, "the demand files are over the limit of 5 million rows"));
        }
        if let Ok(row) = &row {
            columns.get_or_insert_with(|| row.columns.clone());
        }
        match row.as_ref().map_err(|why| RowFault::Bad(why.clone())).and_then(|row| reader.read(row)) {
            Ok(sample) => parsed.samples.push(sample),
            Err(RowFault::Ambiguous(why)) => return Err(RefusalCause::Ambiguous.at_line(line, why)),
            Err(RowFault::Bad(why)) if Some(line) == unended_line => {
                return Err(RefusalCause::Cut.at_line(line, format!("the file seems cut short in this row: {why}")));
            }
            Err(RowFault::Bad(why)) => {
                parsed.bad_rows += 1;
                left_out += row.ok().and_then(|row| reader.size(&row)).unwrap_or(f64::INFINITY);
                if parsed.warnings.len() < MAX_WARNINGS {
                    parsed.warnings.push(text::printable(&format!("line {line}: {why}")));
                }
            }
        }
        Ok(())
    })?;
    if batches > 1 && parsed.samples.iter().any(|sample| sample.time.is_none()) {
        let advice = "print JSON with `print_history`, or do not append";
        return Err(
            RefusalCause::Ambiguous.error(format!("it holds {batches} of pmacct's batches, with no times; {advice}"))
        );
    }
    let (bad, good) = (parsed.bad_rows, parsed.samples.len() as u64);
    match parsed.warnings.first() {
        Some(first) if bad > good || bad > FEW_BAD_ROWS && bad * BAD_ROW_RATIO > bad + good => {
            return Err(
                RefusalCause::Corrupt.error(format!("{bad} of {} rows are bad; the first is {first}", bad + good))
            );
        }
        None if good == 0 => return Err(RefusalCause::Empty.error("it has no rows of demand")),
        _ => {}
    }
    let columns = columns.unwrap_or_default();
    if columns.length.is_some() && parsed.samples.iter().all(|sample| sample.prefix.prefix_len() == 0) {
        return Err(RefusalCause::Ambiguous.error(format!("every row is {}", oversights::NO_MASKS)));
    }
    parsed.left_out_share =
        if left_out > 0.0 { 1.0 / (1.0 + oversights::total_size(&parsed.samples) / left_out) } else { 0.0 };
    parsed.remarks.extend(columns.remarks);
    let given = settings.file_interval.map(|interval| interval.as_secs_f64());
    parsed.remarks.extend(flow_list::merge(&mut parsed.samples, columns.has_flow_detail, given)?);
    parsed.remarks.extend(oversights::remarks(&text, &parsed.samples));
    Ok(parsed)
}

/// The text, with every line ending in `\n` alone.
fn plain_text(bytes: &[u8]) -> Result<Cow<'_, str>, DemandError> {
    // Prefixes and numbers are ASCII, so a guessed code page cannot change them.
    let mut text = text::decode(bytes).text;
    if text.contains(['\r', '\x1a']) {
        text = text.trim_end_matches('\x1a').replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").into();
    }
    if let Some(line) = text.lines().position(|line| line.contains('\0')) {
        return Err(
            RefusalCause::Corrupt.at_line(line as u64 + 1, "it has zero bytes, so the file is damaged or is not text")
        );
    }
    if text.trim().is_empty() {
        return Err(RefusalCause::Empty.error("it is empty"));
    }
    // ClickHouse writes an error after whatever rows it had sent by then.
    let marks = [
        "DB::Exception",
        "DB::NetException",
        "DB::ErrnoException",
        "Poco::Exception",
        "std::exception",
        "__exception__",
    ];
    let start = marks.iter().find_map(|mark| text.find(mark));
    if let Some(error) = start.and_then(|start| text[start..].lines().next()) {
        let error: String = error.chars().take(300).collect();
        return Err(RefusalCause::Corrupt.error(format!("the server reports an error: {error}")));
    }
    Ok(text)
}

/// With `print_markers`, pmacct brackets each batch of rows.
fn count_batches(text: &str) -> Result<usize, DemandError> {
    let mut batches = 0;
    for (open, close) in [("--START (", "--END"), ("\"purge_init\"", "\"purge_close\"")] {
        batches += text.matches(open).count();
        if text.contains(open) && text.rfind(open) > text.rfind(close) {
            return Err(
                RefusalCause::Cut.error("pmacct's last start marker has no end marker, so the file is half written")
            );
        }
    }
    Ok(batches)
}
