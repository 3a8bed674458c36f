//! A write by name, as its caller puts it, and its result.

use std::time::{Duration, SystemTime};

use pnet_proto::wire::Status;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value as Json;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;
use utoipa::ToSchema;

use super::refusal::{Code, Refusal};
use crate::router::{Certainty, Completion};

/// The longest id, in bytes.
pub const LONGEST_ID: usize = 255;

/// A new value for a variable.
#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `name` and `value`")]
pub struct Command {
    /// A variable's name. A register's name is not enough.
    pub name: String,
    /// A number in the variable's unit, a boolean or a string, as in its reading.
    pub value: Json,
    /// When the write was decided on: RFC 3339 with an offset, or Unix seconds. It may be at most
    /// 10 s old, and 2 s ahead.
    #[schema(value_type = Json, required = false)]
    pub time: Option<Time>,
    /// From the variable's definition. If it has another by now, nothing is written.
    pub revision: Option<String>,
}

/// A moment by the caller's clock.
#[derive(Clone, Copy, Debug)]
pub struct Time(pub SystemTime);

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let since_1970 = |seconds| {
            SystemTime::UNIX_EPOCH.checked_add(Duration::try_from_secs_f64(seconds).ok()?)
        };
        let time = match Json::deserialize(input)? {
            Json::Number(seconds) => seconds.as_f64().and_then(since_1970),
            Json::String(text) => OffsetDateTime::parse(&text, &Rfc3339).ok().map(Into::into),
            _ => None,
        };
        time.map(Self).ok_or_else(|| {
            Error::custom("`time` must be a number of Unix seconds, or as \"2026-03-01T12:00:00Z\"")
        })
    }
}

/// How a write has ended.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, ToSchema)]
pub struct WriteResult {
    /// Whether the variable was written.
    pub outcome: Certainty,
    /// The kind of failure. Null if it is done.
    pub code: Option<Code>,
    /// The cause, and the way out. Null if it is done.
    pub error: Option<String>,
    /// `None` if it never got to the router.
    #[serde(skip)]
    pub status: Option<Status>,
}

impl From<Refusal> for WriteResult {
    fn from(Refusal { code, error }: Refusal) -> Self {
        let is_unknown = matches!(code, Code::NotConfirmed | Code::MayBeRepeat);
        let outcome = if is_unknown { Certainty::Unknown } else { Certainty::NotDone };
        Self { outcome, code: Some(code), error: Some(error), status: None }
    }
}

impl From<Completion> for WriteResult {
    fn from(completion: Completion) -> Self {
        let (words, status) = (completion.in_words(), completion.status());
        let refusal = match (completion.certainty(), status) {
            (outcome @ Certainty::Done, _) => {
                return Self { outcome, code: None, error: None, status: Some(status) };
            }
            (Certainty::Unknown, _) => Code::NotConfirmed
                .because(format!("{words}; read the variable to see whether it was written")),
            (_, Status::TOO_BUSY) => Code::Busy.because(words),
            (_, Status::NODE_ADDRESS_ERROR | Status::PORT_NOT_MASTER | Status::OUT_OF_SYNC) => {
                Code::Unreachable.because(words)
            }
            (_, Status::WRITE_PROTECTION) if completion.is_ours() => {
                Code::NotPermitted.because(words)
            }
            _ => Code::NodeRefused.because(words),
        };
        Self { status: Some(status), ..refusal.into() }
    }
}
