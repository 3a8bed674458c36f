//! What `/status.json` holds, for the page and for `pnet-gateway status`.
//! That command's `--help` explains the fields.

use std::time::{Duration, Instant};

use pnet_proto::wire::{Request, Status};
use serde::{Deserialize, Serialize};

use crate::engine::Report;
use crate::router::Completion;
use crate::variables::Reading;

/// A gateway at one moment, without its variables.
#[derive(Debug, Serialize, Deserialize)]
pub struct Snapshot {
    pub version: String,
    pub uptime_seconds: u64,
    pub problems: Vec<String>,
    pub store: StoreStatus,
    pub ports: Vec<PortStatus>,
    pub peers: Vec<PeerStatus>,
    pub nodes: Vec<NodeStatus>,
    pub transactions: Vec<Transaction>,
    pub errors: Vec<Transaction>,
}

/// What the store takes and holds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StoreStatus {
    /// Whether it is being written.
    pub up: bool,
    pub bytes: u64,
    pub max_bytes: u64,
    /// How far back it has every change, and how far summaries.
    pub days: f64,
    pub summary_days: f64,
    /// The mean since the start.
    pub written_bytes_per_day: u64,
}

/// One port, with its counts since it was opened.
#[derive(Debug, Serialize, Deserialize)]
pub struct PortStatus {
    pub port: u8,
    pub kind: String,
    pub address: u8,
    pub place: String,
    pub up: bool,
    pub listen_only: bool,
    pub pending: usize,
    pub transactions: u64,
    pub failures: u64,
    pub response_seconds: Option<f64>,
    pub bus: Option<BusStatus>,
    pub history: Vec<Point>,
}

/// What only a P-NET bus has.
#[derive(Debug, Serialize, Deserialize)]
pub struct BusStatus {
    pub baud: u32,
    pub load: Option<f64>,
    pub round_seconds: Option<f64>,
    pub longest_round_seconds: Option<f64>,
    pub missed_turns: u64,
    pub bad_frames: u64,
}

impl BusStatus {
    /// What was measured before its port went down says nothing of the present.
    pub fn while_down(self) -> Self {
        Self { load: None, round_seconds: None, longest_round_seconds: None, ..self }
    }
}

/// One second of a port's past.
#[derive(Debug, Serialize, Deserialize)]
pub struct Point {
    pub age_seconds: f32,
    pub load: Option<f32>,
    pub response_seconds: Option<f32>,
}

/// One peer. Whether it is up may not be known yet.
#[derive(Debug, Serialize, Deserialize)]
pub struct PeerStatus {
    pub port: u8,
    pub address: u8,
    pub endpoint: Option<String>,
    pub up: Option<bool>,
    /// Why it is down, where that is known.
    pub problem: Option<String>,
}

/// One node that has series of its own.
#[derive(Debug, Serialize, Deserialize)]
pub struct NodeStatus {
    pub node: String,
    pub transactions: u64,
    pub failures: u64,
    pub last: Option<Outcome>,
}

/// One polled variable.
#[derive(Debug, Serialize, Deserialize)]
pub struct VariableStatus {
    pub name: String,
    /// Missing while there is no fresh one.
    pub value: Option<String>,
    pub problem: Option<String>,
    pub age_seconds: Option<f64>,
    pub unit: Option<String>,
}

impl VariableStatus {
    pub fn new(reading: Reading) -> Self {
        let variable = &reading.variable;
        let age = reading.last_good.as_ref().and_then(|sample| sample.time.elapsed().ok());
        let text = |data| {
            let number = variable.exact_number(data);
            number.map_or_else(|| variable.to_text(data), |number| number.to_string())
        };
        Self {
            name: variable.name.to_string(),
            value: reading.value().map(text),
            problem: reading.problem(),
            age_seconds: age.map(|age| age.as_secs_f64()),
            unit: variable.unit.as_deref().map(Into::into),
        }
    }
}

/// One of the latest transactions, or `count` errors that are alike.
#[derive(Debug, Serialize, Deserialize)]
pub struct Transaction {
    pub client: String,
    pub node: String,
    pub request: String,
    pub took_seconds: f64,
    pub count: u64,
    #[serde(flatten)]
    pub outcome: Outcome,
}

impl Transaction {
    /// It leaves the data out, since whoever sees the page need not be allowed to read the plant.
    pub fn new(Report { request, completion, took }: &Report, count: u64, now: Instant) -> Self {
        let service = match Request::parse(&request.body) {
            Ok(Request { instruction, absolute, number, .. }) => {
                format!("{instruction} {}{number}", if absolute { "address " } else { "" })
            }
            Err(_) => "unknown request".into(),
        };
        Self {
            client: request.origin.client.to_string(),
            node: request.node.to_string(),
            request: service,
            took_seconds: took.as_secs_f64(),
            count,
            outcome: Outcome::new(completion, now - (request.arrived + *took)),
        }
    }
}

/// How a transaction ended, and how long ago.
#[derive(Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub age_seconds: u64,
    pub result: String,
    pub status: u8,
    pub text: String,
}

impl Outcome {
    pub fn new(completion: &Completion, age: Duration) -> Self {
        Self {
            age_seconds: age.as_secs(),
            result: Ending::of(completion).name().into(),
            status: completion.status().0,
            text: completion.in_words(),
        }
    }
}

/// How a transaction ended, in few enough kinds to count each for every node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Ok,
    Silent,
    Garbled,
    Refused,
    Error,
}

impl Ending {
    pub const ALL: [Self; 5] = [Self::Ok, Self::Silent, Self::Garbled, Self::Refused, Self::Error];

    pub fn of(completion: &Completion) -> Self {
        match completion.status() {
            status if status.is_ok() => Self::Ok,
            _ if completion.is_refusal() => Self::Refused,
            Status::TIME_OUT if completion.exception.is_some() => Self::Error,
            Status::NO_RESPONSE | Status::TIME_OUT => Self::Silent,
            Status::ERROR_DETECT_FAILURE | Status::OVERRUN_OR_FRAMING_ERROR => Self::Garbled,
            _ => Self::Error,
        }
    }

    pub fn name(self) -> &'static str {
        ["ok", "silent", "garbled", "refused", "error"][self as usize]
    }
}
