//! On each port the gateway is one node, from whichever side it is reached.

use tempfile::TempDir;

use super::*;

const ENABLE_WRITING: &str = "01 03 00 0D 01";
const LOAD_WRITE_ENABLE: &str = "02 03 00 0D 01";
const STORE_MODULE_CONFIG: &str = "01 04 00 09 00 05";
const LOAD_MODULE_CONFIG: &str = "02 03 00 09 02";

/// The gateway's node on its bus, and on its UDP port.
const BUS_NODE: &[u8] = &[41, 1, 5];
const UDP_NODE: &[u8] = &[41, 2, 41];

/// A gateway with a master on its bus and a client on UDP.
struct Site {
    gateway: Gateway,
    line: Line,
    _directory: TempDir,
}

impl Site {
    fn new() -> Self {
        let directory = TempDir::new().unwrap();
        let device = directory.path().join("bus");
        let line = Line::plug_in(&device);
        let gateway = Gateway::ready(&format!(
            "{UDP}[[serial]]\nport = 1\naddress = 5\nmasters = 8\ndriver = \"virtual\"\n\
             baud = 300\ndevice = {device:?}\n"
        ));
        Self { gateway, line, _directory: directory }
    }

    #[track_caller]
    fn on_the_bus(&mut self, body: &str, expected: &str) {
        let response = self.line.ask(&request(&[5], &[1], &hex(body)));
        assert_eq!(body_of(&response), hex(expected));
    }

    #[track_caller]
    fn over_udp(&self, node: &[u8], body: &str, expected: &str) {
        let client = Socket::new();
        ask(&client, &self.gateway, node, body);
        assert_eq!(client.answer(), hex(expected));
    }
}

#[test]
fn what_a_master_on_the_bus_writes_is_read_through_that_port_and_no_other() {
    let mut site = Site::new();
    site.on_the_bus(ENABLE_WRITING, STORED);
    site.over_udp(BUS_NODE, LOAD_WRITE_ENABLE, "02 01 01");
    site.on_the_bus(STORE_MODULE_CONFIG, STORED);
    site.over_udp(BUS_NODE, LOAD_MODULE_CONFIG, "02 02 00 05");
    site.over_udp(UDP_NODE, LOAD_WRITE_ENABLE, "02 01 00");
    site.over_udp(UDP_NODE, LOAD_MODULE_CONFIG, "02 02 00 00");
}

#[test]
fn what_is_written_through_a_port_and_no_other_is_read_by_a_master_on_its_bus() {
    let mut site = Site::new();
    site.over_udp(UDP_NODE, ENABLE_WRITING, STORED);
    site.on_the_bus(LOAD_WRITE_ENABLE, "02 01 00");
    site.over_udp(BUS_NODE, ENABLE_WRITING, STORED);
    site.on_the_bus(LOAD_WRITE_ENABLE, "02 01 01");
    site.over_udp(BUS_NODE, STORE_MODULE_CONFIG, STORED);
    site.on_the_bus(LOAD_MODULE_CONFIG, "02 02 00 05");
}
