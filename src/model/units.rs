//! Rates in bits per second.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

const MULTIPLES: [(&str, f64); 5] = [("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 1.0)];

/// Bits per second.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize)]
pub struct Bps(pub f64);

impl FromStr for Bps {
    type Err = String;

    /// Reads `100G`, `100Gbps`, `2.5 Gbit/s` or `1e11`.
    fn from_str(text: &str) -> Result<Self, String> {
        let unreadable = || format!("{text:?} is not a rate; write it like \"100G\", \"2.5 Gbit/s\" or 1e11");
        let trimmed = text.trim();
        let number = trimmed.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '/');
        let unit = &trimmed[number.len()..];
        let value: f64 = number.trim_end().parse().map_err(|_| unreadable())?;
        if ["B", "B/s", "Bps"].iter().any(|bytes| unit.ends_with(bytes)) {
            return Err(format!("{text:?} could mean bytes; write bits per second, like \"100G\" or \"100 Gbit/s\""));
        }
        let unit = unit.to_ascii_lowercase();
        let multiple = ["bits/s", "bit/s", "bits", "bit", "bps", "b/s", "b"]
            .iter()
            .find_map(|bits| unit.strip_suffix(bits))
            .unwrap_or(&unit);
        let (_, factor) =
            MULTIPLES.iter().find(|(name, _)| name.eq_ignore_ascii_case(multiple)).ok_or_else(unreadable)?;
        Some(Bps(value * factor)).filter(|rate| rate.0.is_finite()).ok_or_else(unreadable)
    }
}

impl fmt::Display for Bps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, factor) = MULTIPLES.into_iter().find(|(_, factor)| self.0 >= *factor).unwrap_or(("", 1.0));
        f.pad(&format!("{} {name}bit/s", (self.0 / factor * 100.0).round() / 100.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_read_as_operators_write_them() {
        for text in ["100G", "100Gbps", "100 Gbit/s", "100g", "1e11", "0.1T", "100000 Mb/s", " 100Gb "] {
            assert_eq!(text.parse(), Ok(Bps(1e11)), "{text}");
        }
        assert_eq!(Bps(2.5e9).to_string(), "2.5 Gbit/s");
    }

    #[test]
    fn doubtful_rates_are_refused() {
        for text in ["", "G", "fast", "10GB", "10 GB/s", "2,5G", "10X", "inf", "NaN", "1e999", "10Gé"] {
            assert!(text.parse::<Bps>().is_err(), "{text}");
        }
    }
}
