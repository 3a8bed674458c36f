//! Messages under `set/`, on their way to the one path for writes.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use tokio::task::JoinSet;
use tracing::warn;

use super::connection::Message;
use super::parcel::Parcel;
use super::topic;
use crate::base::clock::PauseWatch;
use crate::base::text::{printable, shortened};
use crate::base::throttle::Throttle;
use crate::plant::{Caller, Code, Command, CurrentPlant, LONGEST_ID, Refusal, Time, WriteResult};

/// Commands that wait for their results. Any more are ignored.
const MOST_WAITING: usize = 4096;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Order {
    id: String,
    time: Time,
    value: Json,
}

#[derive(Serialize)]
struct Answer<'a> {
    id: Json,
    #[serde(flatten)]
    result: &'a WriteResult,
}

pub struct Commands {
    plant: CurrentPlant,
    pauses: Arc<PauseWatch>,
    refusals: Throttle,
    /// Each gives the message with its result.
    pub waiting: JoinSet<Parcel>,
}

fn read(message: &Message) -> Result<Order, Refusal> {
    if message.is_retained {
        return Err(Code::Retained.because("a retained command is never taken; send it without"));
    }
    let wrong = |cause: &dyn std::fmt::Display| {
        Code::BadRequest
            .because(format!("send a JSON object with `id`, `time` and `value`: {cause}"))
    };
    // A derived reader would take a list, too.
    if !message.payload.trim_ascii_start().starts_with(b"{") {
        return Err(wrong(&"this is no object"));
    }
    let order: Order = serde_json::from_slice(&message.payload).map_err(|error| wrong(&error))?;
    match (1..=LONGEST_ID).contains(&order.id.len()) {
        true => Ok(order),
        false => Err(wrong(&format_args!("the id must have 1 to {LONGEST_ID} characters"))),
    }
}

fn answer(levels: &str, id: Json, result: &WriteResult) -> Parcel {
    let payload = serde_json::to_vec(&Answer { id, result }).unwrap_or_default();
    Parcel::result(levels, payload)
}

impl Commands {
    pub fn new(plant: CurrentPlant, pauses: Arc<PauseWatch>) -> Self {
        let refusals = Throttle::new(50, Duration::from_secs(2));
        Self { plant, pauses, refusals, waiting: JoinSet::new() }
    }

    /// `levels` is what follows `set/` in the message's topic.
    pub fn take(&mut self, levels: &str, message: &Message, broker: IpAddr) {
        // An empty message is how a retained one is removed.
        if message.payload.is_empty() {
            return;
        }
        let (arrived, levels) = (self.pauses.earliest_arrival(), levels.to_owned());
        if self.waiting.len() >= MOST_WAITING {
            return self.log(&levels, "too many others wait for their results");
        }
        match self.check_slashes(&levels).and_then(|()| read(message)) {
            Ok(Order { id, time, value }) => {
                let caller = Caller::mqtt(broker, &id);
                let command = Command {
                    name: topic::decode(&levels),
                    value,
                    time: Some(time),
                    revision: None,
                };
                let result =
                    self.plant.get().submit(&caller, Some(id.as_bytes()), &command, arrived);
                self.waiting.spawn(async move { answer(&levels, id.into(), result.wait().await) });
            }
            Err(refusal) => {
                self.log(&levels, &refusal.error);
                let sent: Json = serde_json::from_slice(&message.payload).unwrap_or_default();
                let id = sent.get("id").filter(|id| id.to_string().len() <= 2 * LONGEST_ID);
                let result = answer(&levels, id.cloned().unwrap_or_default(), &refusal.into());
                self.waiting.spawn(std::future::ready(result));
            }
        }
    }

    /// A topic that spells one variable's name must not write another.
    fn check_slashes(&self, levels: &str) -> Result<(), Refusal> {
        let spelt = topic::decode_with_slashes(levels);
        if !levels.contains('/') || self.plant.get().find(&spelt).is_none() {
            return Ok(());
        }
        Err(Code::BadRequest.because(format!(
            "a slash in this topic could be a dot, or part of the name {spelt:?}; write %2F for a slash, or %2E for a dot"
        )))
    }

    fn log(&mut self, levels: &str, cause: &str) {
        if let Some(more) = self.refusals.admit() {
            let line =
                format!("a command for {} is not taken: {cause}", shortened(levels.into(), 200));
            warn!("[mqtt]: {}{more}", printable(&line));
        }
    }
}
