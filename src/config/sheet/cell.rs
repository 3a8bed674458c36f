//! From the text of a cell to the value that TOML would have.

use serde::{Deserialize, Serialize};
use toml::Value;

use super::column::{Column, Kind};
use super::node::{RouteError, node, route};
use super::number::{Notation, NumberError, hex_digits, is_digits};
use super::{DecimalMark, Row};
use crate::base::modbus::Table;
use crate::base::value::FIRST_INEXACT;

/// The words for yes and no, and for true and false as spreadsheets write them in each language.
const TRUE: &str = "true 1 1.0 x yes y ja oui si sí sì sim да wahr vrai verdadero verdadeiro vero \
                    sand sant sann waar prawda pravda tosi igaz doğru истина істина";
const FALSE: &str = "false 0 0.0 no n nein nej nei nee non não нет falsch faux falso falsk falskt \
                     usann onwaar fałsz nepravda epätosi hamis yanlış yanliş ложь хибність";

/// One cell of a sheet.
#[derive(Debug, Deserialize, Serialize)]
pub struct Cell {
    /// On one line, with no white space at its ends.
    pub text: String,
    pub form: Form,
}

/// What a workbook knows a cell to be. In a CSV file all is text.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum Form {
    Text,
    /// Its text has a decimal point, and no marks between thousands.
    Number,
    Date,
    /// A formula has failed.
    Error,
}

impl Cell {
    pub fn text(text: &str) -> Self {
        let is_blank = |it: char| it.is_whitespace() || matches!(it, '\u{200B}' | '\u{FEFF}');
        let mut text = text.trim_matches(is_blank).to_owned();
        if text.contains(['\r', '\n']) {
            text = text.replace("\r\n", " ").replace(['\r', '\n'], " ");
        }
        Self { text, form: Form::Text }
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    /// Whether it holds a number, or a yes or a no.
    pub fn could_be_a_setting(&self) -> bool {
        Notation::default().plain(&self.text) != Err(NumberError::NotANumber)
            || hex_digits(&self.text).is_some()
            || boolean(&self.text).is_ok()
    }
}

/// Why a cell has no value. The text goes on from the quoted cell.
#[derive(Debug, thiserror::Error)]
pub enum CellError {
    #[error(transparent)]
    Number(#[from] NumberError),
    #[error(transparent)]
    Route(#[from] RouteError),
    #[error("is a spreadsheet's error, not a value; mend the formula and save the sheet again")]
    Formula,
    #[error(
        "is a date or a time of day, as a spreadsheet makes of 1.5 or 1/2; format the cell as \
         text, and type it again"
    )]
    Date,
    #[error("has no unit; write a time such as 1s or 500ms")]
    NoUnit,
    #[error("is neither true nor false; write true or false")]
    NotBoolean,
    #[error("is not a port; write a whole number from 1 to 125")]
    NotAPort,
}

/// Puts the value of a cell that is not empty into `row`.
pub fn store(
    row: &mut Row,
    column: Column,
    cell: &Cell,
    notation: Notation,
) -> Result<(), CellError> {
    let notation = match cell.form {
        _ if column.kind == Kind::Prose => notation,
        Form::Text if !is_formula_error(&cell.text) => notation,
        Form::Number => Notation { decimal: Some(DecimalMark::Point), ..notation },
        Form::Text | Form::Error => return Err(CellError::Formula),
        Form::Date => return Err(CellError::Date),
    };
    let cell = cell.text.as_str();
    let value = match column.kind {
        Kind::Text | Kind::Prose => Value::String(unguarded(cell).into()),
        // With a zero before it, it may be a coil's number. Only the caller knows the row's port.
        Kind::Whole
            if column.key == "swno"
                && cell.starts_with('0')
                && Table::parse_number(cell).is_some() =>
        {
            Value::String(cell.into())
        }
        Kind::Digits if is_digits(cell) => Value::String(cell.into()),
        Kind::Digits => match notation.whole(cell) {
            // The caller says how to write such as `4x0001` and `40001.3`.
            Err(NumberError::NotWhole) => Value::String(cell.into()),
            whole => Value::Integer(whole?),
        },
        Kind::Numbers => numbers(cell, notation)?,
        Kind::Time => Value::String(time(cell, notation)?),
        Kind::Whole => Value::Integer(notation.whole(cell)?),
        Kind::WholeOrName => whole_or_name(cell, notation)?,
        Kind::Number if hex_digits(cell).is_some() => Value::Integer(notation.whole(cell)?),
        Kind::Number => match exact(cell, notation) {
            Err(NumberError::NotANumber) if looks_like_date(cell) => return Err(CellError::Date),
            number => number?,
        },
        Kind::Boolean if column.key == "writable" => {
            Value::Boolean(boolean(cell).or_else(|error| access(cell).ok_or(error))?)
        }
        Kind::Boolean => Value::Boolean(boolean(cell)?),
        Kind::Route => Value::Array(route(cell)?.into_iter().map(Value::from).collect()),
        Kind::Node => {
            row.node = Some(node(cell)?);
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

/// Drops the apostrophe that keeps a spreadsheet from taking a text for a formula.
pub fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])).unwrap_or(cell)
}

/// A number. One that a float would round goes as its digits.
fn exact(cell: &str, notation: Notation) -> Result<Value, NumberError> {
    match notation.number(cell)? {
        large if large.abs() >= FIRST_INEXACT => notation.plain(cell).map(Value::String),
        number => Ok(Value::Float(number)),
    }
}

/// One number, or several with spaces or semicolons between them. Each goes as its digits.
fn numbers(cell: &str, notation: Notation) -> Result<Value, NumberError> {
    let digits = |item: &str| match hex_digits(item) {
        Some(digits) => Ok(format!("0x{digits}")),
        None => notation.plain(item),
    };
    let list = cell.trim_matches(['[', ']']).replace(", ", " ");
    let all = match digits(&list) {
        Err(NumberError::NotANumber) => {
            list.split([' ', ';']).filter(|item| !item.is_empty()).map(digits).collect()
        }
        one => one.map(|digits| vec![digits]),
    };
    all.map(Value::from)
}

/// Whether a manual's word for the access to a register lets it be written.
pub fn access(cell: &str) -> Option<bool> {
    match &*cell.to_lowercase().replace(['/', '-', ' '], "") {
        "r" | "ro" | "read" | "readonly" => Some(false),
        "rw" | "w" | "wo" | "write" | "readwrite" => Some(true),
        _ => None,
    }
}

/// Recognises `#REF!`, `#NAME?`, `#N/A` and their translations, `###`, and `Err:502`.
fn is_formula_error(cell: &str) -> bool {
    let Some(code) = cell.strip_prefix('#') else {
        return cell.strip_prefix("Err:").is_some_and(is_digits);
    };
    code.ends_with(['!', '?', '#']) || matches!(code, "N/A" | "NV" | "N/D" | "N/B" | "I/T" | "Н/Д")
}

/// Recognises `01. Mai`, `1-May` and `1.5.2024`.
fn looks_like_date(cell: &str) -> bool {
    let parts: Vec<_> = cell.split(['.', '/', '-']).map(str::trim).collect();
    let is_month = |part: &str| part.len() >= 3 && part.chars().all(char::is_alphabetic);
    match parts[..] {
        [day, month] => is_digits(day) && is_month(month) || is_month(day) && is_digits(month),
        [_, _, _] => parts.iter().all(|part| is_digits(part)),
        _ => false,
    }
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
        Err(_) => Ok(Value::String(cell.into())),
    }
}

fn boolean(cell: &str) -> Result<bool, CellError> {
    match cell.to_lowercase() {
        word if TRUE.split(' ').any(|known| known == word) => Ok(true),
        word if FALSE.split(' ').any(|known| known == word) => Ok(false),
        _ => Err(CellError::NotBoolean),
    }
}

fn port(cell: &str, notation: Notation) -> Result<u8, CellError> {
    let port = notation.whole(cell).ok().and_then(|number| u8::try_from(number).ok());
    port.filter(|port| (1..=125).contains(port)).ok_or(CellError::NotAPort)
}
