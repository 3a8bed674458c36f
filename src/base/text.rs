//! Text and its encodings: what editors save, what is safe to print, and bytes as hexadecimal.

use encoding_rs::{Encoding, UTF_8};

/// Keeps text from a file or a peer from steering a terminal or forging a log line.
pub fn printable(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars().take(1000) {
        match character.is_control() {
            true => safe.extend(character.escape_debug()),
            false => safe.push(character),
        }
    }
    safe
}

/// Bytes that are no text in the encoding in which they were read.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("this line is not {encoding} text{}", if *has_zero { ", since it has a zero byte" } else { "" })]
pub struct NotText {
    /// From 1.
    pub line: usize,
    encoding: &'static str,
    has_zero: bool,
}

/// The text of a file: by its byte order mark, else in `named`, else in UTF-8. Every line of it
/// ends in `\n`.
pub fn decode(bytes: &[u8], named: Option<&'static Encoding>) -> Result<String, NotText> {
    let (text, encoding, is_malformed) = named.unwrap_or(UTF_8).decode(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // UTF-16 with no mark passes for UTF-8, but for its zeros.
    match text.find(if is_malformed { char::REPLACEMENT_CHARACTER } else { '\0' }) {
        Some(at) => Err(NotText {
            line: text[..at].matches('\n').count() + 1,
            encoding: encoding.name(),
            has_zero: !is_malformed,
        }),
        None => Ok(text),
    }
}

/// Writes each control character but the line feed as JSON does: `\u009b`.
///
/// Compact JSON has such characters only within its strings, so it keeps its meaning.
pub fn escape_controls(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() && character != '\n' {
            safe += &format!(r"\u{:04x}", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    safe
}

/// Why a text is not bytes in hexadecimal.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum HexError {
    #[error("{0:?} is not a hex digit")]
    NotADigit(char),
    #[error("{0:?} has an odd number of hex digits")]
    OddDigits(String),
    #[error("there are no hex digits")]
    Empty,
}

/// Bytes as upper-case pairs with spaces between them.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

/// Reads bytes as people paste them from analysers, source code and manuals.
pub fn parse_hex(text: &str) -> Result<Vec<u8>, HexError> {
    let text = text.to_ascii_lowercase().replace(r"\x", " ").replace("0x", " ");
    let mut bytes = Vec::new();
    for group in text.split(|c: char| c.is_whitespace() || ",;:-$[](){}<>\"'".contains(c)) {
        let digit = |c: char| c.to_digit(16).ok_or(HexError::NotADigit(c));
        let digits = group.chars().map(digit).collect::<Result<Vec<_>, _>>()?;
        if digits.len() > 1 && digits.len() % 2 == 1 {
            return Err(HexError::OddDigits(group.into()));
        }
        bytes.extend(digits.chunks(2).map(|pair| pair.iter().fold(0, |a, &b| a << 4 | b as u8)));
    }
    if bytes.is_empty() { Err(HexError::Empty) } else { Ok(bytes) }
}

/// The one of `names` that is most like `wrong`, also without its first part, if any is close.
/// Of those that are equally close, it is the first.
///
/// Anyone can send wrong names, so this must stay cheap: it glances at the first few thousand,
/// and compares only those that have most in common with `wrong` at their two ends.
pub fn nearest<T: AsRef<str>>(wrong: &str, names: impl IntoIterator<Item = T>) -> Option<T> {
    const MOST_GLANCED_AT: usize = 2000;
    const MOST_COMPARED: usize = 6;
    const CLOSE: f64 = 0.6;
    let wrong = wrong.chars().take(100).collect::<String>().to_lowercase();
    let mut shortlist = Vec::<(usize, usize, T)>::new();
    for (index, name) in names.into_iter().take(MOST_GLANCED_AT).enumerate() {
        let shared = shared_at_the_ends(wrong.as_bytes(), name.as_ref().as_bytes());
        let rank = shortlist.partition_point(|&(other, ..)| other >= shared);
        if rank < MOST_COMPARED {
            shortlist.insert(rank, (shared, index, name));
            shortlist.truncate(MOST_COMPARED);
        }
    }
    let likeness = |name: &str| {
        let name = name.to_lowercase();
        let longer = wrong.chars().count().max(name.chars().count()).max(1);
        let likeness = 1.0 - strsim::osa_distance(&wrong, &name) as f64 / longer as f64;
        // As `baudrate` is for `baud`.
        let is_lengthened = name.len() >= 3 && wrong.starts_with(&name);
        if is_lengthened { likeness.max(CLOSE) } else { likeness }
    };
    let rated = shortlist.into_iter().map(|(_, index, name)| {
        let tail = name.as_ref().split_once('.').map_or(0.0, |(_, tail)| likeness(tail));
        (likeness(name.as_ref()).max(tail), index, name)
    });
    let close = rated.filter(|&(likeness, ..)| likeness >= CLOSE);
    close.min_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1))).map(|(.., name)| name)
}

/// How many bytes two names have in common at their starts and at their ends.
fn shared_at_the_ends(a: &[u8], b: &[u8]) -> usize {
    let is_same = |(a, b): &(&u8, &u8)| a.eq_ignore_ascii_case(b);
    let start = a.iter().zip(b).take_while(is_same).count();
    start + a[start..].iter().rev().zip(b[start..].iter().rev()).take_while(is_same).count()
}

/// Numbers as a route is written: `41.1.57`.
pub fn dotted(hops: &[u8]) -> String {
    hops.iter().map(u8::to_string).collect::<Vec<_>>().join(".")
}

/// At most so many characters of a text, and three dots if there were more.
pub fn shortened(text: String, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_name_is_the_first_of_equals_and_never_a_far_one() {
        let names = ["Tank01.Temp", "Tank21.Temp", "tank.9.ZeroPoint"].map(String::from);
        assert_eq!(nearest("tank1.temp", names.clone()).as_deref(), Some("Tank01.Temp"));
        assert_eq!(nearest("setpoint", names), None);
    }

    #[test]
    fn the_nearest_name_is_found_among_many_and_an_endless_list_is_not_searched_to_its_end() {
        let names = || (0..).map(|number| format!("Tank{number}.Level"));
        for wrong in ["tank1234.levle", "Bank1234.Level", "Tank1234Level"] {
            assert_eq!(nearest(wrong, names()).as_deref(), Some("Tank1234.Level"), "{wrong}");
        }
        assert_eq!(nearest("baudrate", ["port", "baud"]), Some("baud"));
    }
}
