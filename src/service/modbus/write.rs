//! Writes to registers and coils. Every variable is checked first, and then they are written in turn.

use std::net::IpAddr;

use pnet_proto::wire::{Body, Status};
use tokio::time::timeout_at;
use tokio_modbus::ExceptionCode::{self, *};
use tracing::warn;

use super::layout;
use super::map::{Arrival, Map, Mapped, Table, check};
use super::settings::BadValues;
use crate::router::{Certainty, Client, Completion};
use crate::variables::{Store, ValueRefusal};

/// The variables that fill so many addresses from `first` on, and none of which sticks out.
fn whole_variables(table: &Table, first: usize, count: usize) -> Result<&[Mapped], ExceptionCode> {
    let wanted = first..first + count;
    let found = table.within(&wanted);
    let are_inside = found.iter().all(|mapped| mapped.part_of(&wanted) == mapped.addresses);
    if are_inside && table.count(&wanted) == count { Ok(found) } else { Err(IllegalDataAddress) }
}

impl Map {
    pub(super) async fn write_registers(
        &self,
        arrival: Arrival,
        first: usize,
        values: &[u16],
    ) -> Result<(), ExceptionCode> {
        let mut requests = Vec::new();
        for mapped in whole_variables(&self.registers, first, values.len())? {
            let own = &values[mapped.addresses.start - first..mapped.addresses.end - first];
            let bytes: Vec<_> = own.iter().flat_map(|register| register.to_be_bytes()).collect();
            let data =
                layout::decode(&bytes, &mapped.variable, &self.settings).ok_or(IllegalDataValue)?;
            if self.settings.bad_values == BadValues::Marked
                && layout::is_mark(&data, &mapped.variable)
            {
                return Err(IllegalDataValue);
            }
            requests.push((mapped, self.request_for(arrival.host, mapped, &data)?));
        }
        self.write_in_turn(arrival, requests).await
    }

    pub(super) async fn write_coils(
        &self,
        arrival: Arrival,
        first: usize,
        values: &[bool],
    ) -> Result<(), ExceptionCode> {
        let mut requests = Vec::new();
        for (mapped, &value) in
            whole_variables(&self.coils, first, values.len())?.iter().zip(values)
        {
            requests.push((mapped, self.request_for(arrival.host, mapped, &[value.into()])?));
        }
        self.write_in_turn(arrival, requests).await
    }

    /// The request that gives a variable a raw value, if this host may make it. The router checks
    /// the permission too, but only once the variables before have been written.
    fn request_for(
        &self,
        host: IpAddr,
        mapped: &Mapped,
        data: &[u8],
    ) -> Result<Body, ExceptionCode> {
        let variable = &mapped.variable;
        let refuse = |exception, cause: &dyn std::fmt::Display| {
            if let Some(more) = self.denials.lock().ok().and_then(|mut denials| denials.admit()) {
                warn!("[modbus_server]: {host} may not write {}{cause}{more}", variable.name);
            }
            exception
        };
        let Store { instruction, bytes } = variable.store(data).map_err(|refusal| {
            let is_locked = refusal == ValueRefusal::NotWritable;
            refuse(
                if is_locked { IllegalFunction } else { IllegalDataValue },
                &format!(": {refusal}"),
            )
        })?;
        let body = variable.place.request(instruction, &bytes).ok_or(IllegalDataValue)?;
        match self.access.permits_write(
            Client::Host(host),
            &variable.route,
            &body,
            mapped.is_in_plc,
        ) {
            true => Ok(body),
            false => Err(refuse(
                IllegalFunction,
                &"; to permit it, change `allow_write` of [modbus_server]",
            )),
        }
    }

    async fn write_in_turn(
        &self,
        arrival: Arrival,
        requests: Vec<(&Mapped, Body)>,
    ) -> Result<(), ExceptionCode> {
        for (done, (mapped, body)) in requests.into_iter().enumerate() {
            let completion = self.store(arrival, mapped, body).await;
            // Once a part is written, no exception may say that nothing was.
            if done > 0 && completion.certainty() == Certainty::NotDone {
                return Err(ServerDeviceFailure);
            }
            check(completion)?;
        }
        Ok(())
    }

    /// Writes one variable, unless a newer write has overtaken this one on another connection.
    async fn store(&self, arrival: Arrival, mapped: &Mapped, body: Body) -> Completion {
        let turn = timeout_at(self.deadline(arrival).into(), mapped.newest_write.lock()).await;
        match turn {
            Ok(mut newest) if *newest <= Some(arrival.order) => {
                *newest = Some(arrival.order);
                self.call(arrival, &mapped.variable, body).await
            }
            _ => Status::TOO_BUSY.into(),
        }
    }
}
