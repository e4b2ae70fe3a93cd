//! What only a whole file shows about its cells. Each answer takes a pass over the file, which most files never need.

use std::collections::HashSet;
use std::hash::BuildHasher;

use ipnet::IpNet;

use super::number::{self, WrittenNumber};
use super::rows::{FileLayout, FileRow};
use super::{destination, time};
use crate::settings::DecimalMark;

/// What a file's unambiguous cells show.
#[derive(Default)]
pub(super) struct FileHabits {
    pub point: bool,
    pub comma: bool,
    pub day_first: bool,
    pub month_first: bool,
    /// Up to two of the dates that could be read either way. One alone does no harm.
    pub unclear_dates: HashSet<u64>,
    /// Some time is not a spreadsheet's count of days, or one that is has a time of day.
    pub times_beside_serials: bool,
    pub serial_fractions: bool,
    /// Some prefix comes twice from one router or port.
    pub repeats_prefixes: bool,
    first_time: Option<String>,
    pub times_differ: bool,
}

impl FileHabits {
    pub fn of(text: &str, layout: &FileLayout, time_choice: impl Fn() -> usize) -> FileHabits {
        let mut habits = FileHabits::default();
        let mut seen = HashSet::new();
        each_sound_row(text, layout, |prefix, row| {
            habits.repeats_prefixes |= !seen.insert((prefix, row.meter()));
            habits.note_number(row, row.columns.amount);
            if let Some((column, _)) = row.columns.interval {
                habits.note_number(row, column);
            }
            if let Some(cell) = row.start_cell(if row.columns.other_times.is_empty() { 0 } else { time_choice() }) {
                habits.note_time(&cell);
            }
        });
        habits
    }

    fn note_number(&mut self, row: &FileRow, column: usize) {
        match number::split(row.cell(column)).filter(|_| !row.is_json_number(column)) {
            Some((WrittenNumber::Marked(_, DecimalMark::Point), _)) => self.point = true,
            Some((WrittenNumber::Marked(_, DecimalMark::Comma), _)) => self.comma = true,
            _ => {}
        }
    }

    fn note_time(&mut self, cell: &str) {
        self.times_differ |= self.first_time.get_or_insert_with(|| cell.to_owned()) != cell;
        let time::RowTime { day_first, month_first } = time::parse(cell);
        match time::spreadsheet_serial(cell) {
            Some(seconds) => self.serial_fractions |= seconds % 86_400.0 != 0.0,
            None => self.times_beside_serials |= day_first.or(month_first).is_some(),
        }
        match (day_first, month_first) {
            (Some(_), None) => self.day_first = true,
            (None, Some(_)) => self.month_first = true,
            (Some(seconds), Some(_)) if self.unclear_dates.len() < 2 => {
                self.unclear_dates.insert(seconds as u64 / 86_400);
            }
            _ => {}
        }
    }
}

/// Of several columns of times, the first that tells a prefix's rows apart as well as all of them together do.
pub(super) fn choose_time(text: &str, layout: &FileLayout) -> Option<usize> {
    let hasher = foldhash::quality::FixedState::default();
    let (mut by_all, mut by_each) = (HashSet::new(), Vec::new());
    each_sound_row(text, layout, |prefix, row| {
        let times: Vec<_> = (0..=row.columns.other_times.len()).map(|choice| row.start_cell(choice)).collect();
        by_each.resize_with(by_each.len().max(times.len()), HashSet::new);
        by_all.insert(hasher.hash_one((prefix, row.meter(), &times)));
        for (choice, seen) in by_each.iter_mut().enumerate() {
            seen.insert(hasher.hash_one((prefix, row.meter(), times.get(choice).or(times.first()))));
        }
    });
    if by_all.is_empty() { Some(0) } else { by_each.iter().position(|seen| seen.len() == by_all.len()) }
}

fn each_sound_row(text: &str, layout: &FileLayout, mut visit: impl FnMut(IpNet, &FileRow)) {
    // The pass that reads the samples reports any error.
    let _ = layout.each_row(text, &mut |_, row| {
        if let Some((prefix, row)) = row.ok().and_then(|row| Some((destination::read(&row).ok()?, row))) {
            visit(prefix, &row);
        }
        Ok(())
    });
}
