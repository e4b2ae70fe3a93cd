//! Signs that a file was read as it stands, but may not hold what its writer meant.

use super::sample::Sample;
use crate::text::counted;

/// A smaller share of the traffic changes no verdict.
const SIGNIFICANT_SHARE: f64 = 0.05;
pub(super) const NO_MASKS: &str =
    "0.0.0.0/0 or ::/0, as when the exporter sends no masks; add traffic up by address instead";

pub(super) fn remarks(text: &str, samples: &[Sample]) -> impl Iterator<Item = String> {
    [unknown_destinations(samples), differs_from_summary(text, samples), unnoticed_series(samples)]
        .into_iter()
        .flatten()
}

pub(super) fn total_size<'a>(samples: impl IntoIterator<Item = &'a Sample>) -> f64 {
    samples.into_iter().map(|sample| sample.amount.size()).sum()
}

fn unknown_destinations(samples: &[Sample]) -> Option<String> {
    let share = total_size(samples.iter().filter(|sample| sample.prefix.prefix_len() == 0)) / total_size(samples);
    (share > SIGNIFICANT_SHARE).then(|| format!("{:.0}% of its traffic is to {NO_MASKS}", 100.0 * share))
}

/// nfdump lists only the ten largest unless told otherwise, and `-s ip` counts each flow at both its ends.
fn differs_from_summary(text: &str, samples: &[Sample]) -> Option<String> {
    let bytes = |summary: &str| summary.lines().nth(1)?.split(',').nth(1)?.parse::<f64>().ok();
    let stated_bytes: f64 = text.split("\nSummary\nflows,bytes,").skip(1).filter_map(bytes).sum();
    let share = total_size(samples) / (8.0 * stated_bytes);
    (stated_bytes > 0.0 && (share - 1.0).abs() > SIGNIFICANT_SHARE).then(|| {
        format!("its rows hold {:.0}% of the bytes in its summary; ask nfdump for `-s dstip -n 0` alone", 100.0 * share)
    })
}

/// Rows without a time add up. Where most prefixes come again and again, they may be a series all the same.
fn unnoticed_series(samples: &[Sample]) -> Option<String> {
    let mut prefixes: Vec<_> = samples.iter().filter(|one| one.time.is_none()).map(|one| one.prefix).collect();
    let rows = prefixes.len();
    prefixes.sort_unstable();
    prefixes.dedup();
    (rows > 1 && rows * 2 > prefixes.len() * 3).then(|| {
        let advice = "if they are a series, give them a `time` column";
        format!(
            "its {rows} rows name only {} and have no times, so they are added up; {advice}",
            counted(prefixes.len(), "prefix")
        )
    })
}
