//! From a file's text to rows of cells: delimited text under a header, or JSON objects.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use serde_json::Value;

use super::columns::Columns;
use super::delimited::HeaderLine;
use super::error::{DemandError, RefusalCause};
use super::{json, time};

pub(super) const MAX_LINE_BYTES: usize = 64 << 10;

/// One row, and where its cells are.
pub(super) struct FileRow<'a> {
    pub columns: &'a Columns,
    pub cells: RowCells<'a>,
}

pub(super) enum RowCells<'a> {
    Delimited(&'a csv::StringRecord),
    /// Each with whether it is a JSON number.
    Json(&'a [(String, bool)]),
    /// A prefix, its traffic and the time, from a table with a column for each prefix.
    OfSeries([&'a str; 3]),
}

impl<'a> FileRow<'a> {
    /// The cell's text, trimmed; empty if the row is short.
    pub fn cell(&self, column: usize) -> &'a str {
        match self.cells {
            RowCells::Delimited(record) => tidy(record.get(column).unwrap_or_default()),
            RowCells::Json(cells) => cells.get(column).map_or("", |(text, _)| text.trim()),
            RowCells::OfSeries(cells) => cells.get(column).copied().unwrap_or_default(),
        }
    }

    /// Whether the cell is a JSON number, whose decimal mark is beyond doubt.
    pub fn is_json_number(&self, column: usize) -> bool {
        matches!(self.cells, RowCells::Json(cells) if cells.get(column).is_some_and(|&(_, is_number)| is_number))
    }

    /// The row's time: from its `start`, or for a `choice` above 0 from one of its other times.
    pub fn start_cell(&self, choice: usize) -> Option<String> {
        let columns = self.columns;
        let chosen = choice.checked_sub(1).and_then(|other| columns.other_times.get(other).copied());
        chosen.or(columns.start).or(columns.end).or(columns.date).map(|column| self.dated(column))
    }

    /// A time of day with the row's date, where that has a column of its own.
    pub fn dated(&self, column: usize) -> String {
        let cell = self.cell(column);
        match self.columns.date.filter(|&date| date != column && time::is_clock(cell)) {
            Some(date) => format!("{} {cell}", self.cell(date)),
            None => cell.to_owned(),
        }
    }

    /// Stands for the router or port that the row is from.
    pub fn meter(&self) -> u32 {
        let hash = |so_far, &column| FixedState::default().hash_one((so_far, self.cell(column))) as u32;
        self.columns.meters.iter().fold(0, hash)
    }
}

/// Takes off padding, a trailing comment, and the quotes and guards that spreadsheets and people add.
pub(super) fn tidy(cell: &str) -> &str {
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
    /// One or more values that span lines or wrap their rows.
    JsonValues(Vec<Value>),
}

impl FileLayout {
    /// Lines of `text` end in `\n`.
    pub fn of(text: &str) -> Result<FileLayout, DemandError> {
        let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !is_comment(line)).unwrap_or_default();
        let is_array = first
            .strip_prefix('[')
            .is_some_and(|rest| rest.is_empty() || rest.trim_start().starts_with(['{', ']', '[', '"']));
        if is_array || first.starts_with('{') && json::is_document(first) {
            return json::values(text).map(FileLayout::JsonValues);
        }
        if let Some(line) = text.lines().position(|line| line.len() > MAX_LINE_BYTES) {
            return Err(RefusalCause::TooLarge.at_line(line as u64 + 1, "it is over the limit of 64 KiB for a line"));
        }
        if first.starts_with('{') {
            Ok(FileLayout::JsonLines)
        } else {
            Ok(FileLayout::Delimited(Box::new(HeaderLine::find(text)?)))
        }
    }

    pub fn separator(&self) -> Option<u8> {
        if let FileLayout::Delimited(header) = self { Some(header.separator) } else { None }
    }

    pub fn each_row(&self, text: &str, visit: RowVisitor) -> Result<(), DemandError> {
        match self {
            FileLayout::Delimited(header) => header.each_row(text, visit),
            FileLayout::JsonLines => json::each_line(text, visit),
            FileLayout::JsonValues(values) => json::each_row(values, visit),
        }
    }
}

/// ClickHouse's row of types, under the names. A row of data has a point or a colon, in its prefix or its time.
pub(super) fn names_types(line: &str) -> bool {
    !line.contains(['.', ':'])
        && ["Int32", "Int64", "Float32", "Float64", "Decimal("].iter().any(|name| line.contains(name))
}

pub(super) fn is_comment(line: &str) -> bool {
    ["#", "//", "--", "```"].iter().any(|mark| line.starts_with(mark))
}
