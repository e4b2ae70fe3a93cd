//! Delimited text: finding its header, and cutting the rows below it into cells.

use std::io::{Cursor, SeekFrom};

use super::columns::{Columns, NoHeader};
use super::error::{DemandError, RefusalCause};
use super::rows::{FileRow, MAX_LINE_BYTES, RowCells, RowVisitor, is_comment, names_types, tidy};
use super::wide::WideTable;
use super::{destination, time};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// Stands for two or more spaces, between headings that have single ones.
const WIDE_GAP: u8 = 0;
const MAX_TITLE_LINES: usize = 200;

pub(super) struct HeaderLine {
    shape: TableShape,
    pub separator: u8,
    headings: csv::StringRecord,
    line: u64,
    /// Where the line after it starts.
    body: usize,
}

enum TableShape {
    RowForEachPrefix(Box<Columns>),
    ColumnForEachPrefix(WideTable),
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
        } else if self.separator == WIDE_GAP {
            self.record.extend(line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()));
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

impl TableShape {
    fn of(headings: &csv::StringRecord, example: &csv::StringRecord, separator: u8) -> Result<TableShape, NoHeader> {
        let [headings, example] = [headings, example].map(|cells| cells.iter().map(tidy).collect::<Vec<_>>());
        if separator == WIDE_GAP && (headings.len() != example.len() || !headings.iter().any(|one| one.contains(' '))) {
            return Err(NoHeader::NoPrefix);
        }
        let wide = |lack| {
            WideTable::find(&headings, &example)
                .filter(|_| SEPARATORS.contains(&separator))
                .map(TableShape::ColumnForEachPrefix)
                .ok_or(lack)
        };
        Columns::find(&headings, &example).map(Box::new).map(TableShape::RowForEachPrefix).or_else(wide)
    }

    /// Whether this line, below the header, is plainly data.
    fn has_begun(&self, cells: &csv::StringRecord) -> bool {
        match self {
            TableShape::RowForEachPrefix(columns) => {
                cells.get(columns.prefix).is_some_and(|cell| destination::is_in(tidy(cell)))
            }
            TableShape::ColumnForEachPrefix(table) => {
                cells.get(table.time).is_some_and(|cell| time::is_time(tidy(cell)))
            }
        }
    }
}

impl HeaderLine {
    /// A title or comment can look like a header, so plainer readings go first, and the line nearest to the data wins.
    pub fn find(text: &str) -> Result<HeaderLine, DemandError> {
        let lines: Vec<&str> = text.split_inclusive('\n').take(MAX_TITLE_LINES + 1).collect();
        let may_be_data =
            |line: &&str| !is_comment(line) && !names_types(line) && line.contains(|c: char| c.is_ascii_digit());
        let mut lack = None;
        for (separators, commented) in
            [(&SEPARATORS[..], false), (&SEPARATORS, true), (&[WIDE_GAP], false), (b" ", false)]
        {
            let mut splitters: Vec<CellSplitter> = separators.iter().copied().map(CellSplitter::new).collect();
            let (mut header, mut body): (Option<HeaderLine>, _) = (None, 0);
            'lines: for (line, text) in (1..).zip(&lines).take(MAX_TITLE_LINES) {
                body += text.len();
                let next = lines.iter().copied().skip(line as usize).find(may_be_data).unwrap_or_default();
                for splitter in &mut splitters {
                    let (separator, headings) =
                        (splitter.separator, splitter.split(text.trim_start_matches('#')).clone());
                    let is_below = |header: &HeaderLine| header.line < line && header.shape.has_begun(&headings);
                    if !is_comment(text) && header.as_ref().is_some_and(is_below) {
                        break 'lines;
                    }
                    if is_comment(text) != commented {
                        continue;
                    }
                    match TableShape::of(&headings, splitter.split(next), separator) {
                        Ok(shape) => header = Some(HeaderLine { shape, separator, headings, line, body }),
                        Err(NoHeader::Ambiguous(why)) => return Err(RefusalCause::Ambiguous.at_line(line, why)),
                        Err(NoHeader::NoTraffic) if SEPARATORS.contains(&separator) => lack = lack.or(Some(line)),
                        Err(_) => {}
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

    pub fn each_row(&self, text: &str, visit: RowVisitor) -> Result<(), DemandError> {
        let body = text.get(self.body..).unwrap_or_default();
        let mut lines = (self.line + 1..).zip(body.split_inclusive('\n'));
        let mut splitter = CellSplitter::new(self.separator);
        let (mut in_summary, mut is_after_gap) = (false, false);
        while let Some((number, line)) = lines.next() {
            let mut line = std::borrow::Cow::Borrowed(line);
            let follows_gap = std::mem::replace(&mut is_after_gap, line.trim().is_empty());
            if is_comment(line.trim_start().trim_start_matches('"')) || names_types(&line) {
                continue;
            }
            while ends_in_quotes(&line, self.separator) {
                match lines.next().filter(|_| line.len() <= MAX_LINE_BYTES) {
                    Some((_, more)) => line.to_mut().push_str(more),
                    None => return Err(RefusalCause::Cut.at_line(number, "a quote opens here and never closes")),
                }
            }
            let record = splitter.split(&line);
            // nfdump ends with a table of totals, under headings of its own.
            in_summary = (in_summary || line.starts_with("Summary")) && !self.shape.has_begun(record);
            if in_summary || self.is_decoration(record) || follows_gap && self.is_unnamed_total(record) {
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
                continue;
            }
            match &self.shape {
                TableShape::RowForEachPrefix(columns) => {
                    visit(number, Ok(FileRow { columns, cells: RowCells::Delimited(record) }))?
                }
                TableShape::ColumnForEachPrefix(table) => table.each_cell(number, record, visit)?,
            }
        }
        Ok(())
    }

    /// ClickHouse puts its totals below an empty line, with no destination.
    fn is_unnamed_total(&self, record: &csv::StringRecord) -> bool {
        let TableShape::RowForEachPrefix(columns) = &self.shape else { return false };
        record.get(columns.prefix).is_some_and(|cell| destination::is_blank(tidy(cell)))
    }

    pub fn remarks(&self) -> &[String] {
        if let TableShape::ColumnForEachPrefix(table) = &self.shape { &table.remarks } else { &[] }
    }

    /// Whether only spaces set its cells apart.
    pub fn is_spaced(&self) -> bool {
        !SEPARATORS.contains(&self.separator)
    }

    /// A blank row, a rule, a total, or the header again where files were joined.
    fn is_decoration(&self, record: &csv::StringRecord) -> bool {
        let key = match &self.shape {
            TableShape::RowForEachPrefix(columns) => columns.prefix,
            TableShape::ColumnForEachPrefix(table) => table.time,
        };
        if record.get(key).is_some_and(|cell| tidy(cell).contains(|c: char| c.is_ascii_digit())) {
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
