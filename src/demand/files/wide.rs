//! A series with a row for each time and a column for each prefix, as Grafana and pivot tables write it.

use std::collections::HashMap;

use super::columns::Columns;
use super::error::{DemandError, quoted};
use super::heading::Heading;
use super::rows::{FileRow, RowCells, RowVisitor, tidy};
use super::{destination, number, time};

pub(super) struct WideTable {
    /// The position of the times.
    pub time: usize,
    pub remarks: Vec<String>,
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
        let (mut series, mut time, mut remarks) = (Vec::new(), None, Vec::new());
        let mut best_ranks = HashMap::new();
        for (position, &heading) in headings.iter().enumerate() {
            let cell = example.get(position).copied().unwrap_or_default();
            if let Some(prefix) = destination::in_legend(heading) {
                let rest = heading.replace(prefix, "");
                let rest = Heading::new(&rest);
                // Of a prefix's in and out, or its least, mean and most, only one is its demand.
                let rank = (!rest.is_inbound(), !rest.is_extreme(), !rest.has(&["min", "minimum"]));
                best_ranks.entry(prefix).and_modify(|best| *best = rank.max(*best)).or_insert(rank);
                let columns = Columns { prefix: 0, amount: 1, start: Some(2), unit: rest.unit, ..Columns::default() };
                series.push((rank, WideColumn { position, prefix: prefix.to_owned(), columns }));
            } else if time.is_none() && !time::is_time(heading) && time::is_dated(cell) {
                time = Some(position);
            } else if number::split(cell).is_some() && !Heading::new(heading).has(&["total", "sum"]) {
                remarks.push(format!("{} names no one prefix, so its traffic is left out", quoted(heading)));
            }
        }
        series.retain(|(rank, column)| best_ranks.get(&*column.prefix) == Some(rank));
        let series = series.into_iter().map(|(_, column)| column).collect::<Vec<_>>();
        remarks.truncate(1);
        time.filter(|_| !series.is_empty()).map(|time| WideTable { time, remarks, series })
    }

    pub fn each_cell(&self, line: u64, record: &csv::StringRecord, visit: RowVisitor) -> Result<(), DemandError> {
        let cell = |position| tidy(record.get(position).unwrap_or_default());
        for WideColumn { position, prefix, columns } in &self.series {
            let amount = cell(*position);
            if !number::is_no_value(amount) {
                visit(line, Ok(FileRow { columns, cells: RowCells::OfSeries([prefix, amount, cell(self.time)]) }))?;
            }
        }
        Ok(())
    }
}
