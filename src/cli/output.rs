//! Results on standard output, as tables or as JSON.

use std::io::{self, BufWriter, Write};

use serde::Serialize;

use super::Failure;
use crate::text::printable;

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    #[value(alias = "text")]
    Table,
    Json,
}

impl Format {
    /// Prints `value` as JSON, or the text that `table` makes.
    pub fn print(self, value: &impl Serialize, table: impl FnOnce() -> String) -> Result<(), Failure> {
        match self {
            Format::Table => print(&table()),
            Format::Json => write_out(|out| {
                serde_json::to_writer(&mut *out, value)?;
                writeln!(out)
            }),
        }
    }
}

pub fn print(text: &str) -> Result<(), Failure> {
    write_out(|out| writeln!(out, "{}", text.trim_end()))
}

fn write_out(write: impl FnOnce(&mut BufWriter<io::StdoutLock<'_>>) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        // A reader such as `head` has all that it wants.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::other(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Lines up rows under a header. A heading that starts with `>` aligns its column to the right.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let headings = header.map(|heading| heading.trim_start_matches('>').to_owned());
    let rows: Vec<[String; N]> =
        std::iter::once(headings).chain(rows).map(|row| row.map(|cell| printable(&cell))).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let mut text = String::new();
    for row in &rows {
        let cells = row.iter().zip(widths).zip(header).map(|((cell, width), heading)| {
            let padding = " ".repeat(width - cell.chars().count());
            if heading.starts_with('>') { padding + cell } else { format!("{cell}{padding}") }
        });
        text += cells.collect::<Vec<_>>().join("  ").trim_end();
        text.push('\n');
    }
    text
}
