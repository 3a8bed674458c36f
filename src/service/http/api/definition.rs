//! What the configuration says of a variable, as far as a person needs it beside the reading.

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::value::{Number, type_name};
use crate::plant::Plant;
use crate::variables::{Alarm, Variable};

/// A variable's keys. One that is left out is null.
#[derive(Serialize, ToSchema)]
pub struct Definition {
    /// The variable's name.
    name: String,
    /// Its node's route.
    node: String,
    /// Its text for people.
    description: Option<String>,
    /// Its type, such as `real`.
    #[serde(rename = "type")]
    kind: &'static str,
    /// The unit of its value, after scaling.
    unit: Option<String>,
    /// Whether it has a `scale` or a `bias`.
    scaled: bool,
    /// Whether it may be written by name.
    writable: bool,
    /// The least that may be written, in `unit`.
    #[schema(value_type = Option<f64>)]
    min: Option<Number>,
    /// The most that may be written, in `unit`.
    #[schema(value_type = Option<f64>)]
    max: Option<Number>,
    /// It has an alarm below this.
    alarm_low: Option<f64>,
    /// It has an alarm above this.
    alarm_high: Option<f64>,
    /// How often it is polled.
    poll_seconds: Option<f64>,
    /// Whether the store keeps its changes.
    history: bool,
    /// By its own mark, its register's, or that of another variable in the same place.
    read_has_effect: bool,
    /// For a write. It is another once a reload has changed the variable or its device.
    revision: Option<String>,
}

impl Definition {
    pub fn of(variable: &Variable, plant: &Plant) -> Self {
        let writable = variable.writable == Some(true);
        Self {
            name: variable.name.to_string(),
            node: variable.route.to_string(),
            description: variable.description.as_deref().map(Into::into),
            kind: type_name(variable.kind()),
            unit: variable.unit.as_deref().map(Into::into),
            scaled: variable.is_scaled(),
            writable,
            min: variable.min(),
            max: variable.max(),
            alarm_low: variable.alarm_limit(Alarm::Low),
            alarm_high: variable.alarm_limit(Alarm::High),
            poll_seconds: variable.poll.map(|poll| poll.as_secs_f64()),
            history: variable.has_history(),
            read_has_effect: plant.read_has_effect(variable),
            revision: writable.then(|| plant.revision(variable)),
        }
    }
}
