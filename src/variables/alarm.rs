//! Says when a value is beyond its limits. See "Alarms" in `docs/variables.md`.

use std::time::{Duration, Instant};

use serde::Serialize;
use utoipa::ToSchema;

use super::Reading;

/// The limit that a value is beyond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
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

/// Since when a value has been beyond a limit, while the delay runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct AlarmDelay(Option<(Alarm, Instant)>);

impl Alarm {
    pub const SIDES: [Self; 2] = [Self::Low, Self::High];

    pub fn name(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::High => "high",
        }
    }

    /// How far a number is beyond this side's limit. It is negative on the normal side.
    fn excess(self, number: f64, limit: f64) -> f64 {
        match self {
            Self::Low => limit - number,
            Self::High => number - limit,
        }
    }
}

impl AlarmDelay {
    pub fn is_running(self) -> bool {
        self.0.is_some()
    }

    /// Brings a reading's alarm up to date. While it has no number, neither the alarm nor the delay
    /// ends: a sensor that fails now and then must not hide a value that is always too low.
    pub fn judge(&mut self, reading: &mut Reading, now: Instant) {
        let variable = &reading.variable;
        let mut alarm = reading.alarm.filter(|&side| variable.alarm_limit(side).is_some());
        match (&variable.alarm_limits, reading.good_or_suspect_number()) {
            (None, _) => self.0 = None,
            (Some(_), None) => {}
            (Some(limits), Some(number)) => {
                let is_beyond = |side: Alarm, margin: f64| {
                    let limit = variable.alarm_limit(side);
                    limit.is_some_and(|limit| side.excess(number, limit) > -margin)
                };
                // The factor keeps 72.3 from passing for less than 0.3 above 72.
                alarm = alarm.filter(|&side| is_beyond(side, variable.deadband * (1.0 - 1e-9)));
                let beyond = Alarm::SIDES.into_iter().find(|&side| is_beyond(side, 0.0));
                let earlier = self.0.filter(|&(side, _)| Some(side) == beyond);
                self.0 = earlier.or(beyond.filter(|_| beyond != alarm).map(|side| (side, now)));
                if let Some((side, _)) = self.0.take_if(|(_, since)| now >= *since + limits.delay) {
                    alarm = Some(side);
                }
            }
        }
        reading.alarm = alarm;
    }
}
