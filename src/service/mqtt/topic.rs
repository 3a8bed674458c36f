//! The topics under a prefix, and how a name is spelt in them.

use percent_encoding::{percent_decode_str, percent_encode_byte};

/// Whether a broker may close the connection over this character in a topic.
pub fn is_forbidden(character: char) -> bool {
    let is_noncharacter =
        matches!(character, '\u{FDD0}'..='\u{FDEF}') || u32::from(character) & 0xFFFE == 0xFFFE;
    character.is_control() || is_noncharacter || matches!(character, '+' | '#')
}

/// A name as one level of a topic.
pub fn encode(name: &str) -> String {
    let mut level = String::with_capacity(name.len());
    for character in name.chars() {
        if is_forbidden(character) || matches!(character, '%' | '/') {
            level.extend(character.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte));
        } else {
            level.push(character);
        }
    }
    level
}

pub fn decode(level: &str) -> String {
    percent_decode_str(level).decode_utf8_lossy().into()
}

pub const STATUS: &str = "status";

pub fn of_value(name: &str) -> String {
    format!("value/{}", encode(name))
}

pub fn of_node(route: impl std::fmt::Display) -> String {
    format!("node/{route}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_becomes_one_level_and_comes_back() {
        let name = "kø 1/2 +5% #3\u{FFFF}";
        assert_eq!(encode(name), "kø 1%2F2 %2B5%25 %233%EF%BF%BF");
        assert_eq!(decode(&encode(name)), name);
    }
}
