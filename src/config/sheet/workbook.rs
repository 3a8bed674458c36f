//! The rows of an `.xlsx`, `.ods` or `.xls` file.
//!
//! A damaged workbook can make its reader panic, and a small one can make it ask for gigabytes,
//! which no Rust program survives. So this program starts itself again to [`unpack`](super::unpack)
//! one, within limits, and only the rows come back.

use std::io::{self, Write};
use std::process::{Command, Output, Stdio};

use super::Record;

pub const ZIP: &[u8] = b"PK\x03\x04";
const COMPOUND_FILE: &[u8] = b"\xD0\xCF\x11\xE0";

/// The unpacker's exit status when it has printed a fault, and no rows.
pub const REFUSED: u8 = 2;

/// Of the files in its archive, and again of a sheet's rows.
pub const MAX_UNPACKED_MIB: usize = 128;
pub const MAX_MEMORY_MIB: u64 = 320;
/// Of a processor's time. A reload waits for 30 s.
pub const MAX_SECONDS: u64 = 25;

/// Why a workbook gives no rows.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(
        "this workbook cannot be read ({0}); save it again as .xlsx with no password, or as CSV \
         UTF-8"
    )]
    Damaged(String),
    #[error(
        "this workbook unpacks to more than {MAX_UNPACKED_MIB} MiB, or takes more than \
         {MAX_MEMORY_MIB} MiB or {MAX_SECONDS} s to read; delete any cell far outside the list, \
         which Ctrl-End finds, or save the sheet as CSV UTF-8"
    )]
    TooLarge,
    #[error("this workbook has no sheet {0}; set `sheet` to one of {1}")]
    NoSuchSheet(String, String),
    #[error(
        "several sheets have variables: {0}; name one with `sheet`, and give each other that is \
         meant a [[variable_file]] of its own"
    )]
    SeveralSheets(String),
    #[error(
        "a formula in row {0} was saved without its result; open the workbook in a spreadsheet \
         program, and save it again"
    )]
    NoResult(u32),
}

pub fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND_FILE)
}

/// A line of JSON for each row that is not empty: its number, and its cells.
pub struct Rows(pub String);

impl Rows {
    /// Those of the sheet with this name, or else of the one that has variables.
    pub fn of(workbook: &[u8], sheet: Option<&str>) -> Result<Self, String> {
        let Output { status, stdout, .. } = run_unpacker(workbook, sheet).map_err(|cause| {
            format!(
                "cannot start a process to read this workbook: {cause}; save the sheet as CSV UTF-8"
            )
        })?;
        match (status.code(), String::from_utf8(stdout)) {
            (Some(0), Ok(rows)) => Ok(Self(rows)),
            (Some(code), Ok(fault)) if code == i32::from(REFUSED) && !fault.is_empty() => {
                Err(fault)
            }
            (Some(_), _) => Err(Fault::Damaged("its reader has failed".into()).to_string()),
            (None, _) => Err(Fault::TooLarge.to_string()),
        }
    }

    pub fn records(&self) -> impl Iterator<Item = Record> {
        let rows = serde_json::Deserializer::from_str(&self.0).into_iter().map_while(Result::ok);
        rows.map(|(line, cells)| Record { line, cells: Ok(cells) })
    }
}

fn run_unpacker(workbook: &[u8], sheet: Option<&str>) -> io::Result<Output> {
    // This path holds even after an upgrade has replaced the program's file.
    let mut unpacker = Command::new("/proc/self/exe")
        .args(["unpack-workbook", "--"])
        .args(sheet)
        .env_remove("RUST_BACKTRACE")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    // If it ends before it has read all, its status tells.
    let _ = unpacker.stdin.take().map(|mut input| input.write_all(workbook));
    unpacker.wait_with_output()
}
