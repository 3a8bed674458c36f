//! The text of a first configuration.

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use crate::cli::scan::{FoundNode, node_entry};
use crate::port::serial::{Direction, Driver};

const UDP: &str = "127.0.0.1:34378";
pub const HTTP: &str = "127.0.0.1:9378";
/// The way from a client on UDP to the bus.
pub const NET: [u8; 2] = [41, 1];
/// The main values of so many modules take under half of a bus each second.
const NODES_A_SECOND: usize = 15;

/// What has been found out, and decided.
pub struct Bus {
    name: String,
    pub device: PathBuf,
    pub driver: Driver,
    baud: u32,
    direction: Direction,
    pub address: u8,
    pub masters: u8,
    pub listens_only: bool,
    /// The name of the sheet of what has been heard.
    pub sheet: Option<String>,
}

impl Bus {
    /// One on which the gateway is the only master.
    pub fn alone(name: &str, device: PathBuf, baud: u32, direction: Direction) -> Self {
        let (name, driver) = (name.into(), Driver::of(&device));
        Self {
            name,
            device,
            driver,
            baud,
            direction,
            address: 1,
            masters: 1,
            listens_only: false,
            sheet: None,
        }
    }

    /// The two ports, and nothing else.
    pub fn ports(&self, udp: &str) -> String {
        let Self { driver, baud, address, masters, .. } = self;
        // A string in JSON is one in TOML too.
        let device = json!(self.device.to_string_lossy());
        let mut more = String::new();
        if let Some(direction) =
            self.direction.to_possible_value().filter(|_| self.direction != Direction::Auto)
        {
            more += &format!("direction = \"{}\"\n", direction.get_name());
        }
        if self.listens_only {
            more += "# It never sends, and does not use its address. To join the bus, run `init` again.\nlisten_only = true\n";
        }
        let [gateway, port] = NET;
        format!(
            "# The P-NET bus. A node's route starts with this port's number: \"{port}.57\" is address 57.
[[serial]]
port = {port}
device = {device}
driver = \"{driver}\"
baud = {baud}
# The gateway's own address on the bus. No other node may have it.
address = {address}
# The number of masters, which must be the same in every master. 1 if the gateway is alone.
masters = {masters}
{more}
# For `pnet-gateway read`, `write` and `scan`, from this machine only.
[[udp]]
port = 2
address = {gateway}
listen = \"{udp}\"
# Who may write. Nobody, until you list them: [\"127.0.0.1\"]
allow_write = []
"
        )
    }

    /// The entries for what a scan has found. If it `polls`, then as often as the bus can bear.
    pub fn node_entries(&self, nodes: &[FoundNode], polls: bool) -> String {
        let share = if self.masters == 1 { NODES_A_SECOND } else { NODES_A_SECOND / 5 };
        let seconds = polls.then_some(nodes.len().div_ceil(share));
        let entries: Vec<_> = nodes.iter().map(|node| node_entry(node, None, seconds)).collect();
        entries.join("\n") + "\n"
    }

    pub fn configuration(&self, nodes: &str) -> String {
        let (name, ports) = (json!(self.name), self.ports(UDP));
        let sheet = match &self.sheet {
            Some(sheet) => format!("[[variable_file]]\npath = {}\nport = 1", json!(sheet)),
            None => "#[[variable_file]]\n#path = \"tags.csv\"\n#port = 1\n#poll = \"1s\"".into(),
        };
        format!(
            "# A P-NET gateway. The manual's configuration.md explains every key.
# After a change, `pnet-gateway check FILE` finds the mistakes.

[gateway]
name = {name}

{ports}
# The page and Prometheus's metrics, at http://{HTTP}/
[metrics]
listen = \"{HTTP}\"

# The API, which also lets the page read registers. It has no token, so it cannot write.
[api]
listen = \"{HTTP}\"

# Values from a spreadsheet:
{sheet}
{nodes}"
        )
    }
}
