//! The MQTT client, against mosquitto. What a command has done is counted at the device.

mod backlog;
mod batches;
mod commands;
mod limits;
mod login;
mod once;
mod outages;
mod pace;
mod publishing;
mod relay;
mod reloads;
mod ship;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use serde_json::{Value as Json, json};

use crate::rig::*;
use relay::{Fate, Relay};
use ship::{SATELLITE, Ship, Voyage};

/// The softwire number of [`counter`].
const COUNTER: u16 = 0x20;
/// It is in each good reading.
const GOOD: &str = r#""quality":"good""#;

fn long_integer(name: &str, number: u16, keys: &str) -> String {
    format!(
        "[[variable]]\nname = '{name}'\nroute = '2.7'\nswno = {number}\ntype = 'long-integer'\n{keys}\n"
    )
}

/// Its value is greater at each poll.
fn counter() -> String {
    long_integer("counter", COUNTER, "poll = '50ms'")
}

/// Only its quality ever changes by enough.
fn steady(name: &str, number: u16) -> String {
    long_integer(name, number, "poll = '100ms'\ndeadband = 1e9")
}

/// The keys of `[mqtt]` that let commands in, and a variable for them.
fn writable() -> String {
    format!("write = true\n{}", long_integer("setpoint", 0x10, "writable = true\nmax = 1000"))
}

/// A command that is decided on now.
fn order(id: &str, value: u32) -> Json {
    json!({ "id": id, "time": unix_time(), "value": value })
}

fn counts_of(device: &Device) -> Vec<u32> {
    let visits = device.visits().into_iter();
    visits.filter(|visit| visit.number == COUNTER).map(|visit| visit.serial).collect()
}

fn wait_for_polls_of(device: &Device, polls: usize) -> u32 {
    let before = counts_of(device).len();
    eventually(|| counts_of(device).get(before + polls - 1).copied())
}

/// A broker with a subscriber, and a gateway with node 2.7 behind it.
struct Site {
    gateway: Gateway,
    subscriber: Subscriber,
    broker: Broker,
    device: Device,
    /// The device does not respond.
    is_mute: Arc<AtomicBool>,
    /// The table of the port that leads to the device.
    port: String,
}

/// `more` follows the keys of `[mqtt]`.
fn mqtt_table(broker: &Broker, more: &str) -> String {
    format!("[mqtt]\nbroker = 'mqtt://{}'\nprefix = 'plant'\n{more}\n", broker.address)
}

impl Site {
    /// Returns once the gateway is online. `more` follows the keys of `[mqtt]`.
    fn start(more: &str) -> Self {
        Self::with_broker("", more)
    }

    fn with_broker(settings: &str, more: &str) -> Self {
        let broker = Broker::start(settings);
        let subscriber = broker.subscribe();
        let is_mute = Arc::new(AtomicBool::new(false));
        let shared = is_mute.clone();
        let (device, node) =
            Device::udp_node(move || (!shared.load(SeqCst)).then_some(Duration::ZERO));
        let port = [UDP, &peers(&[(7, node)])].concat();
        let gateway = Gateway::ready(&(port.clone() + &mqtt_table(&broker, more)));
        subscriber.hears("status", "online");
        Self { gateway, subscriber, broker, device, is_mute, port }
    }

    fn config(&self, more: &str) -> String {
        self.port.clone() + &mqtt_table(&self.broker, more)
    }

    #[track_caller]
    fn reload(&self, config: &str) {
        let (status, errors) = self.gateway.reload_and_wait(config);
        assert_eq!(status, 0, "{errors}");
    }

    fn connections(&self) -> f64 {
        self.gateway.metric(&["pnet_mqtt_connections_total"])
    }

    fn dropped(&self, reason: &str) -> f64 {
        self.gateway.metric(&["pnet_mqtt_dropped_total", reason])
    }

    /// Each value that the device has given for [`counter`].
    fn counts(&self) -> Vec<u32> {
        counts_of(&self.device)
    }

    /// Waits for so many more polls of [`counter`], and gives the last one's value.
    fn wait_for_polls(&self, polls: usize) -> u32 {
        wait_for_polls_of(&self.device, polls)
    }

    /// Waits until the subscriber has a reading of [`counter`] that is made from now on.
    #[track_caller]
    fn wait_for_a_fresh_count(&self) {
        let count = u64::from(self.wait_for_polls(1));
        let is_fresh = |message: &Heard| message.json()["value"].as_u64() >= Some(count);
        eventually(|| self.subscriber.on("value/counter").into_iter().rfind(is_fresh));
    }

    /// Sends a command to the last level of a topic, and waits for one more result there.
    #[track_caller]
    fn ask(&self, level: &str, command: impl ToString) -> Json {
        let topic = format!("result/{level}");
        let before = self.subscriber.on(&topic).len();
        self.broker.publish(&format!("plant/set/{level}"), &command.to_string(), &[]);
        self.subscriber.nth(before + 1, &topic, "").json()
    }

    /// The value of each STORE that the device has carried out.
    fn stores(&self) -> Vec<u32> {
        self.device.visits().iter().filter_map(|visit| visit.written).collect()
    }

    /// Writes 999, which comes after all that was sent before, and looks at what else was written.
    #[track_caller]
    fn assert_stores_were(&self, expected: &[u32]) {
        self.broker.publish("plant/set/setpoint", &order("last", 999).to_string(), &[]);
        assert_eq!(self.subscriber.hears("result/setpoint", "\"last\"").json()["outcome"], "done");
        assert_eq!(self.stores(), [expected, &[999]].concat());
    }
}
