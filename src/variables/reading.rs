//! What is known of one variable at one moment. It is the same in every service.

use std::sync::Arc;
use std::time::SystemTime;

use pnet_proto::wire::{Progress, Status, ValueError};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::ToSchema;

use super::loading::Misfit;
use super::{Alarm, Data, Variable};
use crate::router::{Completion, Exception};

/// Why a variable has no value.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("not read yet")]
    NotReadYet,
    #[error("not polled")]
    NotPolled,
    #[error("polling cannot keep up; lengthen `poll`")]
    Stale,
    #[error("no master on its bus has read it lately; lengthen `poll`, if that is as it should be")]
    NotHeard,
    #[error("its node is not read while its controller pauses, since that would feed its watchdog")]
    ControllerPaused,
    #[error("its node's controller is silent, and a read would keep the node's watchdog fed")]
    ControllerSilent,
    #[error("its node is offline")]
    NodeOffline,
    #[error("its port is down")]
    PortDown,
    #[error(
        "the node has the device number {found}, but its type has {expected}; correct its \
         `type` or `route` or, if the type fits, give its [[node]] `device_number = {found}`"
    )]
    WrongDevice { found: u16, expected: u16 },
    /// The status of the read, and the exception if a PLC has given one.
    #[error("{}", .1.map_or(.0.to_string(), |exception| exception.to_string()))]
    Failed(Status, Option<Exception>),
    #[error("the value needs {needed} byte(s), but {found} came")]
    Size { needed: u16, found: u16 },
    #[error(transparent)]
    Misfit(Misfit),
    #[error("the device says that it has no value: NaN, or one of the variable's `no_value`")]
    NoValue,
}

/// Why a reading is bad. The manual's `variables.md` explains each reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    NotReadYet,
    NoResponse,
    NodeOffline,
    PortDown,
    Stale,
    DataError,
    Refused,
    NotPolled,
    WrongDevice,
    ControllerSilent,
    NoValue,
}

/// A value that a node has given.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub data: Data,
    pub time: SystemTime,
    /// The node has said that it had an error earlier.
    pub earlier_error: bool,
}

/// A variable's value, or why it has none.
#[derive(Clone, Debug)]
pub struct Reading {
    pub variable: Arc<Variable>,
    /// `None` while it is good.
    pub fault: Option<Fault>,
    /// The latest value that was good.
    pub last_good: Option<Sample>,
    /// What has come with a data error, while that lasts.
    pub suspect: Option<Arc<Sample>>,
    /// It holds while the reading is bad.
    pub alarm: Option<Alarm>,
}

/// Whether a value can be relied on.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Quality {
    Good,
    Bad,
}

/// A variable's value, or why it has none.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Reading)]
pub struct ReadingJson<'a> {
    /// The variable's name.
    name: &'a str,
    /// A number in `unit`, a boolean or a string. Null while it is bad. Bytes are hexadecimal, and
    /// `inf` and `-inf` are strings. A 64-bit number has all its digits, but 15 once it is scaled.
    value: Json,
    /// The variable's unit, or null.
    unit: Option<&'a str>,
    /// Whether the value can be relied on.
    quality: Quality,
    /// Why it is bad. Null while it is good.
    reason: Option<Reason>,
    /// When its node last gave a value, in RFC 3339. Null if it never has.
    time: Option<String>,
    /// The limit that it is beyond, or null.
    alarm: Option<Alarm>,
    /// While it is bad: the last good value, or null.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Json, required = false)]
    last_value: Option<Json>,
    /// The value that has come with a data error, which may be only an alarm.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Json, required = false)]
    suspect_value: Option<Json>,
    /// While it is bad: the cause, in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
    /// True if the node has had an error earlier.
    #[serde(skip_serializing_if = "Option::is_none")]
    earlier_error: Option<bool>,
    /// If the value is flags: the names of those that are set.
    #[serde(skip_serializing_if = "Option::is_none")]
    flags: Option<Vec<String>>,
}

impl Fault {
    pub fn reason(&self) -> Reason {
        match *self {
            Self::NotReadYet => Reason::NotReadYet,
            Self::NotPolled => Reason::NotPolled,
            Self::Stale | Self::NotHeard | Self::ControllerPaused => Reason::Stale,
            Self::ControllerSilent => Reason::ControllerSilent,
            Self::NoValue => Reason::NoValue,
            Self::WrongDevice { .. } => Reason::WrongDevice,
            Self::NodeOffline => Reason::NodeOffline,
            Self::PortDown | Self::Failed(Status::PORT_NOT_MASTER | Status::OUT_OF_SYNC, _) => {
                Reason::PortDown
            }
            Self::Size { .. } | Self::Misfit(_) => Reason::DataError,
            Self::Failed(status, _) if status.progress() == Some(Progress::DataError) => {
                Reason::DataError
            }
            Self::Failed(Status::NO_RESPONSE, _)
            | Self::Failed(
                Status::TIME_OUT
                | Status::WAIT_TOO_LONG
                | Status::ERROR_DETECT_FAILURE
                | Status::OVERRUN_OR_FRAMING_ERROR,
                None,
            ) => Reason::NoResponse,
            Self::Failed(..) => Reason::Refused,
        }
    }

    /// The fault of a node that has given the device number `found`. 0 says nothing.
    pub fn of_device(found: Option<u16>, expected: Option<u16>) -> Option<Self> {
        let (found, expected) = found.zip(expected)?;
        (found != 0 && found != expected).then_some(Self::WrongDevice { found, expected })
    }

    /// The status and the data of a read, unless it has ended with an error code.
    pub fn check(completion: &Completion) -> Result<(Status, &[u8]), Self> {
        match completion.status() {
            _ if completion.is_withheld => Err(Self::ControllerSilent),
            status if status.is_error() => Err(Self::Failed(status, completion.exception)),
            status => Ok((status, completion.body.info())),
        }
    }
}

impl std::fmt::Display for Reason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl Reading {
    /// That of a variable which has never had a value.
    pub fn missing(variable: Arc<Variable>, fault: Fault) -> Self {
        Self { variable, fault: Some(fault), last_good: None, suspect: None, alarm: None }
    }

    /// What a single read comes to. `result` has the reply's status and data.
    pub fn of_result(
        variable: Arc<Variable>,
        result: Result<(Status, &[u8]), Fault>,
        time: SystemTime,
    ) -> Self {
        let mut reading = Self::missing(variable, Fault::NotReadYet);
        reading.update(result, time);
        reading
    }

    /// Takes the result of a further read.
    pub fn update(&mut self, result: Result<(Status, &[u8]), Fault>, time: SystemTime) {
        let (status, bytes) = match result {
            Ok(reply) => reply,
            Err(fault) => return self.fail(fault),
        };
        let earlier_error = status.had_earlier_error();
        let sample = self.variable.decode(bytes).map(|data| Sample { data, time, earlier_error });
        let is_none = self.variable.says_no_value(bytes);
        match (status.progress(), sample) {
            (Some(Progress::Ok), _) if is_none => self.fail(Fault::NoValue),
            (Some(Progress::Ok), Ok(sample)) => {
                self.fault = None;
                self.suspect = None;
                self.last_good = Some(sample);
            }
            (Some(Progress::Ok), Err(ValueError::Size { needed, found })) => {
                self.fail(Fault::Size { needed: needed as u16, found: found as u16 });
            }
            (progress, sample) => {
                self.fail(Fault::Failed(status, None));
                let is_data_error = progress == Some(Progress::DataError);
                self.suspect = sample.ok().filter(|_| is_data_error && !is_none).map(Arc::new);
            }
        }
    }

    pub(super) fn fail(&mut self, fault: Fault) {
        self.fault = Some(fault);
        self.suspect = None;
        if let Fault::WrongDevice { .. } = fault {
            self.last_good = None;
        }
    }

    /// The raw value, while it is good.
    pub fn value(&self) -> Option<&[u8]> {
        self.last_good.as_ref().filter(|_| self.fault.is_none()).map(|sample| &*sample.data)
    }

    /// The value as a number in its unit, while it is good and has one.
    pub fn number(&self) -> Option<f64> {
        self.variable.number(self.value()?)
    }

    /// The same, with all the digits of a 64-bit number.
    pub fn exact_number(&self) -> Option<crate::base::value::Number> {
        self.variable.exact_number(self.value()?)
    }

    /// The same, or that of a value which has come with a data error.
    pub fn good_or_suspect_number(&self) -> Option<f64> {
        self.number().or_else(|| self.variable.number(&self.suspect.as_ref()?.data))
    }

    /// The last value that its node has given, good or suspect.
    fn given(&self) -> Option<&Sample> {
        self.suspect.as_deref().or(self.last_good.as_ref())
    }

    /// When that was.
    pub fn time(&self) -> Option<SystemTime> {
        self.given().map(|sample| sample.time)
    }

    /// Its fault in words.
    pub fn problem(&self) -> Option<String> {
        let fault = self.fault?;
        let may_be_deaf = self.variable.place.fills_registers
            && matches!(fault, Fault::Stale | Fault::Failed(Status::TIME_OUT, None));
        Some(match may_be_deaf {
            true => format!(
                "{fault}; if the device needs a pause after each reply, set its port's `gap`"
            ),
            false => fault.to_string(),
        })
    }

    /// As `docs/variables.md` describes it.
    pub fn to_json(&self) -> ReadingJson<'_> {
        let variable = &*self.variable;
        let value_of = |sample: &Sample| variable.to_json(&sample.data);
        let last_good = self.last_good.as_ref().map_or(Json::Null, value_of);
        let (quality, value, last_value) = match self.fault {
            None => (Quality::Good, last_good, None),
            Some(_) => (Quality::Bad, Json::Null, Some(last_good)),
        };
        let good = self.last_good.as_ref().filter(|_| self.fault.is_none());
        // The formatter takes no time before 1970.
        let time = self.time().map(|time| time.max(SystemTime::UNIX_EPOCH));
        ReadingJson {
            name: &variable.name,
            value,
            unit: variable.unit.as_deref(),
            quality,
            reason: self.fault.map(|fault| fault.reason()),
            time: time.map(|time| humantime::format_rfc3339_millis(time).to_string()),
            alarm: self.alarm,
            last_value,
            suspect_value: self.suspect.as_deref().map(value_of),
            problem: self.problem(),
            earlier_error: good.is_some_and(|sample| sample.earlier_error).then_some(true),
            flags: good.and_then(|sample| variable.flags(&sample.data)),
        }
    }
}

impl<'a> ReadingJson<'a> {
    /// A record, from the readings of its fields. Its value is an object, and it is bad if any
    /// field is.
    pub fn of_record(name: &'a str, fields: &'a [Reading]) -> Option<Self> {
        let worst = fields.iter().rfind(|field| field.fault.is_some()).or(fields.last())?;
        let values = fields.iter().map(|field| {
            Some((&*field.variable.name, field.variable.to_json(&field.given()?.data)))
        });
        let values: Option<Json> = values.collect();
        let flags = fields.iter().filter_map(|field| {
            let set = field.variable.flags(&field.given()?.data)?.into_iter();
            Some(set.map(|flag| format!("{}.{flag}", field.variable.name)).collect::<Vec<_>>())
        });
        let flags = flags.reduce(|all, more| [all, more].concat());
        let record = Self { name, unit: None, ..worst.to_json() };
        Some(match worst.fault {
            None => Self { value: values.into(), flags, ..record },
            Some(_) => Self { suspect_value: values, flags, ..record },
        })
    }
}

impl Serialize for Reading {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.to_json().serialize(output)
    }
}
