//! Follows QEMU's trace of the writes to a UART's registers, and gives the signals of each scene.

/// A 16550's register, and one of its bits.
const MODEM_CONTROL: u32 = 4;
const LOOPBACK: u32 = 0x10;

/// What a UART did on its pins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Character {
        byte: u8,
        format: Format,
        baud: u32,
    },
    Break,
    /// Whether RTS is now raised, which is a low pin.
    Rts(bool),
}

/// How a character is framed.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// Eight bits, a ninth that is always 1, and one stop bit.
    Mark,
    /// The same, with a ninth bit that is always 0.
    Space,
    #[default]
    Other,
}

/// A UART's state, and its signals so far.
#[derive(Default)]
struct Replay {
    scenes: Vec<Vec<Signal>>,
    format: Format,
    divisor: u32,
    rts: bool,
    /// A 16550 has its divisor in the place of its first two registers.
    is_latched: bool,
    /// A 16550 receives what it is given to send, and its pin stays idle.
    is_looped: bool,
}

impl Replay {
    /// Before the first scene, the kernel probes its ports.
    fn signal(&mut self, signal: Signal) {
        if let Some(scene) = self.scenes.last_mut() {
            scene.push(signal);
        }
    }

    /// `fastest` is the rate for a divisor of 1.
    fn send(&mut self, byte: u32, fastest: u32) {
        let baud = fastest / self.divisor.max(1);
        self.signal(Signal::Character { byte: byte as u8, format: self.format, baud });
    }

    /// `formats` are the values for [`Format::Mark`] and [`Format::Space`].
    fn set_format(&mut self, value: u32, formats: [u32; 2], break_bit: u32) {
        self.format = match value {
            _ if value == formats[0] => Format::Mark,
            _ if value == formats[1] => Format::Space,
            _ => Format::Other,
        };
        if value & break_bit != 0 {
            self.signal(Signal::Break);
        }
    }

    fn set_rts(&mut self, is_raised: bool) {
        if std::mem::replace(&mut self.rts, is_raised) != is_raised {
            self.signal(Signal::Rts(is_raised));
        }
    }
}

/// The event, the register and the value of each line.
fn writes(trace: &str) -> impl Iterator<Item = (&str, u32, u32)> {
    trace.lines().map(|line| {
        let mut numbers = line.split(' ').filter_map(|word| word.strip_prefix("0x"));
        let mut number = || u32::from_str_radix(numbers.next().unwrap(), 16).unwrap();
        (line.split(' ').next().unwrap(), number(), number())
    })
}

/// For a PC's 16550s, of which a scene uses one at a time.
pub fn replay_16550(trace: &str) -> Vec<Vec<Signal>> {
    const DATA: u32 = 0;
    const LINE_CONTROL: u32 = 3;
    const SCRATCH: u32 = 7;
    let mut uart = Replay::default();
    for (_, register, value) in writes(trace) {
        match register {
            SCRATCH if value == 1 => uart.scenes.push(Vec::new()),
            0 if uart.is_latched => uart.divisor = uart.divisor & 0xFF00 | value,
            1 if uart.is_latched => uart.divisor = uart.divisor & 0xFF | value << 8,
            DATA if !uart.is_looped => uart.send(value, 115_200),
            LINE_CONTROL => {
                uart.is_latched = value & 0x80 != 0;
                uart.set_format(value, [0x2B, 0x3B], 0x40);
            }
            MODEM_CONTROL => {
                uart.is_looped = value & LOOPBACK != 0;
                uart.set_rts(value & 0x02 != 0);
            }
            _ => {}
        }
    }
    uart.scenes
}

/// For the Arm machine's PL011. A record separator on its console starts a scene.
pub fn replay_pl011(trace: &str) -> Vec<Vec<Signal>> {
    const DATA: u32 = 0;
    const DIVISOR: u32 = 0x24;
    const LINE_CONTROL: u32 = 0x2C;
    const CONTROL: u32 = 0x30;
    let mut console_is_looped = false;
    let mut uart = Replay::default();
    for (event, register, value) in writes(trace) {
        match (event, register) {
            // The kernel probes the console in loopback, with every byte.
            ("serial_write", MODEM_CONTROL) => console_is_looped = value & LOOPBACK != 0,
            ("serial_write", DATA) if value == 0x1E && !console_is_looped => {
                uart.scenes.push(Vec::new());
            }
            ("pl011_write", DATA) => uart.send(value, 1_500_000),
            ("pl011_write", DIVISOR) => uart.divisor = value,
            ("pl011_write", LINE_CONTROL) => uart.set_format(value, [0xF2, 0xF6], 0x01),
            ("pl011_write", CONTROL) => uart.set_rts(value & 0x800 != 0),
            _ => {}
        }
    }
    uart.scenes
}
