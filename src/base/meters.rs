//! Every metric, by name. Each label has a bounded set of values. See `docs/metrics.md`.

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
    describe_gauge!("pnet_build_info", "Always 1, with the version as a label.");
    describe_gauge!("pnet_start_time_seconds", "When the gateway started, in Unix time.");
    describe_gauge!("pnet_port_up", "Whether the port is open.");
    describe_gauge!("pnet_peer_up", "Whether the peer can be reached.");
    describe_counter!("pnet_transactions_total", "Finished transactions, by outgoing port.");
    describe_histogram!("pnet_transaction_duration_seconds", "From a request to its outcome.");
    describe_counter!("pnet_node_transactions_total", "Finished transactions, by node.");
    describe_gauge!("pnet_queue_depth", "Requests without an outcome yet, by outgoing port.");
    describe_gauge!("pnet_queue_limit", "The depth at which a port's queue is full.");
    describe_gauge!(
        "pnet_bus_load_ratio",
        "The share of the last minute with a character on the line."
    );
    describe_gauge!("pnet_bus_token_round_seconds", "The token's mean round in the last minute.");
    describe_gauge!("pnet_bus_token_round_max_seconds", "Its longest round in the last minute.");
    describe_gauge!("pnet_controller_silent", "Whether the node's controller has fallen silent.");
    describe_counter!("pnet_dropped_total", "Telegrams that led to nothing, by reason.");
    describe_counter!("pnet_capture_dropped_total", "Packets that a capture lacks, by reason.");
    describe_counter!("pnet_bus_faults_total", "What went wrong on a bus, by kind.");
    describe_counter!(
        "pnet_uart_errors_total",
        "Line errors that the kernel or an adapter counted, by kind."
    );
    describe_histogram!("pnet_uart_gap_seconds", "The pause after a frame's first character.");
    describe_counter!("pnet_named_writes_total", "Writes by name, by service and outcome.");
    describe_counter!("pnet_api_requests_total", "Answers of the API, by HTTP status.");
    describe_gauge!("pnet_api_event_streams", "Event streams that are open.");
    describe_gauge!("pnet_mqtt_connected", "Whether the broker has let the gateway in.");
    describe_counter!("pnet_mqtt_connections_total", "Connections that the broker has accepted.");
    describe_counter!("pnet_mqtt_published_total", "Messages that the broker has taken.");
    describe_gauge!("pnet_mqtt_buffer_depth", "Changes that wait for the broker.");
    describe_counter!("pnet_mqtt_dropped_total", "Messages that the broker lacks, by reason.");
    describe_gauge!("pnet_store_up", "Whether the store is being written.");
    describe_gauge!("pnet_store_size_bytes", "The size of the store's files.");
    describe_gauge!("pnet_store_max_size_bytes", "The size that they may reach.");
    describe_gauge!(
        "pnet_store_reach_seconds",
        "How far back the store reaches, in detail or in summaries."
    );
    describe_counter!("pnet_store_written_bytes_total", "What the store has written to its disk.");
    describe_counter!("pnet_store_dropped_total", "What the store has dropped, and why.");
    describe_gauge!("pnet_store_damaged", "1 while a damaged file lies in the store's directory.");
    describe_gauge!("pnet_store_time_is_certain", "0 while the clock is known to be wrong.");
    describe_counter!("pnet_config_reloads_total", "Reloads of the configuration, by result.");
    describe_gauge!("pnet_config_last_reload_successful", "0 while a broken file is not in force.");
    gauge!("pnet_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
    gauge!("pnet_start_time_seconds").set(std::time::UNIX_EPOCH.elapsed().unwrap_or_default());
    gauge!("pnet_config_last_reload_successful").set(1);
    for result in ["ok", "failed"] {
        counter!("pnet_config_reloads_total", "result" => result).increment(0);
    }
    for what in ["readings", "entries"] {
        ["age", "room", "queue_full"]
            .into_iter()
            .for_each(|why| store_dropped(what, why).increment(0));
    }
    store_dropped("summaries", "room").increment(0);
    store_dropped("entries", "flood").increment(0);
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

pub fn node_transactions(node: &str, result: &'static str) -> Counter {
    counter!("pnet_node_transactions_total", "node" => node.to_owned(), "result" => result)
}

pub fn controller_silent(node: &str, controller: &str) -> Gauge {
    gauge!("pnet_controller_silent", "node" => node.to_owned(), "controller" => controller.to_owned())
}

pub fn queue_limit() -> Gauge {
    gauge!("pnet_queue_limit")
}

pub fn queue_depth(port: PortNumber) -> Gauge {
    gauge!("pnet_queue_depth", "port" => port.to_string())
}

pub fn bus_load(port: PortNumber) -> Gauge {
    gauge!("pnet_bus_load_ratio", "port" => port.to_string())
}

pub fn token_round(port: PortNumber) -> Gauge {
    gauge!("pnet_bus_token_round_seconds", "port" => port.to_string())
}

pub fn longest_token_round(port: PortNumber) -> Gauge {
    gauge!("pnet_bus_token_round_max_seconds", "port" => port.to_string())
}

pub fn dropped(port: PortNumber, reason: &'static str) -> Counter {
    counter!("pnet_dropped_total", "port" => port.to_string(), "reason" => reason)
}

pub fn capture_dropped(reason: &'static str) -> Counter {
    counter!("pnet_capture_dropped_total", "reason" => reason)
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

pub fn writes_by_name(table: String, outcome: &'static str) -> Counter {
    let service = table.trim_matches(['[', ']']).to_owned();
    counter!("pnet_named_writes_total", "service" => service, "outcome" => outcome)
}

pub struct StoreMeters {
    pub up: Gauge,
    pub bytes: Gauge,
    pub max_bytes: Gauge,
    pub detail_reach: Gauge,
    pub summary_reach: Gauge,
    pub written: Counter,
    pub has_damaged_file: Gauge,
    pub time_is_certain: Gauge,
}

pub fn store() -> StoreMeters {
    StoreMeters {
        up: gauge!("pnet_store_up"),
        bytes: gauge!("pnet_store_size_bytes"),
        max_bytes: gauge!("pnet_store_max_size_bytes"),
        detail_reach: gauge!("pnet_store_reach_seconds", "of" => "detail"),
        summary_reach: gauge!("pnet_store_reach_seconds", "of" => "summaries"),
        written: counter!("pnet_store_written_bytes_total"),
        has_damaged_file: gauge!("pnet_store_damaged"),
        time_is_certain: gauge!("pnet_store_time_is_certain"),
    }
}

pub fn store_dropped(what: &'static str, reason: &'static str) -> Counter {
    counter!("pnet_store_dropped_total", "what" => what, "reason" => reason)
}

pub fn api_requests(status: u16) -> Counter {
    counter!("pnet_api_requests_total", "status" => status.to_string())
}

pub fn api_event_streams() -> Gauge {
    gauge!("pnet_api_event_streams")
}

pub struct MqttMeters {
    pub connected: Gauge,
    pub connections: Counter,
    pub published: Counter,
    pub buffered: Gauge,
    pub buffer_full: Counter,
    pub not_stored: Counter,
    pub refused: Counter,
}

pub fn mqtt() -> MqttMeters {
    MqttMeters {
        connected: gauge!("pnet_mqtt_connected"),
        connections: counter!("pnet_mqtt_connections_total"),
        published: counter!("pnet_mqtt_published_total"),
        buffered: gauge!("pnet_mqtt_buffer_depth"),
        buffer_full: counter!("pnet_mqtt_dropped_total", "reason" => "buffer_full"),
        not_stored: counter!("pnet_mqtt_dropped_total", "reason" => "not_stored"),
        refused: counter!("pnet_mqtt_dropped_total", "reason" => "refused"),
    }
}
