//! What the history holds of a variable at one moment.

use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::Value as Json;

use super::clock::{Millis, rfc3339};
use super::dating::Dating;
use crate::base::value::widen;
use crate::variables::{Quality, Reading};

/// The reason with which a gap in the history begins.
pub const NOT_RECORDED: &str = "not_recorded";
/// The reason with which a variable's history ends.
pub const NOT_POLLED: &str = "not_polled";

/// A value in its unit, as a reading's JSON has it, with all its digits.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Boolean(bool),
    Signed(i64),
    Unsigned(u64),
    /// A number whose shortest digits are those of this real.
    Real(f32),
    LongReal(f64),
    Text(Arc<str>),
}

/// A reading without its variable and its time.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    /// Together with a `reason` it is suspect.
    pub value: Option<Value>,
    /// Why it is bad, as programs are told.
    pub reason: Option<Arc<str>>,
    /// `low` or `high`.
    pub alarm: Option<Arc<str>>,
    pub earlier_error: bool,
}

/// A variable's name and unit, as they were.
#[derive(Debug, PartialEq)]
pub struct Label {
    pub name: Arc<str>,
    pub unit: Option<Arc<str>>,
}

/// A reading from the history. In JSON it has the fields of a live one that are kept.
#[derive(Clone, Debug)]
pub struct PastReading {
    pub label: Arc<Label>,
    /// Unix milliseconds.
    pub time: Millis,
    pub time_is_certain: bool,
    pub state: State,
}

/// A reading from the history.
#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = PastReading)]
pub struct PastReadingJson<'a> {
    /// The variable's name.
    name: &'a str,
    /// Null while it was bad.
    value: Json,
    /// The unit that it had then, or null.
    unit: Option<&'a str>,
    /// Whether the value could be relied on.
    quality: Quality,
    /// As in a live reading, or `not_recorded` at the start of a gap. Null while it was good.
    reason: Option<&'a str>,
    /// When it became so, in RFC 3339.
    time: String,
    /// `low`, `high` or null.
    alarm: Option<&'a str>,
    /// The value that came with a data error.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Json, required = false)]
    suspect_value: Option<Json>,
    /// True if the node had had an error earlier.
    #[serde(skip_serializing_if = "Option::is_none")]
    earlier_error: Option<bool>,
    /// False if the gateway's clock was wrong, and was not set before the next boot.
    #[serde(skip_serializing_if = "Option::is_none")]
    time_is_certain: Option<bool>,
}

impl Value {
    pub fn from_json(json: Json) -> Option<Self> {
        let real = |number: f64| match widen(number as f32) == number {
            true => Self::Real(number as f32),
            false => Self::LongReal(number),
        };
        match json {
            Json::Bool(truth) => Some(Self::Boolean(truth)),
            Json::String(text) => Some(Self::Text(text.into())),
            Json::Number(number) => (number.as_i64().map(Self::Signed))
                .or(number.as_u64().map(Self::Unsigned))
                .or_else(|| number.as_f64().map(real)),
            _ => None,
        }
    }

    pub fn to_json(&self) -> Json {
        match *self {
            Self::Boolean(truth) => truth.into(),
            Self::Signed(number) => number.into(),
            Self::Unsigned(number) => number.into(),
            Self::Real(number) => widen(number).into(),
            Self::LongReal(number) => number.into(),
            Self::Text(ref text) => (**text).into(),
        }
    }
}

impl State {
    pub fn of(reading: &Reading) -> Self {
        let good = reading.last_good.as_ref().filter(|_| reading.fault.is_none());
        let sample = good.or(reading.suspect.as_deref());
        Self {
            value: sample.and_then(|it| Value::from_json(reading.variable.to_json(&it.data))),
            reason: reading.fault.map(|fault| fault.reason().to_string().into()),
            alarm: reading.alarm.map(|side| side.name().into()),
            earlier_error: good.is_some_and(|sample| sample.earlier_error),
        }
    }

    pub fn missing(reason: &str) -> Self {
        Self { reason: Some(reason.into()), ..Self::default() }
    }

    /// Whether a reload has taken its variable out of the history.
    pub(super) fn is_the_end(&self) -> bool {
        self.reason.as_deref() == Some(NOT_POLLED)
    }

    pub fn good_value(&self) -> Option<&Value> {
        self.value.as_ref().filter(|_| self.reason.is_none())
    }

    pub fn suspect_value(&self) -> Option<&Value> {
        self.value.as_ref().filter(|_| self.reason.is_some())
    }

    /// The good value as a number. A boolean is 0 or 1.
    pub fn number(&self) -> Option<f64> {
        Some(match *self.good_value()? {
            Value::Boolean(truth) => u8::from(truth).into(),
            Value::Signed(number) => number as f64,
            Value::Unsigned(number) => number as f64,
            Value::Real(number) => widen(number),
            Value::LongReal(number) => number,
            Value::Text(_) => return None,
        })
    }
}

impl PastReading {
    /// `at` is by the clock of the run that has this `dating`.
    pub(super) fn new(label: Arc<Label>, at: Millis, dating: Dating, state: State) -> Self {
        let time = at.saturating_add(dating.shift);
        Self { label, time, time_is_certain: dating.is_certain, state }
    }
}

impl Serialize for PastReading {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let Self { label, state, .. } = self;
        let json = PastReadingJson {
            name: &label.name,
            value: state.good_value().map_or(Json::Null, Value::to_json),
            unit: label.unit.as_deref(),
            quality: if state.reason.is_none() { Quality::Good } else { Quality::Bad },
            reason: state.reason.as_deref(),
            time: rfc3339(self.time),
            alarm: state.alarm.as_deref(),
            suspect_value: state.suspect_value().map(Value::to_json),
            earlier_error: state.earlier_error.then_some(true),
            time_is_certain: (!self.time_is_certain).then_some(false),
        };
        json.serialize(output)
    }
}
