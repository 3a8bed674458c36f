//! An open line whose timing is ours to keep: a UART or a pseudo-terminal.

use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use metrics::{Counter, Histogram};
use pnet_proto::link::{Bits, Character, Sent, Span, Transmit};
use pnet_proto::wire::PortNumber;

use super::device::{Device, DeviceError};
use super::escape;
use super::link_clock::LinkClock;
use super::uart::{Fitness, Limit, Uart};
use crate::base::{meters, sys};
use crate::port::serial::{Direction, Driver, SerialSettings};

/// What the kernel's worker usually needs to bring a character to its reader.
const HAND_OVER: Duration = Duration::from_micros(50);
/// The deepest trigger of the ports that do not tell theirs: half of a PL011's FIFO.
const DEEP_FIFO: u32 = 16;

/// Why a line cannot be opened.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(transparent)]
    Unavailable(#[from] DeviceError),
    #[error(
        "{device} {} (verdict: {}); {}, or see docs/hardware.md; to try it anyway, {otherwise}",
        limit.cause, limit.at_most, limit.remedy
    )]
    Unfit { device: String, limit: Limit, otherwise: &'static str },
}

/// An open line.
pub enum Line {
    /// With room for a frame, and how late the far end may begin to send one.
    Virtual(Device, Vec<u8>, Bits),
    Uart(Box<Uart>),
}

impl Line {
    /// Opens a port's line, unless it is not fit for its settings.
    pub fn open(config: &SerialSettings) -> Result<Self, OpenError> {
        let SerialSettings { device, baud, direction, echo, .. } = config;
        if config.driver == Driver::Virtual {
            // The far end is a program too. Spare slots leave time to allow for its delays.
            let spare = config.spare_addresses().len().min(4) as u64;
            return Ok(Self::Virtual(Device::open_raw(device)?, Vec::new(), Bits::new(2 * spare)));
        }
        let needed = match config.masters {
            _ if config.listen_only => Fitness::ListenOnly,
            1 => Fitness::SoleMaster,
            _ => Fitness::SharedBus,
        };
        let mut uart = Uart::open(device, *baud, *direction)?;
        if !config.force {
            require(&uart, device, needed, "set `force = true`")?;
        }
        if !config.listen_only {
            uart.allow_sending(*echo).map_err(|error| DeviceError::at_opening(device, error))?;
        }
        Ok(Self::Uart(uart.into()))
    }

    /// Opens a line that cannot send. `direction` tells at which level RTS has to rest.
    pub fn listen(
        device: &Path,
        driver: Driver,
        baud: u32,
        direction: Direction,
        force: bool,
    ) -> Result<Self, OpenError> {
        if driver == Driver::Virtual {
            return Ok(Self::Virtual(Device::open_raw(device)?, Vec::new(), Bits::ZERO));
        }
        let uart = Uart::open(device, baud, direction)?;
        if !force {
            require(&uart, device, Fitness::ListenOnly, "pass --force")?;
        }
        Ok(Self::Uart(uart.into()))
    }

    pub fn device(&mut self) -> &mut Device {
        match self {
            Self::Virtual(device, ..) => device,
            Self::Uart(uart) => &mut uart.device,
        }
    }

    /// Call it at least every 300 ms, so that Linux does not suspend a port that may send.
    pub fn keep_awake(&mut self) -> io::Result<()> {
        match self {
            Self::Virtual(..) => Ok(()),
            Self::Uart(uart) => uart.keep_awake(),
        }
    }

    /// How long a character can stay unseen after its stop bit.
    pub fn lag(&self, baud: u32) -> Bits {
        let Self::Uart(uart) = self else { return Bits::ZERO };
        let held = match uart.facts.fifo_trigger.unwrap_or(DEEP_FIFO) {
            1 => 0,
            // The FIFO gives up what is below its trigger after four idle characters.
            trigger => trigger + 3,
        };
        Bits::from_duration(HAND_OVER, baud) + Bits::characters(held as usize)
    }

    /// Sends a frame, unless it is too late to start it.
    pub fn send(
        &mut self,
        transmit: &Transmit,
        clock: &LinkClock,
        meters: &LineMeters,
    ) -> io::Result<Sent> {
        let (device, escaped, leeway) = match self {
            Self::Virtual(device, escaped, leeway) => (device, escaped, *leeway),
            Self::Uart(uart) => {
                let (sent, gap) = uart.send(transmit, clock)?;
                gap.inspect(|gap| meters.gap.record(gap.to_duration(uart.facts.baud)));
                return Ok(sent);
            }
        };
        escaped.clear();
        for (index, &byte) in transmit.frame.iter().enumerate() {
            escape::encode(Character { byte, address: index == 0 }, escaped);
        }
        let earliest = clock.bits(Instant::now());
        if earliest > transmit.start_by {
            return Ok(Sent::Skipped);
        }
        device.write(escaped)?;
        let started = Span { earliest, latest: clock.bits(Instant::now()) };
        let ends = Span { latest: started.latest + leeway, ..started }
            + Bits::characters(transmit.frame.len());
        Ok(Sent::Whole { started: started.latest, ends })
    }

    /// How often the driver has lost characters. The count wraps around.
    pub fn overruns(&self) -> u32 {
        self.errors().map_or(0, |[_, in_port, _, in_kernel]| in_port.wrapping_add(in_kernel))
    }

    /// The driver's counts of the errors in `LineMeters::KINDS`. Parity errors are addresses.
    pub fn errors(&self) -> Option<[u32; 4]> {
        let Self::Uart(uart) = self else { return None };
        let counts = sys::line_counters(&uart.device).ok()?;
        Some([counts.framing, counts.overrun, counts.breaks, counts.buffer_overrun])
    }
}

/// Checks that a port is fit for what is `needed`. `otherwise` says how the user overrules that.
fn require(
    uart: &Uart,
    device: &Path,
    needed: Fitness,
    otherwise: &'static str,
) -> Result<(), OpenError> {
    match uart.facts.limits().into_iter().next().filter(|limit| limit.at_most < needed) {
        None => Ok(()),
        Some(limit) => {
            Err(OpenError::Unfit { device: device.display().to_string(), limit, otherwise })
        }
    }
}

/// Registered beforehand, since that takes a lock.
pub struct LineMeters {
    gap: Histogram,
    errors: [Counter; 4],
}

impl LineMeters {
    const KINDS: [&str; 4] = ["framing", "overrun", "break", "buffer_overrun"];

    pub fn new(port: PortNumber, driver: Driver) -> Self {
        let errors = |kind| match driver {
            Driver::Uart | Driver::Adapter => meters::uart_errors(port, kind),
            Driver::Virtual => Counter::noop(),
        };
        let gap = if driver == Driver::Uart { meters::uart_gap(port) } else { Histogram::noop() };
        Self { gap, errors: Self::KINDS.map(errors) }
    }

    /// Counts what is new between two results of [`Line::errors`].
    pub fn count_errors(&self, before: [u32; 4], now: [u32; 4]) {
        for (counter, (before, now)) in self.errors.iter().zip(before.into_iter().zip(now)) {
            counter.increment(now.wrapping_sub(before).into());
        }
    }
}
