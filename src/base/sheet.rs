//! A line of a CSV file, in which text stays text.

/// A cell of a CSV file.
#[derive(Clone, Copy)]
pub enum Cell<'a> {
    /// Text that a spreadsheet must not take for a formula.
    Text(&'a str),
    /// The program's own digits, which may start with a minus sign.
    Number(&'a str),
}

/// A line of a CSV file, with no line feed at the end.
pub fn csv_line<'a>(cells: impl IntoIterator<Item = Cell<'a>>) -> String {
    let cells = cells.into_iter().map(|cell| match cell {
        Cell::Text(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
            format!("'{text}")
        }
        Cell::Text(text) | Cell::Number(text) => text.into(),
    });
    // Some spreadsheets split at semicolons too. A cell with the comment sign in it gets quotes.
    let mut writer = csv::WriterBuilder::new().comment(Some(b';')).from_writer(Vec::new());
    writer.write_record(cells).expect("memory takes any record");
    let line = writer.into_inner().unwrap_or_default();
    String::from_utf8_lossy(&line).trim_end_matches('\n').into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn in_a_csv_line_text_stays_text_and_numbers_stay_numbers() {
        let cells = ["=1+1", "-x", "\tx", "a,\"b\"", "a;=b", ""].map(Cell::Text);
        let line = csv_line(cells.into_iter().chain([Cell::Number("-1.5")]));
        assert_eq!(line, "'=1+1,'-x,'\tx,\"a,\"\"b\"\"\",\"a;=b\",,-1.5");
    }
}
