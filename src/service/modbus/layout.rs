//! How a variable's raw value lies in its registers, and the mark that stands for a bad one.

use pnet_proto::wire::{Value, ValueType};

use super::ModbusServerSettings;
use crate::base::value::{WordOrder, swap_words};
use crate::variables::{Data, Variable};

fn size_in_registers(variable: &Variable) -> usize {
    2 * variable.registers().map_or(1, |registers| registers.len())
}

/// Between P-NET's order of bytes and the one that the clients want. It is its own reverse.
fn reorder(bytes: &mut [u8], variable: &Variable, settings: &ModbusServerSettings) {
    if settings.word_order == WordOrder::LowFirst && variable.kind().size().is_some() {
        swap_words(bytes);
    }
    if settings.swap_bytes {
        bytes.as_chunks_mut::<2>().0.iter_mut().for_each(|register| register.reverse());
    }
}

/// The bytes of a variable's registers, as they go on the wire.
pub fn encode(mut data: Data, variable: &Variable, settings: &ModbusServerSettings) -> Data {
    if variable.kind().size() == Some(1) && data.len() == 1 {
        data.insert(0, 0);
    }
    data.resize(size_in_registers(variable), 0);
    reorder(&mut data, variable, settings);
    data
}

/// The reverse. `None` if the registers hold no value of the variable's type.
pub fn decode(bytes: &[u8], variable: &Variable, settings: &ModbusServerSettings) -> Option<Data> {
    let mut bytes = Data::from_slice(bytes);
    reorder(&mut bytes, variable, settings);
    let data = match (variable.kind(), &bytes[..]) {
        (ValueType::Boolean, [0, value @ (0 | 1)])
        | (ValueType::Byte | ValueType::Char, [0, value]) => std::slice::from_ref(value),
        (ValueType::Boolean | ValueType::Byte | ValueType::Char, _) => return None,
        _ => bytes.get(..variable.size())?,
    };
    Value::parse(variable.kind(), data).is_ok().then(|| Data::from_slice(data))
}

/// What stands for a bad value, before it is [`encode`]d. A boolean has no room for a mark.
pub fn mark(variable: &Variable) -> Option<Data> {
    Some(match variable.kind() {
        ValueType::Boolean => return None,
        ValueType::Real => Data::from_slice(&f32::NAN.to_be_bytes()),
        ValueType::LongReal => Data::from_slice(&f64::NAN.to_be_bytes()),
        ValueType::Integer => Data::from_slice(&i16::MIN.to_be_bytes()),
        ValueType::LongInteger => Data::from_slice(&i32::MIN.to_be_bytes()),
        _ => Data::from_elem(0xFF, size_in_registers(variable)),
    })
}

/// Whether a value that a client writes is a mark, which it may have read a moment ago.
pub fn is_mark(data: &[u8], variable: &Variable) -> bool {
    // The mark of a byte is no value at all, and 255 is a good one.
    let is_same = |mark: Data| variable.kind().size() != Some(1) && mark.starts_with(data);
    mark(variable).is_some_and(is_same) || variable.number(data).is_some_and(f64::is_nan)
}
