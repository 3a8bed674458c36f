//! Where values lie in a node, and the names of the standard registers: `8.AnalogIn`.

use pnet_proto::wire::SoftwireNumber;
use pnet_proto::wire::ValueType::{self, Boolean, Byte, Bytes, Integer, LongInteger, Real, Word};

use crate::base::value::parse_number;

/// A value in a node.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub swno: SoftwireNumber,
    pub offset: Option<u32>,
    pub kind: ValueType,
    /// Bytes, or a string's characters, where known.
    pub length: Option<usize>,
    /// Empty, unless this is a record with a known layout.
    pub fields: &'static [Field],
}

/// A record's member: its name, its offset and its type.
pub type Field = (&'static str, u32, ValueType);

impl Place {
    pub const fn new(number: u32, kind: ValueType) -> Self {
        Self { swno: SoftwireNumber::new(number), offset: None, kind, length: None, fields: &[] }
    }

    const fn record(number: u32, fields: &'static [Field]) -> Self {
        Self { fields, ..Self::new(number, Bytes) }
    }

    /// The place of one of this record's members.
    pub const fn field(self, &(_, offset, kind): &Field) -> Self {
        let offset = if offset == 0 { None } else { Some(offset) };
        Self { offset, ..Self::new(self.swno.get(), kind) }
    }

    /// The offset of the byte that lies `distance` into the value.
    pub fn offset_at(&self, distance: usize) -> Option<u32> {
        match distance {
            0 => self.offset,
            _ => Some(self.offset.unwrap_or(0).saturating_add(distance as u32)),
        }
    }
}

const SERIAL_NO_FIELD: Field = ("SerialNo", 2, ValueType::String);

pub const NUMBER_OF_SWNO: Place = Place::new(0x0, Integer);
pub const DEVICE_ID: Place = Place::record(
    0x1,
    &[
        ("DeviceNumber", 0, Word),
        ("ProgramVersion", 2, Word),
        ("ManufacturerNo", 4, Word),
        ("Manufacturer", 6, ValueType::String),
    ],
);
pub const PNET_SERIAL_NO: Place = Place::record(0x4, &[("PnetNo", 0, Byte), SERIAL_NO_FIELD]);
pub const SERIAL_NO: Place = PNET_SERIAL_NO.field(&SERIAL_NO_FIELD);
/// The byte between PnetSerialNo's fields. Some nodes probably keep the number of masters there.
pub const SECOND_BYTE: Place = PNET_SERIAL_NO.field(&("", 1, Byte));
pub const WRITE_ENABLE: Place = Place::new(0xD, Boolean);
/// CommonError, and each channel's ChError. The bytes at offsets 1 and 3 are no flags.
pub const ERROR_FLAGS: Place = Place::record(0xF, &[("Past", 0, Byte), ("Present", 2, Byte)]);

const SERVICE: &[(&str, Place)] = &[
    ("NumberOfSWNo", NUMBER_OF_SWNO),
    ("DeviceID", DEVICE_ID),
    ("Reset", Place::new(0x3, Byte)),
    ("PnetSerialNo", PNET_SERIAL_NO),
    ("TimeDate", Place::new(0x6, Bytes)),
    ("FreeRunTimer", Place::new(0x7, Bytes)),
    ("WDTimer", Place::new(0x8, Real)),
    ("ModuleConfig", Place::new(0x9, Bytes)),
    ("WDPreset", Place::new(0xA, Real)),
    ("MailFilter", Place::new(0xB, ValueType::String)),
    ("MailBox", Place::new(0xC, Bytes)),
    ("WriteEnable", WRITE_ENABLE),
    ("ChType", Place::new(0xE, Bytes)),
    ("CommonError", ERROR_FLAGS),
];

/// Those of analogue inputs, of digital I/O, and of every channel.
const CHANNEL: &[(&str, Place)] = &[
    ("AnalogIn", Place::new(0x0, Real)),
    ("HighLevel", Place::new(0x7, Real)),
    ("LowLevel", Place::new(0x8, Real)),
    ("FullScale", Place::new(0xB, Real)),
    ("ZeroPoint", Place::new(0xC, Real)),
    ("FlagReg", Place::new(0x0, Byte)),
    ("IOTimer", Place::new(0x1, Real)),
    ("Counter", Place::new(0x2, LongInteger)),
    ("OutCurrent", Place::new(0x3, Real)),
    ("OperatingTime", Place::new(0x4, Real)),
    ("ChConfig", Place::new(0x9, Bytes)),
    ("ChType", Place::new(0xE, Bytes)),
    ("ChError", ERROR_FLAGS),
];

/// Every register and field of a channel, named without the channel.
fn members(channel: u32) -> impl Iterator<Item = (String, Place)> {
    let registers = if channel == 0 { SERVICE } else { CHANNEL };
    registers.iter().flat_map(move |&(name, place)| {
        let place = Place { swno: SoftwireNumber::new(channel << 4 | place.swno.get()), ..place };
        let fields = place
            .fields
            .iter()
            .map(move |field| (format!("{name}.{}", field.0), place.field(field)));
        std::iter::once((name.to_owned(), place)).chain(fields)
    })
}

/// A name's channel, and what follows it.
fn split(name: &str) -> Option<(u32, &str)> {
    match name.split_once('.')? {
        (channel, rest) if channel.eq_ignore_ascii_case("service") => Some((0, rest)),
        (channel, rest) => Some((parse_number(channel, 0..=0xFFF).ok()?, rest)),
    }
}

/// Looks up `Channel.Register` or `Channel.Register.Field`, in any letter case.
pub fn find(name: &str) -> Option<Place> {
    let (channel, rest) = split(name)?;
    members(channel).find(|(known, _)| known.eq_ignore_ascii_case(rest)).map(|(_, place)| place)
}

/// The standard names that `name` may be a slip for.
pub fn names_near(name: &str) -> impl Iterator<Item = String> {
    let channel = split(name).map(|(channel, _)| channel).filter(|&channel| channel > 0);
    let channel = channel.map_or("CHANNEL".into(), |number| number.to_string());
    let service = members(0).map(|(name, _)| format!("Service.{name}"));
    service.chain(members(1).map(move |(name, _)| format!("{channel}.{name}")))
}

/// The one of `names` that is most like `wrong`, also without its first part, if any is close.
pub fn nearest(wrong: &str, names: impl Iterator<Item = String>) -> Option<String> {
    let wrong = wrong.to_lowercase();
    let likeness =
        |name: &str| strsim::normalized_damerau_levenshtein(&wrong, &name.to_lowercase());
    let rated = names.map(|name| {
        let tail = name.split_once('.').map_or(0.0, |(_, tail)| likeness(tail));
        (likeness(&name).max(tail), name)
    });
    let close = rated.filter(|&(likeness, _)| likeness >= 0.5);
    close.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}
