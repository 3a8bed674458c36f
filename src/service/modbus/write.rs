//! Writes to registers and coils. Every variable is checked first, and then they are written in turn.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use tokio::time::timeout_at;
use tokio_modbus::ExceptionCode::{self, *};

use super::map::{Arrival, Map, Mapped, Table};
use super::settings::BadValues;
use super::{exception, layout};
use crate::plant::{Caller, NewValue, Write};
use crate::variables::{Data, NodePath, Variable};

/// Where a variable lies: its node, its softwire number and its offset.
type Location = (NodePath, u32, u32);
/// The [`Arrival::order`] of the newest write there. It is locked while one is under way.
type NewestWrite = Arc<tokio::sync::Mutex<Option<Instant>>>;

/// Keeps an older write from landing after a newer one that came by another connection. It has an
/// entry for each variable that has been written, and outlasts reloads.
#[derive(Default)]
pub(super) struct WriteOrder(Mutex<HashMap<Location, NewestWrite>>);

impl WriteOrder {
    fn of(&self, Variable { route, place, .. }: &Variable) -> NewestWrite {
        let location = (*route, place.swno.get(), place.offset.unwrap_or(0));
        self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(location).or_default().clone()
    }
}

/// One request to write.
pub(super) struct Writing<'a> {
    pub map: &'a Map,
    pub order: &'a WriteOrder,
    pub arrival: Arrival,
}

/// The variables that fill so many addresses from `first` on, and none of which sticks out.
fn whole_variables(table: &Table, first: usize, count: usize) -> Result<&[Mapped], ExceptionCode> {
    let wanted = first..first + count;
    let found = table.within(&wanted);
    let are_inside = found.iter().all(|mapped| mapped.part_of(&wanted) == mapped.addresses);
    if are_inside && table.count(&wanted) == count { Ok(found) } else { Err(IllegalDataAddress) }
}

impl Writing<'_> {
    pub async fn registers(self, first: usize, values: &[u16]) -> Result<(), ExceptionCode> {
        let Map { registers, settings, .. } = self.map;
        let mut new_values = Vec::new();
        for Mapped { addresses, variable, .. } in whole_variables(registers, first, values.len())? {
            let own = &values[addresses.start - first..addresses.end - first];
            let bytes: Vec<_> = own.iter().flat_map(|register| register.to_be_bytes()).collect();
            let data = layout::decode(&bytes, variable, settings).ok_or(IllegalDataValue)?;
            if settings.bad_values == BadValues::Marked && layout::is_mark(&data, variable) {
                return Err(IllegalDataValue);
            }
            new_values.push((&**variable, data));
        }
        self.write_in_turn(new_values).await
    }

    pub async fn coils(self, first: usize, values: &[bool]) -> Result<(), ExceptionCode> {
        let coils = whole_variables(&self.map.coils, first, values.len())?.iter().zip(values);
        let new_values = coils.map(|(coil, &on)| (&*coil.variable, Data::from_slice(&[on.into()])));
        self.write_in_turn(new_values.collect()).await
    }

    async fn write_in_turn(&self, new_values: Vec<(&Variable, Data)>) -> Result<(), ExceptionCode> {
        let caller = Caller::modbus(self.arrival.host);
        let mut writes = Vec::new();
        for (variable, data) in new_values {
            match self.map.plant.prepare(&caller, variable, NewValue::Raw(&data)) {
                Ok(write) => writes.push((variable, write)),
                Err(refused) => return exception::of_write(&refused),
            }
        }
        for (done, (variable, write)) in writes.into_iter().enumerate() {
            match self.send(variable, write).await {
                Ok(()) => {}
                // Once a part is written, no exception may say that nothing was.
                Err(code) if done > 0 && code != GatewayTargetDevice => {
                    return Err(ServerDeviceFailure);
                }
                Err(code) => return Err(code),
            }
        }
        Ok(())
    }

    /// Writes one variable, unless a newer write has overtaken this one on another connection.
    async fn send(&self, variable: &Variable, write: Write) -> Result<(), ExceptionCode> {
        let Arrival { arrived, order, .. } = self.arrival;
        let deadline = arrived + self.map.plant.timeout();
        let newest = self.order.of(variable);
        match timeout_at(deadline.into(), newest.lock()).await {
            Ok(mut newest) if *newest <= Some(order) => {
                *newest = Some(order);
                exception::of_write(&self.map.plant.send(write, arrived).await)
            }
            _ => Err(ServerDeviceBusy),
        }
    }
}
