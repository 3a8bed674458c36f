//! Reads a variable or a register from its node, now.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use pnet_proto::wire::{Instruction, Status};

use super::plant::Plant;
use crate::router::{NodePath, Origin};
use crate::variables::loading::{Loading, bytes_of, whole_record};
use crate::variables::{Fault, Named, Place, Reading, Reason, Variable};

/// One reading for a plain value, and one for each field of a record, up to the first that fails.
///
/// Fields are loaded one by one, since nodes differ in how much room they give a record's string.
/// But a record whose reading has an effect is loaded once.
pub async fn read(plant: &Plant, origin: Origin, named: &Named) -> Vec<Reading> {
    let Named { variable, fields } = named;
    let reading = |variable: &Variable, reply: Result<(Status, &[u8]), Fault>| {
        Reading::of_result(Arc::new(variable.clone()), reply, SystemTime::now())
    };
    let is_loaded_once = variable.read_has_effect && !fields.is_empty();
    if let Some(whole) = whole_record(variable, fields).filter(|_| is_loaded_once) {
        let (status, data) = load(plant, origin, variable.route, whole).await;
        let part = |field| reading(field, status.map(|status| (status, bytes_of(field, &data))));
        return fields.iter().map(part).collect();
    }
    let mut readings = Vec::new();
    for part in if fields.is_empty() { std::slice::from_ref(variable) } else { fields } {
        let (status, data) = load(plant, origin, variable.route, part.place).await;
        let reading = reading(part, status.map(|status| (status, &data[..])));
        let has_failed = reading.fault.is_some_and(|fault| fault.reason() != Reason::DataError);
        readings.push(reading);
        if has_failed {
            break;
        }
    }
    readings
}

/// The status that says the most, and the bytes.
async fn load(
    plant: &Plant,
    origin: Origin,
    node: NodePath,
    place: Place,
) -> (Result<Status, Fault>, Vec<u8>) {
    let mut loading = Loading::new(place, plant.load_by);
    let mut worst = None::<Status>;
    while let Some((offset, wanted)) = loading.next_load() {
        let body = Place { offset, ..place }.request(Instruction::Load, &[wanted]);
        let completion = match body {
            Some(body) => plant.call(origin, node, body, Instant::now()).await,
            None => Status::INFO_LENGTH_ERROR.into(),
        };
        let taken = Fault::check(&completion).and_then(|(status, piece)| {
            worst = worst.filter(|worst| !worst.is_ok()).or(Some(status));
            loading.take(piece).map_err(|misfit| match status.is_ok() {
                true => Fault::Misfit(misfit),
                false => Fault::Failed(status, None),
            })
        });
        if let Err(fault) = taken {
            return (Err(fault), Vec::new());
        }
    }
    (worst.ok_or(Fault::NotReadYet), loading.data)
}
