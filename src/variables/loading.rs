//! Which LOADs it takes to read a value that may be long, or a record.

use pnet_proto::wire::MAX_DATA;

use super::place::Place;
use super::variable::Variable;
use crate::base::value::{DataType, LoadBy};

/// Why something cannot be read without being told its size.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Obstacle {
    #[error("reading this record has an effect, and its type does not fit it in one transfer")]
    RecordWithEffect,
    #[error("the size of these bytes is not known")]
    UnknownSize,
    #[error("reading this string has an effect")]
    StringWithEffect,
}

impl Obstacle {
    /// A read with an effect needs its size, since that cannot be asked for first, nor its fields
    /// be read one by one.
    pub fn of(variable: &Variable, fields: &[Variable], load_by: LoadBy) -> Option<Self> {
        let (has_effect, is_record) = (variable.read_has_effect, !fields.is_empty());
        match (variable.place.kind, variable.place.length) {
            _ if is_record && has_effect && whole_record(variable, fields).is_none() => {
                Some(Self::RecordWithEffect)
            }
            (DataType::Bytes | DataType::Text, None) if !is_record && load_by == LoadBy::Length => {
                Some(Self::UnknownSize)
            }
            (DataType::String, None) if has_effect => Some(Self::StringWithEffect),
            _ => None,
        }
    }
}

/// The place of all of a record, if its size is known and fits in one transfer.
pub fn whole_record(record: &Variable, fields: &[Variable]) -> Option<Place> {
    let end_of = |field: &Variable| Some(start_of(field) + field.place.size()?);
    let end = fields.iter().try_fold(0, |end, field| Some(end_of(field)?.max(end)));
    let size = record.place.size().or(end).filter(|&size| size <= MAX_DATA)?;
    Some(Place { length: Some(size as u16), ..record.place })
}

/// Where a field starts in its record.
pub fn start_of(field: &Variable) -> usize {
    field.place.offset.unwrap_or(0) as usize
}

/// A field's part of its record's bytes.
pub fn bytes_of<'a>(field: &Variable, record: &'a [u8]) -> &'a [u8] {
    let rest = record.get(start_of(field)..).unwrap_or_default();
    field.place.size().and_then(|size| rest.get(..size)).unwrap_or(rest)
}

/// A node has given what does not fit the value.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Misfit {
    #[error("the string has {characters} characters, but room for only {room}")]
    TooLong { characters: u16, room: u16 },
    #[error("{found} byte(s) came where {wanted} were wanted")]
    Piece { found: u16, wanted: u16 },
}

/// A value that is being read, in as many LOADs as that takes.
#[derive(Debug)]
pub struct Loading {
    place: Place,
    load_by: LoadBy,
    stage: Stage,
    /// What has come so far.
    pub data: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    /// One LOAD of up to so many bytes. Of a string, it tells how long that is.
    First(usize),
    /// LOADs until there are so many bytes.
    Pieces(usize),
    Done,
}

impl Loading {
    pub fn new(place: Place, load_by: LoadBy) -> Self {
        let stage = match (place.kind, place.size()) {
            // Its length byte may not be the first.
            (DataType::String, Some(size)) if place.fills_registers => Stage::Pieces(size),
            (DataType::String, size) => Stage::First(size.unwrap_or(1)),
            (DataType::Bytes | DataType::Text, Some(size)) => Stage::Pieces(size),
            (_, size) => Stage::First(size.unwrap_or(MAX_DATA)),
        };
        Self { place, load_by, stage, data: Vec::new() }
    }

    fn missing(&self) -> Option<usize> {
        let missing = match self.stage {
            Stage::First(size) => size,
            Stage::Pieces(size) => size.saturating_sub(self.data.len()),
            Stage::Done => 0,
        };
        (missing > 0).then_some(missing.min(MAX_DATA))
    }

    /// The offset and the data byte of the next LOAD. `None` once the value is whole.
    pub fn next_load(&self) -> Option<(Option<u32>, u8)> {
        let wanted = self.place.wanted(self.load_by, self.missing()? as u8);
        Some((self.place.offset_at(self.data.len()), wanted))
    }

    /// Takes what that LOAD has brought.
    pub fn take(&mut self, piece: &[u8]) -> Result<(), Misfit> {
        if let Stage::Pieces(size) = self.stage {
            let wanted = self.missing().unwrap_or(0);
            // Asked by type, the node decides how much it gives.
            if piece.is_empty() || (self.load_by == LoadBy::Length && piece.len() != wanted) {
                return Err(Misfit::Piece { found: piece.len() as u16, wanted: wanted as u16 });
            }
            self.data.extend(piece);
            self.data.truncate(size);
            return Ok(());
        }
        let is_string = self.place.kind == DataType::String;
        let characters = piece.first().copied().map_or(0, u16::from);
        match self.place.length {
            Some(room) if is_string && characters > room => {
                return Err(Misfit::TooLong { characters, room });
            }
            _ if is_string && usize::from(characters) >= piece.len() => {
                self.stage = Stage::Pieces(1 + usize::from(characters));
            }
            _ => (self.stage, self.data) = (Stage::Done, piece.to_vec()),
        }
        Ok(())
    }
}
