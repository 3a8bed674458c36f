//! The types and byte orders of PLCs, by every way to read and write them.

use fastrand::Rng;
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use super::memory::{Plc, by_name, holding, values};
use super::*;

const SERVER: &str = "[modbus_server]\nlisten = '127.0.0.1:0'\nallow_write = ['127.0.0.1']\n";
const TYPES: [&str; 15] = [
    "boolean",
    "byte",
    "int8",
    "char",
    "word",
    "integer",
    "uint32",
    "long-integer",
    "uint64",
    "int64",
    "real",
    "long-real",
    "string",
    "text",
    "bytes",
];
/// Whether the low word comes first, and whether the low byte does.
const ORDERS: [(bool, bool); 4] = [(false, false), (true, false), (false, true), (true, true)];

fn keys_of((is_low_first, swaps_bytes): (bool, bool)) -> String {
    let first = if is_low_first { "low" } else { "high" };
    format!("word_order = '{first}-first'\nswap_bytes = {swaps_bytes}\n")
}

/// A gateway that has another's variables by its map, and the directory that has that map.
fn client_of(first: &Gateway) -> (Gateway, TempDir) {
    let directory = TempDir::new().unwrap();
    let map = directory.path().join("map.csv");
    std::fs::write(&map, command(&format!("check --csv {}", first.file().display())).1).unwrap();
    let second = Gateway::ready(&format!(
        "{UDP}[[modbus_client]]\nport = 4\nendpoint = '{}'\n\
         [[variable_file]]\npath = {map:?}\nnode = '4.1'\n",
        server_address(first)
    ));
    (second, directory)
}

/// A value as JSON, and its registers with the high byte first. Characters get `length` of room.
fn random_value(rng: &mut Rng, kind: &str, length: usize) -> (Json, Vec<u8>) {
    let bits = rng.u64(..);
    let last = |count: usize| bits.to_be_bytes()[8 - count..].to_vec();
    let letters: String = (0..rng.usize(1..=length)).map(|_| rng.alphanumeric()).collect();
    let padded = |start: &[u8]| {
        let mut bytes = [start, letters.as_bytes()].concat();
        bytes.resize((start.len() + length).next_multiple_of(2), 0);
        bytes
    };
    let quarters = f32::from(bits as i16) / 4.0;
    match kind {
        "boolean" => (json!(bits & 1 == 1), vec![0, bits as u8 & 1]),
        "byte" => (json!(bits as u8), vec![0, bits as u8]),
        "int8" => (json!(bits as i8), i16::from(bits as i8).to_be_bytes().into()),
        "char" => (json!(letters[..1]), vec![0, letters.as_bytes()[0]]),
        "word" => (json!(bits as u16), last(2)),
        "integer" => (json!(bits as i16), last(2)),
        "uint32" => (json!(bits as u32), last(4)),
        "long-integer" => (json!(bits as i32), last(4)),
        "uint64" => (json!(bits), last(8)),
        "int64" => (json!(bits as i64), last(8)),
        "real" => (json!(quarters), quarters.to_be_bytes().into()),
        "long-real" => (json!(bits as f64 / 7e9), (bits as f64 / 7e9).to_be_bytes().into()),
        "string" => (json!(letters), padded(&[letters.len() as u8])),
        "text" => (json!(letters), padded(&[])),
        _ => {
            let mut bytes = last(length);
            let text = bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ");
            bytes.resize(length.next_multiple_of(2), 0);
            (json!(text), bytes)
        }
    }
}

#[test]
fn a_map_loads_into_a_second_gateway_which_reads_and_writes_every_type_in_every_order() {
    for (seed, server_order) in (0..).zip(ORDERS) {
        let mut rng = Rng::with_seed(seed);
        let plc = Plc::start();
        let layouts = (0..).zip(TYPES).map(|(at, kind)| {
            (
                kind,
                10 * at,
                ORDERS[(at + seed as usize) % 4],
                3 + (seed as usize + at / 4) % 2 + 2 * rng.usize(..2),
            )
        });
        let layouts: Vec<_> = layouts.collect();
        let tables = layouts.iter().map(|&(kind, at, order, length)| {
            let more = match kind {
                "string" => format!("length = {length}\nlength_byte = true"),
                "text" | "bytes" => format!("length = {length}"),
                "boolean" => "modbus_coil = 0".into(),
                _ => String::new(),
            };
            holding(
                kind,
                at,
                kind,
                &format!("{}modbus_register = {at}\nwritable = true\n{more}", keys_of(order)),
            )
        });
        let tables = String::from_iter(tables);
        let first =
            Gateway::ready(&format!("{UDP}{}{tables}{SERVER}{}", plc.port, keys_of(server_order)));
        let (second, _map) = client_of(&first);
        for is_written in [false, true] {
            let mut expected = std::collections::BTreeMap::new();
            for &(kind, at, (is_low_first, swaps_bytes), length) in &layouts {
                let (value, bytes) = random_value(&mut rng, kind, length);
                let mut registers = bytes.as_chunks::<2>().0.to_vec();
                if is_low_first && !["string", "text", "bytes"].contains(&kind) {
                    registers.reverse();
                }
                registers
                    .iter_mut()
                    .filter(|_| swaps_bytes)
                    .for_each(|register| register.reverse());
                if is_written {
                    let text = value.as_str().map_or(value.to_string(), String::from);
                    assert_eq!(by_name(&second, "write", &[kind, &text]), (true, String::new()));
                    assert_eq!(plc.get(at, bytes.len()), registers.concat(), "{kind}, seed {seed}");
                } else {
                    plc.set(at, &registers.concat());
                }
                expected.insert(kind.to_owned(), value);
            }
            assert_eq!(values(&first), expected, "seed {seed}");
            assert_eq!(values(&second), expected, "seed {seed}");
        }
    }
}

#[test]
fn a_small_value_is_in_its_low_byte_and_spares_a_neighbour_in_the_high_one() {
    let plc = Plc::start();
    let variables = [
        holding("flag", 0, "BOOL", "own_swno = 0x20"),
        holding("stage", 1, "uint8", "own_swno = 0x21"),
        holding("low", 2, "uint8", ""),
        holding("high", 2, "uint8", "offset = 0"),
        holding("version", 3, "text", "length = 8"),
        holding(
            "energy",
            7,
            "UDINT",
            "own_swno = 0x22\nswap_bytes = true\nword_order = 'low-first'",
        ),
    ];
    let gateway = Gateway::ready(&format!("{UDP}{}{}", plc.port, variables.concat()));
    plc.set(
        0,
        &[&hex("01 00 00 2A 07 09")[..], b"1.4.22\0\0", &3_000_000_000_u32.to_le_bytes()].concat(),
    );
    let expected = json!({"flag": true, "stage": 42, "low": 9, "high": 7, "version": "1.4.22", "energy": 3_000_000_000_u32});
    assert_eq!(json!(values(&gateway)), expected);
    for (verb, arguments, printed) in [
        ("read", "0x20 --type boolean", "true\n"),
        ("read", "0x21 --type byte", "42\n"),
        ("read", "0x22 --type uint32", "3000000000\n"),
        ("read", "0x22 --type byte --offset 1", "208\n"),
        ("write", "0x21 --type byte 5", ""),
    ] {
        let line = format!("{verb} --gateway {} 41 {arguments}", gateway.address(2));
        assert_eq!(command(&line), (0, printed.into(), String::new()), "{arguments}");
    }
    assert!(
        by_name(&gateway, "write", &["flag", "true"]).0
            && by_name(&gateway, "write", &["low", "3"]).0
    );
    assert_eq!(plc.get(0, 6), hex("00 01 00 05 07 03"));
}

#[test]
fn a_write_changes_nothing_beside_its_variable_and_a_number_has_its_ports_order() {
    let plc = Plc::start();
    let variables = [
        holding("status", 0, "word", ""),
        holding("stage", 0, "uint8", ""),
        holding("name", 1, "text", "length = 4"),
        holding("level", 3, "real", ""),
        holding("flag", 5, "boolean", "own_swno = 0x20"),
    ];
    let order = keys_of((true, false));
    let gateway = Gateway::ready(&format!("{UDP}{}{order}{}", plc.port, variables.concat()));
    plc.set(0, &hex("12 34 00 00 00 00 00 00 00 00 00 01"));
    for arguments in [
        &["name", "ab", "--length", "8"][..],
        &["status", "01020304", "--type", "bytes"],
        &["status", "1", "--type", "word", "--offset", "1"],
    ] {
        let (is_done, said) = by_name(&gateway, "write", arguments);
        assert!(!is_done && said.contains("would run into what follows"), "{said}");
    }
    assert!(plc.take_writes().is_empty());
    for arguments in [
        &["stage", "1"][..],
        &["41.4.1", "3", "21.5", "--type", "real"],
        &["41", "0x20", "2", "--type", "byte"],
    ] {
        assert_eq!(by_name(&gateway, "write", arguments), (true, String::new()));
    }
    assert_eq!(plc.get(0, 12), hex("12 01 00 00 00 00 00 00 41 AC 00 00"));
    assert_eq!(by_name(&gateway, "read", &["41.4.1", "3", "--type", "real"]).1, "21.5\n");
}

#[test]
fn nan_and_a_no_value_are_bad_and_so_are_the_marks_of_another_gateway() {
    let plc = Plc::start();
    let variables = [
        holding("tenths", 0, "int16", "scale = 0.1\nno_value = [0x8000, 32767]"),
        holding("real", 1, "float", ""),
        holding("sentinel", 3, "float", "no_value = [-9999]"),
        holding("counter", 5, "uint64", "no_value = ['0xFFFFFFFFFFFFFFFF']"),
        holding("stage", 9, "uint8", "no_value = [0xFFFF]"),
        holding("name", 10, "text", "length = 3\nno_value = [0xFFFF]"),
    ];
    let offered =
        variables.iter().zip(0..).map(|(it, at)| format!("{it}modbus_register = {}\n", 4 * at));
    let offered = String::from_iter(offered);
    let first = Gateway::ready(&format!("{UDP}{}{offered}{SERVER}bad_values = 'marked'", plc.port));
    let (second, _map) = client_of(&first);
    plc.set(0, &[&hex("80 00 7F C0 00 00")[..], &(-9999_f32).to_be_bytes(), &[0xFF; 14]].concat());
    for gateway in [&first, &second] {
        assert_eq!(Vec::from_iter(values(gateway).into_values()), vec![json!("no_value"); 6]);
    }
    plc.set(0, &hex("80 01"));
    plc.set(9, &hex("00 FF"));
    let good = values(&second);
    assert_eq!((&good["tenths"], &good["stage"]), (&json!(-3276.7), &json!(255)));
}

#[test]
fn limits_and_locks_hold_to_the_last_digit_and_in_every_order() {
    let plc = Plc::start();
    let backwards = keys_of((true, true));
    let variables = [
        holding(
            "total",
            0,
            "uint64",
            &format!("{backwards}min = 9007199254740993\nmax = '18446744073709551614'"),
        ),
        holding("stage", 4, "uint8", "max = 10"),
        holding("lock", 5, "int64", &format!("{backwards}bit = 40\nwritable = false")),
        holding("flag", 9, "boolean", "writable = false"),
    ];
    let gateway = Gateway::ready(&format!("{UDP}{}{}", plc.port, variables.concat()));
    let master = Socket::new();
    let steps = [
        ("01 0A 00 00 00 00 00 00 00 00 20 00", false),
        ("01 0A 00 00 01 00 00 00 00 00 20 00", true),
        ("01 0A 00 00 FE FF FF FF FF FF FF FF", true),
        ("01 0A 00 00 FF FF FF FF FF FF FF FF", false),
        ("01 04 00 04 00 0A", true),
        ("01 04 00 04 00 0B", false),
        ("01 04 00 04 01 05", false),
        ("04 04 00 07 00 01", false),
        ("04 04 00 07 FF FE", true),
        ("04 04 00 09 01 00", false),
        ("04 04 00 09 00 01", false),
    ];
    for (task, (body, passes)) in (1..).zip(steps) {
        master.send(gateway.address(2), &request(&[41, 4, 1], &[7, task], &hex(body)));
        assert_eq!(master.answer()[0] != 0x40, passes, "{body}");
        assert_eq!(plc.take_writes().len(), usize::from(passes), "{body}");
    }
}

#[test]
fn a_mask_write_is_an_and_and_an_or_and_passes_the_same_rules() {
    let plc = Plc::start();
    let offered =
        |name, at, kind, keys| holding(name, at, kind, &format!("modbus_register = {at}\n{keys}"));
    let variables = [
        offered("flags", 0, "word", "writable = true"),
        holding("lock", 0, "word", "bit = 15\nwritable = false"),
        offered("speed", 1, "word", "writable = true\nmax = 100"),
        offered("state", 2, "word", ""),
        offered("pump", 3, "boolean", "writable = true"),
        offered("alarms", 4, "uint32", "writable = true\nword_order = 'low-first'"),
        offered("level", 6, "real", "writable = true"),
    ];
    let gateway = Gateway::ready(&format!("{UDP}{}{}{SERVER}", plc.port, variables.concat()));
    let mut scada = Wire::to(&gateway);
    let steps: [(&str, Option<&str>, &[&str]); 12] = [
        ("16 00 00 FF FB 00 04", None, &["16 00 00 FF FB 00 04"]),
        ("16 00 00 FF FB 00 00", None, &["16 00 00 FF FB 00 00"]),
        ("16 00 00 FF F0 00 F5", None, &["16 00 00 FF F5 00 00", "16 00 00 FF FA 00 05"]),
        ("16 00 00 7F FE 80 00", Some("96 01"), &[]),
        ("16 00 01 FF 7F 00 80", Some("96 01"), &[]),
        ("16 00 01 00 00 00 64", None, &["06 00 01 00 64"]),
        ("16 00 02 FF FE 00 01", Some("96 01"), &[]),
        ("16 00 03 FF FE 00 01", None, &["06 00 03 00 01"]),
        ("16 00 03 FF FD 00 02", Some("96 03"), &[]),
        ("16 00 04 FF FE 00 01", None, &["16 00 04 FF FF 00 00", "16 00 05 FF FE 00 01"]),
        ("16 00 06 FF FE 00 01", Some("96 03"), &[]),
        ("16 00 08 FF FE 00 01", Some("96 02"), &[]),
    ];
    for (transaction, (request, exception, writes)) in (1..).zip(steps) {
        scada.set_transaction(transaction);
        scada.send(request);
        assert_eq!(scada.read().unwrap(), hex(exception.unwrap_or(request)), "{request}");
        assert_eq!(plc.take_writes(), Vec::from_iter(writes.iter().map(|it| hex(it))), "{request}");
    }
}
