//! A reload works or fails as a whole, says which, and disturbs only what it changes.

use std::net::TcpListener;

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;

use crate::rig::*;

#[test]
fn whoever_asks_for_a_reload_gets_its_warnings_or_the_cause_of_its_failure() {
    let gateway = Gateway::ready(UDP);
    let (status, warning) = gateway.reload_and_wait(&UDP.replace("127.0.0.0/8", "0.0.0.0/0"));
    assert!(status == 0 && warning.contains("whole world"), "{warning}");
    let (status, error) = gateway.reload_and_wait(&UDP.replace("address", "adress"));
    assert!(status == 1 && error.contains("did you mean `address`"), "{error}");
    let missing_device = sole_master("/no/such/port".as_ref()) + UDP;
    assert_eq!(gateway.reload_and_wait(&missing_device), (0, String::new()));
}

#[test]
fn with_no_gateway_at_the_socket_the_command_says_so() {
    let (status, output, error) = command("reload --json --control-socket /no/such/socket");
    assert!(status == 1 && error.contains("check that it runs"), "{error}");
    assert!(output.starts_with(r#"{"ok":false"#));
}

#[test]
fn sigterm_ends_a_gateway_whose_reload_hangs_on_its_file() {
    let mut gateway = Gateway::ready(UDP);
    std::fs::remove_file(gateway.file()).unwrap();
    nix::unistd::mkfifo(&gateway.file(), Mode::S_IRWXU).unwrap();
    gateway.process.signal(Signal::SIGHUP);
    // This returns once the gateway has opened its end.
    let _never_written = std::fs::File::options().write(true).open(gateway.file()).unwrap();
    gateway.process.signal(Signal::SIGHUP);
    gateway.process.signal(Signal::SIGTERM);
    assert_eq!(gateway.process.exit_status(), Some(0));
    assert_eq!(gateway.process.lines_with("reload"), [""; 0], "it has waited for the file");
}

#[test]
fn readings_outlive_a_reload_unless_their_variable_has_moved() {
    let node = Socket::new();
    let polled = |name: &str, number: u8| {
        format!(
            "[[variable]]\nname = '{name}'\nroute = [2, 7]\nswno = {number}\ntype = 'byte'\npoll = '1h'\n"
        )
    };
    let port = format!("{UDP}{}", peers(&[(7, node.address())]));
    let gateway = Gateway::ready(&[&*port, &polled("stays", 1), &polled("moves", 2)].concat());
    let values = || {
        let variables = gateway.status()["variables"].take();
        Vec::from_iter(variables.as_array().unwrap().iter().map(|entry| entry["value"].to_string()))
    };
    for _ in 0..2 {
        let (asked, from) = node.receive_from();
        let value = 11 * body_of(&asked)[3];
        node.send(from, &response_to(&asked, &[2, 1, value]));
    }
    eventually(|| (values() == [r#""11""#, r#""22""#]).then_some(()));
    let more = [port, polled("new", 3), polled("stays", 1), polled("moves", 4)].concat();
    assert_eq!(gateway.reload_and_wait(&more).0, 0);
    assert_eq!(values(), ["null", r#""11""#, "null"]);
}

#[test]
fn a_plc_that_ends_each_connection_at_once_is_down_until_it_keeps_one() {
    let plc = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("[[modbus_client]]\nport = 4\nendpoint = \"{}\"", plc.local_addr().unwrap());
    let gateway = Gateway::start(&format!("{UDP}{port}"));
    while gateway.process.lines_with("ends each connection at once").is_empty() {
        drop(plc.accept());
    }
    gateway.problem("port 4 is down");
    let _kept = plc.accept().unwrap();
    gateway.process.says("port 4 is up again");
}

#[test]
fn a_port_that_is_open_but_gets_nothing_through_is_named() {
    let bus = Sim::start("");
    let port = sole_master(&bus.device).replace("5s", "100ms");
    let polled = |node: u8| {
        let variable =
            format!("name = 'v'\nroute = [1, {node}]\nswno = 0x80\ntype = 'real'\npoll = '1s'");
        format!("{}{port}[[variable]]\n{variable}", timeout_of(std::time::Duration::from_secs(2)))
    };
    let gateway = Gateway::ready(&polled(58));
    gateway.process.says("port 1 is open, but nothing gets through");
    gateway.problem("port 1 is open, but nothing gets through");
    assert_eq!(gateway.reload_and_wait(&polled(57)).0, 0);
    gateway.process.says("port 1 gets replies again");
}

#[test]
fn a_line_break_or_an_escape_in_a_path_stays_text_in_the_log_and_the_status() {
    let path = r#""/no/such\nERROR forged\u001B[2J\u009B""#;
    let config = format!(
        "[[quic]]\nport = 3\naddress = 7\nlisten = '127.0.0.1:0'\nkey = {path}\n[capture]\nfile = {path}"
    );
    for format in ["text", "json"] {
        let gateway = Gateway::after(&format!("export PNET_LOG_FORMAT={format}"), &config);
        gateway.process.says("port 3: there is no key");
        gateway.process.says("cannot capture");
        for line in gateway.process.lines_with("") {
            assert!(!line.starts_with("ERROR") && !line.contains(char::is_control), "{line:?}");
        }
        assert!(!gateway.problem("port 3 is down").contains(char::is_control));
    }
}

#[test]
fn a_sighup_while_the_file_is_first_read_ends_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("gateway.toml");
    nix::unistd::mkfifo(&file, Mode::S_IRWXU).unwrap();
    let process = Process::start(&format!("run --config {}", file.display()));
    let mut first_reading = std::fs::File::options().write(true).open(&file).unwrap();
    process.signal(Signal::SIGHUP);
    std::fs::remove_file(&file).unwrap();
    std::fs::write(&file, UDP).unwrap();
    std::io::Write::write_all(&mut first_reading, UDP.as_bytes()).unwrap();
    drop(first_reading);
    process.says("reloaded ");
}
