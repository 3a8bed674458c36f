//! A module with the channels of a PD 3221: digital I/O in 1 to 6, analogue inputs in 8 and 9.
//!
//! The layouts of its configuration records are not public. Here they are plain bytes, and bit 0
//! of an input's ChConfig is its simulation flag.

mod motion;
mod watchdog;

use std::collections::BTreeMap;
use std::time::Duration;

use pnet_proto::wire::{
    Body, Instruction, MAX_DATA, NodeAddress, Progress, Request, RouteForm, Status, Telegram,
};

use crate::base::value::LoadBy;
pub use motion::Motion;

const RESET: u32 = 0x03;
const SERIAL_NUMBER: u32 = 0x04;
/// Free memory, longer than one transfer.
const NOTES: u32 = 0x05;
const WRITE_ENABLE: u32 = 0x0D;
const CHANNEL_CONFIG: u32 = 0x09;
/// Past and present error flags, a byte each. The bytes beside them are not 0, so that a master
/// which takes the flags for words gets a wrong result.
const NO_ERRORS: [u8; 4] = [0, 0xA5, 0, 0xA5];
/// Each input's number, its mean, its swing, and its period in seconds, in module 57.
const INPUTS: [(u32, f64, f64, f64); 2] = [(0x80, 50.0, 20.0, 60.0), (0x90, 21.0, 2.0, 300.0)];
/// In other modules each input's mean and period are greater by this part for each address above 57.
const SPREAD: f64 = 0.002;
/// A module that drops out is silent from this second of each minute to the minute's end.
const DROPS_OUT_AT: u64 = 45;

/// When a register can be written, and what a reset does to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Access {
    ReadOnly,
    /// Free to write, and zero after a reset.
    Ram,
    /// Free to write, and [`NO_ERRORS`] after a reset.
    Flags,
    /// Free to write, and kept over a reset.
    Kept,
    /// Written only while WriteEnable is true, and kept over a reset.
    Protected,
    /// Measured, unless its channel's simulation flag is set.
    Input,
}

/// One variable. Its size never changes.
#[derive(Clone, Debug)]
struct Register {
    access: Access,
    bytes: Vec<u8>,
}

/// A node that takes no turns, and responds at once to each request for its address.
#[derive(Clone, Debug)]
pub struct Module {
    address: NodeAddress,
    load_by: LoadBy,
    registers: BTreeMap<u32, Register>,
    /// The registers that move by themselves.
    motions: BTreeMap<u32, Motion>,
    drops_out: bool,
    /// When it was last addressed, unless its watchdog has run out since.
    fed_at: Option<Duration>,
}

impl Module {
    /// A module whose serial number is `SIM` and its first address: `SIM057`.
    pub fn new(address: NodeAddress) -> Self {
        use Access::{Flags, Input, Kept, Protected, Ram, ReadOnly};
        let mut registers = BTreeMap::new();
        let mut add = |number: u32, access, bytes: &[u8]| {
            registers.insert(number, Register { access, bytes: bytes.to_vec() });
        };
        let [device, version, no_manufacturer] = [3221, 100, 0].map(u16::to_be_bytes);
        let serial = string(&format!("SIM{:03}", address.get()));
        add(0x00, ReadOnly, &0x9F_u16.to_be_bytes());
        add(
            0x01,
            ReadOnly,
            &[&device[..], &version, &no_manufacturer, &string("Simulated")].concat(),
        );
        add(RESET, Ram, &[0]);
        add(SERIAL_NUMBER, ReadOnly, &[&[address.get(), 0][..], &serial].concat());
        add(NOTES, Kept, &[0; 200]);
        add(WRITE_ENABLE, Ram, &[0]);
        for channel in [0x00, 0x10, 0x20, 0x30, 0x40, 0x50, 0x60, 0x80, 0x90] {
            add(channel + CHANNEL_CONFIG, Protected, &[0; 4]);
            add(channel + 0xE, ReadOnly, &[0; 4]);
            add(channel + 0xF, Flags, &NO_ERRORS);
        }
        for channel in (0x10..=0x60).step_by(0x10) {
            add(channel, Ram, &[0]);
            for (register, access) in [(1, Ram), (2, Ram), (3, ReadOnly), (4, Kept)] {
                add(channel + register, access, &[0; 4]);
            }
        }
        let mut motions = BTreeMap::new();
        let factor = 1.0 + SPREAD * (f64::from(address.get()) - 57.0);
        for (channel, mean, swing, period) in INPUTS {
            let wave = Motion::Wave { mean: mean * factor, swing, period: period * factor };
            motions.insert(channel, wave);
            let reals = [
                (0x0, Input, 0.0_f32),
                (0x7, Kept, 90.0),
                (0x8, Kept, 10.0),
                (0xB, Protected, 100.0),
                (0xC, Protected, 0.0),
            ];
            for (register, access, value) in reals {
                add(channel + register, access, &value.to_be_bytes());
            }
        }
        Self {
            address,
            load_by: LoadBy::Length,
            registers,
            motions,
            drops_out: false,
            fed_at: None,
        }
    }

    /// Sets what the module takes a LOAD's last byte for.
    pub fn loading_by(self, load_by: LoadBy) -> Self {
        Self { load_by, ..self }
    }

    /// Makes the module deaf and silent for the last 15 s of every minute.
    pub fn start_dropping_out(&mut self) {
        self.drops_out = true;
    }

    /// Lets a register move by itself, whatever is written to it.
    pub fn set_motion(&mut self, number: u32, motion: Motion) {
        self.motions.insert(number, motion);
    }

    /// Changes the first bytes of a register, however that is protected.
    pub fn set_bytes(&mut self, number: u32, bytes: &[u8]) {
        if let Some(register) = self.registers.get_mut(&number) {
            register.bytes.iter_mut().zip(bytes).for_each(|(old, &new)| *old = new);
        }
    }

    pub fn address(&self) -> NodeAddress {
        self.address
    }

    /// Takes any telegram from the bus, and gives the response if it owes one.
    pub fn hear(&mut self, telegram: &Telegram, now: Duration) -> Option<Telegram> {
        let Telegram::Request { route, body } = telegram else { return None };
        if self.drops_out && now.as_secs() % 60 >= DROPS_OUT_AT {
            return None;
        }
        if route.destinations() == [NodeAddress::BROADCAST.get()] {
            self.respond(body, now);
        }
        if route.receiver() != self.address || !route.expects_response() {
            return None;
        }
        self.fed_at = Some(now);
        let response = match route.form() {
            RouteForm::Simple => self.respond(body, now),
            _ => Status::NODE_ADDRESS_ERROR.into(),
        };
        Some(Telegram::response_to(route, response))
    }

    /// Carries out a request, `now` after the module was switched on.
    pub fn respond(&mut self, body: &Body, now: Duration) -> Body {
        let ok = Status::new(body.control(), Progress::Ok);
        self.carry_out(body, now)
            .and_then(|data| Body::new(ok, data).ok_or(Status::INFO_LENGTH_ERROR))
            .unwrap_or_else(Body::from)
    }

    /// The response's data, or the error status.
    fn carry_out(&mut self, body: &Body, now: Duration) -> Result<&[u8], Status> {
        let change: Option<fn(u8, u8) -> u8> = match body.control().instruction() {
            _ if body.control().is_absolute() => return Err(Status::INSTRUCTION_ERROR),
            Some(Instruction::Load) => None,
            Some(Instruction::Store) => Some(|_, new| new),
            Some(Instruction::And) => Some(|old, new| old & new),
            Some(Instruction::Or) => Some(|old, new| old | new),
            _ => return Err(Status::INSTRUCTION_ERROR),
        };
        let request = Request::parse(body).map_err(|_| Status::INFO_LENGTH_ERROR)?;
        self.measure(request.number.get(), now);
        match change {
            None => self.load(&request),
            Some(change) => self.write(&request, change).map(|()| &[][..]),
        }
    }

    /// Brings `number` up to date, if it moves and its channel is not being simulated.
    fn measure(&mut self, number: u32, now: Duration) {
        if let Some(&motion) = self.motions.get(&number)
            && !self.flag(number & !0xF | CHANNEL_CONFIG)
        {
            self.set_bytes(number, &motion.bytes_at(now));
        }
    }

    fn load(&self, request: &Request) -> Result<&[u8], Status> {
        let register =
            self.registers.get(&request.number.get()).ok_or(Status::SOFTWIRE_NUMBER_ERROR)?;
        let &[wanted] = request.data else { return Err(Status::INFO_LENGTH_ERROR) };
        let rest = register.bytes.get(offset(request)..).unwrap_or_default();
        self.load_by
            .length(wanted, rest.len())
            .map(|len| &rest[..len])
            .ok_or(Status::DATA_FORMAT_ERROR)
    }

    /// Combines each byte of the register with the request's, as `change(old, new)`.
    fn write(&mut self, request: &Request, change: fn(u8, u8) -> u8) -> Result<(), Status> {
        let number = request.number.get();
        let data = request.data;
        let enabled = self.flag(WRITE_ENABLE);
        let simulated = self.flag(number & !0xF | CHANNEL_CONFIG);
        let register = self.registers.get_mut(&number).ok_or(Status::SOFTWIRE_NUMBER_ERROR)?;
        if !(1..=MAX_DATA).contains(&data.len()) {
            return Err(Status::INFO_LENGTH_ERROR);
        }
        if number == SERIAL_NUMBER && request.instruction == Instruction::Store {
            let own = offset(request) == 0 && serial_in(data) == serial_in(&register.bytes);
            let address = own.then_some(data[0]).ok_or(Status::WRITE_PROTECTION)?;
            self.address = NodeAddress::new(address).ok_or(Status::DATA_FORMAT_ERROR)?;
            register.bytes[..2].copy_from_slice(&data[..2]);
            return Ok(());
        }
        match register.access {
            Access::Ram | Access::Flags | Access::Kept => {}
            Access::Protected if enabled => {}
            Access::Input if simulated => {}
            _ => return Err(Status::WRITE_PROTECTION),
        }
        let rest = register.bytes.get_mut(offset(request)..).unwrap_or_default();
        let target = rest.get_mut(..data.len()).ok_or(Status::DATA_FORMAT_ERROR)?;
        target.iter_mut().zip(data).for_each(|(old, &new)| *old = change(*old, new));
        if number == RESET && target == [255] {
            self.reset();
        }
        Ok(())
    }

    fn reset(&mut self) {
        for register in self.registers.values_mut() {
            match register.access {
                Access::Ram => register.bytes.fill(0),
                Access::Flags => register.bytes.copy_from_slice(&NO_ERRORS),
                _ => {}
            }
        }
    }

    /// Bit 0 of a register's first byte.
    fn flag(&self, number: u32) -> bool {
        self.registers.get(&number).is_some_and(|register| register.bytes[0] & 1 != 0)
    }
}

fn offset(request: &Request) -> usize {
    request.offset.unwrap_or(0) as usize
}

/// A string with room for 20 characters.
fn string(text: &str) -> Vec<u8> {
    let mut bytes = [&[text.len() as u8], text.as_bytes()].concat();
    bytes.resize(1 + 20, 0);
    bytes
}

/// The serial number in a PnetSerialNo record.
fn serial_in(record: &[u8]) -> Option<&[u8]> {
    let [_, _, len, text @ ..] = record else { return None };
    text.get(..usize::from(*len))
}
