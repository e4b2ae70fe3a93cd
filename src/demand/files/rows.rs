//! From a file's text to rows of cells: delimited text under a header, or JSON objects.

use serde_json::{Map, Value};

use super::columns::{Columns, NoHeader};
use super::error::{Cause, DemandError};
use crate::model::canonical_prefix;

const SEPARATORS: [u8; 4] = *b",;\t|";
const MAX_TITLE_LINES: usize = 200;
const MAX_LINE_BYTES: usize = 64 << 10;

/// One row, and where its cells are.
pub(super) struct Row<'a> {
    pub columns: &'a Columns,
    cells: Cells<'a>,
}

enum Cells<'a> {
    Delimited(&'a csv::StringRecord),
    Json(&'a [(String, bool)]),
}

impl<'a> Row<'a> {
    /// The cell's text, trimmed; empty if the row is short.
    pub fn cell(&self, column: usize) -> &'a str {
        match self.cells {
            Cells::Delimited(record) => tidy(record.get(column).unwrap_or_default()),
            Cells::Json(cells) => cells.get(column).map_or("", |(text, _)| text.trim()),
        }
    }

    /// Whether the cell is a JSON number, whose decimal mark is beyond doubt.
    pub fn is_json_number(&self, column: usize) -> bool {
        matches!(self.cells, Cells::Json(cells) if cells.get(column).is_some_and(|&(_, is_number)| is_number))
    }
}

/// Takes off padding, a trailing comment, and the quotes and guards that spreadsheets and people add.
fn tidy(cell: &str) -> &str {
    let cell = cell.split_once('#').map_or(cell, |(before, _)| before);
    let is_padding = |c: char| c.is_whitespace() || "\"'“”‘’\u{feff}\u{200b}\u{200e}".contains(c);
    cell.strip_prefix("=\"").unwrap_or(cell).trim_matches(is_padding)
}

/// Is given each row's line, and the row or what is wrong with its shape.
pub(super) type Visit<'a> = &'a mut dyn FnMut(u64, Result<Row<'_>, String>) -> Result<(), DemandError>;

/// How a file's rows are laid out.
pub(super) enum Layout {
    Delimited(Header),
    JsonLines,
    JsonArray,
}

pub(super) struct Header {
    columns: Columns,
    separator: u8,
    headings: csv::StringRecord,
    line: u64,
    /// Where the line after it starts.
    body: usize,
}

impl Layout {
    /// Lines of `text` end in `\n`.
    pub fn of(text: &str) -> Result<Layout, DemandError> {
        let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !is_comment(line)).unwrap_or_default();
        if first.strip_prefix('[').is_some_and(|rest| rest.is_empty() || rest.trim_start().starts_with(['{', ']'])) {
            return Ok(Layout::JsonArray);
        }
        if let Some(line) = text.lines().position(|line| line.len() > MAX_LINE_BYTES) {
            return Err(Cause::TooLarge.at_line(line as u64 + 1, "it is over the limit of 64 KiB for a line"));
        }
        if first.starts_with('{') { Ok(Layout::JsonLines) } else { find_header(text).map(Layout::Delimited) }
    }

    pub fn separator(&self) -> Option<u8> {
        if let Layout::Delimited(header) = self { Some(header.separator) } else { None }
    }

    pub fn each_row(&self, text: &str, visit: Visit) -> Result<(), DemandError> {
        match self {
            Layout::Delimited(header) => header.each_row(text, visit),
            Layout::JsonLines => each_json_line(text, visit),
            Layout::JsonArray => {
                let objects: Vec<Map<String, Value>> = serde_json::from_str(text).map_err(|error| {
                    let cause = if error.is_eof() { Cause::Cut } else { Cause::Corrupt };
                    cause.error(format!("it is not a whole JSON array of objects: {error}"))
                })?;
                let mut reader = ObjectReader::default();
                (1..).zip(objects).try_for_each(|(position, object)| reader.read(position, object, visit))
            }
        }
    }
}

fn is_comment(line: &str) -> bool {
    ["#", "//", "--"].iter().any(|mark| line.starts_with(mark))
}

fn records(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes())
}

fn split_line(line: &str, separator: u8) -> csv::StringRecord {
    match separator {
        b' ' => line.split_whitespace().collect(),
        _ => records(line, separator).records().next().and_then(Result::ok).unwrap_or_default(),
    }
}

fn find_header(text: &str) -> Result<Header, DemandError> {
    let mut titles = Vec::new();
    let mut body = 0;
    for (number, line) in (1..).zip(text.split_inclusive('\n')).take(MAX_TITLE_LINES) {
        body += line.len();
        let is_data =
            |&separator: &u8| split_line(line, separator).iter().any(|cell| canonical_prefix(tidy(cell)).is_some());
        titles.push((number, line.trim_end_matches('\n'), body));
        if !is_comment(line) && SEPARATORS.iter().any(is_data) && titles.len() > 1 && header_among(&titles).is_ok() {
            break;
        }
    }
    header_among(&titles)
}

/// A title or comment can look like a header, so plainer readings go first, and lines nearer to the data.
fn header_among(titles: &[(u64, &str, usize)]) -> Result<Header, DemandError> {
    let mut lack = None;
    for (separators, commented) in [(&SEPARATORS[..], false), (&SEPARATORS[..], true), (&b" "[..], false)] {
        for &(line, text, body) in titles.iter().rev().filter(|(_, text, _)| is_comment(text) == commented) {
            for &separator in separators {
                let headings = split_line(text.trim_start_matches('#'), separator);
                match Columns::find(headings.iter().map(tidy)) {
                    Ok(columns) => return Ok(Header { columns, separator, headings, line, body }),
                    Err(NoHeader::Ambiguous(why)) => return Err(Cause::Ambiguous.at_line(line, why)),
                    Err(NoHeader::Lacks(what @ "outbound traffic")) if headings.len() > 1 && separator != b' ' => {
                        lack = Some(format!("line {line} has no column of {what}"));
                    }
                    Err(NoHeader::Lacks(_)) => {}
                }
            }
        }
    }
    let lack = lack.unwrap_or_else(|| "no header names a column of destination prefixes and one of traffic".to_owned());
    Err(Cause::Corrupt.error(format!("{lack}; a demand file starts with a line like `prefix,bps`")))
}

impl Header {
    fn each_row(&self, text: &str, visit: Visit) -> Result<(), DemandError> {
        let body = text.get(self.body..).unwrap_or_default();
        let mut lines = (self.line + 1..).zip(body.split_inclusive('\n'));
        let mut record = csv::StringRecord::new();
        while let Some((number, line)) = lines.next() {
            let mut line = std::borrow::Cow::Borrowed(line);
            if is_comment(line.trim_start().trim_start_matches('"')) {
                continue;
            }
            while ends_in_quotes(&line, self.separator) {
                match lines.next().filter(|_| line.len() <= MAX_LINE_BYTES) {
                    Some((_, more)) => line.to_mut().push_str(more),
                    None => return Err(Cause::Cut.at_line(number, "a quote opens here and never closes")),
                }
            }
            if line.contains('"') || self.separator == b' ' {
                record = split_line(&line, self.separator);
            } else {
                record.clear();
                record.extend(line.trim_end_matches('\n').split(char::from(self.separator)));
            }
            let row = Row { columns: &self.columns, cells: Cells::Delimited(&record) };
            if self.is_decoration(&row, &record) {
                continue;
            }
            let (found, expected) = (record.len(), self.headings.len());
            if found < expected && !line.ends_with('\n') {
                return Err(Cause::Cut.at_line(number, "the file ends in the middle of this row"));
            }
            let in_comment = record.iter().take(expected).any(|cell| cell.contains(" #"));
            if !in_comment && record.iter().skip(expected).any(|cell| !tidy(cell).is_empty()) {
                let advice = "quote a number that contains the separator";
                visit(number, Err(format!("it has {found} cells under {expected} headings; {advice}")))?;
            } else {
                visit(number, Ok(row))?;
            }
        }
        Ok(())
    }

    /// A blank row, a rule, a total, or the header again where files were joined.
    fn is_decoration(&self, row: &Row, record: &csv::StringRecord) -> bool {
        let prefix = row.cell(self.columns.prefix);
        if prefix.contains(|c: char| c.is_ascii_digit()) {
            return false;
        }
        let is_total = |cell: &str| ["total", "totals", "sum", "grand total"].contains(&&*cell.to_lowercase());
        record.iter().all(|cell| !tidy(cell).contains(char::is_alphanumeric))
            || record.iter().any(|cell| is_total(tidy(cell).trim_end_matches(':')))
            || record.iter().map(tidy).eq(self.headings.iter().map(tidy))
    }
}

/// Whether a quoted cell is still open at the end. Rows are framed here rather than by the `csv` crate, which would
/// let one stray quote swallow the rest of the file without an error.
fn ends_in_quotes(line: &str, separator: u8) -> bool {
    let (mut open, mut may_open) = (false, true);
    for byte in line.bytes() {
        let toggles = byte == b'"' && (open || may_open);
        open ^= toggles;
        may_open = !open && (toggles || byte == separator);
    }
    open
}

fn each_json_line(text: &str, visit: Visit) -> Result<(), DemandError> {
    let mut reader = ObjectReader::default();
    for (number, line) in (1..).zip(text.split_inclusive('\n')) {
        let json = line.trim().trim_start_matches('\u{feff}');
        if json.is_empty() || is_comment(json) {
            continue;
        }
        match serde_json::from_str(json) {
            Ok(object) => reader.read(number, object, visit)?,
            Err(error) if error.is_eof() && !line.ends_with('\n') => {
                return Err(Cause::Cut.at_line(number, "the file ends in the middle of this object"));
            }
            Err(_) => visit(number, Err("it is not one JSON object".to_owned()))?,
        }
    }
    Ok(())
}

/// Remembers the last object's keys, which the next nearly always shares.
#[derive(Default)]
struct ObjectReader {
    keys: Vec<String>,
    columns: Option<Columns>,
}

impl ObjectReader {
    fn read(&mut self, line: u64, object: Map<String, Value>, visit: Visit) -> Result<(), DemandError> {
        if object.get("event_type").is_some_and(|event| event == "purge_init" || event == "purge_close") {
            return Ok(());
        }
        let columns = match &mut self.columns {
            Some(columns) if object.keys().eq(&self.keys) => columns,
            stale => match Columns::find(object.keys().map(String::as_str)) {
                Ok(columns) => {
                    self.keys = object.keys().cloned().collect();
                    stale.insert(columns)
                }
                Err(NoHeader::Ambiguous(why)) => return Err(Cause::Ambiguous.at_line(line, why)),
                Err(NoHeader::Lacks(what)) => return visit(line, Err(format!("no key names the {what}"))),
            },
        };
        let cell = |value| match value {
            Value::String(text) => (text, false),
            Value::Null => (String::new(), false),
            other => (other.to_string(), other.is_number()),
        };
        let cells: Vec<_> = object.into_values().map(cell).collect();
        visit(line, Ok(Row { columns, cells: Cells::Json(&cells) }))
    }
}
