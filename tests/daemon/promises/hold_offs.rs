//! While a late reply can still come, nothing is sent that could take it for its own. Neither a
//! stop nor a reload cuts that hold-off short.

use std::time::Instant;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::*;

const TIMEOUT: Duration = Duration::from_secs(2);
const RTU_REST: Duration = Duration::from_secs(4);
const LOAD_A_WORD: &str = "02 03 00 05 02";

/// What lies behind the outgoing port. It never gives a result.
enum FarEnd {
    Peer(Socket),
    /// Gateway 32, which acknowledges.
    Bus(Line),
    Rtu(Line),
}

/// A gateway whose outgoing port leads to a [`FarEnd`].
struct Site {
    gateway: Gateway,
    far_end: FarEnd,
    /// The outgoing port's table, in which it has the number 1.
    port: String,
    /// The destinations after that port.
    onward: &'static [u8],
    /// The least time for which a request with no reply holds others off.
    hold_off: Duration,
    _directory: Option<TempDir>,
}

impl Site {
    /// The outgoing port listens on the UDP port `listen`, where a late reply would find it again.
    fn with_peer(listen: u16) -> Self {
        let node = Socket::new();
        let listen = lasting_address(listen);
        let peers = peers(&[(7, node.address())]);
        let port = format!("[[udp]]\nport = 1\naddress = 5\nlisten = \"{listen}\"\n{peers}");
        Self {
            gateway: Gateway::ready(&config(&port)),
            far_end: FarEnd::Peer(node),
            port,
            onward: &[7],
            hold_off: TIMEOUT * 5 / 4,
            _directory: None,
        }
    }

    fn with_bus() -> Self {
        let directory = TempDir::new().unwrap();
        let device = directory.path().join("bus");
        let port = sole_master(&device);
        Self {
            far_end: FarEnd::Bus(Line::plug_in(&device)),
            gateway: Gateway::ready(&config(&port)),
            port,
            onward: &[32, 2, 57],
            hold_off: TIMEOUT * 5 / 4,
            _directory: Some(directory),
        }
    }

    fn with_rtu_line() -> Self {
        let directory = TempDir::new().unwrap();
        let device = directory.path().join("line");
        let rest = RTU_REST.as_secs();
        let port =
            format!("[[modbus_client]]\nport = 1\ndevice = {device:?}\nrest = \"{rest}s\"\n");
        Self {
            far_end: FarEnd::Rtu(Line::plug_in(&device)),
            gateway: Gateway::ready(&config(&port)),
            port,
            onward: &[1],
            hold_off: RTU_REST,
            _directory: Some(directory),
        }
    }

    /// Whether a request reaches the far end within `time`.
    fn hears_within(&mut self, time: Duration) -> bool {
        match &mut self.far_end {
            FarEnd::Peer(node) => node.receive_within(time).is_some(),
            FarEnd::Bus(line) => {
                let Some(asked) = line.receive_within(time) else { return false };
                // The request has to end before its acknowledge may begin.
                std::thread::sleep(Duration::from_millis(20));
                line.send(&response_to(&asked, &[0x52, 0]));
                true
            }
            FarEnd::Rtu(line) => line.has_bytes_within(time) && !line.receive_raw().is_empty(),
        }
    }

    /// Sends a read out of `port`, from a new client but always on the same route.
    fn ask(&self, port: u8) {
        ask(&Socket::new(), &self.gateway, &[&[41, port], self.onward].concat(), LOAD_A_WORD);
    }

    /// Leaves a request without its reply, and gives a moment before it was sent.
    fn start_a_hold_off(&mut self) -> Instant {
        let start = Instant::now();
        self.ask(1);
        assert!(self.hears_within(PATIENCE));
        start
    }

    #[track_caller]
    fn expect_the_hold_off_to_be_over(&self, start: Instant) {
        let time = start.elapsed();
        assert!(time >= self.hold_off, "it lasted {time:?} of {:?}", self.hold_off);
    }

    /// Puts each of `ports` in force in turn, and then asks through `number` until it gets through.
    fn expect_a_hold_off_to_outlive(mut self, ports: &[&str], number: u8) {
        let start = self.start_a_hold_off();
        for (index, port) in ports.iter().enumerate() {
            self.gateway.reload(&config(port));
            self.gateway.process.nth_line(index + 1, "reloaded ");
        }
        eventually(|| {
            self.ask(number);
            self.hears_within(Duration::from_millis(100)).then_some(())
        });
        self.expect_the_hold_off_to_be_over(start);
    }

    fn expect_a_hold_off_to_outlive_removal(self) {
        let port = self.port.clone();
        self.expect_a_hold_off_to_outlive(&["", &port], 1);
    }

    fn expect_a_hold_off_to_outlive_renumbering(self) {
        let port = self.port.replace("port = 1\n", "port = 6\n");
        self.expect_a_hold_off_to_outlive(&[&port], 6);
    }

    fn expect_a_stop_to_outlast_a_hold_off(mut self) {
        let start = self.start_a_hold_off();
        self.gateway.process.signal(Signal::SIGTERM);
        assert_eq!(self.gateway.process.exit_status(), Some(0));
        self.expect_the_hold_off_to_be_over(start);
    }
}

fn config(outgoing_port: &str) -> String {
    format!("{UDP}{outgoing_port}{}", timeout_of(TIMEOUT))
}

#[test]
fn a_stop_lasts_until_a_peer_s_hold_off_has_ended() {
    Site::with_peer(24_010).expect_a_stop_to_outlast_a_hold_off();
}

#[test]
fn a_stop_lasts_until_a_hold_off_on_a_bus_has_ended() {
    Site::with_bus().expect_a_stop_to_outlast_a_hold_off();
}

#[test]
fn a_stop_lasts_until_an_rtu_line_has_rested() {
    Site::with_rtu_line().expect_a_stop_to_outlast_a_hold_off();
}

#[test]
fn a_peer_s_hold_off_outlives_the_removal_of_its_port() {
    Site::with_peer(24_011).expect_a_hold_off_to_outlive_removal();
}

#[test]
fn a_hold_off_on_a_bus_outlives_the_removal_of_its_port() {
    Site::with_bus().expect_a_hold_off_to_outlive_removal();
}

#[test]
fn an_rtu_line_s_rest_outlives_the_removal_of_its_port() {
    Site::with_rtu_line().expect_a_hold_off_to_outlive_removal();
}

#[test]
fn a_peer_s_hold_off_outlives_a_new_number_for_its_port() {
    Site::with_peer(24_012).expect_a_hold_off_to_outlive_renumbering();
}

#[test]
fn a_hold_off_on_a_bus_outlives_a_new_number_for_its_port() {
    Site::with_bus().expect_a_hold_off_to_outlive_renumbering();
}

#[test]
fn an_rtu_line_s_rest_outlives_a_new_number_for_its_port() {
    Site::with_rtu_line().expect_a_hold_off_to_outlive_renumbering();
}
