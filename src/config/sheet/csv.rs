//! From the text of a CSV file to its records.
//!
//! `csv_core` splits them, into buffers of a fixed size. It takes any text for CSV, and lets a stray
//! quote swallow the rows after it. So each record is held against the text that it came from.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use super::header::Header;
use super::{Cell, Record, Remark, Titles};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
/// As many as a spreadsheet has rows.
const MAX_LINES: usize = 1 << 20;
const MAX_ROW_KIB: usize = 64;
const MAX_ROW: usize = MAX_ROW_KIB << 10;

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
        "a cell goes on beyond its quotes (\"); put the whole cell in quotes, and write each \
         quote inside it twice"
    )]
    TextBesideQuotes,
}

/// Makes a decoded file fit for [`Records`]: it ends in a line break and not in DOS's mark, and no
/// typed space stands between a separator and a quote.
pub fn tidy(text: String) -> Result<String, Remark> {
    if text.lines().nth(MAX_LINES).is_some() {
        let text = format!("the file has more than {MAX_LINES} lines; is it the right file?");
        return Err(Remark::new(1, text));
    }
    if let Some(index) = text.lines().position(|line| line.len() > MAX_ROW) {
        let text = format!("this row is longer than {MAX_ROW_KIB} KiB; is it the right file?");
        return Err(Remark::new(index + 1, text));
    }
    let is_boundary = |character| character == '\n' || SEPARATORS.contains(&character);
    let mut tidy = String::with_capacity(text.len() + 1);
    for (index, mut piece) in text.trim_end_matches('\u{1A}').split('"').enumerate() {
        let is_outside_quotes = index % 2 == 0;
        if is_outside_quotes && piece.trim_start_matches(' ').starts_with(is_boundary) {
            piece = piece.trim_start_matches(' ');
        }
        if is_outside_quotes && piece.trim_end_matches(' ').ends_with(is_boundary) {
            piece = piece.trim_end_matches(' ');
        }
        tidy.extend([piece, "\""]);
    }
    tidy.pop();
    Ok(tidy + "\n")
}

/// The separator that gives the likeliest header, and that header.
pub fn separator_and_header(text: &str, titles: &Titles) -> (char, Option<Header>) {
    let headers = SEPARATORS.into_iter().filter_map(|separator| {
        Some((separator, Header::likeliest(Records::new(text, separator, None), titles)?))
    });
    let best = headers.min_by_key(|(_, header)| header.rank());
    best.map_or((',', None), |(separator, header)| (separator, Some(header)))
}

/// The records of a tidy text. After a faulty one it goes on at the next line.
pub struct Records<'a> {
    rest: &'a str,
    /// The line on which `rest` starts.
    line: usize,
    separator: char,
    /// How many cells a full row has, if that is known.
    width: Option<usize>,
    reader: Reader,
    /// The cells of a record without their quotes, and where each ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, separator: char, width: Option<usize>) -> Self {
        let reader = ReaderBuilder::new().delimiter(separator as u8).build();
        let (bytes, ends) = (vec![0; MAX_ROW + 1], vec![0; MAX_ROW + 2]);
        Self { rest: text, line: 1, separator, width, reader, bytes, ends }
    }

    fn advance(&mut self, length: usize) {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count();
        self.rest = rest;
    }

    /// The cells of the record at the start of `rest`, and how many bytes it takes there.
    fn split(&mut self) -> Result<(Vec<Cell>, usize), QuoteError> {
        self.reader.reset();
        let (ReadRecordResult::Record, length, _, count) =
            self.reader.read_record(self.rest.as_bytes(), &mut self.bytes, &mut self.ends)
        else {
            return Err(QuoteError::NeverClosed);
        };
        let (mut written, mut start) = (self.rest, 0);
        let mut cells = Vec::with_capacity(count);
        for (index, &end) in self.ends[..count].iter().enumerate() {
            let cell = String::from_utf8_lossy(&self.bytes[start..end]);
            let is_quoted = written.starts_with('"');
            written = after_cell(written, &cell)?;
            if is_quoted && cell.lines().skip(1).any(|line| self.looks_like_row(line, index)) {
                return Err(QuoteError::SwallowsRows);
            }
            cells.push(Cell::text(&cell));
            start = end;
        }
        Ok((cells, length))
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

impl Iterator for Records<'_> {
    type Item = Record;

    fn next(&mut self) -> Option<Record> {
        // A byte order mark starts a line where one file was appended to another.
        self.advance(self.rest.len() - self.rest.trim_start_matches(['\n', '\u{FEFF}']).len());
        let (line, first_line) = (self.line, self.rest.find('\n')?);
        let split = self.split();
        self.advance(split.as_ref().map_or(first_line, |&(_, length)| length));
        Some(Record { line, cells: split.map(|(cells, _)| cells) })
    }
}

/// What follows a cell and its separator in `written`, if the cell is written there as CSV has it.
fn after_cell<'a>(written: &'a str, cell: &str) -> Result<&'a str, QuoteError> {
    let rest = match written.starts_with('"') {
        true => written.strip_prefix(&format!("\"{}\"", cell.replace('"', "\"\""))),
        false => written.strip_prefix(cell).filter(|_| !cell.trim_start().starts_with('"')),
    };
    // A quote on a later line most likely opens another cell.
    let fault =
        if cell.contains('\n') { QuoteError::NeverClosed } else { QuoteError::TextBesideQuotes };
    rest.and_then(|rest| rest.get(1..)).ok_or(fault)
}
