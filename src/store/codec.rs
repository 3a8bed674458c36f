//! The bytes of the history, in format version 1.
//!
//! A blob is records, and then their CRC-32 (ISO-HDLC, low byte first). A record is:
//!
//! | part | holds |
//! |---|---|
//! | series | only in the table `recent`: its id |
//! | position | how much its step differs from the last step, times 2, plus 1 if a heading follows |
//! | heading | if it differs from the last: the value's kind, the role, `earlier_error` as 0 or 1, the reason and the alarm |
//! | time | how much its step differs from the last step |
//! | value | nothing, or a text, or how much its bits differ from those of the last number |
//!
//! Numbers are LEB128, and differences zigzag. A text is its length and its UTF-8. Before a blob's
//! first record all is 0, and that record's steps count as 0.

use std::sync::Arc;

use crc::{CRC_32_ISO_HDLC, Crc};

use super::clock::Millis;
use super::error::{Result, StoreError};
use super::state::{State, Value};

pub(super) static CHECKSUM: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

/// The id of a row of `series`.
pub type SeriesId = i64;

/// A variable's state from some moment on.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub series: SeriesId,
    /// A change's place among all changes. Other records have that of a neighbour.
    pub position: i64,
    pub at: Millis,
    pub role: Role,
    pub state: State,
}

/// Why there is a record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Change = 0,
    /// It repeats the value with which the segment before has ended, so that each stands alone.
    Carried = 1,
    /// The history has a gap from here on.
    Gap = 2,
}

/// What seldom differs from one record to the next.
#[derive(Clone, Debug, PartialEq)]
struct Heading {
    kind: u64,
    role: Role,
    earlier_error: bool,
    reason: Option<Arc<str>>,
    alarm: Option<Arc<str>>,
}

/// A number that tends to grow in equal steps.
#[derive(Debug, Default)]
struct Trend {
    last: Option<i64>,
    step: i64,
}

/// What the next record is told apart from.
#[derive(Debug, Default)]
struct Context {
    position: Trend,
    at: Trend,
    bits: i64,
    heading: Option<Heading>,
}

/// Makes one blob.
#[derive(Debug, Default)]
pub struct Encoder {
    bytes: Vec<u8>,
    context: Context,
}

impl Record {
    /// The good number that it has had until `end`. A change counts however short that was.
    pub fn number_until(&self, end: Millis) -> Option<f64> {
        (self.role == Role::Change || self.at < end).then(|| self.state.number())?
    }
}

impl Trend {
    fn expected(&self) -> i64 {
        self.last.unwrap_or(0).wrapping_add(self.step)
    }

    fn advance(&mut self, to: i64) {
        self.step = self.last.replace(to).map_or(0, |last| to.wrapping_sub(last));
    }

    fn encode(&mut self, number: i64) -> u64 {
        let surprise = number.wrapping_sub(self.expected());
        self.advance(number);
        zigzag(surprise)
    }

    fn decode(&mut self, surprise: u64) -> i64 {
        let number = self.expected().wrapping_add(unzigzag(surprise));
        self.advance(number);
        number
    }
}

fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

const NO_VALUE: u64 = 0;
const TEXT: u64 = 6;

/// A value's kind, and its bits if it is a number.
fn kind_and_bits(value: Option<&Value>) -> (u64, Option<i64>) {
    match value {
        None => (NO_VALUE, None),
        Some(&Value::Boolean(truth)) => (1, Some(truth.into())),
        Some(&Value::Signed(number)) => (2, Some(number)),
        Some(&Value::Unsigned(number)) => (3, Some(number as i64)),
        Some(&Value::Real(number)) => (4, Some(number.to_bits().into())),
        Some(&Value::LongReal(number)) => (5, Some(number.to_bits() as i64)),
        Some(Value::Text(_)) => (TEXT, None),
    }
}

fn number_of(kind: u64, bits: i64) -> Option<Value> {
    Some(match kind {
        1 => Value::Boolean(bits != 0),
        2 => Value::Signed(bits),
        3 => Value::Unsigned(bits as u64),
        4 => Value::Real(f32::from_bits(bits as u32)),
        5 => Value::LongReal(f64::from_bits(bits as u64)),
        _ => return None,
    })
}

impl Encoder {
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// For a blob with several series.
    pub fn push_with_series(&mut self, record: &Record) {
        self.number(record.series as u64);
        self.push(record);
    }

    pub fn push(&mut self, Record { position, at, role, state, .. }: &Record) {
        let (kind, bits) = kind_and_bits(state.value.as_ref());
        let State { reason, alarm, earlier_error, .. } = state.clone();
        let heading = Heading { kind, role: *role, earlier_error, reason, alarm };
        let is_new = self.context.heading.as_ref() != Some(&heading);
        let position = self.context.position.encode(*position);
        self.number(position << 1 | u64::from(is_new));
        if is_new {
            [kind, *role as u64, earlier_error.into()].into_iter().for_each(|it| self.number(it));
            self.text(heading.reason.as_deref().unwrap_or_default());
            self.text(heading.alarm.as_deref().unwrap_or_default());
            self.context.heading = Some(heading);
        }
        let at = self.context.at.encode(*at);
        self.number(at);
        if let Some(bits) = bits {
            self.number(zigzag(bits.wrapping_sub(self.context.bits)));
            self.context.bits = bits;
        } else if let Some(Value::Text(text)) = &state.value {
            self.text(text);
        }
    }

    /// Gives the blob, and begins the next.
    pub fn finish(&mut self) -> Vec<u8> {
        let mut bytes = std::mem::take(self).bytes;
        bytes.extend(CHECKSUM.checksum(&bytes).to_le_bytes());
        bytes
    }

    fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }

    fn text(&mut self, text: &str) {
        self.number(text.len() as u64);
        self.bytes.extend(text.as_bytes());
    }
}

/// Gives each record of a blob to `visit`. `series` is `None` for a blob with several.
pub fn decode(blob: &[u8], series: Option<SeriesId>, visit: &mut impl FnMut(Record)) -> Result<()> {
    let damaged = || StoreError::Damaged("some readings do not fit their checksum".into());
    let (bytes, checksum) = blob.split_last_chunk().ok_or_else(damaged)?;
    if CHECKSUM.checksum(bytes) != u32::from_le_bytes(*checksum) {
        return Err(damaged());
    }
    let mut decoder = Decoder { bytes, context: Context::default() };
    while !decoder.bytes.is_empty() {
        visit(decoder.record(series).ok_or_else(damaged)?);
    }
    Ok(())
}

struct Decoder<'a> {
    bytes: &'a [u8],
    context: Context,
}

impl Decoder<'_> {
    fn record(&mut self, series: Option<SeriesId>) -> Option<Record> {
        let series = series.or_else(|| Some(self.number()? as SeriesId))?;
        let lead = self.number()?;
        let position = self.context.position.decode(lead >> 1);
        if lead & 1 == 1 {
            self.context.heading = Some(self.heading()?);
        }
        let Heading { kind, role, earlier_error, reason, alarm } = self.context.heading.clone()?;
        let surprise = self.number()?;
        let at = self.context.at.decode(surprise);
        let value = match kind {
            NO_VALUE => None,
            TEXT => Some(Value::Text(self.text()?)),
            _ => {
                self.context.bits = self.context.bits.wrapping_add(unzigzag(self.number()?));
                Some(number_of(kind, self.context.bits)?)
            }
        };
        let state = State { value, reason, alarm, earlier_error };
        Some(Record { series, position, at, role, state })
    }

    fn heading(&mut self) -> Option<Heading> {
        Some(Heading {
            kind: self.number()?,
            role: *[Role::Change, Role::Carried, Role::Gap].get(self.number()? as usize)?,
            earlier_error: self.number()? == 1,
            reason: Some(self.text()?).filter(|text| !text.is_empty()),
            alarm: Some(self.text()?).filter(|text| !text.is_empty()),
        })
    }

    fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.bytes.split_off_first()?;
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    fn text(&mut self) -> Option<Arc<str>> {
        let length = self.number()?.try_into().ok()?;
        Some(std::str::from_utf8(self.bytes.split_off(..length)?).ok()?.into())
    }
}
