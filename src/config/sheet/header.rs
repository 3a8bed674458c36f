//! The header row: where it is, and which columns it names.

use std::cmp::Reverse;

use super::column::Column;
use super::titles::{Titles, is_same_title};
use super::{Cell, Finding, Record, Remark, quoted};

/// How many rows may stand before the header.
const MAX_TITLE_ROWS: usize = 1000;

/// How many unknown titles a message lists.
const MOST_LISTED: usize = 8;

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
            "number" => &["address", "swno", "at"],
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
                let mend = format!(
                    "or say so under [[variable_file]]: `columns = {{ {key} = \"TITLE\" }}`"
                );
                format!(
                    "{lack}; rename one of these, if it is that: {}; {mend}",
                    self.unknown.join(", ")
                )
            }
        }
    }
}

/// A row that names columns.
pub struct Header {
    pub line: usize,
    /// Its cells, empty ones included.
    pub titles: Vec<String>,
    /// The column of each title, if it is a known one.
    pub columns: Vec<Option<Column>>,
}

impl Header {
    /// The first complete one among the first records, or else the row that comes nearest.
    pub fn likeliest(records: impl Iterator<Item = Record>, given: &Titles) -> Option<Self> {
        let mut nearest = None;
        for Record { line, cells } in records.take(MAX_TITLE_ROWS + 1) {
            let titles: Vec<_> = cells.into_iter().flatten().map(|cell| cell.text).collect();
            let columns = given.columns_of(&titles);
            let header = Self { line, titles, columns };
            if header.is_complete() {
                return Some(header);
            }
            if header.keys().next().is_some() && header.width() > 1 {
                nearest = nearest.into_iter().chain([header]).min_by_key(Self::rank);
            }
        }
        nearest
    }

    /// Whether it has `name`, and another known column.
    pub fn is_complete(&self) -> bool {
        self.keys().any(|key| key == "name") && self.keys().any(|key| key != "name")
    }

    /// The lower, the likelier it is the header: the first complete one, else the one that has
    /// most known columns.
    pub fn rank(&self) -> impl Ord + use<> {
        let line = if self.is_complete() { self.line } else { usize::MAX };
        (line, Reverse(self.keys().count()), self.line)
    }

    /// The likeliest header if it is complete, or else what the sheet lacks.
    pub fn complete(likeliest: Option<Self>) -> Result<Self, Remark> {
        let Some(header) = likeliest else {
            let text = "there is no header row; start the sheet with a row that names the columns, \
                        `name` and at least one more such as `node`, and save it as a workbook or \
                        as CSV UTF-8. If it has headings of its own, say what they are under \
                        [[variable_file]], as in `columns = { name = \"Tag\", type = \"Format\" }`";
            return Err(Remark::new(1, text));
        };
        if header.is_complete() {
            return Ok(header);
        }
        let lacking = if header.keys().any(|key| key == "name") { "node" } else { "name" };
        let advice = header.headings().advice_for(lacking);
        Err(Remark::new(header.line, format!("this looks like the header. {advice}")))
    }

    pub fn headings(&self) -> Headings {
        let titled = self.titles.iter().zip(&self.columns);
        let unknown = titled.filter(|(title, column)| column.is_none() && !title.is_empty());
        let unknown = unknown.take(MOST_LISTED).map(|(title, _)| quoted(title)).collect();
        Headings { known: self.keys().collect(), unknown }
    }

    pub fn keys(&self) -> impl Iterator<Item = &'static str> {
        self.columns.iter().flatten().map(|column| column.key)
    }

    /// The place of the column that holds `key`.
    pub fn place_of(&self, key: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.is_some_and(|column| column.key == key))
    }

    /// The number of columns up to the last that has a title.
    pub fn width(&self) -> usize {
        self.titles.iter().rposition(|title| !title.is_empty()).map_or(0, |last| last + 1)
    }

    /// An error for each column that is there twice, or that `columns` names in vain.
    pub fn errors(&self, titles: &Titles) -> Vec<Finding> {
        let mut seen = Vec::new();
        let mut errors = Vec::new();
        for key in self.keys() {
            if seen.contains(&key) {
                errors.push((
                    key,
                    format!("the column `{key}` is there twice; remove or rename one"),
                ));
            } else {
                seen.push(key);
            }
        }
        for (&key, title) in titles.renamed.0.iter().filter(|(key, _)| !seen.contains(key)) {
            let text = format!(
                "`columns` names {}, but no column has that title; correct it",
                quoted(title)
            );
            errors.push((key, text));
        }
        let remark = |(key, text)| Remark { column: Some(key), ..Remark::new(self.line, text) };
        errors.into_iter().map(remark).map(Finding::Error).collect()
    }

    /// Whether a row names the same columns in the same places.
    pub fn is_repeated_by(&self, cells: &[Cell]) -> bool {
        let is_same = |index: usize, column: Column| {
            cells.get(index).is_some_and(|cell| {
                is_same_title(&cell.text, &self.titles[index])
                    || Column::titled(&cell.text) == Some(column)
            })
        };
        self.columns
            .iter()
            .enumerate()
            .all(|(index, column)| column.is_none_or(|it| is_same(index, it)))
    }
}
