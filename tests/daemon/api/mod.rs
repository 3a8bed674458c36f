//! The HTTP API. What a write has done is counted at the device.

mod access;
mod alarms;
mod client;
mod configuration;
mod description;
mod events;
mod https;
mod limits;
mod once;
mod others;
mod reads;
mod store;
mod swaps;
mod watch;
mod writes;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use serde_json::{Value as Json, json};

use crate::rig::*;
use client::{Answer, Events, Request};

/// It may write everything.
const SCADA: &str = "pnet_scada-secret";
/// It may write only `setpoint`.
const PANEL: &str = "pnet_panel-secret";
/// It may only read.
const TRENDS: &str = "pnet_trends-secret";

/// None of these is polled.
const VARIABLES: &str = r#"
[[variable]]
name = "setpoint"
route = "2.7"
swno = 0x10
type = "long-integer"
writable = true
min = 0
max = 1000
[[variable]]
name = "speed"
route = "2.7"
swno = 0x11
type = "real"
unit = "rpm"
writable = true
[[variable]]
name = "<b>total</b>"
route = "2.7"
swno = 0x12
type = "long-integer"
description = "Milk since midnight"
"#;

/// Its value is another at each poll.
const COUNTER: &str = r#"
[[variable]]
name = "counter"
route = "2.7"
swno = 0x20
type = "long-integer"
poll = "20ms"
"#;

fn sha256(token: &str) -> String {
    let hash = ring::digest::digest(&ring::digest::SHA256, token.as_bytes());
    data_encoding::HEXLOWER.encode(hash.as_ref())
}

/// The table `[api]`, with the three tokens. More keys can follow it.
fn api_table() -> String {
    let [scada, panel, trends] = [SCADA, PANEL, TRENDS].map(sha256);
    format!(
        r#"
[api]
listen = "127.0.0.1:0"
tokens = [
    {{ name = "scada", sha256 = "{scada}", write = true }},
    {{ name = "panel", sha256 = "{panel}", write = {{ swno = [0x10] }} }},
    {{ name = "trends", sha256 = "{trends}" }},
]
"#
    )
}

fn api_address(gateway: &Gateway) -> SocketAddr {
    gateway.process.says("[api]: listening on ").parse().unwrap()
}

/// How a test steers its device.
#[derive(Default)]
struct Controls {
    /// The requests that have reached it.
    begun: AtomicUsize,
    /// It finishes none while this is locked.
    brake: Mutex<()>,
    /// It carries requests out, but does not respond.
    is_mute: AtomicBool,
}

/// A gateway with the API, and node 2.7 behind it.
struct Site {
    gateway: Gateway,
    api: SocketAddr,
    config: String,
    device: Device,
    controls: Arc<Controls>,
}

impl Site {
    /// `more` follows the keys of `[api]`.
    fn start(more: &str) -> Self {
        let controls = Arc::new(Controls::default());
        let shared = controls.clone();
        let (device, node) = Device::udp_node(move || {
            shared.begun.fetch_add(1, SeqCst);
            drop(shared.brake.lock());
            (!shared.is_mute.load(SeqCst)).then_some(Duration::ZERO)
        });
        let config = [UDP, &peers(&[(7, node)]), VARIABLES, &api_table(), more].concat();
        let gateway = Gateway::ready(&config);
        Self { api: api_address(&gateway), gateway, config, device, controls }
    }

    #[track_caller]
    fn reload(&self, config: &str) {
        let (status, errors) = self.gateway.reload_and_wait(config);
        assert_eq!(status, 0, "{errors}");
    }

    fn get(&self, route: &str) -> Request {
        Request::new(self.api, "GET", &format!("/api/v1{route}"))
    }

    fn post(&self, route: &str, body: impl ToString) -> Request {
        Request::new(self.api, "POST", &format!("/api/v1{route}")).json(body)
    }

    /// A write with the token [`SCADA`].
    fn write(&self, body: impl ToString) -> Request {
        self.post("/write", body).token(SCADA)
    }

    /// The same, of `setpoint`.
    fn set(&self, value: u32) -> Request {
        self.write(json!({ "name": "setpoint", "value": value }))
    }

    /// The same, with a time.
    fn set_at(&self, value: u32, time: impl Into<Json>) -> Request {
        self.write(json!({ "name": "setpoint", "value": value, "time": time.into() }))
    }

    fn wait_until_begun(&self, requests: usize) {
        eventually(|| (self.controls.begun.load(SeqCst) >= requests).then_some(()));
    }

    /// The value of each STORE that the device has carried out.
    fn stores(&self) -> Vec<u32> {
        self.device.visits().iter().filter_map(|visit| visit.written).collect()
    }
}
