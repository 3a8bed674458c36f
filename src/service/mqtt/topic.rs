//! The topics under a prefix, and how a name is spelt in them.

use percent_encoding::{percent_decode_str, percent_encode_byte};

/// Whether a broker may close the connection over this character in any text.
pub fn is_unsendable(character: char) -> bool {
    let is_noncharacter =
        matches!(character, '\u{FDD0}'..='\u{FDEF}') || u32::from(character) & 0xFFFE == 0xFFFE;
    character.is_control() || is_noncharacter
}

/// The same in a topic.
pub fn is_forbidden(character: char) -> bool {
    is_unsendable(character) || matches!(character, '+' | '#')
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

/// The name in a command's levels. RabbitMQ turns each dot of a topic into a `/`.
pub fn decode(levels: &str) -> String {
    decode_with_slashes(&levels.replace('/', "."))
}

/// The name that somebody means who has not encoded its slashes.
pub fn decode_with_slashes(levels: &str) -> String {
    percent_decode_str(levels).decode_utf8_lossy().into()
}

/// What follows the prefix in a topic that has come. The prefix's dots may have been turned too.
pub fn below<'a>(prefix: &str, topic: &'a str) -> Option<&'a str> {
    let (start, rest) = topic.split_at_checked(prefix.len())?;
    rest.strip_prefix('/').filter(|_| start.replace('.', "/") == prefix.replace('.', "/"))
}

pub const STATUS: &str = "status";
pub const BATCH: &str = "batch";
pub const LOST: &str = "lost";

pub fn of_value(name: &str) -> String {
    ["value/", &encode(name)].concat()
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

    #[test]
    fn a_command_is_understood_where_its_dots_have_become_slashes() {
        for topic in ["a.b/Tank01.a%2Fb", "a/b/Tank01/a%2Fb"] {
            assert_eq!(below("a.b", topic).map(decode).unwrap(), "Tank01.a/b");
        }
        assert_eq!([below("a.b", "a/c/x"), below("a.b", "a/ø/x")], [None, None]);
    }
}
