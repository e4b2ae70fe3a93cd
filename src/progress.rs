//! Opening input files, with a progress bar for long reads when standard error is a terminal.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::text::printable;

/// Smaller files are read before a bar could be seen.
const WORTH_A_BAR: u64 = 512 << 10;

pub fn open(path: &Path) -> io::Result<impl Read + Send + use<>> {
    let file = File::open(path)?;
    let size = file.metadata()?.len();
    let bar = if size < WORTH_A_BAR { ProgressBar::hidden() } else { ProgressBar::new(size) };
    let style = ProgressStyle::with_template("reading {msg} {wide_bar} {bytes}/{total_bytes}");
    let name = printable(&path.file_name().unwrap_or_default().to_string_lossy());
    let bar = bar.with_style(style.map_err(io::Error::other)?).with_message(name).with_finish(ProgressFinish::AndClear);
    Ok(bar.wrap_read(file))
}
