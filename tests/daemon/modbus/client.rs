//! A master reaches a PLC that the test plays: slow, restarting or late.

use std::net::TcpListener;
use std::time::Duration;

use super::*;

const SHORT_TIMEOUT: &str = "[gateway]\ntimeout = \"3s\"\n";
/// A LOAD of holding register 5.
pub const READ: &str = "02 03 00 05 02";

/// Asks unit 1 behind port 4.
pub struct Master {
    pub gateway: Gateway,
    socket: Socket,
    task: u8,
}

impl Master {
    /// The file of a gateway whose port 4 has these keys.
    pub fn config(keys: &str) -> String {
        format!("{UDP}[[modbus_client]]\nport = 4\n{keys}")
    }

    pub fn start(keys: &str) -> Self {
        let gateway = Gateway::ready(&Self::config(keys));
        Self { gateway, socket: Socket::new(), task: 0 }
    }

    pub fn ask(&mut self, body: &str) {
        self.ask_at(&[41, 4, 1], body);
    }

    pub fn ask_at(&mut self, route: &[u8], body: &str) {
        self.task += 1;
        self.socket.send(self.gateway.address(2), &request(route, &[7, self.task], &hex(body)));
    }

    #[track_caller]
    pub fn expect(&self, body: &str) {
        assert_eq!(self.socket.answer(), hex(body));
    }
}

pub fn accept(listener: &TcpListener) -> Wire {
    listener.set_nonblocking(true).unwrap();
    Wire::new(eventually(|| listener.accept().ok()).0)
}

pub fn over_tcp(tables: &str) -> (Master, TcpListener, Wire) {
    // An address of its own keeps other tests from taking the port while the PLC is away.
    let listener = TcpListener::bind("127.0.0.77:0").unwrap();
    let master =
        Master::start(&format!("endpoint = \"{}\"\n{tables}", listener.local_addr().unwrap()));
    let plc = accept(&listener);
    (master, listener, plc)
}

#[test]
fn exceptions_become_statuses_and_a_change_that_is_half_done_is_in_doubt() {
    let (mut master, _listener, mut plc) = over_tcp("");
    master.ask("02 03 00 05 02");
    plc.expect("03 00 05 00 01");
    plc.send("83 02");
    master.expect("30 00");
    for route in [&[41, 4, 1, 2, 3][..], &[41, 4, 126]] {
        master.ask_at(route, "02 03 00 05 02");
        master.expect("38 00");
    }
    master.ask("03 06 00 05 FF FE FF FD");
    plc.expect("16 00 05 FF FE 00 00");
    plc.send("16 00 05 FF FE 00 00");
    plc.expect("16 00 06 FF FD 00 00");
    plc.send("96 02");
    master.expect("08 00");
    master.ask("02 03 00 05 02");
    plc.expect("03 00 05 00 01");
    plc.send("03 04 00 01 00 02");
    master.expect("80 00");
    plc.expect_close();
}

#[test]
fn the_gateway_offers_a_register_as_its_own() {
    let input = variable("speed", "[4, 3]", 0x1_0020, "word", 0);
    let offer = input.replace("writable = true", "own_swno = 0x100");
    let (master, _listener, mut plc) = over_tcp(&offer);
    let line = format!("read --gateway {} 41 0x100 --type word", master.gateway.address(2));
    let read = std::thread::spawn(move || command(&line));
    plc.expect("04 00 20 00 01");
    assert_eq!(plc.header[6], 3);
    plc.send("04 02 01 00");
    assert_eq!(read.join().unwrap().1, "256\n");
}

#[test]
fn a_slow_plc_loses_its_connection_and_the_write_is_not_repeated() {
    let (mut master, listener, mut slow) = over_tcp(SHORT_TIMEOUT);
    master.ask("01 04 00 05 AA AA");
    slow.expect("06 00 05 AA AA");
    master.expect("08 00");
    slow.expect_close();
    let mut plc = accept(&listener);
    master.ask("02 03 00 06 02");
    plc.expect("03 00 06 00 01");
    plc.send("03 02 BB BB");
    master.expect("02 02 BB BB");
}

#[test]
fn a_write_is_not_sent_into_a_connection_that_the_plc_has_closed() {
    let (mut master, listener, plc) = over_tcp("");
    let to = master.gateway.address(2);
    let write = request(&[41, 4, 1], &[7, 99], &hex("01 04 00 05 AA AA"));
    master.gateway.process.hold_up(|| {
        master.socket.send(to, &write);
        drop(plc);
    });
    let mut plc = accept(&listener);
    plc.expect("06 00 05 AA AA");
    plc.send("06 00 05 AA AA");
    master.expect("01 00");
    master.ask("01 04 00 05 BB BB");
    plc.expect("06 00 05 BB BB");
    drop(plc);
    master.expect("08 00");
}

#[test]
fn the_port_is_down_with_the_cause_while_the_plc_restarts() {
    let (mut master, listener, plc) = over_tcp("");
    let address = listener.local_addr().unwrap();
    drop((listener, plc));
    let (_, cause) =
        eventually(|| Some(master.gateway.get("/healthz")).filter(|page| page.0 == 503));
    assert!(cause.contains(&format!("port 4 is down: cannot connect to {address}")), "{cause}");
    master.ask("01 04 00 05 AA AA");
    master.expect("98 00");

    let mut plc = accept(&TcpListener::bind(address).unwrap());
    master.gateway.process.says("port 4 is up again");
    master.ask("02 45 00 05 00 01 01");
    plc.expect("03 00 05 00 01");
    plc.send("03 02 01 02");
    master.expect("02 01 02");
}

#[test]
fn a_late_reply_on_a_serial_line_is_not_taken_for_the_next_request() {
    let directory = tempfile::TempDir::new().unwrap();
    let device = directory.path().join("line");
    let mut line = Line::plug_in(&device);
    let mut master =
        Master::start(&format!("device = {device:?}\nrest = \"4500ms\"\n{SHORT_TIMEOUT}"));
    master.ask("02 03 00 05 02");
    assert_eq!(line.receive_raw(), rtu_frame("03 00 05 00 01"));
    master.expect("08 00");

    master.ask("02 03 00 06 02");
    assert!(!line.has_bytes_within(Duration::from_millis(500)), "the line does not rest");
    line.send_raw(&rtu_frame("03 02 55 55"));
    master.expect("10 00");
    master.ask("02 03 00 07 02");
    assert_eq!(line.receive_raw(), rtu_frame("03 00 07 00 01"));
    line.send_raw(&rtu_frame("03 02 77 77"));
    master.expect("02 02 77 77");

    drop(line);
    master.gateway.process.says("does not exist");
}
