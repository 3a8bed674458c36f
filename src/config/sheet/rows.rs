//! The rows after the header: which are variables, which are skipped, and which are out of shape.

use std::rc::Rc;

use super::column::Kind;
use super::header::Headings;
use super::number::{Notation, has_decimal_comma, is_digits, split_sign};
use super::{Cell, Content, Finding, Record, Remark, Row, Sheet, Wanted, cell, quoted};

/// All that is said of a faulty row that starts with one of [`WORDS_FOR_TOTALS`].
pub const TOTALS: &str = "this looks like a row of totals, and is no variable; delete it";
const WORDS_FOR_TOTALS: [&str; 11] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "ergebnis",
    "i alt",
    "totaal",
    "totale",
];

/// Why the cells of a row do not line up with the header.
#[derive(Debug, thiserror::Error)]
enum ShapeError {
    #[error("{0} stands past the header's last column; give that column a title, or empty it")]
    Untitled(String),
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

/// Reads the records after the header.
pub fn findings(sheet: &Sheet, wanted: &Wanted) -> impl Iterator<Item = Finding> {
    let point_in_doubt = sheet.separator().is_none_or(|it| it == ';') || uses_decimal_comma(sheet);
    let mut reader = RowReader {
        sheet,
        headings: sheet.header.headings().into(),
        width: sheet.header.width(),
        notation: Notation { decimal: sheet.decimal, point_in_doubt },
        reported_columns: Vec::new(),
    };
    let name_column = sheet.header.place_of("name");
    let is_wanted = move |record: &Record| {
        let name = record.cells.as_ref().ok().and_then(|cells| cells.get(name_column?));
        name.is_none_or(|name| wanted.may_have(cell::unguarded(&name.text)))
    };
    sheet.records().filter(is_wanted).flat_map(move |record| reader.read(record))
}

/// Whether any cell in a column of numbers has a comma that can only be a decimal mark.
fn uses_decimal_comma(sheet: &Sheet) -> bool {
    if let Content::Csv { text, separator } = &sheet.content {
        let sign_of_a_comma = if *separator == ',' { '"' } else { ',' };
        if !text.contains(sign_of_a_comma) {
            return false;
        }
    }
    sheet.records().filter_map(|record| record.cells.ok()).any(|cells| {
        cells.iter().zip(&sheet.header.columns).any(|(cell, column)| {
            column.is_some_and(|column| matches!(column.kind, Kind::Number | Kind::Whole))
                && has_decimal_comma(&cell.text)
        })
    })
}

/// Turns the cells of a row into findings.
struct RowReader<'a> {
    sheet: &'a Sheet,
    headings: Rc<Headings>,
    /// The number of columns up to the last that has a title.
    width: usize,
    notation: Notation,
    /// The columns without a title that have been reported, and whether as an error.
    reported_columns: Vec<(usize, bool)>,
}

impl RowReader<'_> {
    fn read(&mut self, Record { line, cells }: Record) -> Vec<Finding> {
        let cells = match cells {
            Ok(cells) => cells,
            Err(error) => return vec![Finding::Error(Remark::new(line, error))],
        };
        let mut filled = cells.iter().filter(|cell| !cell.is_empty());
        match (filled.next(), filled.next()) {
            (None, _) => Vec::new(),
            _ if self.sheet.header.is_repeated_by(&cells) => Vec::new(),
            (Some(only), None) => vec![self.lone_cell(line, &only.text)],
            (Some(first), Some(_)) => {
                let word = first.text.trim_end_matches(':').to_lowercase();
                let may_be_totals = WORDS_FOR_TOTALS.contains(&&*word);
                let findings = self.read_cells(line, &cells, may_be_totals);
                match may_be_totals && !matches!(findings.last(), Some(Finding::Row(_))) {
                    true => vec![Finding::Error(Remark::new(line, TOTALS))],
                    false => findings,
                }
            }
        }
    }

    /// A heading between the rows, or else a row that was saved with another separator.
    fn lone_cell(&self, line: usize, text: &str) -> Finding {
        let is_row = |separator: char| {
            let tight = text.split(separator).skip(1).filter(|piece| !piece.starts_with(' '));
            tight.count() >= (self.width - 1).min(2)
                || text.split(separator).count() >= self.width.max(4)
        };
        let only = format!("this row holds only {}", quoted(text));
        if [',', ';', '\t', '|'].into_iter().any(is_row) {
            let mend = "which looks like a whole variable; split it into cells as the header is";
            return Finding::Error(Remark::new(line, format!("{only}, {mend}")));
        }
        let advice = "so it is skipped as a heading; if it is a variable, fill in its other cells";
        Finding::Warning(Remark::new(line, format!("{only}, {advice}")))
    }

    /// Ends with a row, or has at least one error.
    fn read_cells(&mut self, line: usize, cells: &[Cell], may_be_totals: bool) -> Vec<Finding> {
        if let Err(error) = self.check_shape(cells) {
            return vec![Finding::Error(Remark::new(line, error))];
        }
        let header = &self.sheet.header;
        let (keys, headings) = (toml::Table::new(), self.headings.clone());
        let mut row = Row { line, keys, port: None, node: None, may_be_totals, headings };
        let mut findings = Vec::new();
        for (index, cell) in cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            if let Some(column) = header.columns[index] {
                if let Err(error) = cell::store(&mut row, column, cell, self.notation) {
                    let text = format!("{} {error}", quoted(&cell.text));
                    findings.push(Finding::Error(Remark {
                        column: Some(column.key),
                        ..Remark::new(line, text)
                    }));
                }
            } else if header.titles[index].is_empty() {
                findings.extend(self.untitled(line, index, cell));
            }
        }
        if !findings.iter().any(|finding| matches!(finding, Finding::Error(_))) {
            findings.push(Finding::Row(row));
        }
        findings
    }

    /// Numbers with no title may be limits or scales. In the first column they count the rows.
    fn untitled(&mut self, line: usize, index: usize, cell: &Cell) -> Option<Finding> {
        let matters = index > 0 && cell.could_be_a_setting();
        if self.reported_columns.contains(&(index, matters)) {
            return None;
        }
        self.reported_columns.push((index, matters));
        let remark =
            |rest| Remark::new(line, format!("the column with {} {rest}", quoted(&cell.text)));
        Some(match matters {
            true => Finding::Error(remark("has no title; give it one, or empty it")),
            false => Finding::Warning(remark("is ignored; give it a title")),
        })
    }

    /// Refuses a row whose cells have moved to the right.
    fn check_shape(&self, cells: &[Cell]) -> Result<(), ShapeError> {
        let header = &self.sheet.header;
        if let Some(cell) = cells.iter().skip(self.width).find(|cell| !cell.is_empty()) {
            let cell = quoted(&cell.text);
            return Err(match self.sheet.separator() {
                Some(separator) => ShapeError::PastLastColumn { cell, separator },
                None => ShapeError::Untitled(cell),
            });
        }
        if self.sheet.separator() != Some(',') || cells.len() <= header.titles.len() {
            return Ok(());
        }
        for (pair, column) in cells.windows(2).zip(&header.columns) {
            if let [Cell { text: whole, .. }, Cell { text: fraction, .. }] = pair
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
