//! From a file's text to rows of cells: delimited text under a header, or JSON objects.

use std::io::{Cursor, SeekFrom};

use serde_json::{Map, Value};

use super::columns::{Columns, NoHeader};
use super::error::{DemandError, RefusalCause};
use crate::model::canonical_prefix;

const SEPARATORS: [u8; 4] = *b",;\t|";
const MAX_TITLE_LINES: usize = 200;
const MAX_LINE_BYTES: usize = 64 << 10;

/// One row, and where its cells are.
pub(super) struct FileRow<'a> {
    pub columns: &'a Columns,
    cells: RowCells<'a>,
}

enum RowCells<'a> {
    Delimited(&'a csv::StringRecord),
    Json(&'a [(String, bool)]),
}

impl<'a> FileRow<'a> {
    /// The cell's text, trimmed; empty if the row is short.
    pub fn cell(&self, column: usize) -> &'a str {
        match self.cells {
            RowCells::Delimited(record) => tidy(record.get(column).unwrap_or_default()),
            RowCells::Json(cells) => cells.get(column).map_or("", |(text, _)| text.trim()),
        }
    }

    /// Whether the cell is a JSON number, whose decimal mark is beyond doubt.
    pub fn is_json_number(&self, column: usize) -> bool {
        matches!(self.cells, RowCells::Json(cells) if cells.get(column).is_some_and(|&(_, is_number)| is_number))
    }
}

/// Takes off padding, a trailing comment, and the quotes and guards that spreadsheets and people add.
fn tidy(cell: &str) -> &str {
    let cell =
        cell.split_once('#').map(|(before, _)| before).filter(|before| !before.trim().is_empty()).unwrap_or(cell);
    let is_padding = |c: char| c.is_whitespace() || "\"'“”‘’\u{feff}\u{200b}\u{200e}".contains(c);
    cell.strip_prefix("=\"").unwrap_or(cell).trim_matches(is_padding)
}

/// Is given each row's line, and the row or what is wrong with its shape.
pub(super) type RowVisitor<'a> = &'a mut dyn FnMut(u64, Result<FileRow<'_>, String>) -> Result<(), DemandError>;

/// How a file's rows are laid out.
pub(super) enum FileLayout {
    Delimited(Box<HeaderLine>),
    JsonLines,
    JsonArray,
}

pub(super) struct HeaderLine {
    columns: Columns,
    separator: u8,
    headings: csv::StringRecord,
    line: u64,
    /// Where the line after it starts.
    body: usize,
}

impl FileLayout {
    /// Lines of `text` end in `\n`.
    pub fn of(text: &str) -> Result<FileLayout, DemandError> {
        let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !is_comment(line)).unwrap_or_default();
        if first.strip_prefix('[').is_some_and(|rest| rest.is_empty() || rest.trim_start().starts_with(['{', ']'])) {
            return Ok(FileLayout::JsonArray);
        }
        if let Some(line) = text.lines().position(|line| line.len() > MAX_LINE_BYTES) {
            return Err(RefusalCause::TooLarge.at_line(line as u64 + 1, "it is over the limit of 64 KiB for a line"));
        }
        if first.starts_with('{') {
            Ok(FileLayout::JsonLines)
        } else {
            Ok(FileLayout::Delimited(Box::new(find_header(text)?)))
        }
    }

    pub fn separator(&self) -> Option<u8> {
        if let FileLayout::Delimited(header) = self { Some(header.separator) } else { None }
    }

    pub fn each_row(&self, text: &str, visit: RowVisitor) -> Result<(), DemandError> {
        match self {
            FileLayout::Delimited(header) => header.each_row(text, visit),
            FileLayout::JsonLines => each_json_line(text, visit),
            FileLayout::JsonArray => {
                let objects: Vec<Map<String, Value>> = serde_json::from_str(text).map_err(|error| {
                    let cause = if error.is_eof() { RefusalCause::Cut } else { RefusalCause::Corrupt };
                    cause.error(format!("it is not a whole JSON array of objects: {error}"))
                })?;
                let mut reader = ObjectReader::default();
                (1..).zip(objects).try_for_each(|(position, object)| reader.read(position, object, visit))
            }
        }
    }
}

fn is_comment(line: &str) -> bool {
    ["#", "//", "--", "```"].iter().any(|mark| line.starts_with(mark))
}

/// Splits one row at a time into cells.
struct CellSplitter {
    separator: u8,
    /// Costly to build, so it is kept from one row with quotes to the next.
    quoted: Option<csv::Reader<Cursor<Vec<u8>>>>,
    record: csv::StringRecord,
}

impl CellSplitter {
    fn new(separator: u8) -> CellSplitter {
        CellSplitter { separator, quoted: None, record: csv::StringRecord::new() }
    }

    fn split(&mut self, line: &str) -> &csv::StringRecord {
        self.record.clear();
        if self.separator == b' ' {
            self.record.extend(line.split_whitespace());
        } else if line.contains('"') {
            let reader = self.quoted.get_or_insert_with(|| {
                let mut builder = csv::ReaderBuilder::new();
                builder.has_headers(false).flexible(true).delimiter(self.separator).from_reader(Cursor::default())
            });
            *reader.get_mut() = Cursor::new(line.into());
            // Text in memory cannot fail to be read, and a row without cells would be reported.
            let _ = reader.seek_raw(SeekFrom::Start(0), csv::Position::new());
            let _ = reader.read_record(&mut self.record);
        } else {
            self.record.extend(line.trim_end_matches('\n').split(char::from(self.separator)));
        }
        &self.record
    }
}

/// A title or comment can look like a header, so plainer readings go first, and the line nearest to the data wins.
fn find_header(text: &str) -> Result<HeaderLine, DemandError> {
    let mut lack = None;
    for (separators, commented) in [(&SEPARATORS[..], false), (&SEPARATORS[..], true), (&b" "[..], false)] {
        let mut splitters: Vec<CellSplitter> = separators.iter().copied().map(CellSplitter::new).collect();
        let (mut header, mut body): (Option<HeaderLine>, _) = (None, 0);
        'lines: for (line, text) in (1..).zip(text.split_inclusive('\n')).take(MAX_TITLE_LINES) {
            body += text.len();
            for splitter in &mut splitters {
                let (separator, cells) = (splitter.separator, splitter.split(text.trim_start_matches('#')));
                let prefix = header.as_ref().and_then(|header| cells.get(header.columns.prefix));
                if !is_comment(text) && prefix.and_then(|cell| canonical_prefix(tidy(cell))).is_some() {
                    break 'lines;
                }
                match (is_comment(text) == commented).then(|| Columns::find(cells.iter().map(tidy))) {
                    Some(Ok(columns)) => {
                        header = Some(HeaderLine { columns, separator, headings: cells.clone(), line, body })
                    }
                    Some(Err(NoHeader::Ambiguous(why))) => return Err(RefusalCause::Ambiguous.at_line(line, why)),
                    Some(Err(NoHeader::NoTraffic)) if separator != b' ' => lack = lack.or(Some(line)),
                    _ => {}
                }
            }
        }
        if let Some(header) = header {
            return Ok(header);
        }
    }
    let advice = "a demand file starts with a line like `prefix,bps`";
    Err(RefusalCause::Corrupt.error(match lack {
        Some(line) => format!("line {line} has no column of outbound traffic; {advice}"),
        None => format!("no header names a column of destination prefixes and one of traffic; {advice}"),
    }))
}

impl HeaderLine {
    fn each_row(&self, text: &str, visit: RowVisitor) -> Result<(), DemandError> {
        let body = text.get(self.body..).unwrap_or_default();
        let mut lines = (self.line + 1..).zip(body.split_inclusive('\n'));
        let mut splitter = CellSplitter::new(self.separator);
        while let Some((number, line)) = lines.next() {
            let mut line = std::borrow::Cow::Borrowed(line);
            if is_comment(line.trim_start().trim_start_matches('"')) {
                continue;
            }
            while ends_in_quotes(&line, self.separator) {
                match lines.next().filter(|_| line.len() <= MAX_LINE_BYTES) {
                    Some((_, more)) => line.to_mut().push_str(more),
                    None => return Err(RefusalCause::Cut.at_line(number, "a quote opens here and never closes")),
                }
            }
            let record = splitter.split(&line);
            let row = FileRow { columns: &self.columns, cells: RowCells::Delimited(record) };
            if self.is_decoration(&row, record) {
                continue;
            }
            let (found, expected) = (record.len(), self.headings.len());
            if found < expected && !line.ends_with('\n') {
                return Err(RefusalCause::Cut.at_line(number, "the file ends in the middle of this row"));
            }
            let in_comment = record.iter().take(expected).any(|cell| cell.contains(" #"));
            let mut surplus = record.iter().skip(expected).map(tidy).take_while(|cell| !cell.starts_with('#'));
            if !in_comment && surplus.any(|cell| !cell.is_empty()) {
                let advice = "quote a number that contains the separator";
                visit(number, Err(format!("it has {found} cells under {expected} headings; {advice}")))?;
            } else {
                visit(number, Ok(row))?;
            }
        }
        Ok(())
    }

    /// A blank row, a rule, a total, or the header again where files were joined.
    fn is_decoration(&self, row: &FileRow, record: &csv::StringRecord) -> bool {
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

fn each_json_line(text: &str, visit: RowVisitor) -> Result<(), DemandError> {
    let mut reader = ObjectReader::default();
    for (number, line) in (1..).zip(text.split_inclusive('\n')) {
        let json = line.trim().trim_start_matches('\u{feff}');
        if json.is_empty() || is_comment(json) {
            continue;
        }
        match serde_json::from_str(json) {
            Ok(object) => reader.read(number, object, visit)?,
            Err(error) if error.is_eof() && !line.ends_with('\n') => {
                return Err(RefusalCause::Cut.at_line(number, "the file ends in the middle of this object"));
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
    fn read(&mut self, line: u64, object: Map<String, Value>, visit: RowVisitor) -> Result<(), DemandError> {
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
                Err(NoHeader::Ambiguous(why)) => return Err(RefusalCause::Ambiguous.at_line(line, why)),
                Err(_) => return visit(line, Err("it needs keys like `prefix` and `bps`".to_owned())),
            },
        };
        let cell = |value| match value {
            Value::String(text) => (text, false),
            Value::Null => (String::new(), false),
            other => (other.to_string(), other.is_number()),
        };
        let cells: Vec<_> = object.into_values().map(cell).collect();
        visit(line, Ok(FileRow { columns, cells: RowCells::Json(&cells) }))
    }
}
