//! A number that keeps all the digits of a 64-bit one, which an `f64` does not.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::parse_number;
use crate::base::slips::number_advice;

/// From here on an `f64` may be another whole number than the one that was written.
pub const FIRST_INEXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// Two are compared by their exact values, whichever kind each is.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    Whole(i128),
    Real(f64),
}

impl Number {
    /// The nearest `f64`.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Whole(number) => number as f64,
            Self::Real(number) => number,
        }
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        // Two that round to the same `f64` can differ only in their whole parts.
        let whole = |number: &Self| match *number {
            Self::Whole(number) => number,
            Self::Real(number) => number as i128,
        };
        Some(self.to_f64().partial_cmp(&other.to_f64())?.then(whole(self).cmp(&whole(other))))
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(number) => number.fmt(f),
            Self::Real(number) => number.fmt(f),
        }
    }
}

impl FromStr for Number {
    type Err = std::num::ParseFloatError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let whole = parse_number(text, i64::MIN.into()..=u64::MAX.into());
        whole.map(Self::Whole).or_else(|_| text.parse().map(Self::Real))
    }
}

impl Serialize for Number {
    /// With a decimal point, unless that would cost digits.
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Whole(number) if self.to_f64().abs() >= FIRST_INEXACT => number.serialize(output),
            _ => self.to_f64().serialize(output),
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    /// It must be finite. It may be in quotes, since TOML has no whole number from 2^63 on.
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let (number, advice) = match toml::Value::deserialize(input)? {
            toml::Value::Integer(number) => (Some(Self::Whole(number.into())), None),
            toml::Value::Float(number) => (Some(Self::Real(number)), None),
            toml::Value::String(text) => (text.trim().parse().ok(), number_advice(&text)),
            _ => (None, None),
        };
        let advice = advice.as_deref().unwrap_or("expected a number such as 0.1");
        number.filter(|number| number.to_f64().is_finite()).ok_or_else(|| Error::custom(advice))
    }
}
