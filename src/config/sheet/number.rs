//! Numbers as spreadsheets write them in any country.

use super::DecimalMark;

/// Marks that can only stand between thousands.
const THOUSANDS_MARKS: [char; 6] = [' ', '\u{A0}', '\u{202F}', '\u{2009}', '\'', '’'];

/// What is known about the numbers of one file.
#[derive(Clone, Copy, Default)]
pub struct Notation {
    /// The decimal mark that the configuration names.
    pub decimal: Option<DecimalMark>,
    /// Whether the file may be from a country that writes a point between thousands.
    pub point_in_doubt: bool,
}

/// Why a cell is not a number. The text goes on from the quoted cell.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum NumberError {
    #[error(
        "is ambiguous: its mark may be a decimal mark or stand between thousands; write it \
         without the mark, or set `decimal = \",\"` or `\".\"` under [[variable_file]]"
    )]
    Ambiguous,
    #[error("is a percentage; format the cell as a plain number")]
    Percentage,
    #[error("is not a number; write one such as 12 or 0.5")]
    NotANumber,
    #[error("is not a whole number; write one such as 128 or 0x80")]
    NotWhole,
    #[error("is too large or too small to be stored; check the cell")]
    OutOfRange,
}

impl Notation {
    /// Reads a finite number.
    pub fn number(self, cell: &str) -> Result<f64, NumberError> {
        let number: f64 = self.plain(cell)?.parse().map_err(|_| NumberError::NotANumber)?;
        if number.is_finite() { Ok(number) } else { Err(NumberError::OutOfRange) }
    }

    /// Reads a whole number, decimal or hexadecimal. A fraction of zeros is dropped.
    ///
    /// An exponent is refused: the spreadsheet has rounded the number, or mistaken hex for it.
    pub fn whole(self, cell: &str) -> Result<i64, NumberError> {
        if let Some(digits) = hex_digits(cell) {
            return i64::from_str_radix(digits, 16).map_err(|_| NumberError::OutOfRange);
        }
        let plain = match (Self { point_in_doubt: true, ..self }).plain(cell) {
            Err(NumberError::NotANumber) => return Err(NumberError::NotWhole),
            other => other?,
        };
        let (whole, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
        if plain.contains('e') || fraction.bytes().any(|digit| digit != b'0') {
            return Err(NumberError::NotWhole);
        }
        whole.parse().map_err(|_| NumberError::OutOfRange)
    }

    /// Rewrites a number as Rust reads it: a decimal point, and no marks between thousands.
    pub fn plain(self, cell: &str) -> Result<String, NumberError> {
        if cell.ends_with(['%', '‰']) {
            return Err(NumberError::Percentage);
        }
        let (sign, unsigned) = split_sign(cell);
        let (mantissa, exponent) = match unsigned.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, Some(split_sign(exponent))),
            None => (unsigned, None),
        };
        let mark = match exponent {
            Some(_) => last_single_mark(mantissa),
            None => self.decimal_mark(mantissa)?,
        };
        let parts = mark.and_then(|mark| mantissa.split_once(mark));
        let (whole, fraction) = parts.unwrap_or((mantissa, ""));
        let whole = match whole {
            "" if !fraction.is_empty() => "0".to_owned(),
            _ => ungrouped(whole).ok_or(NumberError::NotANumber)?,
        };
        let mut plain = [sign, &whole].concat();
        match fraction {
            "" => {}
            _ if is_digits(fraction) => plain.extend([".", fraction]),
            _ => return Err(NumberError::NotANumber),
        }
        match exponent {
            None => {}
            Some((sign, digits)) if is_digits(digits) => plain.extend(["e", sign, digits]),
            Some(_) => return Err(NumberError::NotANumber),
        }
        Ok(plain)
    }

    /// The decimal mark of a number without sign and exponent, if it has one.
    fn decimal_mark(self, digits: &str) -> Result<Option<char>, NumberError> {
        let Some(mark) = last_single_mark(digits) else { return Ok(None) };
        if ungrouped(digits).is_none() {
            return Ok(Some(mark));
        }
        match (mark, self.decimal) {
            (',', Some(DecimalMark::Comma)) | ('.', Some(DecimalMark::Point)) => Ok(Some(mark)),
            (_, Some(_)) => Ok(None),
            ('.', None) if !self.point_in_doubt => Ok(Some(mark)),
            (_, None) => Err(NumberError::Ambiguous),
        }
    }
}

/// Whether a cell is a number whose comma can only be a decimal mark.
pub fn has_decimal_comma(cell: &str) -> bool {
    last_single_mark(cell) == Some(',') && Notation::default().plain(cell).is_ok()
}

/// Whether a text is one or more ASCII digits.
pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits of `0x80`, `$80` or `16#80`.
pub fn hex_digits(cell: &str) -> Option<&str> {
    let digits = ["0x", "0X", "$", "16#"].iter().find_map(|prefix| cell.strip_prefix(prefix))?;
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(digits)
}

/// The sign, as `-` or nothing, and what follows it.
pub fn split_sign(text: &str) -> (&'static str, &str) {
    match text.strip_prefix(['-', '−', '–']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    }
}

/// The last comma or point, unless that mark occurs more than once.
fn last_single_mark(digits: &str) -> Option<char> {
    let mark = digits.chars().rfind(|character| matches!(character, ',' | '.'))?;
    (digits.matches(mark).count() == 1).then_some(mark)
}

/// The digits of a whole number that has no marks, or one kind of mark between its thousands.
fn ungrouped(whole: &str) -> Option<String> {
    let Some(mark) = whole.chars().find(|character| !character.is_ascii_digit()) else {
        return is_digits(whole).then(|| whole.to_owned());
    };
    let mut groups = whole.split(mark);
    let first = groups.next()?;
    let is_grouped = (matches!(mark, ',' | '.') || THOUSANDS_MARKS.contains(&mark))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && is_digits(group));
    is_grouped.then(|| whole.replace(mark, ""))
}
