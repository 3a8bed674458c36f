//! Raises and ends the alarm of one reading.

use std::time::Instant;

use super::{Alarm, Reading};

/// Since when a value has been beyond a limit, while the delay runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct AlarmDelay(Option<(Alarm, Instant)>);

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
                // The factor keeps 72.3 from passing for less than 0.3 above 72.
                let margin = variable.deadband * (1.0 - 1e-9);
                alarm = alarm.filter(|&side| {
                    let limit = variable.alarm_limit(side);
                    limit.is_some_and(|limit| side.excess(number, limit) > -margin)
                });
                let beyond = variable.limit_passed_by(number);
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
