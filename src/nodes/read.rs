//! Reads a value or a record from its node, now.

use std::sync::Arc;
use std::time::SystemTime;

use pnet_proto::wire::{Instruction, Status};

use super::Ask;
use crate::router::{Completion, NodePath};
use crate::variables::loading::{Loading, bytes_of, whole_record};
use crate::variables::{Fault, Named, Place, Reading, Reason, Variable};

/// What the LOADs for one place have brought.
pub struct RawValue {
    /// The status that says the most, or why there are no bytes.
    pub status: Result<Status, Fault>,
    pub bytes: Vec<u8>,
    /// How the last of them ended.
    pub last: Completion,
}

/// A plain value or one field of a record, with what its node gave for it.
pub struct ValueRead {
    pub reading: Reading,
    /// As they lie in the node, with no bit picked out and no words swapped.
    pub bytes: Vec<u8>,
    /// How its last LOAD ended.
    pub last: Completion,
}

impl ValueRead {
    /// Its value, even if that came with a data error.
    pub fn given(&self) -> Option<&[u8]> {
        self.reading.value().or(self.reading.suspect.as_ref().map(|sample| &*sample.data))
    }
}

impl RawValue {
    /// `variable`, which has `bytes` of these.
    fn part(&self, variable: &Variable, bytes: &[u8]) -> ValueRead {
        let reply = self.status.map(|status| (status, bytes));
        let reading = Reading::of_result(Arc::new(variable.clone()), reply, SystemTime::now());
        ValueRead { reading, bytes: bytes.into(), last: self.last }
    }
}

/// Loads the bytes at a place, in as many pieces as they need.
pub async fn load<A: Ask>(asker: &mut A, route: &[u8], place: Place) -> Result<RawValue, A::Error> {
    let mut loading = Loading::new(place, asker.load_by());
    let mut worst = None::<Status>;
    // It stays so for a LOAD that does not fit in a telegram.
    let unsent = Completion::from(Status::INFO_LENGTH_ERROR);
    let mut last = unsent;
    while let Some((offset, wanted)) = loading.next_load() {
        last = match (Place { offset, ..place }).request(Instruction::Load, &[wanted]) {
            Some(request) => asker.ask(route, request).await?,
            None => unsent,
        };
        let taken = Fault::check(&last).and_then(|(status, piece)| {
            worst = worst.filter(|worst| !worst.is_ok()).or(Some(status));
            loading.take(piece).map_err(|misfit| match status.is_ok() {
                true => Fault::Misfit(misfit),
                false => Fault::Failed(status, None),
            })
        });
        if let Err(fault) = taken {
            return Ok(RawValue { status: Err(fault), bytes: Vec::new(), last });
        }
    }
    Ok(RawValue { status: worst.ok_or(Fault::NotReadYet), bytes: loading.data, last })
}

/// Reads a value that is no record.
pub(super) async fn read_value<A: Ask>(
    asker: &mut A,
    route: &[u8],
    variable: &Variable,
) -> Result<ValueRead, A::Error> {
    let loaded = load(asker, route, variable.place).await?;
    Ok(loaded.part(variable, &loaded.bytes))
}

/// The same for a value that has no name.
pub(super) async fn read_place<A: Ask>(
    asker: &mut A,
    route: &[u8],
    place: Place,
) -> Result<ValueRead, A::Error> {
    read_value(asker, route, &Variable::new("", NodePath::new(&[]), place)).await
}

/// One part for a plain value, and one for each field of a record, up to the first that fails. A
/// data error is no such failure, since it brings a value.
///
/// Fields are loaded one by one, since nodes differ in how much room they give a record's string.
/// But a record whose reading has an effect is loaded once.
pub async fn read_parts<A: Ask>(
    asker: &mut A,
    route: &[u8],
    named: &Named,
) -> Result<Vec<ValueRead>, A::Error> {
    let Named { variable, fields } = named;
    if fields.is_empty() {
        return Ok(vec![read_value(asker, route, variable).await?]);
    }
    if let Some(whole) = whole_record(variable, fields).filter(|_| variable.read_has_effect) {
        let record = load(asker, route, whole).await?;
        let parts = fields.iter().map(|field| record.part(field, bytes_of(field, &record.bytes)));
        return Ok(parts.collect());
    }
    let mut parts = Vec::new();
    for field in fields {
        let part = read_value(asker, route, field).await?;
        let fault = part.reading.fault;
        parts.push(part);
        if fault.is_some_and(|fault| fault.reason() != Reason::DataError) {
            break;
        }
    }
    Ok(parts)
}

/// The readings of [`read_parts`].
pub async fn read<A: Ask>(
    asker: &mut A,
    route: &[u8],
    named: &Named,
) -> Result<Vec<Reading>, A::Error> {
    let parts = read_parts(asker, route, named).await?;
    Ok(parts.into_iter().map(|part| part.reading).collect())
}
