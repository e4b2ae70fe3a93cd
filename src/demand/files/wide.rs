//! A series with a row for each time and a column for each prefix, as Grafana and pivot tables write it.

use super::columns::Columns;
use super::error::DemandError;
use super::heading::Heading;
use super::rows::{FileRow, RowCells, RowVisitor, tidy};
use super::time;
use crate::model::canonical_prefix;

/// What stands in a cell when the prefix was idle.
const NO_VALUE: [&str; 6] = ["", "-", "null", "nan", "undefined", "n/a"];

pub(super) struct WideTable {
    /// The position of the times.
    pub time: usize,
    series: Vec<WideColumn>,
}

struct WideColumn {
    position: usize,
    prefix: String,
    /// For [`RowCells::OfSeries`].
    columns: Columns,
}

impl WideTable {
    /// Columns with neither a prefix nor the time, such as a total, are passed over.
    pub fn find(headings: &[&str], example: &[&str]) -> Option<WideTable> {
        let (mut series, mut time) = (Vec::new(), None);
        for (position, heading) in headings.iter().enumerate() {
            let words = heading.split(|c: char| c.is_whitespace() || "\"'={}(),".contains(c));
            if let Some(prefix) = words.into_iter().find(|word| canonical_prefix(word).is_some()) {
                let unit = Heading::new(&heading.replace(prefix, "")).unit;
                let columns = Columns { prefix: 0, amount: 1, start: Some(2), unit, ..Columns::default() };
                series.push(WideColumn { position, prefix: prefix.to_owned(), columns });
            } else if time.is_none()
                && !time::is_time(heading)
                && example.get(position).is_some_and(|cell| time::is_dated(cell))
            {
                time = Some(position);
            }
        }
        time.filter(|_| !series.is_empty()).map(|time| WideTable { time, series })
    }

    pub fn each_cell(&self, line: u64, record: &csv::StringRecord, visit: RowVisitor) -> Result<(), DemandError> {
        let cell = |position| tidy(record.get(position).unwrap_or_default());
        for WideColumn { position, prefix, columns } in &self.series {
            let amount = cell(*position);
            if !NO_VALUE.iter().any(|word| word.eq_ignore_ascii_case(amount)) {
                visit(line, Ok(FileRow { columns, cells: RowCells::OfSeries([prefix, amount, cell(self.time)]) }))?;
            }
        }
        Ok(())
    }
}
