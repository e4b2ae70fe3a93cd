//! From one file's bytes to its samples, or to the reason why it cannot be trusted.

use std::borrow::Cow;

use super::error::{DemandError, RefusalCause, RowFault};
use super::rows::FileLayout;
use super::sample::{Sample, SampleReader};
use crate::settings::DecimalMark;
use crate::text;

/// A file is refused when more rows than this are bad, and they are over one in [`BAD_ROW_RATIO`].
const FEW_BAD_ROWS: u64 = 3;
const BAD_ROW_RATIO: u64 = 20;
const MAX_WARNINGS: usize = 10;

/// What one file holds.
#[derive(Debug, Default)]
pub(super) struct ParsedFile {
    pub samples: Vec<Sample>,
    pub bad_rows: u64,
    /// The first few bad rows, each with its line.
    pub warnings: Vec<String>,
    pub ends_in_newline: bool,
}

pub(super) fn parse(
    bytes: &[u8],
    decimal_mark: Option<DecimalMark>,
    max_rows: usize,
) -> Result<ParsedFile, DemandError> {
    let text = plain_text(bytes)?;
    let layout = FileLayout::of(&text)?;
    let batches = count_batches(&text)?;
    let reader = SampleReader::new(&text, &layout, decimal_mark);
    let mut parsed = ParsedFile { ends_in_newline: text.ends_with('\n'), ..ParsedFile::default() };
    let unended_line = (!parsed.ends_in_newline).then(|| text.lines().count() as u64);
    layout.each_row(&text, &mut |line, row| {
        if parsed.samples.len() + parsed.bad_rows as usize >= max_rows {
            return Err(RefusalCause::TooLarge.at_line(line, "the demand files are over the limit of 5 million rows"));
        }
        match row.map_err(RowFault::Bad).and_then(|row| reader.read(&row)) {
            Ok(sample) => parsed.samples.push(sample),
            Err(RowFault::Ambiguous(why)) => return Err(RefusalCause::Ambiguous.at_line(line, why)),
            Err(RowFault::Bad(why)) if Some(line) == unended_line => {
                return Err(RefusalCause::Cut.at_line(line, format!("the file seems cut short in this row: {why}")));
            }
            Err(RowFault::Bad(why)) => {
                parsed.bad_rows += 1;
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
            Err(RefusalCause::Corrupt.error(format!("{bad} of {} rows are bad; the first is {first}", bad + good)))
        }
        None if good == 0 => Err(RefusalCause::Empty.error("it has no rows of demand")),
        _ => Ok(parsed),
    }
}

/// The text, with every line ending in `\n` alone.
fn plain_text(bytes: &[u8]) -> Result<Cow<'_, str>, DemandError> {
    for (magic, kind) in [
        (&b"PK\x03\x04"[..], "a workbook or zip archive"),
        (b"\xd0\xcf\x11\xe0", "a workbook"),
        (b"\x1f\x8b", "compressed"),
    ] {
        if bytes.starts_with(magic) {
            return Err(RefusalCause::Corrupt.error(format!("it is {kind}; save it as plain CSV")));
        }
    }
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
        return Err(RefusalCause::Corrupt.error("it is in UTF-32; save it as UTF-8"));
    }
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
