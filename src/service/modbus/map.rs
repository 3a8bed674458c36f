//! The server's registers and coils: which variable has each.

use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::{ModbusServerSettings, layout};
use crate::base::value::Packing;
use crate::plant::{Plant, VariableId};
use crate::variables::Variable;

/// Who has made a request, and when.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub host: IpAddr,
    /// The earliest that the request can have reached this machine.
    pub arrived: Instant,
    /// The best guess at when it did. It tells older from newer, on whatever connection.
    pub order: Instant,
}

/// A variable at its registers, or at its coil.
pub(super) struct Mapped {
    pub addresses: Range<usize>,
    pub id: VariableId,
    pub variable: Arc<Variable>,
    /// How its value lies in the registers.
    pub packing: Packing,
    /// By its own mark, or by another on the same bytes.
    pub read_has_effect: bool,
}

/// The registers or the coils, in the order of their addresses.
pub(super) struct Table(Vec<Mapped>);

/// The server's settings and variables, between two reloads.
pub struct Map {
    pub(super) settings: ModbusServerSettings,
    pub(super) registers: Table,
    pub(super) coils: Table,
    pub(super) plant: Arc<Plant>,
}

impl Table {
    /// The variables that have any of the `wanted` addresses. The outer ones may stick out.
    pub fn within(&self, wanted: &Range<usize>) -> &[Mapped] {
        if wanted.is_empty() {
            return &[];
        }
        let first = self.0.partition_point(|mapped| mapped.addresses.end <= wanted.start);
        let end = self.0.partition_point(|mapped| mapped.addresses.start < wanted.end);
        &self.0[first..end]
    }

    /// How many of the `wanted` addresses are mapped.
    pub fn count(&self, wanted: &Range<usize>) -> usize {
        self.within(wanted).iter().map(|mapped| mapped.part_of(wanted).len()).sum()
    }
}

impl Mapped {
    /// Those of its addresses that are `wanted`.
    pub fn part_of(&self, wanted: &Range<usize>) -> Range<usize> {
        self.addresses.start.max(wanted.start)..self.addresses.end.min(wanted.end)
    }
}

impl Map {
    pub fn new(settings: &ModbusServerSettings, plant: Arc<Plant>) -> Self {
        let table = |addresses: fn(&Variable) -> Option<Range<usize>>| {
            let mapped = plant.variables().filter_map(|(id, variable)| {
                Some(Mapped {
                    addresses: addresses(variable)?,
                    id,
                    variable: variable.clone(),
                    packing: layout::packing(variable, settings),
                    read_has_effect: plant.read_has_effect(variable),
                })
            });
            let mut mapped: Vec<_> = mapped.collect();
            mapped.sort_by_key(|mapped| mapped.addresses.start);
            Table(mapped)
        };
        let (registers, coils) = (table(Variable::registers), table(Variable::coils));
        Self { settings: settings.clone(), registers, coils, plant }
    }

    /// Whether a host may connect.
    pub(super) fn admits(&self, host: IpAddr) -> bool {
        self.settings.access().admits(host)
    }

    /// Whether there is any use for the functions on coils and discrete inputs.
    pub(super) fn has_bits(&self) -> bool {
        !self.coils.0.is_empty() || self.settings.quality_inputs.is_some()
    }
}
