//! A variable's value: from a node's bytes to what people see, and back.
//!
//! In between it is [`Data`]. Scale and bias are applied only on the side of the people.

use pnet_proto::wire::{Instruction, Value, ValueError, ValueType};
use serde_json::Value as Json;
use smallvec::SmallVec;

use super::Variable;
use crate::base::value::{self, ParseError, swap_words, type_name};

/// A raw value as P-NET lays out [`Variable::kind`]: high byte first, and nothing unused.
pub type Data = SmallVec<[u8; 16]>;

/// Why a value is not written to a variable.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ValueRefusal {
    #[error("it is not writable; see its `writable`, or its register's memory type")]
    NotWritable,
    #[error("the value does not suit the type {}: {error}", type_name(*kind))]
    Parse { kind: ValueType, error: ParseError },
    #[error("the value must be {0}")]
    WrongType(&'static str),
    #[error("the value does not suit the length {0}")]
    Length(u16),
    #[error("the value is outside {range}; change it, or the variable's `min` and `max`")]
    OutsideLimits { range: String },
    #[error("the value does not fit the type {} in the node", type_name(*.0))]
    DoesNotFit(ValueType),
}

/// What is sent to give a variable a value.
#[derive(Debug, PartialEq)]
pub struct Store {
    pub instruction: Instruction,
    pub bytes: Vec<u8>,
}

/// The number in a value, if it has one. A real goes by way of its digits, so that 21.3 does not
/// become 21.299999237060547.
fn number_in(value: Value<'_>) -> Option<f64> {
    Some(match value {
        Value::Boolean(truth) => u8::from(truth).into(),
        Value::Byte(number) | Value::Char(number) => number.into(),
        Value::Word(number) => number.into(),
        Value::Integer(number) => number.into(),
        Value::LongInteger(number) => number.into(),
        Value::Real(number) => number.to_string().parse().unwrap_or(number.into()),
        Value::LongReal(number) => number,
        _ => return None,
    })
}

/// Drops the digits that are only noise, such as those in which 213 × 0.1 differs from 21.3.
///
/// The noise of a sum has the size of its `greatest` term: in 278.15 − 273.15 that is not 5.
fn tidy(number: f64, greatest: f64) -> f64 {
    const DECIMALS: f64 = 14.0;
    let magnitude = |number: f64| number.abs().log10().floor();
    let lost = (magnitude(greatest) - magnitude(number)).max(0.0);
    if lost > DECIMALS {
        return 0.0;
    }
    let decimals = (DECIMALS - lost) as usize;
    format!("{number:.decimals$e}").parse().unwrap_or(number)
}

impl Variable {
    /// The value in the bytes that its node has given.
    pub fn decode(&self, bytes: &[u8]) -> Result<Data, ValueError> {
        let mut data = Data::from_slice(bytes);
        match Value::parse(self.place.kind, bytes)? {
            Value::String(text) => data.truncate(1 + text.len()),
            Value::Bytes(_) if self.place.size().is_some_and(|size| bytes.len() < size) => {
                return Err(ValueError::Size { needed: self.size(), found: bytes.len() });
            }
            Value::Bytes(_) => data.truncate(self.place.size().unwrap_or(bytes.len())),
            _ if self.swaps_words => swap_words(&mut data),
            _ => {}
        }
        if self.kind() == ValueType::Boolean {
            let whole = data.iter().fold(0, |whole, &byte| whole << 8 | u32::from(byte));
            data = Data::from_slice(&[(whole >> self.bit.unwrap_or(0) & 1) as u8]);
        }
        Ok(data)
    }

    fn raw<'a>(&self, data: &'a [u8]) -> Value<'a> {
        Value::parse(self.kind(), data).unwrap_or(Value::Bytes(data))
    }

    /// The value as a number in its unit. A boolean is 0 or 1, and a string or bytes have none.
    pub fn number(&self, data: &[u8]) -> Option<f64> {
        let raw = number_in(self.raw(data))?;
        Some(if self.is_scaled() { tidy(raw * self.scale + self.bias, self.bias) } else { raw })
    }

    /// The value in its unit.
    fn scaled<'a>(&self, data: &'a [u8]) -> Value<'a> {
        let number = self.is_scaled().then(|| self.number(data)).flatten();
        number.map_or(self.raw(data), Value::LongReal)
    }

    pub fn to_json(&self, data: &[u8]) -> Json {
        value::to_json(&self.scaled(data))
    }

    /// The value on one line, with a node's control characters escaped.
    pub fn to_text(&self, data: &[u8]) -> String {
        value::to_text(&self.scaled(data))
    }

    /// The names of the flags that are set, the highest first. `None` unless the value is flags.
    pub fn flags(&self, data: &[u8]) -> Option<Vec<String>> {
        let names = self.bit_names.as_ref()?;
        let whole = data.iter().fold(0, |whole, &byte| whole << 8 | u32::from(byte));
        let set = (0..32).rev().filter(|bit| whole >> bit & 1 != 0);
        Some(set.map(|bit| names.get(&bit).cloned().unwrap_or(format!("bit {bit}"))).collect())
    }

    /// The raw value for what somebody has typed, in the variable's unit.
    pub fn parse_text(&self, text: &str) -> Result<Data, ValueRefusal> {
        let kind = if self.is_scaled() { ValueType::LongReal } else { self.kind() };
        let bytes = value::from_text(kind, text)
            .map_err(|error| ValueRefusal::Parse { kind: self.kind(), error })?;
        match Value::parse(kind, &bytes) {
            Ok(Value::LongReal(number)) if self.is_scaled() => self.unscale(number),
            _ => Ok(bytes.into()),
        }
    }

    /// The raw value for what a program has sent, which has the type that a reading's value has.
    pub fn parse_json(&self, value: &Json) -> Result<Data, ValueRefusal> {
        let is_text = matches!(self.kind(), ValueType::String | ValueType::Char | ValueType::Bytes);
        let text = match self.kind() {
            ValueType::Boolean => {
                value.as_bool().map(|truth| truth.to_string()).ok_or("true or false")
            }
            _ if is_text && !self.is_scaled() => value.as_str().map(String::from).ok_or("a string"),
            // Adding 0 turns -0 into 0.
            _ => value.as_f64().map(|number| (number + 0.0).to_string()).ok_or("a number"),
        };
        let data = self.parse_text(&text.map_err(ValueRefusal::WrongType)?)?;
        let is_finite = self.number(&data).is_none_or(f64::is_finite);
        is_finite.then_some(data).ok_or(ValueRefusal::DoesNotFit(self.kind()))
    }

    /// The raw value that comes nearest to a number in the variable's unit.
    fn unscale(&self, number: f64) -> Result<Data, ValueRefusal> {
        if !self.allows(number, 0.0) {
            return Err(ValueRefusal::OutsideLimits { range: self.limits_in_words() });
        }
        let kind = self.kind();
        let raw = tidy(tidy(number - self.bias, self.bias) / self.scale, 0.0);
        let is_real = matches!(kind, ValueType::Real | ValueType::LongReal);
        // Adding 0 turns -0 into 0.
        let digits = if is_real { raw } else { raw.round() + 0.0 }.to_string();
        let bytes = value::from_text(kind, &digits).ok();
        let bytes = bytes.filter(|_| raw.is_finite() || !number.is_finite());
        bytes.map(Data::from).ok_or(ValueRefusal::DoesNotFit(kind))
    }

    /// Whether a number in its unit lies within its limits, or at most `slack` outside.
    fn allows(&self, number: f64, slack: f64) -> bool {
        self.min.is_none_or(|min| number + slack >= min)
            && self.max.is_none_or(|max| number - slack <= max)
    }

    pub(super) fn is_within_limits(&self, data: &[u8]) -> bool {
        let Some(number) = self.number(data) else { return false };
        // A limit that has been unscaled to a real comes back a little off.
        let is_rounded = self.is_scaled() && self.kind() == ValueType::Real && number.is_finite();
        let error = (number - self.bias).abs() * f64::from(f32::EPSILON);
        self.allows(number, if is_rounded { error } else { 0.0 })
    }

    pub(super) fn limits_in_words(&self) -> String {
        match (self.min, self.max) {
            (Some(min), Some(max)) => format!("{min} to {max}"),
            (Some(min), None) => format!("its limit, at least {min}"),
            (None, max) => format!("its limit, at most {}", max.unwrap_or_default()),
        }
    }

    /// Its bytes as its node has them, with only this bit of the whole number set.
    pub(super) fn bit_mask(&self, bit: u8) -> Vec<u8> {
        let mut mask = (1_u32 << bit).to_be_bytes()[4 - self.size().min(4)..].to_vec();
        if self.swaps_words {
            swap_words(&mut mask);
        }
        mask
    }

    /// How a raw value is written, unless its register is read-only. A bit is set or cleared by
    /// itself, and a string is padded to the room that it has. Its limits are the router's to judge.
    pub fn store(&self, data: &[u8]) -> Result<Store, ValueRefusal> {
        if self.writable == Some(false) {
            return Err(ValueRefusal::NotWritable);
        }
        if let Some(bit) = self.bit {
            let mask = self.bit_mask(bit);
            return Ok(match data {
                [1] => Store { instruction: Instruction::Or, bytes: mask },
                _ => Store {
                    instruction: Instruction::And,
                    bytes: mask.iter().map(|it| !it).collect(),
                },
            });
        }
        let mut bytes = data.to_vec();
        match (self.place.kind, self.place.length) {
            (_, None) => {}
            (ValueType::Bytes, _) if bytes.len() == self.size() => {}
            (ValueType::String, _) if bytes.len() <= self.size() => bytes.resize(self.size(), 0),
            (_, Some(length)) => return Err(ValueRefusal::Length(length)),
        }
        if self.swaps_words {
            swap_words(&mut bytes);
        }
        Ok(Store { instruction: Instruction::Store, bytes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::router::{Marked, NodePath};
    use crate::variables::Place;

    fn variable(kind: ValueType) -> Variable {
        Variable::new("v", NodePath::new(&[1, 57]), Place::new(0x80, kind))
    }

    fn bytes_for(variable: &Variable, text: &str) -> Result<Vec<u8>, ValueRefusal> {
        let bytes = variable.store(&variable.parse_text(text)?)?.bytes;
        variable.check_limits(&bytes).map_err(|range| ValueRefusal::OutsideLimits { range })?;
        Ok(bytes)
    }

    #[test]
    fn a_scaled_value_has_tidy_digits_and_goes_back_rounded_or_not_at_all() {
        let tenths = Variable { scale: 0.1, bias: -40.0, ..variable(ValueType::Word) };
        assert_eq!(tenths.to_text(&tenths.decode(&[0x02, 0x65]).unwrap()), "21.3");
        assert_eq!(bytes_for(&tenths, "21.26"), Ok(vec![0x02, 0x65]));
        assert_eq!(bytes_for(&tenths, "-40.04"), Ok(vec![0, 0]));
        for text in ["-40.1", "6513.6", "NaN", "inf", "1e300"] {
            assert_eq!(bytes_for(&tenths, text), Err(ValueRefusal::DoesNotFit(ValueType::Word)));
        }
    }

    #[test]
    fn a_bias_that_cancels_most_digits_leaves_no_noise() {
        let limits = Variable { min: Some(2.0), max: Some(8.0), ..variable(ValueType::Word) };
        let kelvin = Variable { scale: 0.01, bias: -273.15, ..limits };
        for raw in 27_515..=28_115_u16 {
            let text = format!("{:?}", f64::from(raw - 27_315) / 100.0);
            assert_eq!(kelvin.to_text(&raw.to_be_bytes()), text);
            assert_eq!(bytes_for(&kelvin, &text), Ok(raw.to_be_bytes().into()));
        }
        assert_eq!(kelvin.number(&27_315_u16.to_be_bytes()), Some(0.0));
    }

    #[test]
    fn a_long_real_in_json_keeps_its_last_digit() {
        let json = serde_json::from_str("193.22622235779522").unwrap();
        let data = variable(ValueType::LongReal).parse_json(&json).unwrap();
        assert_eq!(data[..], 193.226_222_357_795_22_f64.to_be_bytes());
    }

    #[test]
    fn limits_hold_before_and_after_rounding_and_keep_nan_out() {
        let limited =
            |kind| Variable { scale: 0.3, min: Some(0.0), max: Some(100.1), ..variable(kind) };
        assert!(bytes_for(&limited(ValueType::Real), "100.1").is_ok());
        let unscaled = Variable { scale: 1.0, ..limited(ValueType::Real) };
        assert!(bytes_for(&unscaled, "100.1").is_ok());
        for (variable, text) in [
            (limited(ValueType::Integer), "100.1"),
            (limited(ValueType::Integer), "-0.01"),
            (limited(ValueType::Real), "NaN"),
            (unscaled.clone(), "NaN"),
            (unscaled, "100.11"),
        ] {
            let result = bytes_for(&variable, text);
            assert!(matches!(result, Err(ValueRefusal::OutsideLimits { .. })), "{text}");
        }
    }

    #[test]
    fn a_bit_is_read_from_its_number_and_written_by_itself_in_either_word_order() {
        for (swaps_words, set) in [(false, [0, 2, 0, 0]), (true, [0, 0, 0, 2])] {
            let bit = Variable { bit: Some(17), swaps_words, ..variable(ValueType::LongInteger) };
            let clear = set.map(|byte: u8| !byte);
            assert_eq!([bit.decode(&set).unwrap()[0], bit.decode(&clear).unwrap()[0]], [1, 0]);
            let store =
                |instruction, bytes: [u8; 4]| Ok(Store { instruction, bytes: bytes.into() });
            assert_eq!(bit.store(&[1]), store(Instruction::Or, set));
            assert_eq!(bit.store(&[0]), store(Instruction::And, clear));
        }
    }
}
