//! The rows after the header: which are variables, which are skipped, and which are out of shape.

use std::borrow::Cow;
use std::rc::Rc;

use super::column::Kind;
use super::header::{Header, Headings};
use super::number::{Notation, has_decimal_comma, is_digits, split_sign};
use super::record::Records;
use super::{DecimalMark, Finding, Remark, Row, cell, quoted};

/// Why the cells of a row do not line up with the header.
#[derive(Debug, thiserror::Error)]
enum ShapeError {
    #[error(
        "{cell} stands past the header's last column; if a cell holds the separator \
         {separator:?} or a decimal comma, put that cell in quotes"
    )]
    PastLastColumn { cell: String, separator: char },
    #[error(
        "the row has more cells than the header, and {0} looks like a number that was split at \
         its decimal comma; put it in quotes or write a decimal point"
    )]
    SplitNumber(String),
}

/// Reads the records after `header`.
pub fn read(
    header: &Header,
    records: Records,
    decimal: Option<DecimalMark>,
    found: &mut impl FnMut(Finding),
) {
    let point_in_doubt = header.separator == ';' || uses_decimal_comma(header, records.clone());
    let mut reader = Reader {
        header,
        headings: header.headings().into(),
        width: header.width(),
        notation: Notation { decimal, point_in_doubt },
        untitled_reported: false,
    };
    let mut has_rows = false;
    for record in records {
        let cells = match record.cells {
            Ok(cells) => cells,
            Err(error) => {
                found(Finding::Error(Remark::new(record.line, error)));
                has_rows = true;
                continue;
            }
        };
        let mut filled = cells.iter().filter(|cell| !cell.is_empty());
        match (filled.next(), filled.next()) {
            (None, _) => continue,
            _ if header.is_repeated_by(&cells) => continue,
            (Some(only), None) => {
                let text = format!(
                    "this row holds only {}, so it is skipped as a heading; if it is a \
                     variable, fill in its other cells and check its separators",
                    quoted(only)
                );
                found(Finding::Warning(Remark::new(record.line, text)));
            }
            _ => reader.read_row(record.line, &cells, found),
        }
        has_rows = true;
    }
    if !has_rows {
        let text = "there are no rows after the header; add a row for each variable";
        found(Finding::Warning(Remark::new(header.line, text)));
    }
}

/// Whether any cell in a column of numbers has a comma that can only be a decimal mark.
fn uses_decimal_comma(header: &Header, records: Records) -> bool {
    records.filter_map(|record| record.cells.ok()).any(|cells| {
        cells.iter().zip(&header.columns).any(|(cell, column)| {
            column.is_some_and(|column| matches!(column.kind, Kind::Number | Kind::Whole))
                && has_decimal_comma(cell)
        })
    })
}

/// Turns the cells of a row into findings.
struct Reader<'a> {
    header: &'a Header<'a>,
    headings: Rc<Headings>,
    /// The number of columns up to the last that has a title.
    width: usize,
    notation: Notation,
    /// Whether the file has had its one warning about data in a column without a title.
    untitled_reported: bool,
}

impl Reader<'_> {
    /// Gives either a row or at least one error.
    fn read_row(&mut self, line: usize, cells: &[Cow<str>], found: &mut impl FnMut(Finding)) {
        if let Err(error) = self.check_shape(cells) {
            return found(Finding::Error(Remark::new(line, error)));
        }
        let headings = self.headings.clone();
        let mut row = Row { line, keys: toml::Table::new(), port: None, node: None, headings };
        let mut is_good = true;
        for ((cell, column), title) in
            cells.iter().zip(&self.header.columns).zip(&self.header.titles)
        {
            match column {
                _ if cell.is_empty() => {}
                Some(column) => {
                    if let Err(error) = cell::store(&mut row, *column, cell, self.notation) {
                        let text = format!("{} {error}", quoted(cell));
                        found(Finding::Error(Remark { line, column: Some(column.key), text }));
                        is_good = false;
                    }
                }
                None if title.is_empty() && !self.untitled_reported => {
                    let cell = quoted(cell);
                    let text = format!("the column with {cell} is ignored; give it a title");
                    found(Finding::Warning(Remark::new(line, text)));
                    self.untitled_reported = true;
                }
                None => {}
            }
        }
        if is_good {
            found(Finding::Row(row));
        }
    }

    /// Refuses a row whose cells have moved to the right.
    fn check_shape(&self, cells: &[Cow<str>]) -> Result<(), ShapeError> {
        let separator = self.header.separator;
        if let Some(cell) = cells.iter().skip(self.width).find(|cell| !cell.is_empty()) {
            return Err(ShapeError::PastLastColumn { cell: quoted(cell), separator });
        }
        if separator != ',' || cells.len() <= self.header.titles.len() {
            return Ok(());
        }
        for (pair, column) in cells.windows(2).zip(&self.header.columns) {
            if let [whole, fraction] = pair
                && column.is_some_and(|column| column.kind == Kind::Number)
                && is_digits(split_sign(whole).1)
                && is_digits(fraction)
            {
                return Err(ShapeError::SplitNumber(quoted(&format!("{whole},{fraction}"))));
            }
        }
        Ok(())
    }
}
