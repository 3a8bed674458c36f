//! Variable files: spreadsheets saved as CSV or TSV, read into rows of typed keys.
//!
//! This module does no I/O. It checks the form of a cell, and leaves its meaning to the caller.

mod cell;
mod column;
mod encoding;
mod header;
mod node;
mod number;
mod record;
mod rows;
#[cfg(test)]
mod tests;

use std::rc::Rc;

use header::Header;
pub use header::Headings;

/// The most characters of a cell that a message quotes.
const MAX_QUOTED: usize = 40;

/// The mark between the whole part of a number and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize)]
pub enum DecimalMark {
    /// `0,5`
    #[serde(rename = ",")]
    Comma,
    /// `0.5`
    #[serde(rename = ".")]
    Point,
}

/// What `[[variable_file]]` says about a file, where the file itself leaves a doubt.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dialect {
    /// The encoding of a file that is neither UTF-8 nor UTF-16.
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// How to read a number such as `1,234`.
    pub decimal: Option<DecimalMark>,
}

/// What the column `node` holds.
#[derive(Clone, Debug, PartialEq)]
pub enum NodeCell {
    /// An address on the row's port, or else on the file's.
    Address(u8),
    /// A whole route.
    Route(Vec<u8>),
    /// The name of a node.
    Name(String),
}

/// A row whose cells all have the right form.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// The line on which the row starts, from 1.
    pub line: usize,
    /// The cells that are not empty, as the keys of a `[[variable]]`.
    pub keys: toml::Table,
    /// The cell under `port`.
    pub port: Option<u8>,
    /// The cell under `node`.
    pub node: Option<NodeCell>,
    /// Those of its sheet.
    pub headings: Rc<Headings>,
}

/// Something to tell the user about a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Remark {
    /// The line on which the row starts, from 1. It is 1 for the file as a whole.
    pub line: usize,
    /// The column, if the remark is about one that is known.
    pub column: Option<&'static str>,
    /// The cause and the way out. It holds no control characters.
    pub text: String,
}

impl Remark {
    fn new(line: usize, text: impl ToString) -> Self {
        Self { line, column: None, text: text.to_string() }
    }
}

/// One result of reading a file.
#[derive(Clone, Debug, PartialEq)]
pub enum Finding {
    /// A variable.
    Row(Row),
    /// A reason to refuse the file.
    Error(Remark),
    /// Something that was skipped or guessed.
    Warning(Remark),
}

impl Finding {
    fn line(&self) -> usize {
        match self {
            Self::Row(row) => row.line,
            Self::Error(remark) | Self::Warning(remark) => remark.line,
        }
    }
}

/// Reads a file and hands each finding to `found` at once, in the order of the lines.
///
/// A row with bad cells gives an error for each of them, and no [`Row`]. Reading goes on after a
/// bad row, but not after a bad header.
pub fn read(bytes: &[u8], dialect: Dialect, mut found: impl FnMut(Finding)) {
    let decoded = match encoding::decode(bytes, dialect.encoding) {
        Ok(decoded) => decoded,
        Err(error) => return found(Finding::Error(Remark::new(1, error))),
    };
    let (header, records) = match Header::find(&decoded.text) {
        Ok(header_and_records) => header_and_records,
        Err(error) => return found(Finding::Error(Remark::new(1, error))),
    };
    let mut doubt = decoded.doubt;
    let mut found_in_order = |finding: Finding| {
        if let Some(remark) = doubt.take_if(|remark| remark.line <= finding.line()) {
            found(Finding::Warning(remark));
        }
        found(finding);
    };
    if header.check(&mut found_in_order) {
        rows::read(&header, records, dialect.decimal, &mut found_in_order);
    }
    if let Some(remark) = doubt {
        found(Finding::Warning(remark));
    }
}

/// The start of a cell in backquotes, safe to print.
fn quoted(cell: &str) -> String {
    let shown = |character: char| if character.is_control() { ' ' } else { character };
    let start: String = cell.chars().take(MAX_QUOTED).map(shown).collect();
    let ellipsis = if cell.chars().nth(MAX_QUOTED).is_some() { "..." } else { "" };
    format!("`{start}`{ellipsis}")
}
