//! The promises of `docs/guarantees.md`, where they are hardest to keep.
//!
//! A *pause* is SIGSTOP, which does to the gateway what swapping or a virtual machine's host can.

mod broadcasts;
mod copies;
mod hold_offs;
mod late_writes;
mod modbus_server;
mod overdue;
mod overload;
mod own_node;
#[cfg(debug_assertions)]
mod panics;
mod scrapes;
mod stale;

use std::time::Duration;

use crate::rig::*;

/// The way to the node of [`with_node`].
const TO_NODE: &[u8] = &[41, 2, 7];

const STORE: &str = "01 03 00 87 07";
const STORED: &str = "01 00";
const FIRST_LOAD: &str = "02 03 00 0A 01";
const FIRST_VALUE: &str = "02 01 AA";
const SECOND_LOAD: &str = "02 03 00 0B 01";
const SECOND_VALUE: &str = "02 01 BB";
const TIME_OUT: &str = "08 00";

/// How long to listen for something that must not come. A slow machine can only hide a fault.
const QUIET: Duration = Duration::from_secs(1);

/// Port 2, with `node` as its peer 7.
fn with_node(node: &Socket) -> String {
    format!("{UDP}{}", peers(&[(7, node.address())]))
}

/// Sends a request to a gateway's port 2, from master 9 with task number 1.
fn ask(client: &Socket, gateway: &Gateway, destinations: &[u8], body: &str) {
    client.send(gateway.address(2), &request(destinations, &[9, 1], &hex(body)));
}
