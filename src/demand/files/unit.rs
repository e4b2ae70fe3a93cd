//! Units of traffic and of time, in headings and cells.

/// What a figure measures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unit {
    /// This many bits per second.
    Rate(f64),
    /// This many bits.
    Volume(f64),
    /// It cannot be told, for this reason.
    Unclear(&'static str),
}

impl Unit {
    /// Capitals throughout hide which, as in `MB/S`.
    pub const BITS_OR_BYTES: Unit =
        Unit::Unclear("the unit could mean bits or bytes; write it like `Mbit/s` or `Mbyte/s`");

    /// `None` if it has a multiple already.
    pub fn times(self, factor: f64) -> Option<Unit> {
        match self {
            Unit::Rate(base @ (1.0 | 8.0)) => Some(Unit::Rate(factor * base)),
            Unit::Volume(base @ (1.0 | 8.0)) => Some(Unit::Volume(factor * base)),
            _ => None,
        }
    }
}

const MULTIPLES: [(&str, f64); 12] = [
    ("kilo", 1e3),
    ("mega", 1e6),
    ("giga", 1e9),
    ("tera", 1e12),
    ("ki", 1024.0),
    ("mi", 1_048_576.0),
    ("gi", 1_073_741_824.0),
    ("ti", 1_099_511_627_776.0),
    ("k", 1e3),
    ("m", 1e6),
    ("g", 1e9),
    ("t", 1e12),
];

/// A multiple alone, as in `2.5G`.
pub(super) fn multiple(text: &str) -> Option<f64> {
    MULTIPLES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|&(_, factor)| factor)
}

/// Reads `Mbps`, `kbit/s`, `MB/s`, `bytes`, `GiB` and the like. Letter case matters only in a lone `b` or `B`.
pub(super) fn traffic(text: &str) -> Option<Unit> {
    let lower = text.to_ascii_lowercase();
    let per_second = ["/s", "/sec", "/second", "ps"].iter().find_map(|suffix| lower.strip_suffix(suffix));
    let amount = per_second.unwrap_or(&lower);
    let (scale, bits) = [("bit", 1.0), ("byte", 8.0), ("octet", 8.0)]
        .iter()
        .find_map(|&(name, bits)| Some((amount.strip_suffix('s').unwrap_or(amount).strip_suffix(name)?, Some(bits))))
        .or_else(|| Some((amount.strip_suffix('b')?, None)))?;
    let factor = if scale.is_empty() { 1.0 } else { multiple(scale)? };
    let shouted = !text.contains(|c: char| c.is_ascii_lowercase());
    let bits = match (bits, text.as_bytes().get(scale.len())) {
        (Some(bits), _) => bits,
        (None, Some(b'b')) => 1.0,
        (None, _) if shouted && lower.ends_with("ps") => 1.0,
        (None, _) if shouted && per_second.is_some() => return Some(Unit::BITS_OR_BYTES),
        (None, _) => 8.0,
    };
    Some(if per_second.is_some() { Unit::Rate(factor * bits) } else { Unit::Volume(factor * bits) })
}

/// The seconds in a unit of time, given in lower case.
pub(super) fn seconds(word: &str) -> Option<f64> {
    match word {
        "ms" | "msec" | "millis" | "milliseconds" => Some(1e-3),
        "s" | "sec" | "secs" | "second" | "seconds" => Some(1.0),
        "m" | "min" | "mins" | "minute" | "minutes" => Some(60.0),
        "h" | "hr" | "hour" | "hours" => Some(3600.0),
        "d" | "day" | "days" => Some(86_400.0),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_are_told_from_bytes() {
        for text in ["Mbps", "mbps", "MBPS", "Mb/s", "Mbit/s", "MBit/s", "MBIT/S", "megabits/second"] {
            assert_eq!(traffic(text), Some(Unit::Rate(1e6)), "{text}");
        }
        for text in ["MBps", "MB/s", "Mbyte/s", "MBYTES/SEC"] {
            assert_eq!(traffic(text), Some(Unit::Rate(8e6)), "{text}");
        }
        assert_eq!(traffic("KiB"), Some(Unit::Volume(8192.0)));
        assert_eq!(traffic("OCTETS"), Some(Unit::Volume(8.0)));
        assert_eq!(traffic("MB/S"), Some(Unit::BITS_OR_BYTES));
        for text in ["", "pps", "web", "packets", "éb"] {
            assert_eq!(traffic(text), None, "{text}");
        }
    }
}
