//! How a simulated module's values move by themselves.

use std::f64::consts::TAU;
use std::time::Duration;

/// A register's value as a function of time. Every time here is in seconds.
#[derive(Clone, Copy, Debug)]
pub enum Motion {
    /// A real that follows a sine, and starts at its mean.
    Wave { mean: f64, swing: f64, period: f64 },
    /// A long integer that counts up from 0, and wraps.
    Count { per_second: f64 },
    /// A FlagReg whose output and input are on for the first `on` of every `period`.
    Cycle { on: f64, period: f64 },
}

impl Motion {
    /// The register's bytes, `now` after the module was switched on.
    pub fn bytes_at(self, now: Duration) -> Vec<u8> {
        let seconds = now.as_secs_f64();
        match self {
            Self::Wave { mean, swing, period } => {
                let value = mean + swing * (TAU * seconds / period).sin();
                (value as f32).to_be_bytes().into()
            }
            Self::Count { per_second } => {
                ((seconds * per_second) as u64 as u32).to_be_bytes().into()
            }
            Self::Cycle { on, period } => vec![if seconds % period < on { 0xC0 } else { 0 }],
        }
    }
}
