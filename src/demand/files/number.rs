//! Numbers as people write them, with either decimal mark and any thousands mark.

use crate::settings::DecimalMark;

const SPACERS: [char; 7] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’', '_'];

/// What a number can mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum WrittenNumber {
    /// The same with either mark.
    Plain(f64),
    /// It can be read only with this mark.
    Marked(f64, DecimalMark),
    /// Like `1,234`.
    Either { point: f64, comma: f64 },
}

/// Splits a cell into its number and whatever follows, such as a unit.
pub(super) fn split(cell: &str) -> Option<(WrittenNumber, &str)> {
    let cell = cell.strip_prefix('+').unwrap_or(cell);
    let rest = cell.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.' || c == ',' || SPACERS.contains(&c));
    let mantissa = cell.strip_suffix(rest)?.trim_end();
    let digits = rest.strip_prefix(['e', 'E']).map(|signed| signed.strip_prefix(['+', '-']).unwrap_or(signed));
    let unit = match digits.filter(|digits| digits.starts_with(|c: char| c.is_ascii_digit())) {
        Some(digits) => digits.trim_start_matches(|c: char| c.is_ascii_digit()),
        None => rest,
    };
    let exponent = rest.strip_suffix(unit)?;
    let number = if mantissa.bytes().all(|byte| byte.is_ascii_digit()) {
        WrittenNumber::Plain(cell.strip_suffix(unit)?.trim_end().parse().ok()?)
    } else {
        match (read(mantissa, '.', exponent), read(mantissa, ',', exponent)) {
            (Some(point), Some(comma)) if point == comma => WrittenNumber::Plain(point),
            (Some(point), Some(comma)) => WrittenNumber::Either { point, comma },
            (Some(value), None) => WrittenNumber::Marked(value, DecimalMark::Point),
            (None, Some(value)) => WrittenNumber::Marked(value, DecimalMark::Comma),
            (None, None) => return None,
        }
    };
    Some((number, unit.trim()))
}

/// What tools write where they have nothing.
pub(super) fn is_no_value(cell: &str) -> bool {
    ["", "-", "null", "\\N", "nan", "undefined", "n/a"].iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// Data frames write 24 as `24.0`.
pub(super) fn whole_number(cell: &str) -> Option<u32> {
    let whole = |value: f64| Some(value as u32).filter(|&whole| f64::from(whole) == value);
    match split(cell)? {
        (WrittenNumber::Plain(value) | WrittenNumber::Marked(value, _), "") => whole(value),
        _ => None,
    }
}

fn read(mantissa: &str, mark: char, exponent: &str) -> Option<f64> {
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let sound = is_digits(fraction) && (is_digits(whole) || exponent.is_empty() && is_grouped(whole));
    let whole: String = whole.chars().filter(char::is_ascii_digit).collect();
    format!("{whole}.{fraction}{exponent}").parse().ok().filter(|_| sound)
}

/// Thousands in threes, or lakhs and crores in twos, with one mark throughout.
fn is_grouped(whole: &str) -> bool {
    let Some(mark) = whole.chars().find(|c| !c.is_ascii_digit()) else { return false };
    let sizes: Vec<usize> = whole.split(mark).map(str::len).collect();
    let [first, middle @ .., 3] = sizes.as_slice() else { return false };
    let all = |size| (1..=size).contains(first) && middle.iter().all(|&group| group == size);
    whole.chars().all(|c| c == mark || c.is_ascii_digit())
        && !whole.starts_with('0')
        && (all(3) || mark == ',' && all(2))
}

#[cfg(test)]
mod tests {
    use DecimalMark::{Comma, Point};

    use super::*;

    #[test]
    fn a_number_shows_its_mark_or_has_two_readings() {
        for (cell, number, unit) in [
            ("1500", WrittenNumber::Plain(1500.0), ""),
            ("1 500 000 bit/s", WrittenNumber::Plain(1.5e6), "bit/s"),
            ("1'500", WrittenNumber::Plain(1500.0), ""),
            ("15e2k", WrittenNumber::Plain(1500.0), "k"),
            ("1,500,000", WrittenNumber::Marked(1.5e6, Point), ""),
            ("15,00,000", WrittenNumber::Marked(1.5e6, Point), ""),
            ("1.500,25", WrittenNumber::Marked(1500.25, Comma), ""),
            ("0,125Gbps", WrittenNumber::Marked(0.125, Comma), "Gbps"),
            ("1234.567", WrittenNumber::Marked(1234.567, Point), ""),
            ("1,500E+06", WrittenNumber::Marked(1.5e6, Comma), ""),
            ("1,500", WrittenNumber::Either { point: 1500.0, comma: 1.5 }, ""),
        ] {
            assert_eq!(split(cell), Some((number, unit)), "{cell}");
        }
        for cell in ["", ".", "-5", "NaN", "inf", "1,2,3", "1.2.3", "12 34", "1,000.000,5", "e5"] {
            assert_eq!(split(cell), None, "{cell}");
        }
    }
}
