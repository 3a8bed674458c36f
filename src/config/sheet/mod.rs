//! Variable files: a sheet of a workbook, or one saved as CSV, read into rows of typed keys.
//!
//! [`csv`] and [`workbook`] each give the same [`Record`]s, and all rules apply to those. This
//! module checks the form of a cell, and leaves its meaning to the caller.

mod cell;
mod clues;
mod column;
mod csv;
mod doubts;
mod header;
mod node;
mod number;
mod rows;
#[cfg(test)]
mod tests;
mod titles;
mod unpack;
mod workbook;

use std::collections::HashSet;
use std::rc::Rc;

use cell::Cell;
use header::Header;
pub use header::Headings;
pub use node::node as node_cell;
pub use rows::TOTALS;
pub use titles::{Renamed, Titles};
pub use unpack::unpack_workbook;

use crate::base::text::decode;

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
pub struct Dialect<'a> {
    /// Which sheet of a workbook.
    pub sheet: Option<&'a str>,
    /// The encoding of a CSV file that has no byte order mark, if that is not UTF-8.
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// How to read a number such as `1,234`.
    pub decimal: Option<DecimalMark>,
    pub titles: Option<&'a Titles>,
    /// Whether the file has a `table` for all its rows.
    pub has_table: bool,
    /// Those of the `[[node]]`s.
    pub node_names: &'a [&'a str],
}

/// Which rows are read.
#[derive(Clone, Debug, PartialEq)]
pub enum Wanted {
    All,
    /// Those that may have one of these names, which are in lower case.
    Named(Vec<String>),
}

impl Wanted {
    /// A name may have a project's and a file's `prefix` before what its cell holds.
    fn may_have(&self, cell: &str) -> bool {
        let Self::Named(names) = self else { return true };
        let cell = cell.to_lowercase();
        names.iter().any(|name| name.ends_with(&cell))
    }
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
    /// Whether it starts with a word such as `Total`.
    pub may_be_totals: bool,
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
    /// Lines for `[[variable_file]]` that mend it.
    pub to_paste: Vec<String>,
}

impl Remark {
    fn new(line: usize, text: impl ToString) -> Self {
        Self { line, column: None, text: text.to_string(), to_paste: Vec::new() }
    }
}

/// One result of reading a file.
#[derive(Clone, Debug, PartialEq)]
pub enum Finding {
    /// A variable.
    Row(Row),
    /// A reason to refuse the file.
    Error(Remark),
    /// Something that was skipped.
    Warning(Remark),
}

/// One row as it is saved.
pub struct Record {
    /// The line on which it starts, from 1. In a workbook that is the row's number.
    line: usize,
    cells: Result<Vec<Cell>, csv::QuoteError>,
}

/// A sheet whose header has been found.
pub struct Sheet {
    content: Content,
    header: Header,
    titles: Titles,
    has_table: bool,
    /// In lower case.
    node_names: HashSet<String>,
    decimal: Option<DecimalMark>,
}

enum Content {
    Csv { text: String, separator: char },
    Workbook(workbook::Rows),
}

impl Sheet {
    /// Takes a file for what its bytes say it is, whatever its name.
    pub fn open(bytes: &[u8], dialect: Dialect) -> Result<Self, Remark> {
        let titles = dialect.titles.cloned().unwrap_or_default();
        let (content, header) = if workbook::is_one(bytes) {
            let rows = workbook::Rows::of(bytes, dialect.sheet).map_err(|it| Remark::new(1, it))?;
            let header = Header::likeliest(rows.records(), &titles);
            (Content::Workbook(rows), header)
        } else if dialect.sheet.is_some() {
            return Err(Remark::new(1, "this is no workbook, and has no sheets; remove `sheet`"));
        } else {
            let text = csv::tidy(decode(bytes, dialect.encoding).map_err(|fault| {
                let mend = "save the sheet as CSV UTF-8 or as a workbook, or name its encoding \
                            under [[variable_file]], such as `encoding = \"windows-1252\"` for \
                            Western Europe or \"windows-1250\" for Central Europe";
                Remark::new(fault.line, format!("{fault}; {mend}"))
            })?)?;
            let (separator, header) = csv::separator_and_header(&text, &titles);
            (Content::Csv { text, separator }, header)
        };
        let Dialect { decimal, has_table, .. } = dialect;
        let node_names = dialect.node_names.iter().map(|name| name.to_lowercase()).collect();
        Ok(Self {
            content,
            header: Header::complete(header)?,
            titles,
            has_table,
            node_names,
            decimal,
        })
    }

    /// In the order of the lines. A row with bad cells gives an error for each of them, and no
    /// [`Row`]. Reading goes on after a bad row, but not after a bad header.
    pub fn findings(&self, wanted: &Wanted) -> impl Iterator<Item = Finding> {
        let mut of_header = self.header.errors(&self.titles);
        if of_header.is_empty() {
            of_header = doubts::findings(self);
        }
        let is_usable = !of_header.iter().any(|finding| matches!(finding, Finding::Error(_)));
        of_header
            .into_iter()
            .chain(is_usable.then(|| rows::findings(self, wanted)).into_iter().flatten())
    }

    /// `None` for a workbook.
    fn separator(&self) -> Option<char> {
        if let Content::Csv { separator, .. } = self.content { Some(separator) } else { None }
    }

    /// Those after the header.
    fn records(&self) -> impl Iterator<Item = Record> {
        let all: Box<dyn Iterator<Item = Record>> = match &self.content {
            Content::Csv { text, separator } => {
                Box::new(csv::Records::new(text, *separator, Some(self.header.width())))
            }
            Content::Workbook(rows) => Box::new(rows.records()),
        };
        all.skip_while(|record| record.line <= self.header.line)
    }
}

/// The start of a cell in backquotes, safe to print.
fn quoted(cell: &str) -> String {
    let shown = |character: char| if character.is_control() { ' ' } else { character };
    let start: String = cell.chars().take(MAX_QUOTED).map(shown).collect();
    let ellipsis = if cell.chars().nth(MAX_QUOTED).is_some() { "..." } else { "" };
    format!("`{start}`{ellipsis}")
}
