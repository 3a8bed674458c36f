//! The gateway against other people's Modbus: mbpoll and pymodbus.

use std::process::Command;

use super::*;

#[test]
#[ignore = "needs mbpoll"]
fn mbpoll_reads_and_writes_a_simulated_module() {
    let sim = Sim::start("");
    let gateway = Gateway::ready(
        &[
            sole_master(&sim.device),
            variable("high", "[1, 57]", 0x87, "real", 0),
            variable("low", "[1, 57]", 0x88, "real", 2),
            variable("absent", "[1, 58]", 0x80, "real", 10),
            "[modbus_server]\nlisten = \"127.0.0.1:0\"\nallow_write = [\"127.0.0.1\"]".into(),
        ]
        .concat(),
    );
    let port = server_address(&gateway).port();
    for (arguments, expected) in [
        ("-r 0 -c 2 127.0.0.1", "[0]: 90 [2]: 10"),
        ("-r 0 127.0.0.1 85.5 12.25", "Written 2 references"),
        ("-r 0 -c 2 127.0.0.1", "[0]: 85.5 [2]: 12.25"),
        ("-r 1 127.0.0.1 1", "Illegal data address"),
        ("-r 4 127.0.0.1", "Illegal data address"),
        ("-r 10 127.0.0.1", "Target device failed to respond"),
    ] {
        let line = format!("-1 -0 -B -t 4:float -o 10 -p {port} {arguments}");
        let output = Command::new("mbpoll").args(line.split(' ')).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(text.contains(expected), "{arguments}: {text}");
    }
}

fn a_master_reads_and_writes_pymodbus_over(transport: &str) {
    // Debian's packages are for Debian's interpreter, which need not be first in the path.
    let script = "tests/daemon/modbus/plc.py";
    let plc = Process::spawn(Command::new("/usr/bin/python3").args([script, transport]));
    let keys = plc.says("ready: ");
    let gateway = Gateway::ready(&format!("{UDP}[[modbus_client]]\nport = 4\n{keys}"));
    let master = Socket::new();
    let steps = [
        ("01 06 00 05 42 AB 12 34", "01 00"),
        ("01 04 00 07 FF FF", "01 00"),
        ("03 04 00 07 0F F0", "03 00"),
        ("04 06 00 06 00 01 80 00", "04 00"),
        ("01 45 00 05 00 01 CD", "01 00"),
        ("02 03 00 05 06", "02 06 42 CD 12 35 8F F0"),
        ("02 45 00 05 00 03 02", "02 02 35 8F"),
        ("02 85 00 01 00 09 04", "02 04 00 09 00 0A"),
        ("01 85 00 02 00 01 01", "01 00"),
        ("01 86 00 02 00 02 00 01", "01 00"),
        ("02 85 00 02 00 00 04", "02 04 00 01 00 01"),
        ("02 85 00 03 00 01 03", "02 03 01 00 01"),
        ("02 03 10 00 02", "30 00"),
    ];
    for (task, (body, answer)) in (1..).zip(steps) {
        master.send(gateway.address(2), &request(&[41, 4, 17], &[7, task], &hex(body)));
        assert_eq!(master.answer(), hex(answer), "{body}");
    }
}

#[test]
#[ignore = "needs python3-pymodbus"]
fn a_master_reads_and_writes_pymodbus_over_tcp() {
    a_master_reads_and_writes_pymodbus_over("tcp");
}

#[test]
#[ignore = "needs python3-pymodbus and python3-serial-asyncio"]
fn a_master_reads_and_writes_pymodbus_over_rtu() {
    a_master_reads_and_writes_pymodbus_over("rtu");
}
