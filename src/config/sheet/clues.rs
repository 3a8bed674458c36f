//! What the title and the cells of an unknown column say about it, in the words of makers' lists.

use super::Cell;
use super::cell::access;
use super::number::{Notation, NumberError, is_digits};
use crate::base::value::ByteOrder;

/// The most characters of a unit after a number.
const LONGEST_UNIT: usize = 5;

/// What a column is likely to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clue {
    /// It holds this key.
    Key(&'static str),
    /// It changes values, but no key takes it as it is. The text says what to do.
    Rework(&'static str),
}

const DIVISOR: Clue =
    Clue::Rework("seems to divide the value; add a column `scale`, with 0.1 for 10");
const DECIMALS: Clue = Clue::Rework(
    "seems to move the decimal point; add a column `scale`, with 0.1 for one decimal and 0.01 for two",
);
const FUNCTION: Clue = Clue::Rework(
    "seems to have function codes; have `table` or `number` say the same, with coil for 1, 5 and \
     15, discrete for 2, holding for 3, 6 and 16, and input for 4",
);
const SIGN: Clue = Clue::Rework(
    "seems to say which values have a sign; have `type` say the same, such as int16 or uint16",
);
pub const ORDER: Clue = Clue::Rework(
    "seems to give an order; if so, add a column `word_order`, with high-first or low-first",
);
pub const TABLE: Clue = Clue::Rework(
    "seems to name Modbus tables; if so, add a column `table`, with holding, input, coil or discrete",
);
pub const NODE: Clue =
    Clue::Rework("seems to name nodes; if so, add a column `node` with those names");

/// `has_settings`: whether most of its cells could be settings. `Function` may head free text too.
pub fn in_title(title: &str, has_settings: bool) -> Option<Clue> {
    let title = title.to_lowercase();
    let words: Vec<_> = title.split(|it: char| !it.is_alphanumeric()).collect();
    let has_word = |list: &str| list.split(' ').any(|word| words.contains(&word));
    let has_part = |list: &str| list.split(' ').any(|part| title.contains(part));
    let letters = words.concat();
    let is_one_of = |list: &str| list.split(' ').any(|whole| whole == letters);
    let is_an_id = has_word("id no nr number addr address adresse identifier");
    if is_one_of("slave slaveid slaveaddress slaveadresse unitid modbusid")
        || has_settings && (has_word("slave") || is_an_id && has_word("unit station server device"))
    {
        Some(Clue::Key("node"))
    } else if has_part("divisor divider divide teiler") || has_word("div") {
        Some(DIVISOR)
    } else if has_part("decimals dezimalstellen nachkomma")
        || has_settings && has_word("decimal dp precision") && !has_part("addr adres regist")
    {
        Some(DECIMALS)
    } else if has_part("function funktion") && (has_settings || has_part("code"))
        || has_settings && has_word("fc")
    {
        Some(FUNCTION)
    } else if has_word("signed unsigned vorzeichen") {
        Some(SIGN)
    } else if has_part("alarm") && has_settings && has_word("high hi upper max highalarm alarmhigh")
    {
        Some(Clue::Key("alarm_high"))
    } else if has_part("alarm") && has_settings && has_word("low lo lower min lowalarm alarmlow") {
        Some(Clue::Key("alarm_low"))
    } else {
        is_one_of("access accesstype rw readwrite zugriff").then_some(Clue::Key("writable"))
    }
}

/// What a cell such as `CDAB`, `RO`, `FC04` or `x0.1` says, whatever its column's title.
pub fn in_cell(cell: &Cell) -> Option<Clue> {
    let text = cell.text.to_lowercase();
    let after = |prefix: &str| text.strip_prefix(prefix).map(str::trim_start);
    let is_factor = ["x", "×", "*"].into_iter().filter_map(after).any(|rest| {
        // `X1` and `X10` are terminals.
        is_number(rest) && (!is_digits(rest) || !cell.text.starts_with('X'))
    });
    let is_an_order = has_only(
        &text,
        "swap swapped reversed first",
        "word words byte bytes high low msw lsw msb lsb not no",
    );
    if ByteOrder::lettered(&text).is_some() {
        Some(Clue::Key("word_order"))
    } else if is_an_order || text.contains("endian") {
        Some(ORDER)
    } else if access(&text).is_some() && text != "w" {
        // A lone W is more often a watt.
        Some(Clue::Key("writable"))
    } else if after("fc").is_some_and(|code| is_digits(code) && code.len() <= 2) {
        Some(FUNCTION)
    } else if is_factor || after("1/1").is_some_and(|it| it.starts_with('0') && is_digits(it)) {
        Some(Clue::Key("scale"))
    } else {
        ["signed", "unsigned"].contains(&&*text).then_some(SIGN)
    }
}

/// Whether it is such as `holding` or `Read Input Registers`.
pub fn names_a_table(cell: &Cell) -> bool {
    let tables = "holding input inputs coil coils discrete hr ir 0x 1x 3x 4x";
    has_only(&cell.text.to_lowercase(), tables, "read write register registers reg status")
}

/// Whether a text has one of the `telling` words, and besides only `fillers`.
fn has_only(text: &str, telling: &str, fillers: &str) -> bool {
    let is_in = |list: &str, word| list.split(' ').any(|known| known == word);
    let mut words = text.split(|it: char| !it.is_alphanumeric()).filter(|word| !word.is_empty());
    words.clone().any(|word| is_in(telling, word))
        && words.all(|word| is_in(telling, word) || is_in(fillers, word))
}

/// Whether it is a number or a range that may have a unit, such as `80 °C` or `4..20 mA`.
pub fn is_quantity(cell: &Cell) -> bool {
    let ranges = ["...", "..", "…", " to ", "~", "–", "-"]
        .iter()
        .filter_map(|mark| cell.text.rsplit_once(mark));
    let mut upper_ends = ranges.filter(|(from, _)| is_number(from.trim())).map(|(_, to)| to.trim());
    is_number_with_unit(&cell.text) || upper_ends.any(is_number_with_unit)
}

fn is_number_with_unit(text: &str) -> bool {
    let unit = text.trim_start_matches(|it: char| it.is_ascii_digit() || "+-−.,".contains(it));
    let number = &text[..text.len() - unit.len()];
    is_number(number) && unit.trim_start().chars().count() <= LONGEST_UNIT
}

fn is_number(text: &str) -> bool {
    Notation::default().plain(text) != Err(NumberError::NotANumber)
}
