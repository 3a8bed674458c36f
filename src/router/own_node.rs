//! The gateway as a node: its service channel. `docs/node-types.md` has the layouts.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use pnet_proto::wire::{Body, Instruction, NodeAddress, Progress, Request, Status};

use crate::base::value::LoadBy;

/// The last register of the service channel.
pub const LAST_REGISTER: u32 = 0xF;
pub const MAX_SERIAL: usize = 20;
const MODULE_CONFIG: u32 = 0x9;
const WRITE_ENABLE: u32 = 0xD;

/// The gateway's service channel on one port.
///
/// A bus thread has a clone, so that it can respond without waiting for anybody. Clones share what
/// has been written.
#[derive(Clone, Debug)]
pub struct OwnNode {
    address: NodeAddress,
    serial: [u8; 1 + MAX_SERIAL],
    highest: u16,
    load_by: LoadBy,
    /// The bytes of WriteEnable and of ModuleConfig, in that order.
    written: Arc<AtomicU32>,
}

fn string(text: &str) -> [u8; 1 + MAX_SERIAL] {
    let mut bytes = [0; 1 + MAX_SERIAL];
    let len = text.len().min(MAX_SERIAL);
    bytes[0] = len as u8;
    bytes[1..=len].copy_from_slice(&text.as_bytes()[..len]);
    bytes
}

fn version() -> u16 {
    let part = |text: &str| text.parse::<u16>().unwrap_or(0);
    part(env!("CARGO_PKG_VERSION_MAJOR")) * 100 + part(env!("CARGO_PKG_VERSION_MINOR"))
}

impl OwnNode {
    /// `highest` is the highest number under which a variable is offered.
    pub fn new(address: NodeAddress, serial: &str, highest: u16, load_by: LoadBy) -> Self {
        let highest = highest.max(LAST_REGISTER as u16);
        Self { address, serial: string(serial), highest, load_by, written: Arc::default() }
    }

    /// Goes on with what has been written to `old`.
    pub(super) fn succeed(&mut self, old: &Self) {
        self.written = old.written.clone();
    }

    /// The response, unless the request may be for a variable that lives elsewhere.
    pub fn respond(&self, body: &Body) -> Option<Body> {
        let request = match Request::parse(body) {
            _ if body.control().0 & 7 > Instruction::Or as u8 => Err(Status::INSTRUCTION_ERROR),
            Ok(request) if request.absolute || request.number.get() > self.highest.into() => {
                Err(Status::SOFTWIRE_NUMBER_ERROR)
            }
            Ok(request) if request.number.get() > LAST_REGISTER => return None,
            request => request.map_err(|_| Status::INFO_LENGTH_ERROR),
        };
        let ok = Status::new(body.control(), Progress::Ok);
        let result = request.and_then(|request| match request.instruction {
            Instruction::Load => self.load(&request, ok),
            _ => self.change(&request).map(|()| ok.into()),
        });
        Some(result.unwrap_or_else(Body::from))
    }

    fn register(&self, number: u32) -> Result<Body, Status> {
        let written = self.written.load(Ordering::Acquire).to_be_bytes();
        let mut bytes = [0; 28];
        let mut len = 0;
        let mut put = |part: &[u8]| {
            bytes[len..len + part.len()].copy_from_slice(part);
            len += part.len();
        };
        match number {
            0x0 => put(&self.highest.to_be_bytes()),
            // Device and manufacturer number 0 claim to be nobody's.
            0x1 => [&[0, 0][..], &version().to_be_bytes(), &[0, 0], &string("pnet-gateway"), &[0]]
                .into_iter()
                .for_each(put),
            0x4 => [&[self.address.get(), 0][..], &self.serial, &[0]].into_iter().for_each(put),
            MODULE_CONFIG => put(&written[1..3]),
            WRITE_ENABLE => put(&written[..1]),
            // The type of the channel, and a bit for each register that exists.
            0xE => put(&[0, 0, 0b1110_0010, 0b0001_0011]),
            0xF => put(&[0; 4]),
            _ => return Err(Status::SOFTWIRE_NUMBER_ERROR),
        }
        Body::new(Status::NO_RESPONSE, &bytes[..len]).ok_or(Status::DATA_FORMAT_ERROR)
    }

    fn load(&self, request: &Request<'_>, ok: Status) -> Result<Body, Status> {
        let register = self.register(request.number.get())?;
        let &[wanted] = request.data else { return Err(Status::INFO_LENGTH_ERROR) };
        let rest = register.info().get(request.offset.unwrap_or(0) as usize..);
        let data = rest.and_then(|rest| rest.get(..self.load_by.length(wanted, rest.len())?));
        data.and_then(|data| Body::new(ok, data)).ok_or(Status::DATA_FORMAT_ERROR)
    }

    fn change(&self, request: &Request<'_>) -> Result<(), Status> {
        self.register(request.number.get())?;
        let mut result = Ok(());
        let _ = self.written.fetch_update(Ordering::AcqRel, Ordering::Acquire, |written| {
            let mut bytes = written.to_be_bytes();
            result = apply(request, &mut bytes);
            result.is_ok().then(|| u32::from_be_bytes(bytes))
        });
        result
    }
}

/// Carries out a write on the bytes of [`OwnNode::written`].
fn apply(request: &Request<'_>, written: &mut [u8; 4]) -> Result<(), Status> {
    let is_unlocked = written[0] & 1 != 0;
    let register = match request.number.get() {
        WRITE_ENABLE => &mut written[..1],
        MODULE_CONFIG if is_unlocked => &mut written[1..3],
        _ => return Err(Status::WRITE_PROTECTION),
    };
    let rest = register.get_mut(request.offset.unwrap_or(0) as usize..);
    let part = rest.and_then(|rest| rest.get_mut(..request.data.len()));
    for (old, new) in part.ok_or(Status::DATA_FORMAT_ERROR)?.iter_mut().zip(request.data) {
        *old = match request.instruction {
            Instruction::And => *old & new,
            Instruction::Or => *old | new,
            _ => *new,
        };
    }
    Ok(())
}
