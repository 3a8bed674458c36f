//! PLCs that repeat themselves, hang up, or ask while the gateway is paused.

use std::net::{Shutdown, TcpStream};

use super::*;

const TIMEOUT: Duration = Duration::from_secs(2);

/// Modbus writes, each of which is also its own confirmation, and the STOREs that they become.
const SET_VALVE_TO_1: &str = "06 00 00 00 01";
const SET_VALVE_TO_2: &str = "06 00 00 00 02";
const STORE_1: &str = "01 03 00 87 01";
const STORE_2: &str = "01 03 00 87 02";
const BUSY: &str = "86 06";

/// Register 0 is a valve in `node`, and register 1 is a level in `slow_node`.
struct Site {
    gateway: Gateway,
    node: Socket,
    slow_node: Socket,
}

impl Site {
    fn with_timeout(timeout: Duration) -> Self {
        let node = Socket::new();
        let slow_node = Socket::new();
        let config = [
            UDP,
            &peers(&[(7, node.address()), (8, slow_node.address())]),
            &variable("valve", "[2, 7]", 0x87, "byte", 0),
            &variable("level", "[2, 8]", 0x0A, "byte", 1),
            "[modbus_server]\nlisten = \"127.0.0.1:0\"\nallow_write = [\"127.0.0.1\"]\n",
            &timeout_of(timeout),
        ];
        Self { gateway: Gateway::ready(&config.concat()), node, slow_node }
    }

    fn new() -> Self {
        Self::with_timeout(PATIENCE)
    }

    /// A connection on which the gateway has already replied once.
    fn connect(&self) -> Wire {
        let mut plc = Wire::to(&self.gateway);
        plc.send("01");
        plc.expect("81 01");
        plc
    }

    /// Sets the valve to 2, which must be the next thing that its node hears.
    #[track_caller]
    fn set_valve_to_2(&self, plc: &mut Wire) {
        plc.set_transaction(2);
        plc.send(SET_VALVE_TO_2);
        self.node.serve(STORE_2, STORED);
        plc.expect(SET_VALVE_TO_2);
    }

    #[track_caller]
    fn expect_no_write(&self) {
        let write = self.node.receive_within(QUIET);
        assert_eq!(write.as_deref().map(body_of), None, "the node got a write");
    }

    #[track_caller]
    fn expect_two_results_of_one_write(&self, plc: &mut Wire) {
        self.expect_no_write();
        plc.expect(SET_VALVE_TO_1);
        plc.expect(SET_VALVE_TO_1);
    }

    /// Sets the valve to 1 behind a read that is slow. `hang_up` gets that connection. A second
    /// one then sets the valve to 2, before the read ends.
    fn overtake_a_write<T>(&self, hang_up: impl FnOnce(Wire) -> T) -> T {
        let mut old = self.connect();
        old.send("03 00 01 00 01");
        old.set_transaction(1);
        old.send(SET_VALVE_TO_1);
        let (read, from) = self.slow_node.receive_from();
        let remains = hang_up(old);
        self.set_valve_to_2(&mut self.connect());
        self.slow_node.send(from, &response_to(&read, &hex(FIRST_VALUE)));
        remains
    }
}

#[test]
fn a_frame_that_comes_again_while_it_is_pending_is_written_once_and_confirmed_twice() {
    let site = Site::new();
    let mut plc = site.connect();
    plc.send(SET_VALVE_TO_1);
    let (asked, from) = site.node.receive_from();
    plc.send(SET_VALVE_TO_1);
    site.expect_no_write();
    site.node.send(from, &response_to(&asked, &hex(STORED)));
    site.expect_two_results_of_one_write(&mut plc);
}

#[test]
fn a_frame_that_comes_again_in_a_pause_after_the_node_s_response_is_written_once() {
    let site = Site::new();
    let mut plc = site.connect();
    plc.send(SET_VALVE_TO_1);
    let (asked, from) = site.node.receive_from();
    site.gateway.process.hold_up(|| {
        site.node.send(from, &response_to(&asked, &hex(STORED)));
        plc.send(SET_VALVE_TO_1);
    });
    site.expect_two_results_of_one_write(&mut plc);
}

#[test]
fn a_frame_that_comes_twice_in_one_pause_is_written_once() {
    let site = Site::new();
    let mut plc = site.connect();
    site.gateway.process.hold_up(|| {
        plc.send(SET_VALVE_TO_1);
        plc.send(SET_VALVE_TO_1);
    });
    site.node.serve(STORE_1, STORED);
    site.expect_two_results_of_one_write(&mut plc);
}

#[test]
fn a_client_that_numbers_all_its_requests_alike_can_write_the_same_value_again() {
    let site = Site::new();
    let mut plc = Wire::to(&site.gateway);
    for _ in 0..100 {
        site.set_valve_to_2(&mut plc);
    }
}

#[test]
fn a_copy_that_crosses_its_reply_is_not_written_if_the_client_varies_its_numbers() {
    let site = Site::new();
    let mut plc = site.connect();
    site.set_valve_to_2(&mut plc);
    plc.send(SET_VALVE_TO_2);
    site.expect_no_write();
    plc.expect(SET_VALVE_TO_2);

    plc.set_transaction(3);
    plc.send(SET_VALVE_TO_2);
    site.node.serve(STORE_2, STORED);
    plc.expect(SET_VALVE_TO_2);
}

#[test]
fn a_copy_that_tcp_holds_back_is_not_written_even_if_the_client_numbers_all_requests_alike() {
    let site = Site::new();
    let mut plc = site.connect();
    plc.stream.set_nodelay(false).unwrap();
    // After quick replies, the gateway's kernel lets each acknowledge wait for the next reply.
    for _ in 0..40 {
        plc.send("01");
        plc.expect("81 01");
    }
    plc.send(SET_VALVE_TO_1);
    plc.send(SET_VALVE_TO_1);
    site.node.serve(STORE_1, STORED);
    site.expect_two_results_of_one_write(&mut plc);
}

#[test]
fn the_same_read_after_its_reply_or_behind_a_write_is_read_afresh() {
    const READ_LEVEL: &str = "03 00 01 00 01";
    let site = Site::new();
    let mut plc = site.connect();
    site.gateway.process.hold_up(|| {
        for (number, request) in [(1, READ_LEVEL), (2, SET_VALVE_TO_1), (1, READ_LEVEL)] {
            plc.set_transaction(number);
            plc.send(request);
        }
    });
    site.slow_node.serve(FIRST_LOAD, FIRST_VALUE);
    site.node.serve(STORE_1, STORED);
    site.slow_node.serve(FIRST_LOAD, SECOND_VALUE);
    for reply in ["03 02 00 AA", SET_VALVE_TO_1, "03 02 00 BB"] {
        plc.expect(reply);
    }

    plc.set_transaction(3);
    for (value, reply) in [(FIRST_VALUE, "03 02 00 AA"), (SECOND_VALUE, "03 02 00 BB")] {
        plc.send(READ_LEVEL);
        site.slow_node.serve(FIRST_LOAD, value);
        plc.expect(reply);
    }
}

#[test]
fn an_older_write_that_a_newer_one_has_overtaken_gets_06_and_is_not_sent() {
    let site = Site::new();
    let mut old = site.overtake_a_write(|still_open| still_open);
    site.expect_no_write();
    old.expect("03 02 00 AA");
    old.expect(BUSY);
}

#[test]
fn the_write_of_a_plc_that_has_hung_up_never_lands_after_a_newer_one() {
    let site = Site::new();
    site.overtake_a_write(drop);
    site.expect_no_write();
}

#[test]
fn a_client_that_half_closes_after_its_requests_is_still_served() {
    let site = Site::new();
    let mut plc = site.connect();
    plc.send("03 00 01 00 01");
    plc.set_transaction(1);
    plc.send(SET_VALVE_TO_1);
    plc.stream.shutdown(Shutdown::Write).unwrap();
    site.slow_node.serve(FIRST_LOAD, FIRST_VALUE);
    site.node.serve(STORE_1, STORED);
    plc.expect("03 02 00 AA");
    plc.expect(SET_VALVE_TO_1);
    plc.expect_close();
}

/// The write arrives in a pause that outlasts its deadline, on `open` or else a new connection.
fn a_write_in_a_long_pause_is_refused(site: &Site, mut open: Option<Wire>) {
    let address = server_address(&site.gateway);
    site.gateway.process.hold_up(|| {
        let connect = || Wire::new(TcpStream::connect(address).unwrap());
        open.get_or_insert_with(connect).send(SET_VALVE_TO_1);
        std::thread::sleep(TIMEOUT * 3 / 2);
    });
    let mut plc = open.unwrap();
    assert!(is_readable_within(&plc.stream, PATIENCE));
    assert_eq!(site.node.receive_within(Duration::ZERO), None, "it was written late");
    plc.expect(BUSY);
    site.set_valve_to_2(&mut plc);
}

#[test]
fn a_write_whose_deadline_passed_in_a_pause_gets_06_and_the_next_is_served() {
    let site = Site::with_timeout(TIMEOUT);
    a_write_in_a_long_pause_is_refused(&site, Some(site.connect()));
}

#[test]
fn a_write_on_a_connection_made_in_a_pause_has_its_deadline_from_its_arrival_too() {
    a_write_in_a_long_pause_is_refused(&Site::with_timeout(TIMEOUT), None);
}

#[test]
fn a_crowd_of_connections_in_a_pause_makes_no_write_look_young() {
    let site = Site::with_timeout(TIMEOUT);
    let address = server_address(&site.gateway);
    site.gateway.process.hold_up(|| {
        let connect = |_| Wire::new(TcpStream::connect(address).unwrap());
        let mut crowd: Vec<_> = (0..120).map(connect).collect();
        crowd.iter_mut().for_each(|plc| plc.send(SET_VALVE_TO_1));
        std::thread::sleep(TIMEOUT * 3 / 2);
    });
    site.expect_no_write();
}

#[test]
fn writes_on_several_connections_in_a_pause_end_with_the_newest() {
    let site = Site::new();
    let address = server_address(&site.gateway);
    let mut open = site.connect();
    site.gateway.process.hold_up(|| {
        Wire::new(TcpStream::connect(address).unwrap()).send(SET_VALVE_TO_1);
        std::thread::sleep(Duration::from_millis(100));
        open.send(SET_VALVE_TO_2);
    });
    // The older write goes first, or not at all.
    loop {
        let (store, from) = site.node.receive_from();
        site.node.send(from, &response_to(&store, &hex(STORED)));
        if body_of(&store) == hex(STORE_2) {
            break;
        }
    }
    open.expect(SET_VALVE_TO_2);
    site.expect_no_write();
}

#[test]
fn a_connection_whose_write_is_under_way_is_not_the_one_to_give_way() {
    let site = Site::new();
    let mut writer = site.connect();
    writer.send(SET_VALVE_TO_1);
    let (store, from) = site.node.receive_from();
    let _others: Vec<_> = (0..40).map(|_| site.connect()).collect();
    site.node.send(from, &response_to(&store, &hex(STORED)));
    writer.expect(SET_VALVE_TO_1);
}
