//! Workbooks as variable files.

use std::io::{Cursor, Write};

use tempfile::TempDir;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::rig::*;

const INPUTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/inputs/workbooks");
const KINDS: [&str; 3] = ["xlsx", "ods", "xls"];
const BUS: &str = "[[serial]]\nport = 1\naddress = 1\nmasters = 1\ndevice = 'a'\n\
                   [modbus_server]\nlisten = '127.0.0.1:5020'\nallow_write = ['127.0.0.1']\n";

/// The status and all output of `check --csv` for a file with these bytes, and these further keys.
fn check(workbook: &[u8], keys: &str) -> (i32, String) {
    let directory = TempDir::new().unwrap();
    let config = format!("{BUS}[[variable_file]]\npath = 'tags'\nport = 1\n{keys}");
    std::fs::write(directory.path().join("tags"), workbook).unwrap();
    std::fs::write(directory.path().join("gateway.toml"), config).unwrap();
    let (status, output, errors) =
        command(&format!("check --csv {}/gateway.toml", directory.path().display()));
    (status, (output + &errors).replace(&format!("{}/", directory.path().display()), ""))
}

/// As LibreOffice saved it.
fn saved(name: &str, kind: &str) -> Vec<u8> {
    std::fs::read(format!("{INPUTS}/{name}.{kind}")).unwrap()
}

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in files {
        let stored =
            SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive.start_file(*name, stored).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// An `.ods` file whose one sheet has a header, and then these rows.
fn ods(rows: &str) -> Vec<u8> {
    let header = ["name", "node"].map(|title| ods_cell(title, 1)).concat();
    let content = format!(
        "<office:document-content><table:table table:name=\"Tags\">\
         <table:table-row>{header}</table:table-row>{rows}</table:table></office:document-content>"
    );
    zipped(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest:manifest/>"),
        ("content.xml", &content),
    ])
}

fn ods_cell(text: &str, times: u32) -> String {
    format!(
        "<table:table-cell table:number-columns-repeated=\"{times}\" office:string-value=\"{text}\"/>"
    )
}

fn ods_row(cells: &str, times: u32) -> String {
    format!("<table:table-row table:number-rows-repeated=\"{times}\">{cells}</table:table-row>")
}

/// An `.xlsx` file with one sheet of these rows.
fn xlsx(rows: &str) -> Vec<u8> {
    let relation = |kind: &str, target: &str| {
        format!(
            "<Relationships><Relationship Id=\"a\" Target=\"{target}\" Type=\"http://schemas.\
             openxmlformats.org/officeDocument/2006/relationships/{kind}\"/></Relationships>"
        )
    };
    zipped(&[
        ("_rels/.rels", &relation("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", &relation("worksheet", "worksheets/sheet1.xml")),
        (
            "xl/workbook.xml",
            r#"<workbook><sheets><sheet name="Tags" r:id="a"/></sheets></workbook>"#,
        ),
        (
            "xl/worksheets/sheet1.xml",
            &format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ),
    ])
}

#[test]
fn each_kind_of_workbook_gives_what_its_sheet_gives_as_csv() {
    let csv = "Name,Node,Channel,Register,Bit,Type,Scale,Unit,Writable,Modbus register,Description\n\
               Čerpadlo.Flow,33,8,0,,real,1.234,m³/h,,0,Two lines\n\
               Tank.Level,33,9,0,,real,0.1,%,false,2,\"Level, by pressure\"\n\
               Tank.Inlet,34,1,0,7,boolean,,,true,4,\n";
    let expected = check(csv.as_bytes(), "");
    assert!(expected.0 == 0 && expected.1.contains(",1.234,0,m³/h,"), "{expected:?}");
    for kind in KINDS {
        assert_eq!(check(&saved("plant", kind), ""), expected, "{kind}");
        assert_eq!(check(&saved("plant", kind), "decimal = ','"), expected, "{kind}");
    }
}

#[test]
fn what_a_spreadsheet_has_made_of_a_cell_is_refused_on_its_row() {
    for kind in KINDS {
        let (status, said) = check(&saved("slips", kind), "sheet = 'slips'");
        for words in [
            "tags[slips]:2: node: `1.5` may have lost a digit",
            "tags[slips]:3: node: `2024-05-01",
            "is a date or a time of day",
            "tags[slips]:5: scale: `#DIV/0!` is a spreadsheet's error",
            "tags[slips]:6: scale: `1,234` is ambiguous",
        ] {
            assert!(status == 2 && said.contains(words), "{kind}: {words}: {said}");
        }
        assert!(kind == "xls" || said.contains(":7: max: `80%` is a percentage"), "{said}");
    }
}

#[test]
fn no_sheet_with_variables_is_left_out_in_silence() {
    for kind in KINDS {
        let workbook = saved("slips", kind);
        assert!(check(&workbook, "").1.contains("have variables: `Slips`, `Merged`; name one"));
        assert!(check(&workbook, "sheet = 'Tags'").1.contains("to one of `Slips`, `Merged`"));
    }
}

#[test]
fn a_cell_that_is_merged_over_several_rows_holds_for_each() {
    for kind in ["xlsx", "xls"] {
        let (status, said) = check(&saved("slips", kind), "sheet = 'Merged'");
        assert!(status == 0 && said.matches(",0.5,0,").count() == 2, "{kind}: {said}");
    }
}

#[test]
fn a_formula_that_was_saved_without_its_result_is_no_empty_cell() {
    let (status, said) = check(&xlsx(r#"<row r="7"><c r="B7"><f>1/10</f><v></v></c></row>"#), "");
    assert!(status == 2 && said.contains("a formula in row 7 was saved without"), "{said}");
}

#[test]
fn a_small_workbook_that_unpacks_to_gigabytes_is_refused() {
    let far = |cell: &str| {
        xlsx(&format!(r#"<row><c r="A1"><v>1</v></c><c r="{cell}"><v>1</v></c></row>"#))
    };
    let mut overstated = xlsx("");
    let entry = overstated.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    overstated[entry + 24..entry + 28].copy_from_slice(&(129_u32 << 20).to_le_bytes());
    for (index, workbook) in [
        far("BZ1048576"),
        far("XFD1048576"),
        ods(&ods_row(&ods_cell("a", 90), 1_000_000)),
        ods(&ods_row(&ods_cell("a", 16_000), 1_000_000)),
        overstated,
    ]
    .iter()
    .enumerate()
    {
        let (status, said) = check(workbook, "");
        assert!(status == 2 && said.contains("delete any cell far outside"), "{index}: {said}");
    }
}

#[test]
fn a_damaged_workbook_fails_a_reload_and_nothing_else() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("tags");
    let sim = Sim::start("");
    let bus = sole_master(&sim.device);
    let config = format!("{bus}[[variable_file]]\npath = {file:?}\nport = 1\n");
    std::fs::write(&file, saved("plant", "xlsx")).unwrap();
    let gateway = Gateway::ready(&config);
    let far = ods(&ods_row(&ods_cell("a", 90), 1_000_000));
    let cut_short = KINDS.map(|kind| saved("plant", kind)[..1500].to_vec());
    for workbook in cut_short.iter().chain([&far]) {
        std::fs::write(&file, workbook).unwrap();
        let (status, said) = gateway.reload_and_wait(&config);
        assert!(status == 1 && said.contains("tags:1: this workbook "), "{said}");
    }
    std::fs::write(&file, saved("plant", "ods")).unwrap();
    assert_eq!(gateway.reload_and_wait(&config).0, 0);
}
