//! A PLC that the test plays reaches a node that the test plays.

use std::io::Write;

use super::*;

const WRITER: &str = "allow_write = [\"127.0.0.1\"]";

/// Registers 0-1 and 2-3 are reals, 4 is a byte, and 6-7 a string, all in the peer `node`.
fn config(node: &Socket, keys: &str) -> String {
    let peer = format!("peers = [{{ address = 9, endpoint = \"{}\" }}]", node.address());
    let variables = [
        ("level", 0x80, "real", 0),
        ("limit", 0x87, "real", 2),
        ("mode", 0x10, "byte", 4),
        ("tag", 0x11, "string", 6),
    ];
    let variables =
        variables.map(|(name, swno, kind, at)| variable(name, "[2, 9]", swno, kind, at));
    let variables = variables.concat();
    format!("{UDP}{peer}\n{variables}length = 2\n[modbus_server]\nlisten = \"127.0.0.1:0\"\n{keys}")
}

fn start(keys: &str) -> (Gateway, Socket, Wire) {
    let node = Socket::new();
    let gateway = Gateway::ready(&config(&node, keys));
    let plc = Wire::to(&gateway);
    (gateway, node, plc)
}

#[test]
fn one_request_reads_or_writes_several_variables() {
    let (_gateway, node, mut plc) = start(WRITER);
    plc.send("03 00 01 00 04");
    node.serve("02 03 00 80 04", "02 04 01 02 03 04");
    node.serve("02 03 00 87 04", "02 04 05 06 07 08");
    node.serve("02 03 00 10 01", "02 01 09");
    plc.expect("03 08 03 04 05 06 07 08 00 09");
    plc.send("10 00 02 00 03 06 42 AB 00 00 00 07");
    node.serve("01 06 00 87 42 AB 00 00", "01 00");
    node.serve("01 03 00 10 07", "01 00");
    plc.expect("10 00 02 00 03");
    plc.send("03 00 06 00 02");
    node.serve("02 03 00 11 03", "02 02 01 41");
    plc.expect("03 04 01 41 00 00");
}

#[test]
fn a_request_that_is_wrong_anywhere_writes_nothing() {
    let grant = "allow_write = [{ from = \"127.0.0.1\", swno = [0x80, 0x10] }]";
    let (gateway, node, mut plc) = start(grant);
    for (request, reply) in [
        ("10 00 00 00 04 08 00 00 00 00 00 00 00 00", "90 01"),
        ("10 00 00 00 03 06 00 00 00 00 00 00", "90 02"),
        ("06 00 01 00 00", "86 02"),
        ("10 00 04 00 02 04 00 00 00 00", "90 02"),
        ("06 00 04 01 00", "86 03"),
        ("10 00 06 00 02 04 03 41 41 41", "90 03"),
        ("03 00 04 00 02", "83 02"),
        ("03 FF FF 00 02", "83 02"),
        ("03 00 00 00 7E", "83 03"),
        ("10 00 00 80 00 00", "90 03"),
        ("0F 00 00 FF FF 00", "8F 01"),
    ] {
        plc.send(request);
        plc.expect(reply);
    }
    let refusal = gateway.process.says("127.0.0.1: write limit = 0.0: not_done");
    assert!(refusal.contains("to permit it, change `allow_write` of [modbus_server]"), "{refusal}");
    plc.send("06 00 04 00 01");
    node.serve("01 03 00 10 01", "01 00");
    plc.expect("06 00 04 00 01");
}

#[test]
fn a_write_that_may_have_happened_never_gets_an_exception_that_denies_it() {
    let (_gateway, node, mut plc) = start(WRITER);
    for (status, reply) in [("00 00", "86 0B"), ("08 00", "86 0B"), ("30 00", "86 02")] {
        plc.send("06 00 04 00 01");
        node.serve("01 03 00 10 01", status);
        plc.expect(reply);
    }
    plc.send("10 00 02 00 03 06 00 00 00 00 00 07");
    node.serve("01 06 00 87 00 00 00 00", "01 00");
    node.serve("01 03 00 10 07", "30 00");
    plc.expect("90 04");
}

#[test]
fn a_reload_changes_the_map_and_the_permissions_of_an_open_connection() {
    let (gateway, node, mut plc) = start(WRITER);
    plc.send("03 00 64 00 02");
    plc.expect("83 02");
    let moved = config(&node, "word_order = \"low-first\"").replace("ter = 0", "ter = 100");
    gateway.reload(&moved);
    gateway.process.says("reloaded");
    plc.send("03 00 64 00 02");
    node.serve("02 03 00 80 04", "02 04 01 02 03 04");
    plc.expect("03 04 03 04 01 02");
    plc.send("06 00 04 00 01");
    plc.expect("86 01");

    gateway.reload(&config(&node, "allow = [\"127.0.0.2\"]"));
    plc.expect_close();
    Wire::to(&gateway).expect_close();
    gateway.process.says("ignoring 127.0.0.1; to let it in, add it to `allow`");
}

#[test]
fn connections_that_say_nothing_give_way_or_time_out() {
    let (gateway, _node, mut plc) = start("max_connections = 2");
    plc.send("01");
    plc.expect("81 01");
    let mut mute = Wire::to(&gateway);
    let mut halting = Wire::to(&gateway);
    mute.expect_close();
    halting.stream.write_all(&[0]).unwrap();
    halting.expect_close();
    plc.send("01");
    plc.expect("81 01");

    let (_gateway, _node, mut idle) = start("idle_timeout = \"100ms\"");
    idle.expect_close();
}

#[test]
fn check_lists_both_directions_and_refuses_a_bad_map() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let check = |text: &str| {
        std::fs::write(&file, text).unwrap();
        let (status, output, errors) = command(&format!("check -c {}", file.path().display()));
        (status, output + &errors)
    };
    let good = config(&Socket::new(), "allow_write = [\"0.0.0.0/0\"]")
        + "\n[[modbus_client]]\nport = 4\ndevice = \"/dev/ttyS2\"\n";
    let (status, output) = check(&good);
    assert_eq!(status, 0);
    for part in ["registers 2-3: limit", "port 4: Modbus RTU on /dev/ttyS2", "the whole world"] {
        assert!(output.contains(part), "{output}");
    }
    for (from, to, hint) in [
        ("ter = 2", "ter = 1", "\"level\" takes the registers up to 1"),
        ("ter = 2", "ter = 65535", "run past the last one"),
        ("port = 4", "port = 2", "two ports have the number 2"),
        ("port = 4", "port = 4\nendpoint = \"127.0.0.1:502\"", "give either `endpoint`"),
        ("[2, 9]", "[4, 1, 2, 3]", "write [4, UNIT]"),
    ] {
        let (status, output) = check(&good.replacen(from, to, 1));
        assert!(status == 2 && output.contains(hint), "{output}");
    }
}
