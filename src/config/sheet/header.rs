//! The header row: where it is, which separator it uses, and which columns it names.

use std::borrow::Cow;
use std::cmp::Reverse;

use super::column::{Column, nearest};
use super::record::Records;
use super::{Finding, Remark, quoted};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

/// How many rows may stand before the header.
const MAX_TITLE_ROWS: usize = 1000;

/// How many unknown titles a message lists.
const MOST_LISTED: usize = 8;

/// The file has no row that can be its header.
#[derive(Debug, thiserror::Error)]
pub enum NoHeader {
    #[error(
        "there is no header row; start the sheet with a row that names the columns, `name` and at \
         least one more such as `node`, and save it as CSV UTF-8"
    )]
    AtAll,
    #[error("line {line} looks like the header. {}", headings.advice_for("name"))]
    WithoutName { line: usize, headings: Headings },
}

/// The columns that a sheet has.
#[derive(Debug, PartialEq)]
pub struct Headings {
    known: Vec<&'static str>,
    /// The first few other titles, quoted.
    unknown: Vec<String>,
}

impl Headings {
    /// Whether a row can give `key`, in that column or in one that stands in for it.
    pub fn has_room_for(&self, key: &str) -> bool {
        let stand_ins: &[&str] = match key {
            "node" => &["at", "route"],
            "swno" => &["at", "channel", "register"],
            _ => &[],
        };
        self.known.iter().any(|known| *known == key || stand_ins.contains(known))
    }

    /// What to tell the user of a column that the sheet needs, and does not have.
    pub fn advice_for(&self, key: &str) -> String {
        let lack = format!("The sheet has no column `{key}`");
        match self.unknown.is_empty() {
            true => lack,
            false => {
                format!("{lack}; rename one of these, if it is that: {}", self.unknown.join(", "))
            }
        }
    }
}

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
        let is_header = |header: &Self| {
            header.keys().any(|key| key == "name") && header.keys().any(|key| key != "name")
        };
        Self::first_row(text, is_header).ok_or_else(|| {
            match Self::first_row(text, |header| header.known() >= 2) {
                Some((header, _)) => {
                    NoHeader::WithoutName { line: header.line, headings: header.headings() }
                }
                None => NoHeader::AtAll,
            }
        })
    }

    /// The first row that `fits` as a header, with whichever separator.
    fn first_row(text: &'a str, fits: fn(&Self) -> bool) -> Option<(Self, Records<'a>)> {
        let separators = declared_separator(text).map_or(SEPARATORS.to_vec(), |only| vec![only]);
        let found = separators.into_iter().filter_map(|separator| {
            let mut records = Records::new(text, separator);
            let header = records.by_ref().take(MAX_TITLE_ROWS + 1).find_map(|record| {
                let titles = record.cells.ok()?;
                let columns = titles.iter().map(|title| Column::titled(title)).collect();
                Some(Self { line: record.line, separator, titles, columns }).filter(fits)
            })?;
            let records = records.with_width(header.width());
            Some((header, records))
        });
        found.min_by_key(|(header, _)| (header.line, Reverse(header.known())))
    }

    pub fn headings(&self) -> Headings {
        let titled = self.titles.iter().zip(&self.columns);
        let unknown = titled.filter(|(title, column)| column.is_none() && !title.is_empty());
        let unknown = unknown.take(MOST_LISTED).map(|(title, _)| quoted(title)).collect();
        Headings { known: self.keys().collect(), unknown }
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
