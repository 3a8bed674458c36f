//! Every metric, by name. No label takes its values from the network.

use metrics::{
    Counter, Gauge, Histogram, counter, describe_counter, describe_gauge, describe_histogram,
    gauge, histogram,
};
use metrics_exporter_prometheus::{BuildError, Matcher, PrometheusBuilder, PrometheusHandle};
use pnet_proto::wire::{NodeAddress, PortNumber};

const BUCKETS: [f64; 13] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0];

/// Up to 11 bits at 76,800 bit/s, and beyond.
const GAP_BUCKETS: [f64; 6] = [13e-6, 26e-6, 52e-6, 104e-6, 143e-6, 1e-3];

/// Call `run_upkeep` on the handle regularly, or histograms grow until somebody scrapes.
pub fn install() -> Result<PrometheusHandle, BuildError> {
    let handle = PrometheusBuilder::new()
        .set_buckets(&BUCKETS)?
        .set_buckets_for_metric(Matcher::Full("pnet_uart_gap_seconds".into()), &GAP_BUCKETS)?
        .install_recorder()?;
    describe_gauge!("pnet_port_up", "Whether the port is open.");
    describe_gauge!("pnet_peer_up", "Whether the peer can be reached.");
    describe_counter!("pnet_transactions_total", "Finished transactions, by outgoing port.");
    describe_histogram!("pnet_transaction_duration_seconds", "From a request to its outcome.");
    describe_counter!("pnet_dropped_total", "Telegrams that led to nothing, by reason.");
    describe_counter!("pnet_bus_faults_total", "What went wrong on a bus, by kind.");
    describe_counter!("pnet_uart_errors_total", "Line errors that the kernel counted, by kind.");
    describe_histogram!("pnet_uart_gap_seconds", "The pause after a frame's first character.");
    describe_counter!("pnet_config_reloads_total", "Reloads of the configuration, by result.");
    describe_gauge!("pnet_config_last_reload_successful", "0 while a broken file is not in force.");
    gauge!("pnet_config_last_reload_successful").set(1);
    for result in ["ok", "failed"] {
        counter!("pnet_config_reloads_total", "result" => result).increment(0);
    }
    Ok(handle)
}

fn label(port: Option<PortNumber>) -> String {
    port.map_or("none".into(), |port| port.to_string())
}

pub fn port_up(port: PortNumber) -> Gauge {
    gauge!("pnet_port_up", "port" => port.to_string())
}

pub fn peer_up(port: PortNumber, peer: NodeAddress) -> Gauge {
    gauge!("pnet_peer_up", "port" => port.to_string(), "peer" => peer.to_string())
}

/// `outcome` is a status's name.
pub fn transactions(port: Option<PortNumber>, outcome: &str) -> Counter {
    let outcome = outcome.to_lowercase().replace([' ', '-'], "_");
    counter!("pnet_transactions_total", "outcome" => outcome, "port" => label(port))
}

pub fn transaction_duration(port: Option<PortNumber>) -> Histogram {
    histogram!("pnet_transaction_duration_seconds", "port" => label(port))
}

pub fn dropped(port: PortNumber, reason: &'static str) -> Counter {
    counter!("pnet_dropped_total", "port" => port.to_string(), "reason" => reason)
}

pub fn bus_fault(port: PortNumber, kind: &'static str) -> Counter {
    counter!("pnet_bus_faults_total", "port" => port.to_string(), "kind" => kind)
}

pub fn uart_errors(port: PortNumber, kind: &'static str) -> Counter {
    counter!("pnet_uart_errors_total", "port" => port.to_string(), "kind" => kind)
}

pub fn uart_gap(port: PortNumber) -> Histogram {
    histogram!("pnet_uart_gap_seconds", "port" => port.to_string())
}

pub fn reloaded(ok: bool) {
    counter!("pnet_config_reloads_total", "result" => if ok { "ok" } else { "failed" })
        .increment(1);
    gauge!("pnet_config_last_reload_successful").set(u8::from(ok));
}
