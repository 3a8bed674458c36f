//! Measures each target beside its baseline, and prints the table of `docs/performance.md`.
//!
//! `cargo bench` runs all of it, and `cargo bench -- delay` one part. It needs Debian's ser2net,
//! mosquitto, collectd-core, libmodbus5 and libmosquitto1.

#![allow(clippy::unwrap_used, reason = "a benchmark that cannot go on has failed")]

mod broker;
mod bus;
mod delay;
mod features;
mod modbus;
mod mqtt;
mod plant;
mod plc;
#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../../tests/daemon/rig/mod.rs"]
mod rig;
mod sheet;
mod store;
mod udp;

/// How often each pair is measured, in turn.
const ROUNDS: usize = 3;

fn percentile(values: &[f64], percent: usize) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() * percent / 100).min(sorted.len() - 1)]
}

/// The medians of two measurements that take turns, so that both meet the same machine.
fn alternate(mut ours: impl FnMut() -> f64, mut baseline: impl FnMut() -> f64) -> (f64, f64) {
    let (ours, baseline): (Vec<_>, Vec<_>) = (0..ROUNDS).map(|_| (ours(), baseline())).unzip();
    (percentile(&ours, 50), percentile(&baseline, 50))
}

fn row(what: &str, measured: String, baseline: String, target: &str, met: bool) {
    println!(
        "| {what} | {measured} | {baseline} | {target} | {} |",
        if met { "met" } else { "**missed**" }
    );
}

fn main() {
    let arguments: Vec<_> =
        std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let [relay, peer] = &arguments[..]
        && relay == "--relay"
    {
        return udp::relay(peer.parse().unwrap());
    }
    if let [publisher, broker] = &arguments[..]
        && publisher == "--publisher"
    {
        return mqtt::bare_publisher(broker.parse().unwrap());
    }
    if arguments == ["--modbus-server"] {
        return modbus::bare_server();
    }
    println!("| What | Measured | Baseline | Target | |\n|---|---|---|---|---|");
    let parts: [(&str, fn()); _] = [
        ("virtual", bus::on_virtual_time),
        ("real", bus::in_real_time),
        ("sheet", sheet::polled_values),
        ("delay", delay::added),
        ("tail", delay::under_load),
        ("store", delay::with_history),
        ("store", store::bytes),
        ("store", store::questions),
        ("mqtt", mqtt::response_to_subscriber),
        ("udp", udp::throughput),
        ("modbus", modbus::read_from_memory),
        ("plc", plc::to_a_broker),
        ("scale", udp::scaling),
        ("reading", plant::cost_of_a_reading),
        ("buses", bus::four_at_once),
        ("memory", udp::memory),
        ("memory", plant::memory),
        ("idle", bus::idle),
        ("scan", bus::scan_of_the_demo),
        ("features", features::at_two_sizes),
    ];
    for (name, part) in parts {
        if arguments.is_empty() || arguments.iter().any(|argument| argument == name) {
            part();
        }
    }
}
