//! From the text of a cell to the value that TOML would have.

use toml::Value;

use super::Row;
use super::column::{Column, Kind};
use super::node::{RouteError, node, route};
use super::number::{Notation, NumberError, is_digits};

const TRUE: &[&str] = &[
    "true",
    "1",
    "x",
    "yes",
    "y",
    "ja",
    "oui",
    "si",
    "sí",
    "sì",
    "sim",
    "да",
    "wahr",
    "vrai",
    "verdadero",
    "verdadeiro",
    "vero",
    "sand",
    "sant",
    "sann",
    "waar",
    "prawda",
    "pravda",
    "tosi",
    "igaz",
    "doğru",
    "истина",
    "істина",
];

const FALSE: &[&str] = &[
    "false",
    "0",
    "no",
    "n",
    "nein",
    "nej",
    "nei",
    "nee",
    "non",
    "não",
    "нет",
    "falsch",
    "faux",
    "falso",
    "falsk",
    "falskt",
    "usann",
    "onwaar",
    "fałsz",
    "nepravda",
    "epätosi",
    "hamis",
    "yanlış",
    "yanliş",
    "ложь",
    "хибність",
];

/// Why a cell has no value. The text goes on from the quoted cell.
#[derive(Debug, thiserror::Error)]
pub enum CellError {
    #[error(transparent)]
    Number(#[from] NumberError),
    #[error(transparent)]
    Route(#[from] RouteError),
    #[error("is a spreadsheet's error, not a value; mend the formula and save the sheet again")]
    Formula,
    #[error("has no unit; write a time such as 1s or 500ms")]
    NoUnit,
    #[error("is neither true nor false; write true or false")]
    NotBoolean,
    #[error("is not a port; write a whole number from 1 to 125")]
    NotAPort,
}

/// Puts the value of a cell, which is trimmed and not empty, into `row`.
pub fn store(
    row: &mut Row,
    column: Column,
    cell: &str,
    notation: Notation,
) -> Result<(), CellError> {
    if column.kind != Kind::Prose && is_formula_error(cell) {
        return Err(CellError::Formula);
    }
    let value = match column.kind {
        Kind::Text | Kind::Prose => Value::String(one_line(cell)),
        Kind::Time => Value::String(time(cell, notation)?),
        Kind::Whole => Value::Integer(notation.whole(cell)?),
        Kind::WholeOrName => whole_or_name(cell, notation)?,
        Kind::Number => Value::Float(notation.number(cell)?),
        Kind::Boolean => Value::Boolean(boolean(cell)?),
        Kind::Route => Value::Array(route(cell)?.into_iter().map(Value::from).collect()),
        Kind::Node => {
            row.node = Some(node(&one_line(cell))?);
            return Ok(());
        }
        Kind::Port => {
            row.port = Some(port(cell, notation)?);
            return Ok(());
        }
    };
    row.keys.insert(column.key.to_owned(), value);
    Ok(())
}

/// Recognises `#REF!`, `#NAME?`, `#N/A` and their translations, `###`, and `Err:502`.
fn is_formula_error(cell: &str) -> bool {
    let Some(code) = cell.strip_prefix('#') else {
        return cell.strip_prefix("Err:").is_some_and(is_digits);
    };
    code.ends_with(['!', '?', '#']) || matches!(code, "N/A" | "NV" | "N/D" | "N/B" | "I/T" | "Н/Д")
}

fn one_line(cell: &str) -> String {
    cell.replace('\n', " ")
}

/// Gives the number at the start of a time a decimal point, and leaves the unit as it is.
fn time(cell: &str, notation: Notation) -> Result<String, CellError> {
    let cell = cell.replace(char::is_whitespace, " ");
    if matches!(notation.plain(&cell), Ok(_) | Err(NumberError::Ambiguous)) {
        return Err(CellError::NoUnit);
    }
    let (before_unit, _) = cell.split_once(char::is_alphabetic).unwrap_or_default();
    let number = before_unit.trim_end();
    match notation.plain(number) {
        Ok(plain) => Ok(cell.replacen(number, &plain, 1)),
        Err(NumberError::Ambiguous) => Err(NumberError::Ambiguous.into()),
        Err(_) => Ok(cell),
    }
}

fn whole_or_name(cell: &str, notation: Notation) -> Result<Value, NumberError> {
    if cell.len() == 1
        && let Ok(digit) = i64::from_str_radix(cell, 16)
    {
        return Ok(Value::Integer(digit));
    }
    match notation.whole(cell) {
        Ok(number) => Ok(Value::Integer(number)),
        Err(error @ (NumberError::Ambiguous | NumberError::OutOfRange)) => Err(error),
        Err(_) => Ok(Value::String(one_line(cell))),
    }
}

fn boolean(cell: &str) -> Result<bool, CellError> {
    match cell.to_lowercase().as_str() {
        word if TRUE.contains(&word) => Ok(true),
        word if FALSE.contains(&word) => Ok(false),
        _ => Err(CellError::NotBoolean),
    }
}

fn port(cell: &str, notation: Notation) -> Result<u8, CellError> {
    let port = notation.whole(cell).ok().and_then(|number| u8::try_from(number).ok());
    port.filter(|port| (1..=125).contains(port)).ok_or(CellError::NotAPort)
}
