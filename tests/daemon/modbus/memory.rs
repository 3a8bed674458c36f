//! A PLC on Modbus TCP that is only memory, and ways to look at a gateway's values.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::process::Command;
use std::sync::{Arc, Mutex};

use serde_json::Value as Json;

use super::*;

/// Its holding registers and its input registers are the same.
pub struct Plc {
    /// The table `[[modbus_client]]` that has it as unit 1 on port 4.
    pub port: String,
    state: Arc<Mutex<State>>,
}

struct State {
    bytes: Vec<u8>,
    writes: Vec<Vec<u8>>,
}

impl Plc {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = format!(
            "[[modbus_client]]\nport = 4\nendpoint = '{}'\n",
            listener.local_addr().unwrap()
        );
        let state = Arc::new(Mutex::new(State { bytes: vec![0; 2000], writes: Vec::new() }));
        let shared = state.clone();
        std::thread::spawn(move || {
            let mut wire = Wire::new(listener.accept().unwrap().0);
            while let Ok(request) = wire.read() {
                let reply = shared.lock().unwrap().serve(&request);
                let _ = wire.write(&reply);
            }
        });
        Self { port, state }
    }

    pub fn set(&self, register: usize, bytes: &[u8]) {
        self.state.lock().unwrap().bytes[2 * register..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn get(&self, register: usize, length: usize) -> Vec<u8> {
        self.state.lock().unwrap().bytes[2 * register..][..length].to_vec()
    }

    /// The requests to write that have come since the last call.
    pub fn take_writes(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.state.lock().unwrap().writes)
    }
}

impl State {
    fn serve(&mut self, request: &[u8]) -> Vec<u8> {
        let at = 2 * usize::from(u16::from_be_bytes([request[1], request[2]]));
        let memory = &mut self.bytes[at..];
        match *request {
            [function @ (3 | 4), _, _, 0, count] => {
                return [&[function, 2 * count], &memory[..2 * usize::from(count)]].concat();
            }
            [6, _, _, ref data @ ..] | [16, _, _, _, _, _, ref data @ ..] => {
                memory[..data.len()].copy_from_slice(data);
            }
            [22, _, _, keep_high, keep_low, set_high, set_low] => {
                memory[0] = memory[0] & keep_high | set_high & !keep_high;
                memory[1] = memory[1] & keep_low | set_low & !keep_low;
            }
            _ => panic!("a PLC got {request:02X?}"),
        }
        self.writes.push(request.into());
        request[..if request[0] == 22 { 7 } else { 5 }].into()
    }
}

/// A `[[variable]]` in that PLC's holding registers.
pub fn holding(name: &str, address: usize, kind: &str, keys: &str) -> String {
    format!(
        "[[variable]]\nname = '{name}'\nroute = [4, 1]\ntable = 'holding'\naddress = {address}\n\
         type = '{kind}'\n{keys}\n"
    )
}

/// Runs `read` or `write` with a gateway's own file. Gives whether it succeeded, and all it printed.
pub fn by_name(gateway: &Gateway, verb: &str, arguments: &[&str]) -> (bool, String) {
    let mut command = Command::new(PROGRAM);
    command.args([verb, "--gateway", &gateway.address(2).to_string(), "--config"]);
    let output = command.arg(gateway.file()).args(arguments).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// Every variable's value, freshly read, or else the reason why it has none.
pub fn values(gateway: &Gateway) -> BTreeMap<String, Json> {
    let (_, output) = by_name(gateway, "read", &["--all", "--json"]);
    let mut report: Json = serde_json::from_str(output.lines().next().unwrap()).expect(&output);
    let readings =
        serde_json::from_value::<Vec<Json>>(report["variables"].take()).expect(&output).into_iter();
    let entry = |mut reading: Json| {
        let field = if reading["quality"] == "good" { "value" } else { "reason" };
        (reading["name"].as_str().unwrap().to_owned(), reading[field].take())
    };
    readings.map(entry).collect()
}
