//! How the modules of the demo's dairy behave. `demo.toml` gives them their names.

use std::collections::BTreeMap;
use std::time::Duration;

use pnet_proto::wire::{Body, NodeAddress};

use crate::base::value::LoadBy;
use crate::tools::sim::module::{Module, Motion};
use crate::variables::Variable;

const SILO: u8 = 33;
const PASTEURISER: u8 = 34;
const CLEANING: u8 = 35;
const COLD_STORE: u8 = 36;
/// It is left as `sim` makes it.
const SPARE: u8 = 57;
pub const MODULES: [u8; 5] = [SILO, PASTEURISER, CLEANING, COLD_STORE, SPARE];

/// Each module's registers that move.
const MOTIONS: [(u8, u32, Motion); 15] = [
    (SILO, 0x10, Motion::Cycle { on: 30.0, period: 120.0 }),
    (SILO, 0x80, Motion::Wave { mean: 62.0, swing: 25.0, period: 120.0 }),
    (SILO, 0x90, Motion::Wave { mean: 4.0, swing: 0.6, period: 200.0 }),
    (PASTEURISER, 0x10, Motion::Cycle { on: 6.0, period: 10.0 }),
    (PASTEURISER, 0x20, Motion::Cycle { on: 5.0, period: 90.0 }),
    (PASTEURISER, 0x32, Motion::Count { per_second: 2.8 }),
    (PASTEURISER, 0x80, Motion::Wave { mean: 73.5, swing: 0.8, period: 20.0 }),
    (PASTEURISER, 0x90, Motion::Wave { mean: 10_080.0, swing: 250.0, period: 45.0 }),
    (CLEANING, 0x10, Motion::Cycle { on: 20.0, period: 40.0 }),
    (CLEANING, 0x80, Motion::Wave { mean: 70.0, swing: 8.0, period: 80.0 }),
    (CLEANING, 0x90, Motion::Wave { mean: 45.0, swing: 12.0, period: 40.0 }),
    (COLD_STORE, 0x10, Motion::Cycle { on: 25.0, period: 50.0 }),
    (COLD_STORE, 0x20, Motion::Cycle { on: 4.0, period: 35.0 }),
    (COLD_STORE, 0x80, Motion::Wave { mean: 3.5, swing: -1.0, period: 50.0 }),
    (COLD_STORE, 0x90, Motion::Wave { mean: 82.0, swing: 4.0, period: 150.0 }),
];

/// The limits and ranges with which the modules start.
const PRESETS: [(u8, u32, f32); 5] = [
    (SILO, 0x97, 6.0),
    (PASTEURISER, 0x88, 72.0),
    (PASTEURISER, 0x9B, 15_000.0),
    (COLD_STORE, 0x87, 6.0),
    (COLD_STORE, 0x88, 1.0),
];

/// Gives a module its part in the dairy.
pub fn set_up(module: &mut Module) {
    set_registers(module);
    if module.address().get() == COLD_STORE {
        module.start_dropping_out();
    }
}

fn set_registers(module: &mut Module) {
    let own = module.address().get();
    for (_, number, motion) in MOTIONS.into_iter().filter(|&(address, ..)| address == own) {
        module.set_motion(number, motion);
    }
    for (_, number, value) in PRESETS.into_iter().filter(|&(address, ..)| address == own) {
        module.set_bytes(number, &value.to_be_bytes());
    }
}

/// The same modules, with no bus between them and whoever asks.
pub struct Registers(BTreeMap<u8, Module>);

impl Registers {
    pub fn new() -> Self {
        let mut modules = MODULES.map(|address| Module::new(NodeAddress::from_route_byte(address)));
        modules.iter_mut().for_each(set_registers);
        Self(MODULES.into_iter().zip(modules).collect())
    }

    /// The response to a LOAD of a variable, so long after its module was switched on.
    pub fn load(&mut self, variable: &Variable, now: Duration) -> Option<Body> {
        let module = self.0.get_mut(variable.route.hops().last()?)?;
        Some(module.respond(&variable.place.load(LoadBy::Length)?, now))
    }
}
