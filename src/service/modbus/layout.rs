//! A variable's raw value in the server's registers, and the mark that stands for a bad one.

use super::settings::{BadValues, ModbusServerSettings};
use crate::base::value::{ByteOrder, Data, DataType, Packing, Value, bits_of};
use crate::variables::Variable;

fn size_in_registers(variable: &Variable) -> usize {
    2 * variable.registers().map_or(1, |registers| registers.len())
}

pub fn packing(variable: &Variable, settings: &ModbusServerSettings) -> Packing {
    let order = ByteOrder { words: settings.word_order, swaps_bytes: settings.swap_bytes };
    Packing { kind: variable.kind(), order, fills_registers: true }
}

/// The value in the bytes of a variable's registers. `None` if they hold none of its type.
pub fn decode(bytes: &[u8], variable: &Variable, packing: Packing) -> Option<Data> {
    let mut data = packing.unpack(bytes);
    let size = variable.place.unpadded_size()?;
    // An odd length leaves a byte of the last register over, which must hold none of the value.
    let is_too_long = match (variable.kind(), data.get(size)) {
        (DataType::Bytes, Some(&last)) => last != 0,
        (DataType::Text, Some(&last)) => last != b' ' && !data.contains(&0),
        _ => packing.overflows(bytes),
    };
    data.truncate(size);
    (!is_too_long && Value::parse(variable.kind(), &data).is_ok()).then_some(data)
}

/// The bits that hold a variable's value in its register at `index`. The others are always 0.
pub fn own_bits(variable: &Variable, packing: Packing, index: usize) -> u16 {
    let all = match variable.kind() {
        DataType::Boolean => vec![1],
        _ => vec![u8::MAX; variable.place.unpadded_size().unwrap_or(0)],
    };
    let bytes = packing.pack(&all, size_in_registers(variable));
    bits_of(&bytes[2 * index..][..2]) as u16
}

/// What stands for a bad value, before it is packed. A boolean has no room for a mark.
pub fn mark(variable: &Variable) -> Option<Data> {
    Some(match variable.kind() {
        DataType::Boolean => return None,
        DataType::Real => Data::from_slice(&f32::NAN.to_be_bytes()),
        DataType::LongReal => Data::from_slice(&f64::NAN.to_be_bytes()),
        // All ones would be -1 for an int8.
        DataType::Integer | DataType::Int8 => Data::from_slice(&i16::MIN.to_be_bytes()),
        DataType::LongInteger => Data::from_slice(&i32::MIN.to_be_bytes()),
        DataType::Int64 => Data::from_slice(&i64::MIN.to_be_bytes()),
        _ => Data::from_elem(0xFF, size_in_registers(variable)),
    })
}

/// Whether a value that a client writes is a mark, which it may have read a moment ago.
pub fn is_mark(data: &[u8], variable: &Variable) -> bool {
    // The mark of a byte is no value at all, and 255 is a good one.
    let is_same = |mark: Data| variable.kind().size() != Some(1) && mark.starts_with(data);
    mark(variable).is_some_and(is_same) || variable.number(data).is_some_and(f64::is_nan)
}

impl ModbusServerSettings {
    /// The `no_value` by which another gateway knows a variable's mark. NaN needs none.
    pub fn mark_in_a_map(&self, variable: &Variable) -> Option<Data> {
        let kind = variable.kind();
        let mut mark =
            mark(variable).filter(|_| self.bad_values == BadValues::Marked && !kind.is_real())?;
        mark.truncate(kind.size().unwrap_or(2).max(2).into());
        Some(mark)
    }
}
