//! A module's watchdog. Any request for the module feeds it.

use std::time::Duration;

use super::{Access, Module, Register};

const WD_PRESET: u32 = 0x0A;
/// The FlagReg of each digital channel, and the bit of its output.
const FLAG_REGISTERS: [u32; 6] = [0x10, 0x20, 0x30, 0x40, 0x50, 0x60];
const OUTPUT: u8 = 0x80;

impl Module {
    /// Gives the module the register WDPreset, with so many seconds in it.
    pub fn fit_watchdog(&mut self, seconds: f32) {
        let bytes = seconds.to_be_bytes().to_vec();
        self.registers.insert(WD_PRESET, Register { access: Access::Kept, bytes });
    }

    /// When its watchdog runs out, if that is running.
    pub fn watchdog_ends(&self) -> Option<Duration> {
        let preset = f32::from_be_bytes(self.registers.get(&WD_PRESET)?.bytes[..].try_into().ok()?);
        let time = Duration::try_from_secs_f32(preset).ok().filter(|time| !time.is_zero())?;
        self.fed_at?.checked_add(time)
    }

    /// Switches the outputs off. The next request starts the watchdog again.
    pub fn trip_watchdog(&mut self) {
        self.fed_at = None;
        for number in FLAG_REGISTERS {
            self.registers.entry(number).and_modify(|flags| flags.bytes[0] &= !OUTPUT);
        }
    }

    #[cfg(test)]
    pub fn has_an_output_on(&self) -> bool {
        FLAG_REGISTERS.iter().any(|number| self.registers[number].bytes[0] & OUTPUT != 0)
    }
}
