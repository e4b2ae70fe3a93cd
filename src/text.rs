//! Text as people save it: UTF-8 or UTF-16, with or without a byte-order mark, or a legacy code page.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decoded text, and whether its non-ASCII characters can be trusted.
pub struct DecodedText<'a> {
    pub text: Cow<'a, str>,
    /// The bytes were in no Unicode encoding, or were damaged; only their ASCII is certain.
    pub guessed: bool,
}

pub fn decode(bytes: &[u8]) -> DecodedText<'_> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    DecodedText { text, guessed: damaged || encoding == WINDOWS_1252 }
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    // Mostly-ASCII UTF-16 has a zero in every other byte.
    let head = &bytes[..bytes.len().min(1024)];
    let zeros = |offset: usize| head.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0) * 4 > head.len(), zeros(1) * 4 > head.len()) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// Text from outside, made safe for one line of a terminal or log.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if rearranges_text(c) { char::REPLACEMENT_CHARACTER } else { c }).collect()
}

/// A number and its noun: "1 prefix", "2 prefixes".
pub fn counted(number: impl std::fmt::Display, noun: &str) -> String {
    let (number, plural_ending) = (number.to_string(), if noun.ends_with('x') { "es" } else { "s" });
    format!("{number} {noun}{}", if number == "1" { "" } else { plural_ending })
}

/// A utilisation in whole percent. An overload never reads as 100%.
pub fn percent(utilization: f64) -> String {
    format!("{:.0}%", if utilization > 1.0 { utilization.max(1.01) } else { utilization } * 100.0)
}

/// Control characters, line separators, and the marks that change the direction of writing.
fn rearranges_text(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A parser's complaint, with Rust's names for types put in plain words.
pub fn without_type_names(complaint: impl std::fmt::Display) -> String {
    let mut message = complaint.to_string();
    for name in ["usize", "u64", "u32", "u16", "u8", "i64", "i32", "i8"] {
        message = message.replace(&format!("expected a nonzero {name}"), "expected a whole number above zero");
        message = message
            .replace(&format!("expected {name}"), "expected a whole number, not negative or huge, without quotes");
    }
    if let Some((before, name_and_rest)) = message.split_once("expected struct ") {
        message =
            format!("{before}expected a table of keys{}", name_and_rest.trim_start_matches(char::is_alphanumeric));
    }
    message
        .replace("expected f64", "expected a number, without quotes")
        .replace("expected a sequence", "expected a list")
        .replace("expected a boolean", "expected true or false, without quotes")
        .replace("expected string or map", "expected a word in quotes")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_is_singular() {
        let words = [counted(0, "route"), counted(1, "prefix"), counted(11, "prefix")];
        assert_eq!(words, ["0 routes", "1 prefix", "11 prefixes"]);
    }

    #[test]
    fn a_complaint_names_no_type_of_ours() {
        let complaint = without_type_names("invalid type: integer `5`, expected struct PlannerSettings at line 1");
        assert_eq!(complaint, "invalid type: integer `5`, expected a table of keys at line 1");
    }

    #[test]
    fn unicode_encodings_read_alike() {
        let text = "name = \"Zürich\"\n";
        for mark in ["", "\u{feff}"] {
            let marked = format!("{mark}{text}");
            let little = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [marked.clone().into_bytes(), little, big] {
                let decoded = decode(&bytes);
                assert_eq!((&*decoded.text, decoded.guessed), (text, false));
            }
        }
    }

    #[test]
    fn a_code_page_is_marked_as_a_guess() {
        let decoded = decode(b"Z\xfcrich");
        assert_eq!((&*decoded.text, decoded.guessed), ("Zürich", true));
    }
}
