use toml::Value;

use super::*;

const ENGLISH: &[u8] = include_bytes!("../../../tests/inputs/tags.csv");
const GERMAN: &[u8] = include_bytes!("../../../tests/inputs/tags-excel-german.csv");

fn findings(bytes: impl AsRef<[u8]>, dialect: Dialect) -> Vec<Finding> {
    match Sheet::open(bytes.as_ref(), dialect) {
        Ok(sheet) => sheet.findings(&Wanted::All).collect(),
        Err(remark) => vec![Finding::Error(remark)],
    }
}

fn line(finding: &Finding) -> usize {
    match finding {
        Finding::Row(row) => row.line,
        Finding::Error(remark) | Finding::Warning(remark) => remark.line,
    }
}

/// The text of a file's one error.
#[track_caller]
fn refusal(bytes: impl AsRef<[u8]>) -> String {
    let mut all = findings(bytes, Dialect::default());
    all.retain(|finding| matches!(finding, Finding::Error(_)));
    let [Finding::Error(remark)] = &all[..] else { panic!("{all:?}") };
    format!("{}: {}", remark.line, remark.text)
}

/// The kind and line of each finding, such as `W1 R2 E3`.
fn outline(bytes: impl AsRef<[u8]>) -> String {
    let letter = |finding: &Finding| match finding {
        Finding::Row(row) => format!("R{}", row.line),
        Finding::Error(remark) => format!("E{}", remark.line),
        Finding::Warning(remark) => format!("W{}", remark.line),
    };
    findings(bytes, Dialect::default()).iter().map(letter).collect::<Vec<_>>().join(" ")
}

/// What a file with one such cell gives: its row, or the text of its error.
fn one_cell(key: &str, cell: &str, decimal: Option<DecimalMark>) -> Result<Row, String> {
    let file = format!("name,{key}\na,\"{cell}\"\n");
    match &findings(file, Dialect { decimal, ..Dialect::default() })[..] {
        [Finding::Row(row)] => Ok(row.clone()),
        [Finding::Error(remark)] if remark.column == Some(key) => Err(remark.text.clone()),
        other => panic!("{key} = {cell}: {other:?}"),
    }
}

#[test]
fn both_samples_give_the_same_200_rows_and_nothing_else() {
    let english = findings(ENGLISH, Dialect::default());
    assert_eq!(english.len(), 200);
    assert!(english.iter().all(|finding| matches!(finding, Finding::Row(_))));
    assert_eq!(
        english,
        findings(
            GERMAN,
            Dialect { encoding: Some(encoding_rs::WINDOWS_1252), ..Dialect::default() }
        )
    );
}

#[test]
fn cells_get_the_types_of_toml() {
    let cases: &[(&str, &[&str], Value)] = &[
        ("description", &["a\r\nb", "\u{A0}a b "], "a b".into()),
        ("description", &["2\"\" pipe"], "2\" pipe".into()),
        ("poll", &["0,5s", "0.5s"], "0.5s".into()),
        ("max_age", &["500 ms", "500\u{A0}ms"], "500 ms".into()),
        ("swno", &["128", "0x80", "$80", "16#80", "128.0", "128,00"], 128.into()),
        ("modbus_register", &["40 001", "40'001", "40.001,00"], 40001.into()),
        ("channel", &["10", "A", "a", "0xA"], 10.into()),
        ("register", &["Flow"], "Flow".into()),
        ("scale", &["1.234,5", "1,234.5", "1 234,5", "1,2345E+03"], 1234.5.into()),
        ("bias", &["-1E-03", "−1,00E−03", "-0,001", "-.001"], (-0.001).into()),
        ("min", &["1.234", "1,234E0"], 1.234.into()),
        ("max", &["1,000,000", "1.000.000", "1e6"], 1e6.into()),
        ("writable", &["TRUE", "WAHR", "ИСТИНА", "x", "1", "Ja"], true.into()),
        ("urgent", &["false", "FAŁSZ", "ЛОЖЬ", "YANLIŞ", "0", "nej"], false.into()),
        ("route", &["[1, 57]", "[1,57]", "1, 57", "1 57", "1/57"], vec![1, 57].into()),
        ("route", &["2.32.1.57"], vec![2, 32, 1, 57].into()),
    ];
    for (key, cells, value) in cases {
        for cell in *cells {
            assert_eq!(&one_cell(key, cell, None).unwrap().keys[*key], value, "{cell}");
        }
    }
}

#[test]
fn a_node_is_an_address_a_route_or_a_name() {
    for (cell, node) in [
        ("33", NodeCell::Address(33)),
        ("33.0", NodeCell::Address(33)),
        ("0x21", NodeCell::Address(33)),
        ("1 120", NodeCell::Route(vec![1, 120])),
        ("tank.1", NodeCell::Name("tank.1".into())),
    ] {
        assert_eq!(one_cell("node", cell, None).unwrap().node, Some(node));
    }
    assert_eq!(one_cell("port", "125", None).unwrap().port, Some(125));
}

#[test]
fn a_bad_cell_is_refused_with_its_cause() {
    let cases: &[(&str, &[&str], &str)] = &[
        ("poll", &["5", "0,5"], "no unit"),
        ("poll", &["1,000ms"], "ambiguous"),
        ("swno", &["1,234", "1.234", "7.000"], "ambiguous"),
        ("swno", &["7,5", "1E3", "0x", "1 2"], "not a whole number"),
        ("swno", &["99999999999999999999"], "too large"),
        ("scale", &["1,234", "-12,345"], "`decimal = "),
        ("scale", &["10%"], "percentage"),
        ("scale", &["NaN", "inf", "1/2", "-", ".", "1e"], "not a number"),
        ("scale", &["01. Mai", "1-May", "1.5.2024"], "is a date"),
        ("scale", &["1e999"], "too large"),
        ("channel", &["#REF!", "#N/A", "Err:502"], "formula"),
        ("writable", &["maybe"], "true or false"),
        ("node", &["1.5", "1,50"], "`port`"),
        ("node", &["256", "1.5.2024"], "above 255"),
        ("route", &["1.50", "[1.5]"], "[1, 50]"),
        ("route", &["[]", "1,,2", "tank"], "not an address"),
        ("port", &["0", "126", "one"], "1 to 125"),
    ];
    for (key, cells, cause) in cases {
        for cell in *cells {
            let text = one_cell(key, cell, None).unwrap_err();
            assert!(text.contains(cause), "{text}");
        }
    }
    assert!(!one_cell("bit", &"é".repeat(99), None).unwrap_err().contains(&"é".repeat(41)));
}

#[test]
fn the_key_decimal_settles_an_ambiguous_number() {
    for (cell, mark, number) in [
        ("1,234", DecimalMark::Comma, 1.234),
        ("1,234", DecimalMark::Point, 1234.0),
        ("1.234", DecimalMark::Comma, 1234.0),
        ("1.234", DecimalMark::Point, 1.234),
        ("0.5", DecimalMark::Comma, 0.5),
    ] {
        assert_eq!(one_cell("min", cell, Some(mark)).unwrap().keys["min"], number.into());
    }
}

#[test]
fn every_row_is_read_or_reported_on_its_own_line() {
    for (file, expected) in [
        ("name,bit\r\n\r\na,1\rb,2\n", "R3 R4"),
        ("name,description\r\na,\"x\r\ny\"\r\nb,z", "R2 R4"),
        ("name,bit,description\na,1,\"Level\nlow, by pressure\"\nb,2", "R2 R4"),
        ("sep=;\nPlant, north\n;;;\nMax-Age;NAME;own swno\n1s;a\n;;\nmax_age;name;own_swno", "R5"),
        ("name\tbit\na\t1", "R2"),
        ("name|bit\nTanks\na|1||", "W2 R3"),
        ("name,bit,colour\na,1,red", "W1 R2"),
        ("name, unit, description\na, \"m\" , \"Level, low\"", "R2"),
        ("name,bit,unit\nb;2;m\nTanks; north\na,1", "E2 W3 R4"),
        (",name,,bit\n0,a,72,1\n1,b,,1", "W2 E2 R3"),
        ("name,,bit\na,old,1\nb,new,1", "W2 R2 R3"),
        ("name,bit,Bit\na,1,2", "E1"),
        ("name,bit,min\na,x,y\nb,1,2", "E2 E2 R3"),
        ("name,bit\na,1,2", "E2"),
        ("name,scale,unit\na,0,1,\nb,1,m,", "E2 R3"),
        ("name;min\na;1.234", "E2"),
        ("name,min\na,1.234\nb,\"0,5\"", "E2 R3"),
        ("name,bit,unit\na,1,\"m\nb,2,m", "E2 R3"),
        ("name,bit,unit\na,1,\"m\nb,2,\"m\"", "E2 R3"),
        ("name,bit,unit\na,1,\"m\nb,2,3\"\nc,3", "E2 R3 R4"),
        ("name,unit,bit\na,\"m,1\nb,3\",2", "E2 R3"),
        ("name,unit\na,\"2\" pipe", "E2"),
    ] {
        assert_eq!(outline(file), expected, "{file:?}");
    }
}

#[test]
fn a_byte_order_mark_decides_the_encoding_and_else_the_key_does() {
    let plain = "name,unit\r\nČerpadlo,°C\r\n";
    let expected = findings(plain, Dialect::default());
    let marked = format!("\u{FEFF}{plain}");
    let little = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let czech = b"name,unit\r\n\xC8erpadlo,\xB0C\r\n".to_vec();
    let dialect = Dialect { encoding: Some(encoding_rs::WINDOWS_1250), ..Dialect::default() };
    for bytes in [little, big, marked.into_bytes(), czech] {
        assert_eq!(findings(bytes, dialect), expected);
    }
}

#[test]
fn no_encoding_is_guessed() {
    let unmarked: Vec<_> = "name,unit\na,m".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (bytes, line) in [(&b"name,unit\ra,m\r\n\xC8erpadlo,m"[..], 3), (&unmarked, 1)] {
        let said = refusal(bytes);
        assert!(said.starts_with(&format!("{line}: this line is not UTF-8")), "{said}");
        assert!(said.contains("CSV UTF-8") && said.contains("`encoding = "), "{said}");
    }
}

#[test]
fn a_title_that_may_be_meant_for_a_guard_or_a_conversion_is_never_ignored() {
    for (title, key) in [
        ("minn", "min"),
        ("Max. (°C)", "max"),
        ("MinValue", "min"),
        ("Maximun", "max"),
        ("Upper limit", "max"),
        ("Low limit", "min"),
        ("Writeble", "writable"),
        ("Writable?", "writable"),
        ("scael", "scale"),
        ("Scale factor", "scale"),
        ("factor", "scale"),
        ("Bit no.", "bit"),
        ("ofset", "offset"),
        ("prot", "port"),
        ("read has efect", "read_has_effect"),
    ] {
        let said = refusal(format!("name,node,{title}\na,57,1"));
        assert!(said.contains(&format!("looks like `{key}`")), "{title}: {said}");
    }
    for title in
        ["Note", "Cable", "Point", "Cabinet", "Used in", "Descripton", "Remark", "Max. rating"]
    {
        assert_eq!(outline(format!("name,at,max,{title}\na,b,1,c")), "W1 R2", "{title}");
    }
}

#[test]
fn a_sheet_that_is_out_of_shape_gets_the_cause() {
    let commas = format!("name,bit\n{}", ",".repeat(70_000));
    for (file, cause) in [
        ("", "1: there is no header row"),
        ("a,1\nb,2", "1: there is no header row"),
        ("Plant\nName;Adresse;Einheit\na;1;m", "2: this looks like the header"),
        ("Name,Adresse\na,1", "no column `node`; rename one of these, if it is that: `Adresse`"),
        ("name,node,scale\na,200,1\nTotal,825,2", "3: this looks like a row of totals"),
        (&"\n".repeat((1 << 20) + 1), "more than 1048576 lines"),
        (&commas, "2: this row is longer than 64 KiB"),
    ] {
        assert!(refusal(file).contains(cause), "{}", refusal(file));
    }
}

#[test]
fn random_bytes_never_panic_and_findings_stay_in_order() {
    let mut state = 0x9E37_79B9_7F4A_7C15_u64;
    let mut below = |limit: usize| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state >> 16) as usize % limit
    };
    let pieces: Vec<_> =
        ",|,|,|;|\"|\n|\r|.|1|0|234|e|−|\u{A0}| |[|]|0x|#|s|é".split('|').collect();
    for round in 0..20_000 {
        let mut bytes = Vec::new();
        if round % 4 > 0 {
            bytes.extend(b"scale,poll,node,swno,route,channel,name\n");
        }
        for _ in 0..below(60) {
            match round % 4 < 2 && below(2) == 0 {
                true => bytes.push(below(256) as u8),
                false => bytes.extend(pieces[below(pieces.len())].bytes()),
            }
        }
        let all = findings(&bytes, Dialect::default());
        assert!(all.is_sorted_by_key(line), "{bytes:?}");
    }
}
