//! Five ways in which a command comes again or late. Each is met by one guard alone.

use std::io::{Read, Write};
use std::net::TcpStream;

use nix::sys::signal::Signal;

use super::*;

fn site() -> Site {
    let site = Site::start(&writable());
    wait_out_the_start();
    site
}

/// Takes the gateway off the broker during `action`. Its process, and so its start, stays.
fn while_away(site: &Site, action: impl FnOnce()) {
    site.reload(&site.port);
    site.subscriber.hears("status", "offline");
    action();
    site.reload(&site.config(&writable()));
    site.subscriber.nth(2, "status", "online");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_retained_command_is_taken_neither_at_once_nor_at_the_next_connect() {
    let site = site();
    site.broker.publish("plant/set/setpoint", &order("a", 1).to_string(), &["-r"]);
    let result = site.subscriber.hears("result/setpoint", "").json();
    while_away(&site, || {});
    site.assert_stores_were(&[]);
    assert_eq!([&result["id"], &result["code"]], ["a", "retained"]);
}

#[test]
#[ignore = "needs mosquitto"]
fn an_old_command_is_not_taken() {
    let site = site();
    let command = order("a", 1);
    std::thread::sleep(Duration::from_millis(10_100));
    let result = site.ask("setpoint", command);
    site.assert_stores_were(&[]);
    assert_eq!([&result["outcome"], &result["code"]], ["not_done", "too_old"]);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_command_sent_while_the_gateway_was_away_is_not_kept_for_it() {
    let site = site();
    while_away(&site, || {
        site.broker.publish("plant/set/setpoint", &order("a", 1).to_string(), &[])
    });
    site.assert_stores_were(&[]);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_command_resent_at_qos_1_is_written_once_and_answered_twice() {
    let site = site();
    let mut publisher = TcpStream::connect(site.broker.address).unwrap();
    publisher.write_all(b"\x10\x0D\0\x04MQTT\x04\x02\0\0\0\x01p").unwrap();
    publisher.read_exact(&mut [0; 4]).unwrap();
    let rest = format!("\0\x12plant/set/setpoint\0\x01{}", order("a", 1));
    // A PUBLISH at QoS 1, and the same with its duplicate flag.
    for kind in [0x32, 0x3A] {
        publisher.write_all(&[&[kind, rest.len() as u8], rest.as_bytes()].concat()).unwrap();
    }
    site.subscriber.nth(2, "result/setpoint", r#""outcome":"done""#);
    site.assert_stores_were(&[1]);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_command_repeated_across_a_restart_is_written_once() {
    let mut site = site();
    let command = order("a", 1);
    assert_eq!(site.ask("setpoint", &command)["outcome"], "done");
    site.gateway.process.signal(Signal::SIGKILL);
    site.gateway = Gateway::ready(&site.config(&writable()));
    site.subscriber.nth(2, "status", "online");
    let result = site.ask("setpoint", &command);
    wait_out_the_start();
    site.assert_stores_were(&[1]);
    assert_eq!([&result["outcome"], &result["code"]], ["unknown", "may_be_repeat"]);
}
