//! The header row: where it is, which separator it uses, and which columns it names.

use std::borrow::Cow;
use std::cmp::Reverse;

use super::column::{Column, nearest};
use super::record::Records;
use super::{Finding, Remark, quoted};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

/// How many rows may stand before the header.
const MAX_TITLE_ROWS: usize = 1000;

/// The file has no row that can be its header.
#[derive(Debug, thiserror::Error)]
#[error(
    "there is no header row; start the sheet with a row that names the columns, `name` and at \
     least one more such as `node`, and save it as CSV UTF-8"
)]
pub struct NoHeader;

/// The first row with a column `name` and another known column.
pub struct Header<'a> {
    pub line: usize,
    pub separator: char,
    /// Its cells, empty ones included.
    pub titles: Vec<Cow<'a, str>>,
    /// The column of each title, if it is a known one.
    pub columns: Vec<Option<Column>>,
}

impl<'a> Header<'a> {
    /// Finds the header, and gives the records after it too.
    pub fn find(text: &'a str) -> Result<(Self, Records<'a>), NoHeader> {
        let separators = declared_separator(text).map_or(SEPARATORS.to_vec(), |only| vec![only]);
        let found = separators.into_iter().filter_map(|separator| Self::find_with(text, separator));
        found.min_by_key(|(header, _)| (header.line, Reverse(header.known()))).ok_or(NoHeader)
    }

    fn find_with(text: &'a str, separator: char) -> Option<(Self, Records<'a>)> {
        let mut records = Records::new(text, separator);
        let header = records.by_ref().take(MAX_TITLE_ROWS + 1).find_map(|record| {
            let titles = record.cells.ok()?;
            let columns = titles.iter().map(|title| Column::titled(title)).collect();
            let header = Self { line: record.line, separator, titles, columns };
            let has_name = header.keys().any(|key| key == "name");
            let has_other = header.keys().any(|key| key != "name");
            (has_name && has_other).then_some(header)
        })?;
        let records = records.with_width(header.width());
        Some((header, records))
    }

    fn keys(&self) -> impl Iterator<Item = &'static str> {
        self.columns.iter().flatten().map(|column| column.key)
    }

    fn known(&self) -> usize {
        self.keys().count()
    }

    /// The number of columns up to the last that has a title.
    pub fn width(&self) -> usize {
        self.titles.iter().rposition(|title| !title.is_empty()).map_or(0, |last| last + 1)
    }

    /// Reports unknown and repeated columns, and tells whether rows can be read by this header.
    pub fn check(&self, found: &mut impl FnMut(Finding)) -> bool {
        let mut seen = Vec::new();
        let mut usable = true;
        for (title, column) in self.titles.iter().zip(&self.columns) {
            match column {
                Some(Column { key, .. }) if seen.contains(key) => {
                    let text = format!("the column `{key}` is there twice; remove or rename one");
                    found(Finding::Error(Remark { line: self.line, column: Some(key), text }));
                    usable = false;
                }
                Some(Column { key, .. }) => seen.push(key),
                None if title.is_empty() => {}
                None => {
                    let mut text = format!("the column {} is unknown and ignored", quoted(title));
                    if let Some(key) = nearest(title) {
                        text += &format!("; did you mean `{key}`?");
                    }
                    found(Finding::Warning(Remark::new(self.line, text)));
                }
            }
        }
        usable
    }

    /// Whether a row names the same columns in the same places.
    pub fn is_repeated_by(&self, cells: &[Cow<str>]) -> bool {
        self.columns.iter().enumerate().all(|(index, column)| {
            column.is_none() || cells.get(index).and_then(|cell| Column::titled(cell)) == *column
        })
    }
}

/// The separator that a first line such as `sep=;` names for Excel.
fn declared_separator(text: &str) -> Option<char> {
    let (word, rest) = text.trim_start_matches('"').split_at_checked(4)?;
    let separator = rest.chars().next().filter(|separator| SEPARATORS.contains(separator))?;
    word.eq_ignore_ascii_case("sep=").then_some(separator)
}
