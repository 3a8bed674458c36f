//! The limits of an alarm. See "Alarms" in `docs/variables.md`.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The limit that a value is beyond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Alarm {
    Low,
    High,
}

/// A variable's `alarm_low`, `alarm_high` and `alarm_delay`.
#[derive(Clone, Debug, PartialEq)]
pub struct AlarmLimits {
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub delay: Duration,
}

impl Alarm {
    pub const SIDES: [Self; 2] = [Self::Low, Self::High];

    pub fn name(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::High => "high",
        }
    }

    /// How far a number is beyond this side's limit. It is negative on the normal side.
    pub(super) fn excess(self, number: f64, limit: f64) -> f64 {
        match self {
            Self::Low => limit - number,
            Self::High => number - limit,
        }
    }
}
