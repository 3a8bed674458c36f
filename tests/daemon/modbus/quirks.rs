//! Devices on Modbus TCP that keep to the specification in their own way.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use super::client::{Master, READ, accept, over_tcp};
use super::*;

#[test]
fn units_0_and_255_are_reached_by_their_addresses_and_no_unit_has_two() {
    let units = "units = [{ address = 1, unit = 255 }, { address = 2, unit = 0 }, \
                 { address = 3, unit = 4 }]";
    let (mut master, _listener, mut plc) = over_tcp(units);
    for (address, unit) in [(1, 255), (2, 0), (3, 4), (5, 5)] {
        master.ask_at(&[41, 4, address], READ);
        plc.expect("03 00 05 00 01");
        assert_eq!(plc.header[6], unit);
        plc.send("03 02 12 34");
        master.expect("02 02 12 34");
    }
    master.ask_at(&[41, 4, 4], READ);
    master.expect("38 00");
}

#[test]
fn a_device_without_functions_05_and_06_is_written_with_15_and_16() {
    let (mut master, _listener, mut plc) = over_tcp("single_writes = false");
    master.ask("01 04 00 05 AA BB");
    plc.expect("10 00 05 00 01 02 AA BB");
    plc.send("10 00 05 00 01");
    master.expect("01 00");
    master.ask("01 85 00 02 00 07 01");
    plc.expect("0F 00 07 00 01 01 01");
    plc.send("0F 00 07 00 01");
    master.expect("01 00");
}

#[test]
fn a_device_that_is_deaf_after_connecting_is_asked_only_after_the_delay() {
    let start = Instant::now();
    let (mut master, _listener, mut plc) = over_tcp("connect_delay = \"1500ms\"");
    master.ask(READ);
    plc.expect("03 00 05 00 01");
    assert!(start.elapsed() >= Duration::from_millis(1500));
    plc.send("03 02 12 34");
    master.expect("02 02 12 34");
}

#[test]
fn a_request_that_cannot_wait_for_the_delay_is_refused_unsent() {
    let keys = format!("connect_delay = \"1h\"\n{}", timeout_of(Duration::from_secs(1)));
    let (mut master, _listener, plc) = over_tcp(&keys);
    master.ask("01 04 00 05 AA BB");
    master.expect("10 00");
    assert!(!is_readable_within(&plc.stream, Duration::ZERO));
}

#[test]
fn a_silent_unit_is_given_up_after_the_response_timeout() {
    let keys = format!("response_timeout = \"200ms\"\n{}", timeout_of(PATIENCE));
    let (mut master, _listener, mut plc) = over_tcp(&keys);
    let start = Instant::now();
    master.ask(READ);
    plc.expect("03 00 05 00 01");
    master.expect("08 00");
    assert!((Duration::from_millis(200)..PATIENCE / 2).contains(&start.elapsed()));
    plc.expect_close();
}

#[test]
fn a_reply_with_another_transaction_number_or_a_wrong_count_costs_the_connection() {
    let (mut master, listener, mut plc) = over_tcp("");
    for (changed, reply) in [(Some(1), "03 02 12 34"), (None, "03 FF 12")] {
        master.ask(READ);
        plc.expect("03 00 05 00 01");
        changed.into_iter().for_each(|at: usize| plc.header[at] ^= 2);
        plc.send(reply);
        master.expect("80 00");
        plc.expect_close();
        plc = accept(&listener);
    }
}

#[test]
fn a_device_that_answers_as_unit_255_is_heard() {
    let (mut master, _listener, mut plc) = over_tcp("");
    master.ask(READ);
    plc.expect("03 00 05 00 01");
    plc.header[6] = 255;
    plc.send("03 02 12 34");
    master.expect("02 02 12 34");
}

#[test]
fn new_units_and_a_new_word_order_keep_the_connection() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("endpoint = \"{}\"\n", listener.local_addr().unwrap());
    let mut master = Master::start(&endpoint);
    let mut plc = accept(&listener);
    let keys = endpoint + "word_order = \"low-first\"\nunits = [{ address = 1, unit = 9 }]";
    assert_eq!(master.gateway.reload_and_wait(&Master::config(&keys)).0, 0);
    master.ask("02 03 00 05 04");
    plc.expect("03 00 05 00 02");
    assert_eq!(plc.header[6], 9);
    plc.send("03 04 01 02 03 04");
    master.expect("02 04 01 02 03 04");
}
