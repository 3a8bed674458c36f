//! The plant over the real engine, on virtual time.

mod alarms;
mod changes;
mod reads;
mod rig;
mod writes;

use serde_json::json;

use super::*;
use crate::router::Certainty::{Done, NotDone, Unknown};
use crate::variables::Reason;
use rig::{Rig, anna};

/// A module on a bus and two PLCs. Whatever a test adds comes before it.
const PLANT: &str = r#"
serial = [{ port = 1, address = 1, masters = 1, device = "bus" }]
modbus_client = [{ port = 4, endpoint = "left:502" }, { port = 5, endpoint = "right:502" }]
modbus_server = { listen = "127.0.0.1:502", allow_write = ["127.0.0.1"] }
node = [{ name = "tank", route = [1, 58], type = "PD3221" }]
variable = [
    { name = "speed", route = [1, 57], swno = 0x20, type = "word", writable = true, min = 72, max = 300, poll = "10m" },
    { name = "raw", route = [1, 57], swno = 0x20, type = "integer", writable = true },
    { name = "valve", route = [1, 57], swno = 0x30, type = "byte", poll = "10m" },
    { name = "level", route = [1, 57], swno = 0x40, type = "word", deadband = 10, poll = "1s" },
    { name = "mail", route = [1, 57], swno = 0x50, type = "word", read_has_effect = true },
    { name = "high", at = "tank.8.HighLevel", writable = true },
    { name = "left", route = [4, 1], swno = 1, type = "word", writable = true, poll = "10m" },
    { name = "right", route = [5, 1], swno = 1, type = "word", writable = true, poll = "10m" },
]
"#;

/// The same, with the module `tank` polled.
fn with_polled_tank() -> String {
    PLANT.replace("HighLevel\",", "HighLevel\", poll = '1s',")
}

/// The two PLCs have each other's port numbers, and their variables have moved with them.
fn swapped() -> String {
    let swap = |text: &str, a, b| text.replace(a, "@").replace(b, a).replace('@', b);
    swap(&swap(PLANT, "port = 4", "port = 5"), "[4, 1]", "[5, 1]")
}
