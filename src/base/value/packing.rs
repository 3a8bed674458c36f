//! How a value lies in Modbus registers, whether they are a PLC's or our own server's.

use super::{Data, DataType};

/// Which end of a number lies in the first of its Modbus registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(try_from = "String")]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

/// The order of a value's bytes. The default is P-NET's, and that of the Modbus specification.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ByteOrder {
    pub words: WordOrder,
    /// Each register has its low byte first.
    pub swaps_bytes: bool,
}

/// What stands between a value's [`Data`] and the bytes that a device has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Packing {
    pub kind: DataType,
    pub order: ByteOrder,
    /// A value of one byte is its register's low byte, and any other of odd size is padded with 0.
    /// An int8 has its sign in the high byte, so that the whole register is the same number.
    pub fills_registers: bool,
}

impl TryFrom<String> for WordOrder {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if let Some(order) =
            [Self::HighFirst, Self::LowFirst].into_iter().find(|it| it.name() == text)
        {
            return Ok(order);
        }
        Err(match ByteOrder::lettered(&text) {
            Some(ByteOrder { words, swaps_bytes }) => format!(
                "for {text} write `word_order = \"{}\"` and `swap_bytes = {swaps_bytes}`",
                words.name()
            ),
            None => "write \"high-first\" (ABCD in manuals) or \"low-first\" (CDAB)".into(),
        })
    }
}

impl ByteOrder {
    /// The one that manuals write with these letters, such as `CDAB` or `CD AB`.
    pub fn lettered(text: &str) -> Option<Self> {
        let (words, swaps_bytes) = match &*text.to_ascii_uppercase().replace([' ', '-', '_'], "") {
            "ABCD" => (WordOrder::HighFirst, false),
            "BADC" => (WordOrder::HighFirst, true),
            "CDAB" => (WordOrder::LowFirst, false),
            "DCBA" => (WordOrder::LowFirst, true),
            _ => return None,
        };
        Some(Self { words, swaps_bytes })
    }
}

impl WordOrder {
    /// As files spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::HighFirst => "high-first",
            Self::LowFirst => "low-first",
        }
    }
}

impl Packing {
    /// Whether it is a boolean or an 8-bit value that has a register to itself.
    pub fn is_in_low_byte(self) -> bool {
        self.fills_registers && self.kind.size() == Some(1)
    }

    /// Only a number of several registers has a word order.
    pub fn swaps_words(self) -> bool {
        self.order.words == WordOrder::LowFirst && self.kind.size() > Some(2)
    }

    /// Between P-NET's order and the device's. It is its own reverse.
    pub fn reorder(self, bytes: &[u8]) -> Data {
        let mut bytes = Data::from_slice(bytes);
        self.reorder_in_place(&mut bytes);
        bytes
    }

    fn reorder_in_place(self, bytes: &mut [u8]) {
        let (registers, _) = bytes.as_chunks_mut::<2>();
        if self.swaps_words() {
            registers.reverse();
        }
        if self.order.swaps_bytes {
            registers.iter_mut().for_each(|register| register.reverse());
        }
    }

    /// The `size` bytes that the device has for a value.
    pub fn pack(self, data: &[u8], size: usize) -> Data {
        let mut bytes = Data::from_elem(0, size);
        self.pack_into(data, &mut bytes);
        bytes
    }

    /// The same, into bytes that are all 0.
    pub fn pack_into(self, data: &[u8], bytes: &mut [u8]) {
        let unused = usize::from(self.is_in_low_byte() && data.len() == 1);
        bytes.iter_mut().skip(unused).zip(data).for_each(|(byte, &own)| *byte = own);
        if unused == 1 && self.kind == DataType::Int8 && data[0].cast_signed() < 0 {
            bytes[0] = u8::MAX;
        }
        self.reorder_in_place(bytes);
    }

    /// The reverse, but for any padding at the end.
    pub fn unpack(self, bytes: &[u8]) -> Data {
        let bytes = self.reorder(bytes);
        match (self.is_in_low_byte(), self.kind, &bytes[..]) {
            (true, DataType::Boolean, &[high, low]) => {
                Data::from_slice(&[(high | low != 0).into()])
            }
            (true, _, &[_, low]) => Data::from_slice(&[low]),
            _ => bytes,
        }
    }

    /// Whether a register holds more than its small type can, as 0x0105 does for a byte. It is read
    /// as 5, but a device may well take it for 261.
    pub fn overflows(self, bytes: &[u8]) -> bool {
        let &[high, low] = &self.reorder(bytes)[..] else { return false };
        let register = i16::from_be_bytes([high, low]);
        self.is_in_low_byte()
            && match self.kind {
                DataType::Boolean => !(0..=1).contains(&register),
                DataType::Int8 => i8::try_from(register).is_err(),
                _ => high != 0,
            }
    }
}
