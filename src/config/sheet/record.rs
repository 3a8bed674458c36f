//! From text to records: the cells of each row, and the line on which it starts.
//!
//! The `csv` crate lets a stray quote take in the rows after it without a word. This reader
//! reports the quote, and goes on at the next line.

use std::borrow::Cow;

/// One row of the file.
pub struct Record<'a> {
    /// The line on which it starts, from 1.
    pub line: usize,
    /// Its cells without their quotes and the white space around them.
    pub cells: Result<Vec<Cow<'a, str>>, QuoteError>,
}

/// Why a row cannot be split into cells.
#[derive(Debug, thiserror::Error)]
pub enum QuoteError {
    #[error("a cell starts with a quote (\") that is never closed; close it or remove it")]
    NeverClosed,
    #[error(
        "a cell starts with a quote (\") that takes in the next lines, which look like rows; \
         close it or remove it, or take the line breaks out of the cell"
    )]
    SwallowsRows,
    #[error(
        "a cell goes on after its closing quote (\"); put the whole cell in quotes, and write \
         each quote inside it twice"
    )]
    TextAfterQuote,
}

/// The records of a text whose line breaks are all `\n`.
#[derive(Clone)]
pub struct Records<'a> {
    rest: &'a str,
    /// The line on which `rest` starts.
    line: usize,
    separator: char,
    /// How many cells a full row has, once that is known.
    width: Option<usize>,
}

impl<'a> Records<'a> {
    /// Starts at line 1. `separator` is an ASCII character.
    pub fn new(text: &'a str, separator: char) -> Self {
        Self { rest: text, line: 1, separator, width: None }
    }

    /// The same records, of which a full one has `width` cells.
    pub fn with_width(self, width: usize) -> Self {
        Self { width: Some(width), ..self }
    }

    /// Takes the cells of a row, and stops before its line break or before a faulty cell.
    fn cells(&mut self) -> Result<Vec<Cow<'a, str>>, QuoteError> {
        let mut cells = Vec::with_capacity(16);
        loop {
            cells.push(match self.rest.trim_start_matches(' ').strip_prefix('"') {
                Some(after_quote) => self.quoted_cell(after_quote, cells.len())?,
                None => self.plain_cell(),
            });
            match self.rest.strip_prefix(self.separator) {
                Some(rest) => self.rest = rest,
                None => return Ok(cells),
            }
        }
    }

    fn plain_cell(&mut self) -> Cow<'a, str> {
        let end = self.rest.find([self.separator, '\n']).unwrap_or(self.rest.len());
        let (cell, rest) = self.rest.split_at(end);
        self.rest = rest;
        Cow::Borrowed(trim(cell))
    }

    /// Takes the cell with this `index`, given the text after its opening quote.
    fn quoted_cell(&mut self, text: &'a str, index: usize) -> Result<Cow<'a, str>, QuoteError> {
        let (cell, rest) = split_at_closing_quote(text).ok_or(QuoteError::NeverClosed)?;
        let rest = rest.trim_start_matches(' ');
        let breaks = cell.matches('\n').count();
        if !rest.is_empty() && !rest.starts_with([self.separator, '\n']) {
            // On a later line, that quote most likely opens another cell.
            return Err(if breaks > 0 {
                QuoteError::NeverClosed
            } else {
                QuoteError::TextAfterQuote
            });
        }
        if cell.lines().skip(1).any(|line| self.looks_like_row(line, index)) {
            return Err(QuoteError::SwallowsRows);
        }
        self.rest = rest;
        self.line += breaks;
        Ok(Cow::Owned(trim(cell).replace("\"\"", "\"")))
    }

    /// Whether a further line of the quoted cell with this `index` is a row rather than prose.
    ///
    /// It is if it has the separators of a full row. It is also if it starts with one word, as a
    /// name is, and has separators with no space after them.
    fn looks_like_row(&self, line: &str, index: usize) -> bool {
        let mut pieces = line.split(self.separator);
        let starts_with_word = pieces.next().is_some_and(|first| !first.trim().contains(' '));
        let is_full = self.width.is_some_and(|width| pieces.clone().count() + 1 >= width);
        let tight = pieces.filter(|piece| !piece.starts_with(' ')).count();
        is_full || (starts_with_word && tight >= index.clamp(1, 2))
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    fn next(&mut self) -> Option<Record<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let line = self.line;
        let cells = self.cells();
        self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
        self.line += 1;
        Some(Record { line, cells })
    }
}

/// The text before and after the first quote that is not doubled.
fn split_at_closing_quote(text: &str) -> Option<(&str, &str)> {
    let mut rest = text;
    loop {
        let (_, after) = rest.split_once('"')?;
        match after.strip_prefix('"') {
            Some(after_pair) => rest = after_pair,
            None => return Some((text.get(..text.len() - after.len() - 1)?, after)),
        }
    }
}

/// Trims white space of every kind, and the byte order mark of a file that was appended.
fn trim(cell: &str) -> &str {
    cell.trim_matches(|character: char| {
        character.is_whitespace() || matches!(character, '\u{200B}' | '\u{FEFF}')
    })
}
