//! Writes to registers and coils. Every variable is checked first, and then they are written in turn.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use tokio::time::timeout_at;
use tokio_modbus::ExceptionCode::{self, *};

use super::map::{Arrival, Map, Mapped, Table};
use super::settings::BadValues;
use super::{exception, layout};
use crate::base::modbus::pack_words;
use crate::base::value::DataType;
use crate::plant::{Caller, NewValue, Write};
use crate::variables::{NodePath, Variable};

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
        for mapped in whole_variables(registers, first, values.len())? {
            let Mapped { addresses, variable, packing, .. } = mapped;
            let own = &values[addresses.start - first..addresses.end - first];
            let data =
                layout::decode(&pack_words(own), variable, *packing).ok_or(IllegalDataValue)?;
            if settings.bad_values == BadValues::Marked && layout::is_mark(&data, variable) {
                return Err(IllegalDataValue);
            }
            new_values.push((&**variable, data));
        }
        let new_values = new_values.iter().map(|(variable, data)| (*variable, NewValue::Raw(data)));
        self.write_in_turn(new_values.collect()).await
    }

    pub async fn coils(self, first: usize, values: &[bool]) -> Result<(), ExceptionCode> {
        let coils = whole_variables(&self.map.coils, first, values.len())?.iter().zip(values);
        let raw = |is_on| NewValue::Raw(if is_on { &[1] } else { &[0] });
        let new_values: Vec<_> =
            coils.map(|(coil, &is_on)| (&*coil.variable, raw(is_on))).collect();
        self.write_in_turn(new_values).await
    }

    /// Gives the bits that are 0 in `keep` their states in `set`. That takes an AND for those that
    /// go off and an OR for those that go on, so no bit passes through another state than its two.
    pub async fn bits(self, address: usize, keep: u16, set: u16) -> Result<(), ExceptionCode> {
        let [mapped] = self.map.registers.within(&(address..address + 1)) else {
            return Err(IllegalDataAddress);
        };
        let Mapped { addresses, variable, packing, .. } = mapped;
        let own_bits = layout::own_bits(variable, *packing, address - addresses.start);
        let (going_on, going_off) = (set & !keep, !set & !keep & own_bits);
        if going_on & !own_bits != 0 {
            return Err(IllegalDataValue);
        }
        if keep & own_bits == 0 && addresses.len() == 1 {
            return self.registers(address, &[going_on]).await;
        }
        if variable.kind().bit_count() == 0 && variable.kind() != DataType::Bytes {
            return Err(IllegalDataValue);
        }
        let mask_of = |bits: u16| {
            let mut words = vec![0; addresses.len()];
            words[address - addresses.start] = bits;
            layout::decode(&pack_words(&words), variable, *packing).ok_or(IllegalDataValue)
        };
        let (and, or) = (mask_of(going_off)?, mask_of(going_on)?);
        let mut steps = Vec::new();
        if going_off != 0 {
            steps.push((&**variable, NewValue::Bits { mask: &and, is_on: false }));
        }
        // A request that changes nothing is judged and confirmed as an OR with 0.
        if going_on != 0 || going_off == 0 {
            steps.push((&**variable, NewValue::Bits { mask: &or, is_on: true }));
        }
        self.write_in_turn(steps).await
    }

    async fn write_in_turn(
        &self,
        new_values: Vec<(&Variable, NewValue<'_>)>,
    ) -> Result<(), ExceptionCode> {
        let caller = Caller::modbus(self.arrival.host);
        let mut writes = Vec::new();
        for (variable, value) in new_values {
            match self.map.plant.prepare(&caller, variable, value) {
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
