//! A variable's value: from a node's bytes to what people see, and back.
//!
//! In between it is [`Data`]. Scale and bias are applied only on the side of the people.

use pnet_proto::wire::{Instruction, ValueError};
use serde_json::Value as Json;

use super::{Place, Variable};
use crate::base::value::{
    self, Data, DataType, FIRST_INEXACT, Number, ParseError, Value, bits_of, type_name,
};

/// Why a value is not written to a variable.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ValueRefusal {
    #[error("it is not writable; see its `writable`, or its register's memory type")]
    NotWritable,
    #[error("the value does not suit the type {}: {error}", type_name(*kind))]
    Parse { kind: DataType, error: ParseError },
    #[error("the value must be {0}")]
    WrongType(&'static str),
    #[error("the value does not suit the length {0}")]
    Length(u16),
    #[error("the value is outside {range}; change it, or the variable's `min` and `max`")]
    OutsideLimits { range: String },
    #[error("the value does not fit the type {} in the node", type_name(*.0))]
    DoesNotFit(DataType),
}

/// What is sent to give a variable a value.
#[derive(Debug, PartialEq)]
pub struct Store {
    pub instruction: Instruction,
    pub bytes: Vec<u8>,
}

/// Drops the digits that are only noise, such as those in which 213 × 0.1 differs from 21.3.
///
/// The noise of a sum has the size of its `greatest` term: in 278.15 − 273.15 that is not 5.
fn tidy(number: f64, greatest: f64) -> f64 {
    round(number, greatest, f64::DIGITS)
}

/// Rounds where `number` or else `greatest`, whichever is larger, has so many `significant` digits.
fn round(number: f64, greatest: f64, significant: u32) -> f64 {
    let decimals = f64::from(significant - 1);
    let magnitude = |number: f64| number.abs().log10().floor();
    let lost = (magnitude(greatest) - magnitude(number)).max(0.0);
    if lost > decimals {
        return 0.0;
    }
    let digits = decimals - lost;
    match digits - magnitude(number) {
        // These powers of ten are exact, so the quotient is what its digits would be read as.
        places @ 0.0..=22.0 => {
            let factor = 10_u128.pow(places as u32) as f64;
            (number * factor).round() / factor
        }
        _ => format!("{number:.*e}", digits as usize).parse().unwrap_or(number),
    }
}

impl Variable {
    /// The value in the bytes that its node has given.
    pub fn decode(&self, bytes: &[u8]) -> Result<Data, ValueError> {
        let Place { kind, fills_registers, .. } = self.place;
        // A module may cut a string short, and asked by type it may give more bytes than are wanted.
        let may_be_short = kind == DataType::String && !fills_registers;
        let may_be_long = kind.size().is_none();
        let (needed, found) = (self.place.size().unwrap_or(bytes.len()), bytes.len());
        if found < needed && !may_be_short || found > needed && !may_be_long {
            return Err(ValueError::Size { needed, found });
        }
        let mut data = self.packing().unpack(bytes);
        if kind != DataType::String {
            data.truncate(self.place.unpadded_size().unwrap_or(found));
        }
        if let Value::String(characters) = Value::parse(kind, &data)? {
            let length = usize::from(kind == DataType::String) + characters.len();
            data.truncate(length);
        }
        if self.kind() == DataType::Boolean {
            data = Data::from_slice(&[(bits_of(&data) >> self.bit.unwrap_or(0) & 1) as u8]);
        }
        Ok(data)
    }

    /// Whether those bytes say that the device has no value: by NaN, or by one of `no_value`.
    pub fn says_no_value(&self, bytes: &[u8]) -> bool {
        let bytes = self.packing().reorder(bytes);
        let is_it = |none: &Data| match self.place.kind.size() {
            Some(_) => bytes.ends_with(none),
            None => bytes.chunks(none.len()).all(|register| none.starts_with(register)),
        };
        match Value::parse(self.place.kind, &bytes) {
            Ok(Value::Real(real)) if real.is_nan() => true,
            Ok(Value::LongReal(real)) if real.is_nan() => true,
            _ => self.no_value.iter().any(is_it),
        }
    }

    /// What [`no_value`](Self::no_value) has for a number in a file: its value or its bits, or for
    /// a real possibly both. Characters and bytes take what each of their registers holds. Empty if
    /// the number fits nothing.
    pub fn patterns_of(&self, number: Number) -> Vec<Data> {
        let kind = self.place.kind;
        let bits = |size: u8| {
            let Number::Whole(whole) = number else { return None };
            let count = 1_i128 << (8 * size);
            let bytes = whole.to_be_bytes();
            (-count / 2..count)
                .contains(&whole)
                .then(|| bytes[bytes.len() - usize::from(size)..].into())
        };
        let size = kind.size().unwrap_or(2);
        if !kind.is_real() {
            let register = || bits(2).filter(|_| self.packing().is_in_low_byte());
            return bits(size).or_else(register).into_iter().collect();
        }
        let by_value = value::from_text(kind, &number.to_string()).ok().map(Data::from);
        // Only bits that reach the exponent are meant as such: 0x7F7FFFFF, but not 9999.
        let by_bits = bits(size).filter(|bits: &Data| bits[0] != 0 && number > Number::Whole(0));
        by_value.into_iter().chain(by_bits).collect()
    }

    fn raw<'a>(&self, data: &'a [u8]) -> Value<'a> {
        Value::parse(self.kind(), data).unwrap_or(Value::Bytes(data))
    }

    /// The value as a number in its unit. A boolean is 0 or 1, and a string or bytes have none.
    pub fn exact_number(&self, data: &[u8]) -> Option<Number> {
        let raw = self.raw(data).number()?;
        Some(if self.is_scaled() { Number::Real(self.in_unit(raw.to_f64())) } else { raw })
    }

    /// The number that a raw one stands for.
    fn in_unit(&self, raw: f64) -> f64 {
        let number = raw * self.scale + self.bias;
        // A real holds 100 °F as 37.77778 °C. That must read as 100, or it would pass a limit of 100.
        if self.kind() == DataType::Real {
            let short = round(number, self.bias, f32::DIGITS);
            if ((short - self.bias) / self.scale) as f32 == raw as f32 {
                return short;
            }
        }
        tidy(number, self.bias)
    }

    /// The same, to calculate with. A whole number from 2^53 on loses its last digits.
    pub fn number(&self, data: &[u8]) -> Option<f64> {
        self.exact_number(data).map(Number::to_f64)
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
        let whole = bits_of(data);
        let set = (0..64).rev().filter(|bit| whole >> bit & 1 != 0);
        Some(set.map(|bit| names.get(&bit).cloned().unwrap_or(format!("bit {bit}"))).collect())
    }

    /// The raw value for what somebody has typed, in the variable's unit.
    pub fn parse_text(&self, text: &str) -> Result<Data, ValueRefusal> {
        let kind = if self.is_scaled() { DataType::LongReal } else { self.kind() };
        let bytes = value::from_text(kind, text)
            .map_err(|error| ValueRefusal::Parse { kind: self.kind(), error })?;
        match Value::parse(kind, &bytes) {
            Ok(Value::LongReal(number)) if self.is_scaled() => self.unscale(number),
            _ => Ok(bytes.into()),
        }
    }

    /// The raw value for what a program has sent, which has the type that a reading's value has.
    pub fn parse_json(&self, value: &Json) -> Result<Data, ValueRefusal> {
        let kind = self.kind();
        let has_all_digits = kind.bit_count() == 64 && !self.is_scaled();
        let text = match value {
            _ if kind == DataType::Boolean => {
                value.as_bool().map(|truth| truth.to_string()).ok_or("true or false")
            }
            _ if !kind.is_number() => value.as_str().map(String::from).ok_or("a string"),
            // Many programs cannot put a number of 64 bits into JSON.
            Json::String(digits) if has_all_digits => Ok(digits.clone()),
            Json::Number(whole) if !whole.is_f64() => Ok(whole.to_string()),
            _ => match value.as_f64() {
                Some(number) if has_all_digits && number.abs() >= FIRST_INEXACT => {
                    Err("a whole number that fits 64 bits, with no decimal point and no exponent")
                }
                // Adding 0 turns -0 into 0.
                number => number.map(|number| (number + 0.0).to_string()).ok_or("a number"),
            },
        };
        let data = self.parse_text(&text.map_err(ValueRefusal::WrongType)?)?;
        let is_finite = self.number(&data).is_none_or(f64::is_finite);
        is_finite.then_some(data).ok_or(ValueRefusal::DoesNotFit(self.kind()))
    }

    /// The raw value that comes nearest to a number in the variable's unit.
    fn unscale(&self, number: f64) -> Result<Data, ValueRefusal> {
        if !self.allows(Number::Real(number)) {
            return Err(ValueRefusal::OutsideLimits { range: self.limits_in_words() });
        }
        let kind = self.kind();
        let raw = tidy(tidy(number - self.bias, self.bias) / self.scale, 0.0);
        // Adding 0 turns -0 into 0.
        let digits = if kind.is_real() { raw } else { raw.round() + 0.0 }.to_string();
        let bytes = value::from_text(kind, &digits).ok();
        let bytes = bytes.filter(|_| raw.is_finite() || !number.is_finite());
        bytes.map(Data::from).ok_or(ValueRefusal::DoesNotFit(kind))
    }

    /// Whether a number in its unit lies within its limits.
    fn allows(&self, number: Number) -> bool {
        self.min().is_none_or(|min| number >= min) && self.max().is_none_or(|max| number <= max)
    }

    pub(super) fn is_within_limits(&self, data: &[u8]) -> bool {
        let Some(number) = self.exact_number(data) else { return false };
        // A limit that has been unscaled to a real comes back a little off.
        let is_rounded = self.is_scaled() && self.kind() == DataType::Real;
        let is_near = |limit: Number| {
            let limit = limit.to_f64();
            (number.to_f64() - limit).abs() <= (limit - self.bias).abs() * f64::from(f32::EPSILON)
        };
        self.allows(number) || is_rounded && self.min().into_iter().chain(self.max()).any(is_near)
    }

    pub(super) fn limits_in_words(&self) -> String {
        match (self.min(), self.max()) {
            (Some(min), Some(max)) => format!("{min} to {max}"),
            (Some(min), None) => format!("its limit, at least {min}"),
            (None, Some(max)) => format!("its limit, at most {max}"),
            (None, None) => "its type".into(),
        }
    }

    /// Its bytes as its node has them, with only this bit of the whole number set.
    pub fn bit_mask(&self, bit: u8) -> Data {
        let size = self.place.unpadded_size().unwrap_or(0).min(8);
        self.packing().pack(&(1_u64 << bit).to_be_bytes()[8 - size..], self.size())
    }

    /// How a raw value is written, unless its register is read-only. A bit is set or cleared by
    /// itself, and characters are padded to the room that they have. Limits are the router's to judge.
    pub fn store(&self, data: &[u8]) -> Result<Store, ValueRefusal> {
        if self.writable == Some(false) {
            return Err(ValueRefusal::NotWritable);
        }
        if let Some(bit) = self.bit {
            return Ok(Store::of_bits(&self.bit_mask(bit), data == [1]));
        }
        if let Some((length, room)) = self.place.length.zip(self.place.unpadded_size()) {
            let is_short = self.place.kind == DataType::Bytes && data.len() < room;
            if is_short || data.len() > room {
                return Err(ValueRefusal::Length(length));
            }
        }
        let bytes = self.packing().pack(data, self.place.size().unwrap_or(data.len()));
        Ok(Store { instruction: Instruction::Store, bytes: bytes.into_vec() })
    }

    /// How the bits of its raw value that are 1 in `mask` are switched, and no others.
    pub fn store_bits(&self, mask: &[u8], is_on: bool) -> Result<Store, ValueRefusal> {
        let whole = self.store(mask)?.bytes;
        Ok(match self.bit {
            Some(_) if mask != [1] => Store::of_bits(&vec![0; whole.len()], is_on),
            Some(bit) => Store::of_bits(&self.bit_mask(bit), is_on),
            None => Store::of_bits(&whole, is_on),
        })
    }
}

impl Store {
    fn of_bits(mask: &[u8], is_on: bool) -> Self {
        match is_on {
            true => Self { instruction: Instruction::Or, bytes: mask.into() },
            false => {
                Self { instruction: Instruction::And, bytes: mask.iter().map(|it| !it).collect() }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::value::ByteOrder;
    use crate::base::value::WordOrder::{HighFirst, LowFirst};
    use crate::router::{Marked, NodePath};
    use crate::variables::WriteLimits;

    fn variable(kind: DataType) -> Variable {
        Variable::new("v", NodePath::new(&[1, 57]), Place::new(0x80, kind))
    }

    fn bytes_for(variable: &Variable, text: &str) -> Result<Vec<u8>, ValueRefusal> {
        let bytes = variable.store(&variable.parse_text(text)?)?.bytes;
        variable.check_limits(&bytes).map_err(|range| ValueRefusal::OutsideLimits { range })?;
        Ok(bytes)
    }

    #[test]
    fn a_scaled_value_has_tidy_digits_and_goes_back_rounded_or_not_at_all() {
        let tenths = Variable { scale: 0.1, bias: -40.0, ..variable(DataType::Word) };
        assert_eq!(tenths.to_text(&tenths.decode(&[0x02, 0x65]).unwrap()), "21.3");
        assert_eq!(bytes_for(&tenths, "21.26"), Ok(vec![0x02, 0x65]));
        assert_eq!(bytes_for(&tenths, "-40.04"), Ok(vec![0, 0]));
        for text in ["-40.1", "6513.6", "NaN", "inf", "1e300"] {
            assert_eq!(bytes_for(&tenths, text), Err(ValueRefusal::DoesNotFit(DataType::Word)));
        }
    }

    #[test]
    fn a_bias_that_cancels_most_digits_leaves_no_noise() {
        let limits = Variable {
            limits: WriteLimits::new("2".parse().ok(), "8".parse().ok()),
            ..variable(DataType::Word)
        };
        let kelvin = Variable { scale: 0.01, bias: -273.15, ..limits };
        for raw in 27_515..=28_115_u16 {
            let text = format!("{:?}", f64::from(raw - 27_315) / 100.0);
            assert_eq!(kelvin.to_text(&raw.to_be_bytes()), text);
            assert_eq!(bytes_for(&kelvin, &text), Ok(raw.to_be_bytes().into()));
        }
        assert_eq!(kelvin.number(&27_315_u16.to_be_bytes()), Some(0.0));
    }

    #[test]
    fn a_scaled_real_reads_as_it_was_written_and_its_neighbours_do_not() {
        for (scale, bias) in [(1.8, 32.0), (3.6, 0.0), (-3.6, 0.0), (0.06, 0.0), (14.5038, -1.0)] {
            let scaled = Variable { scale, bias, ..variable(DataType::Real) };
            for number in (-2000..2000).map(|tenths| f64::from(tenths) / 10.0) {
                let data = scaled.parse_text(&number.to_string()).unwrap();
                assert_eq!(scaled.number(&data), Some(number), "× {scale} + {bias}");
                let next = f32::from_bits(bits_of(&data) as u32).next_up();
                let is_told_apart = scaled.number(&next.to_be_bytes()) != Some(number);
                assert!(is_told_apart || number == bias, "{number}, × {scale} + {bias}");
            }
        }
    }

    #[test]
    fn a_long_real_in_json_keeps_its_last_digit() {
        let json = serde_json::from_str("193.22622235779522").unwrap();
        let data = variable(DataType::LongReal).parse_json(&json).unwrap();
        assert_eq!(data[..], 193.226_222_357_795_22_f64.to_be_bytes());
    }

    #[test]
    fn a_number_of_64_bits_keeps_its_digits_in_json_or_is_refused() {
        let counter = variable(DataType::Uint64);
        let parse = |json| counter.parse_json(&serde_json::from_str(json).unwrap());
        for json in ["18446744073709551613", "\"18446744073709551613\""] {
            assert_eq!(counter.to_json(&parse(json).unwrap()), u64::MAX - 2);
        }
        for json in ["9007199254740993.0", "1e19", "18446744073709551616", "-1", "0.5"] {
            assert!(parse(json).is_err(), "{json}");
        }
    }

    #[test]
    fn limits_hold_before_and_after_rounding_and_keep_nan_out() {
        let limited = |kind| Variable {
            scale: 0.3,
            limits: WriteLimits::new("0".parse().ok(), "100.1".parse().ok()),
            ..variable(kind)
        };
        assert!(bytes_for(&limited(DataType::Real), "100.1").is_ok());
        let unscaled = Variable { scale: 1.0, ..limited(DataType::Real) };
        assert!(bytes_for(&unscaled, "100.1").is_ok());
        for (variable, text) in [
            (limited(DataType::Integer), "100.1"),
            (limited(DataType::Integer), "-0.01"),
            (limited(DataType::Real), "NaN"),
            (unscaled.clone(), "NaN"),
            (unscaled, "100.11"),
        ] {
            let result = bytes_for(&variable, text);
            assert!(matches!(result, Err(ValueRefusal::OutsideLimits { .. })), "{text}");
        }
    }

    #[test]
    fn a_bit_is_read_from_its_number_and_written_by_itself_in_either_word_order() {
        for (words, set) in [(HighFirst, [0, 2, 0, 0]), (LowFirst, [0, 0, 0, 2])] {
            let order = ByteOrder { words, swaps_bytes: false };
            let bit = Variable { bit: Some(17), order, ..variable(DataType::LongInteger) };
            let clear = set.map(|byte: u8| !byte);
            assert_eq!([bit.decode(&set).unwrap()[0], bit.decode(&clear).unwrap()[0]], [1, 0]);
            let store =
                |instruction, bytes: [u8; 4]| Ok(Store { instruction, bytes: bytes.into() });
            assert_eq!(bit.store(&[1]), store(Instruction::Or, set));
            assert_eq!(bit.store(&[0]), store(Instruction::And, clear));
        }
    }
}
