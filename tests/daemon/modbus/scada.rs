//! The server as a SCADA system uses it: from the latest readings, with marks, quality and coils.

use std::process::Command;

use super::*;

const SERVER: &str = "[modbus_server]\nlisten = '127.0.0.1:0'\nallow_write = ['127.0.0.1']\n";
const FOR_SCADA: &str = "reads = 'polled'\ngaps = 'zero'\nbad_values = 'marked'\n";

fn mapped(name: &str, swno: u32, kind: &str, keys: &str) -> String {
    format!(
        "[[variable]]\nname = '{name}'\nroute = [2, 9]\nswno = {swno}\ntype = '{kind}'\n{keys}\n"
    )
}

/// A gateway whose peer 9 the test plays.
fn start(server_keys: &str, variables: &[String]) -> (Gateway, Socket, Wire) {
    let node = Socket::new();
    let peer = peers(&[(9, node.address())]);
    let gateway =
        Gateway::ready(&format!("{UDP}{peer}{}{SERVER}{server_keys}", variables.concat()));
    let scada = Wire::to(&gateway);
    (gateway, node, scada)
}

#[track_caller]
fn exchange(scada: &mut Wire, request: &str, reply: &str) {
    scada.send(request);
    scada.expect(reply);
}

#[test]
fn a_polled_value_is_served_from_memory_until_any_write_to_its_node() {
    let level = mapped("level", 0x80, "word", "poll = '1h'\nmodbus_register = 1");
    let (gateway, node, mut scada) = start(FOR_SCADA, &[level]);
    exchange(&mut scada, "03 00 00 00 03", "03 06 00 00 FF FF 00 00");
    node.serve("02 03 00 80 02", "02 02 12 34");
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 1.0).then_some(()));
    exchange(&mut scada, "04 00 01 00 01", "04 02 12 34");
    let client = Socket::new();
    client.send(gateway.address(2), &request(&[41, 2, 9], &[7, 1], &hex("01 03 00 10 01")));
    node.serve("01 03 00 10 01", "00 00");
    assert_eq!(client.answer(), [0, 0]);
    scada.send("03 00 01 00 01");
    node.serve("02 03 00 80 02", "02 02 56 78");
    scada.expect("03 02 56 78");
}

#[test]
fn a_poll_that_was_sent_before_a_write_ended_is_not_served() {
    let routed = mapped("level", 0x80, "word", "poll = '1h'\nmodbus_register = 0\nwritable = true")
        .replace("[2, 9]", "[2, 9, 1, 57]");
    let (gateway, far, mut scada) = start(FOR_SCADA, &[routed]);
    let (poll, from) = far.receive_from();
    let answer = |request: &[u8], body: &str| far.send(from, &answer_to(request, &hex(body)));
    scada.send("06 00 00 00 02");
    answer(&far.receive(), "01 00");
    scada.expect("06 00 00 00 02");
    answer(&poll, "02 02 00 01");
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 1.0).then_some(()));
    // The poll is made again, and the read does not wait for that.
    let again = far.receive();
    scada.send("03 00 00 00 01");
    answer(&far.receive(), "02 02 00 02");
    answer(&again, "02 02 00 02");
    scada.expect("03 02 00 02");
}

#[test]
fn each_type_has_its_mark_which_cannot_be_written_and_a_bad_boolean_needs_a_quality_input() {
    let at = |register: u16| format!("poll = '1h'\nmodbus_register = {register}");
    let variables = [
        mapped("real", 1, "real", &at(0)),
        mapped("integer", 2, "integer", &at(2)),
        mapped("long", 3, "long-integer", &at(3)),
        mapped("byte", 4, "byte", &at(5)),
        mapped("text", 5, "string", &(at(6) + "\nlength = 2")),
        mapped("on", 6, "boolean", &(at(8) + "\nmodbus_coil = 0")),
    ];
    let (_gateway, _node, mut scada) = start(FOR_SCADA, &variables);
    exchange(&mut scada, "03 00 00 00 08", "03 10 7F C0 00 00 80 00 80 00 00 00 FF FF FF FF FF FF");
    exchange(&mut scada, "03 00 00 00 09", "83 0B");
    exchange(&mut scada, "01 00 00 00 01", "81 0B");
    for mark in
        ["10 00 00 00 02 04 FF C0 00 01", "10 00 02 00 01 02 80 00", "10 00 05 00 01 02 FF FF"]
    {
        exchange(&mut scada, mark, "90 03");
    }

    let keys =
        format!("{FOR_SCADA}quality_inputs = 100\nword_order = 'low-first'\nswap_bytes = true");
    let (gateway, node, mut scada) = start(&keys, &variables);
    exchange(&mut scada, "03 00 08 00 01", "03 02 00 00");
    exchange(&mut scada, "03 00 00 00 02", "03 04 00 00 C0 7F");
    node.serve("02 03 00 01 04", "02 04 01 02 03 04");
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 1.0).then_some(()));
    exchange(&mut scada, "03 00 00 00 02", "03 04 04 03 02 01");
    exchange(&mut scada, "02 00 63 00 0A", "02 02 06 00");
    let (_gateway, _node, mut strict) = start("reads = 'polled'", &variables);
    exchange(&mut strict, "03 00 00 00 02", "83 0B");
    exchange(&mut strict, "01 00 00 00 02", "81 02");
}

#[test]
fn the_byte_that_an_odd_length_leaves_over_may_be_padding_but_no_part_of_a_write() {
    let at = |register: u16| format!("length = 3\nwritable = true\nmodbus_register = {register}");
    let variables = [mapped("text", 1, "text", &at(0)), mapped("raw", 2, "bytes", &at(2))];
    let (_gateway, node, mut scada) = start("", &variables);
    exchange(&mut scada, "10 00 00 00 02 04 41 42 43 44", "90 03");
    exchange(&mut scada, "10 00 02 00 02 04 01 02 03 20", "90 03");
    exchange(&mut scada, "16 00 03 FF FE 00 01", "96 03");
    for (request, sent) in [
        ("10 00 00 00 02 04 41 42 43 20", "01 05 00 01 41 42 43"),
        ("10 00 00 00 02 04 41 00 43 44", "01 05 00 01 41 00 43"),
        ("10 00 02 00 02 04 01 02 03 00", "01 05 00 02 01 02 03"),
    ] {
        scada.send(request);
        node.serve(sent, "01 00");
        scada.expect(&request[..14]);
    }
    scada.send("16 00 03 FE 00 00 00");
    node.serve("03 05 00 02 FF FF FE", "03 00");
    scada.expect("16 00 03 FE 00 00 00");
}

#[test]
fn an_int8_is_the_same_number_as_its_whole_register() {
    let trim = mapped("trim", 1, "int8", "modbus_register = 0\nwritable = true");
    let (_gateway, node, mut scada) = start("", &[trim]);
    for (byte, register) in [("FB", "FF FB"), ("80", "FF 80"), ("7F", "00 7F")] {
        scada.send("03 00 00 00 01");
        node.serve("02 03 00 01 01", &format!("02 01 {byte}"));
        scada.expect(&format!("03 02 {register}"));
        let write = format!("06 00 00 {register}");
        scada.send(&write);
        node.serve(&format!("01 03 00 01 {byte}"), "01 00");
        scada.expect(&write);
    }
    for register in ["00 FB", "00 80", "FF 7F"] {
        exchange(&mut scada, &format!("06 00 00 {register}"), "86 03");
    }
}

#[test]
fn a_quality_input_reads_no_register_whose_reading_has_an_effect_under_another_name() {
    let variables = [
        mapped("mail", 1, "word", "read_has_effect = true"),
        mapped("alias", 1, "word", "modbus_register = 0"),
        mapped("level", 2, "word", "modbus_register = 1"),
    ];
    let (_gateway, node, mut scada) = start("quality_inputs = 100", &variables);
    scada.send("02 00 64 00 02");
    node.serve("02 03 00 02 02", "02 02 12 34");
    scada.expect("02 01 02");
}

#[test]
fn coils_are_set_and_cleared_without_a_read_and_limits_stop_a_whole_request() {
    let variables = [
        mapped("valve", 0x10, "boolean", "bit = 7\nmodbus_coil = 0\nwritable = true"),
        mapped("pump", 0x11, "boolean", "modbus_coil = 1\nwritable = true"),
        mapped("feedback", 0x10, "byte", "bit = 6\nmodbus_coil = 2\nwritable = false"),
        mapped(
            "speed",
            0x12,
            "word",
            "modbus_register = 0\nscale = 0.1\nmax = 25.5\nwritable = true",
        ),
        mapped("unsaid", 0x13, "word", "modbus_register = 1"),
    ];
    let (gateway, node, mut scada) = start("", &variables);
    exchange(&mut scada, "0F 00 00 00 03 01 07", "8F 01");
    exchange(&mut scada, "06 00 00 01 00", "86 03");
    let refusal = gateway.process.says("write speed = 25.6: not_done");
    assert!(refusal.contains("outside its limit, at most 25.5"), "{refusal}");
    exchange(&mut scada, "06 00 01 00 01", "86 01");
    exchange(&mut scada, "10 00 00 00 02 04 00 01 00 01", "90 01");
    for (request, reply) in [
        ("05 00 00 12 34", "85 03"),
        ("0F 00 00 00 09 01 FF", "8F 03"),
        ("01 00 00 07 D1", "81 03"),
    ] {
        exchange(&mut scada, request, reply);
    }
    scada.send("05 00 00 FF 00");
    node.serve("04 03 00 10 80", "04 00");
    scada.expect("05 00 00 FF 00");
    scada.send("0F 00 00 00 02 01 02");
    node.serve("03 03 00 10 7F", "03 00");
    node.serve("01 03 00 11 01", "01 00");
    scada.expect("0F 00 00 00 02");
    scada.send("02 00 01 00 02");
    node.serve("02 03 00 11 01", "02 01 00");
    node.serve("02 03 00 10 01", "02 01 40");
    scada.expect("02 01 02");
    scada.send("06 00 00 00 FF");
    node.serve("01 04 00 12 00 FF", "01 00");
    scada.expect("06 00 00 00 FF");
}

#[test]
fn a_plcs_word_order_applies_once_to_each_way_through_a_variable_and_its_exceptions_are_named() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!(
        "[[modbus_client]]\nport = 4\nendpoint = '{}'\nword_order = 'low-first'\n",
        listener.local_addr().unwrap()
    );
    let temperature = variable("t", "[4, 1]", 5, "real", 0) + "own_swno = 0x100\n";
    let gateway = Gateway::ready(&format!("{UDP}{port}{temperature}{SERVER}"));
    let mut plc = Wire::new(listener.accept().unwrap().0);
    let client = Socket::new();
    for (route, asked, at_plc, from_plc, answer) in [
        (&[41][..], "02 03 01 00 04", "03 00 05 00 02", "03 04 66 66 41 AA", "02 04 41 AA 66 66"),
        (&[41], "02 45 01 00 00 01 01", "03 00 06 00 01", "03 02 41 AA", "02 01 AA"),
        (
            &[41],
            "01 06 01 00 41 AA 66 66",
            "10 00 05 00 02 04 66 66 41 AA",
            "10 00 05 00 02",
            "01 00",
        ),
        (&[41, 4, 1], "02 03 00 05 04", "03 00 05 00 02", "03 04 66 66 41 AA", "02 04 66 66 41 AA"),
        (&[41, 4, 1], "02 03 00 05 04", "03 00 05 00 02", "83 04", "08 00"),
    ] {
        client
            .send(gateway.address(2), &request(route, &[7, 1][..route.len().min(2)], &hex(asked)));
        plc.expect(at_plc);
        plc.send(from_plc);
        assert_eq!(client.answer(), hex(answer));
    }
    let name = "Modbus exception 04 (server device failure)";
    gateway.process.says(name);
    assert!(gateway.status()["errors"][0]["text"].as_str().unwrap().contains(name));
    let mut scada = Wire::to(&gateway);
    scada.send("03 00 00 00 02");
    plc.expect("03 00 05 00 02");
    plc.send("03 04 66 66 41 AA");
    scada.expect("03 04 41 AA 66 66");
}

#[test]
fn check_gives_the_map_as_csv_and_refuses_quality_inputs_that_clash() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let check = |keys: &str| {
        let variables = [
            mapped(
                "=level",
                1,
                "real",
                "modbus_register = 2\nunit = '%'\nscale = -0.1\npoll = '1s'\nwritable = true",
            ),
            mapped(
                "valve",
                2,
                "boolean",
                "modbus_coil = 7\npoll = '1s'\ndescription = 'Inlet, left'",
            ),
        ];
        let peer = peers(&[(9, Socket::new().address())]);
        std::fs::write(&file, format!("{UDP}{peer}{}{SERVER}{keys}", variables.concat())).unwrap();
        command(&format!("check --csv -c {}", file.path().display()))
    };
    let expected = [
        "name,table,address,number,count,type,word_order,scale,bias,unit,writable,quality_input,quality_number,description,\
         swap_bytes,length,length_byte,no_value,read_has_effect,duplicate",
        "'=level,holding,2,40003,2,real,high-first,-0.1,0,%,true,102,10103,,false,,,,,",
        "valve,coil,7,00008,1,boolean,,1,0,,false,,,\"Inlet, left\",,,,,,",
    ];
    assert_eq!(check("quality_inputs = 100").1.lines().collect::<Vec<_>>(), expected);
    assert!(check("quality_inputs = 4").2.contains("\"valve\" has coil 7"));
    assert!(check("quality_inputs = 65533").2.contains("past the last one"));
}

/// 120 registers over 25 modules, of which every fifth is dead, and a coil in the first.
fn plant_with_five_dead_modules() -> (Sim, Gateway) {
    let live =
        (33..58).filter(|address| address % 5 != 2).map(|address| format!("--module {address} "));
    let sim = Sim::start(&(live.collect::<String>() + "--trace"));
    let real = |index: u16| {
        let route = format!("[1, {}]", 33 + index % 25);
        variable(
            &format!("v{index}"),
            &route,
            [0x87, 0x97, 0x8B][usize::from(index / 25)],
            "real",
            2 * index,
        ) + "poll = '2s'\n"
    };
    let valve = "[[variable]]\nname = 'valve'\nroute = [1, 33]\nswno = 0x10\ntype = 'byte'\nbit = 7\nmodbus_coil = 0\nwritable = true\n";
    let gateway = Gateway::ready(&format!(
        "{}{}{valve}{SERVER}{FOR_SCADA}quality_inputs = 1000\n[gateway]\ntimeout = '2s'",
        sole_master(&sim.device).replace("5s", "200ms"),
        (0..60).map(real).collect::<String>()
    ));
    eventually(|| (gateway.metric(&["pnet_variable_good"]) == 48.0).then_some(()));
    (sim, gateway)
}

#[test]
#[ignore = "needs mbpoll and python3-pymodbus"]
fn mbpoll_and_pymodbus_see_which_modules_are_dead_and_switch_a_coil_once() {
    let (sim, gateway) = plant_with_five_dead_modules();
    let port = server_address(&gateway).port().to_string();
    let run = |program: &str, arguments: &str| {
        let output = Command::new(program).args(arguments.split(' ')).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let mbpoll = |arguments: &str| {
        let output = run("mbpoll", &format!("-1 -0 -p {port} {arguments}"));
        let values = output.lines().filter(|line| line.starts_with('['));
        values
            .map(|line| line.split_whitespace().last().unwrap().to_owned())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let each = |good: &[&str; 3], bad: &str| {
        let value = |index: usize| if index % 5 == 4 { bad } else { good[index / 25] };
        (0..60).map(value).collect::<Vec<_>>().join(" ")
    };
    let values = each(&["90", "90", "100"], "nan");
    let quality = each(&["1 1"; 3], "0 0");
    assert_eq!(mbpoll("-B -t 3:float -r 0 -c 60 127.0.0.1"), values);
    assert_eq!(mbpoll("-t 1 -r 1000 -c 120 127.0.0.1"), quality);
    mbpoll("-t 0 -r 0 127.0.0.1 1");
    assert_eq!(mbpoll("-t 0 -r 0 127.0.0.1"), "1");
    let output = run("/usr/bin/python3", &format!("tests/daemon/modbus/scada.py {port}"));
    assert_eq!(output, format!("{values}\n{quality}\nFalse\n"));
    for switch in ["21 81 04 03 00 10 80", "21 81 03 03 00 10 7F"] {
        sim.process.says(switch);
        assert_eq!(sim.events(switch).len(), 1);
    }
}
