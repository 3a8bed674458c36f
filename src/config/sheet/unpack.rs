//! The process that unpacks a [`workbook`](super::workbook) with calamine.

use std::io::{self, Cursor, Read, Write};
use std::process::ExitCode;

use calamine::{
    Data, Error, Ods, OdsError, Range, Reader, SheetType, SheetVisible, Sheets, Xls, Xlsx,
    XlsxError,
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::cell::{Cell, Form};
use super::header::Header;
use super::quoted;
use super::titles::Titles;
use super::workbook::{Fault, MAX_MEMORY_MIB, MAX_SECONDS, MAX_UNPACKED_MIB, REFUSED, Rows, ZIP};

const ODS_CONTENT: &str = "content.xml";

type File = Cursor<Vec<u8>>;
type Workbook = Sheets<File>;

fn damaged(cause: impl ToString) -> Fault {
    Fault::Damaged(cause.to_string())
}

fn unreadable(error: impl Into<Error>) -> Fault {
    match error.into() {
        Error::Xlsx(XlsxError::CellLimitExceeded { .. })
        | Error::Ods(OdsError::CellLimitExceeded { .. }) => Fault::TooLarge,
        other => damaged(other),
    }
}

/// Reads a workbook from standard input, and prints the rows of one sheet or a fault.
pub fn unpack_workbook(sheet: Option<&str>) -> ExitCode {
    let mut bytes = Vec::new();
    let rows = limit_this_process()
        .and_then(|()| io::stdin().read_to_end(&mut bytes))
        .map_err(damaged)
        .and_then(|_| choose(&mut open(bytes)?, sheet));
    let (output, status) = match rows {
        Ok(Rows(rows)) => (rows, ExitCode::SUCCESS),
        Err(fault) => (fault.to_string(), REFUSED.into()),
    };
    let mut stdout = io::stdout();
    stdout
        .write_all(output.as_bytes())
        .and_then(|()| stdout.flush())
        .map_or(ExitCode::FAILURE, |()| status)
}

/// Past a limit, a signal ends the process.
fn limit_this_process() -> io::Result<()> {
    for (resource, most) in
        [(Resource::Core, 0), (Resource::Data, MAX_MEMORY_MIB << 20), (Resource::Cpu, MAX_SECONDS)]
    {
        let most = Some(getrlimit(resource).current.map_or(most, |inherited| inherited.min(most)));
        setrlimit(resource, Rlimit { current: most, maximum: most })?;
    }
    Ok(())
}

fn open(bytes: Vec<u8>) -> Result<Workbook, Fault> {
    if !bytes.starts_with(ZIP) {
        return Xls::new(Cursor::new(bytes)).map(Sheets::Xls).map_err(unreadable);
    }
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let sizes =
        (0..archive.len()).map(|index| archive.by_index_raw(index).map_or(0, |it| it.size()));
    if sizes.fold(0, u64::saturating_add) > (MAX_UNPACKED_MIB << 20) as u64 {
        return Err(Fault::TooLarge);
    }
    if archive.index_for_name(ODS_CONTENT).is_none() {
        return Xlsx::new(archive.into_inner()).map(Sheets::Xlsx).map_err(unreadable);
    }
    let file = with_percentages_as_text(archive).map_err(damaged)?;
    Ods::new(file).map(Sheets::Ods).map_err(unreadable)
}

/// calamine gives a cell of an `.ods` file that shows 80 % as a plain 0.8. Marked as text, the cell
/// comes as it is shown.
fn with_percentages_as_text(mut archive: ZipArchive<File>) -> io::Result<File> {
    const PERCENTAGE: &str = r#"office:value-type="percentage" office:value="#;
    const TEXT: &str = r#"office:value-type="string" unused="#;
    let content = io::read_to_string(archive.by_name(ODS_CONTENT)?)?;
    if !content.contains(PERCENTAGE) {
        return Ok(archive.into_inner());
    }
    let mut copy = ZipWriter::new(File::default());
    for name in ["mimetype", "META-INF/manifest.xml"] {
        copy.raw_copy_file(archive.by_name(name)?)?;
    }
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    copy.start_file(ODS_CONTENT, stored)?;
    copy.write_all(content.replace(PERCENTAGE, TEXT).as_bytes())?;
    Ok(copy.finish()?)
}

/// The sheet that is `wanted`, or else the visible one that comes nearest to having a header.
fn choose(workbook: &mut Workbook, wanted: Option<&str>) -> Result<Rows, Fault> {
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    let listed = |names: Vec<&str>| names.into_iter().map(quoted).collect::<Vec<_>>().join(", ");
    if let Some(wanted) = wanted {
        let mut names = sheets.iter().map(|sheet| &*sheet.name);
        let missing = Fault::NoSuchSheet(quoted(wanted), listed(names.clone().collect()));
        let name = names.find(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase());
        return rows_of(workbook, name.ok_or(missing)?);
    }
    let mut candidates = Vec::new();
    // Its headings may be those that `columns` names.
    let mut first_other = Rows(String::new());
    for sheet in sheets.iter().filter(|sheet| sheet.visible == SheetVisible::Visible) {
        let rows = rows_of(workbook, &sheet.name)?;
        match Header::likeliest(rows.records(), &Titles::default()) {
            Some(header) => candidates.push((header, &*sheet.name, rows)),
            None if first_other.0.is_empty() => first_other = rows,
            None => {}
        }
    }
    let complete = candidates.iter().filter(|(header, ..)| header.is_complete());
    let complete: Vec<_> = complete.map(|&(_, name, _)| name).collect();
    if complete.len() > 1 {
        return Err(Fault::SeveralSheets(listed(complete)));
    }
    let best = candidates.into_iter().min_by_key(|(header, ..)| header.rank());
    Ok(best.map_or(first_other, |(.., rows)| rows))
}

fn rows_of(workbook: &mut Workbook, sheet: &str) -> Result<Rows, Fault> {
    let mut values = workbook.worksheet_range(sheet).map_err(unreadable)?;
    fill_merged_cells(workbook, sheet, &mut values)?;
    if let Sheets::Xlsx(_) = workbook {
        require_results(&workbook.worksheet_formula(sheet).map_err(unreadable)?, &values)?;
    }
    let styles = workbook.worksheet_style(sheet).map_err(damaged)?;
    let is_percentage = |position| {
        let format = styles.get(position).and_then(|style| style.number_format.as_ref());
        format.is_some_and(|format| is_percent_format(&format.format_code))
    };
    let (top, left) = values.start().unwrap_or_default();
    let mut rows = String::new();
    for (row, values) in (top..).zip(values.rows()) {
        let Some(last) = values.iter().rposition(|value| *value != Data::Empty) else { continue };
        let cells = (left..).zip(&values[..=last]);
        let cells: Vec<_> =
            cells.map(|(column, value)| cell(value, is_percentage((row, column)))).collect();
        rows += &serde_json::to_string(&(row + 1, cells)).map_err(damaged)?;
        rows.push('\n');
        if rows.len() > MAX_UNPACKED_MIB << 20 {
            return Err(Fault::TooLarge);
        }
    }
    Ok(Rows(rows))
}

/// A limit that is merged down over several rows is seen in each, but saved only in the first.
fn fill_merged_cells(
    workbook: &mut Workbook,
    sheet: &str,
    values: &mut Range<Data>,
) -> Result<(), Fault> {
    let areas = match workbook {
        Sheets::Xlsx(workbook) => workbook.merge_cells_by_sheet_name(sheet).map_err(damaged)?,
        Sheets::Xls(workbook) => workbook.merge_cells_by_sheet_name(sheet).map_err(damaged)?,
        _ => Vec::new(),
    };
    let (bottom, _) = values.end().unwrap_or_default();
    for area in areas {
        let Some(value) = values.get_value(area.start).cloned() else { continue };
        let (top, column) = area.start;
        (top..=area.end.0.min(bottom))
            .for_each(|row| values.set_value((row, column), value.clone()));
    }
    Ok(())
}

/// A program that writes workbooks may leave the results out, and such a cell looks empty.
fn require_results(formulas: &Range<String>, values: &Range<Data>) -> Result<(), Fault> {
    let (top, left) = formulas.start().unwrap_or_default();
    let mut cells =
        formulas.used_cells().map(|(row, column, _)| (top + row as u32, left + column as u32));
    let empty =
        cells.find(|&cell| values.get_value(cell).is_none_or(|value| *value == Data::Empty));
    empty.map_or(Ok(()), |(row, _)| Err(Fault::NoResult(row + 1)))
}

/// Whether a number is shown a hundred times as large. A `%` in quotes or after `\` is only text.
fn is_percent_format(code: &str) -> bool {
    code.split('"').step_by(2).any(|part| part.replace("\\%", "").contains('%'))
}

fn cell(value: &Data, is_percentage: bool) -> Cell {
    let (text, form) = match value {
        Data::Float(number) if is_percentage => {
            (format!("{}%", (number * 100.0) as f32), Form::Text)
        }
        Data::Int(_) | Data::Float(_) => (value.to_string(), Form::Number),
        Data::DateTime(time) if time.is_datetime() => {
            let (year, month, day, ..) = time.to_ymd_hms_milli();
            (format!("{year}-{month:02}-{day:02}"), Form::Date)
        }
        Data::DateTime(_) | Data::DateTimeIso(_) | Data::DurationIso(_) => {
            (value.to_string(), Form::Date)
        }
        Data::Error(_) => (value.to_string(), Form::Error),
        Data::String(_) | Data::Bool(_) | Data::Empty => (value.to_string(), Form::Text),
    };
    Cell { form, ..Cell::text(&text) }
}
