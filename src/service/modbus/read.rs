//! Reads of registers, coils and quality inputs. A bad value is never served as if it were good.

use std::ops::Range;
use std::time::Instant;

use tokio_modbus::ExceptionCode::{self, *};

use super::map::{Arrival, Map, Mapped};
use super::settings::{BadValues, Gaps, Reads};
use super::{exception, layout};
use crate::plant::Caller;
use crate::variables::{Data, Fault, Named, NodePath, Variable};

/// One request to read.
pub struct Read<'a> {
    map: &'a Map,
    arrival: Arrival,
    /// The nodes that have not replied to it. Each is waited for only once.
    silent: Vec<NodePath>,
    /// When it began, or last got a node's reply. Readings are judged as of then.
    now: Instant,
    pub has_asked_a_node: bool,
}

impl<'a> Read<'a> {
    pub fn new(map: &'a Map, arrival: Arrival) -> Self {
        Self { map, arrival, silent: Vec::new(), now: map.plant.now(), has_asked_a_node: false }
    }

    /// The bytes of the registers.
    pub async fn registers(&mut self, wanted: Range<usize>) -> Result<Vec<u8>, ExceptionCode> {
        self.check_gaps(self.map.registers.count(&wanted), &wanted)?;
        let variables = self.map.registers.within(&wanted);
        // The outer variables may stick out. They are laid out whole, and cut afterwards.
        let start =
            variables.first().map_or(wanted.start, |it| it.addresses.start.min(wanted.start));
        let end = variables.last().map_or(wanted.end, |it| it.addresses.end.max(wanted.end));
        let in_bytes =
            |registers: &Range<usize>| 2 * (registers.start - start)..2 * (registers.end - start);
        let mut bytes = vec![0; 2 * (end - start)];
        for mapped in variables {
            let data = self.value(mapped).await.or_else(|code| self.stand_in(mapped, code))?;
            mapped.packing.pack_into(&data, &mut bytes[in_bytes(&mapped.addresses)]);
        }
        bytes.truncate(in_bytes(&wanted).end);
        bytes.drain(..in_bytes(&wanted).start);
        Ok(bytes)
    }

    /// The coils and, `with_quality`, the quality inputs among them.
    pub async fn bits(
        &mut self,
        wanted: Range<usize>,
        with_quality: bool,
    ) -> Result<Vec<bool>, ExceptionCode> {
        let Map { registers, coils, settings, .. } = self.map;
        let base = settings.quality_inputs.filter(|_| with_quality).unwrap_or(usize::MAX);
        let of_registers = wanted.start.saturating_sub(base)..wanted.end.saturating_sub(base);
        self.check_gaps(coils.count(&wanted) + registers.count(&of_registers), &wanted)?;
        let mut bits = vec![false; wanted.len()];
        for mapped in coils.within(&wanted) {
            let data = self.value(mapped).await.or_else(|code| self.stand_in(mapped, code))?;
            bits[mapped.addresses.start - wanted.start] = data[..] == [1];
        }
        for mapped in registers.within(&of_registers) {
            // To ask for a value's quality is not to ask for the value.
            let is_good = !mapped.read_has_effect && self.value(mapped).await.is_ok();
            for register in mapped.part_of(&of_registers) {
                bits[base + register - wanted.start] = is_good;
            }
        }
        Ok(bits)
    }

    fn check_gaps(&self, mapped: usize, wanted: &Range<usize>) -> Result<(), ExceptionCode> {
        let is_allowed = mapped == wanted.len() || self.map.settings.gaps == Gaps::Zero;
        if is_allowed { Ok(()) } else { Err(IllegalDataAddress) }
    }

    /// What is served for a bad value, whose read has ended with `code`.
    fn stand_in(&self, mapped: &Mapped, code: ExceptionCode) -> Result<Data, ExceptionCode> {
        let (settings, variable) = (&self.map.settings, &mapped.variable);
        if settings.bad_values != BadValues::Marked {
            return Err(code);
        }
        let has_quality = settings.quality_inputs.and(variable.modbus_register).is_some();
        let off = has_quality.then(|| Data::from_slice(&[0]));
        layout::mark(variable).or(off).ok_or(GatewayTargetDevice)
    }

    async fn value(&mut self, mapped: &Mapped) -> Result<Data, ExceptionCode> {
        match self.remembered(mapped) {
            Some(result) => result,
            // Boxed, so that a read from memory need not carry this.
            None => Box::pin(self.ask_node(mapped)).await,
        }
    }

    /// What the latest reading comes to, unless the node has to be asked.
    fn remembered(&self, mapped: &Mapped) -> Option<Result<Data, ExceptionCode>> {
        mapped.variable.poll.filter(|_| self.map.settings.reads == Reads::Polled)?;
        let value = self.map.plant.value_since_last_write(mapped.id, self.now)?;
        Some(value.map_err(exception::of_reading))
    }

    async fn ask_node(&mut self, Mapped { variable, .. }: &Mapped) -> Result<Data, ExceptionCode> {
        if self.silent.contains(&variable.route) {
            return Err(GatewayTargetDevice);
        }
        let Arrival { host, arrived, .. } = self.arrival;
        let (caller, named) = (Caller::modbus(host), Named::value(Variable::clone(variable)));
        let readings = self.map.plant.read(&caller, &named, Some(arrived)).await;
        (self.now, self.has_asked_a_node) = (self.map.plant.now(), true);
        let mut readings = readings.map_err(|refusal| exception::of_refusal(refusal.code))?;
        let reading = readings.pop().ok_or(ServerDeviceFailure)?;
        let Some(fault) = reading.fault else {
            return reading.last_good.map(|sample| sample.data).ok_or(ServerDeviceFailure);
        };
        let code = exception::of_read(fault);
        // An exception from a PLC says that the PLC itself is there.
        if code == GatewayTargetDevice && matches!(fault, Fault::Failed(_, None)) {
            self.silent.push(variable.route);
        }
        Err(code)
    }
}
