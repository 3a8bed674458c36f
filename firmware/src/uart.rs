//! Characters of 11 bits, sent and received by PIO. Each bit takes eight of its cycles.

use heapless::spsc::Producer;
use pnet_proto::wire::Frame;
use rp2040_hal::pac::{PIO0, RESETS};
use rp2040_hal::pio::{
    MovStatusConfig, PIOBuilder, PIOExt, PinDir, PinState, PioIRQ, Running, Rx, SM0, SM1,
    ShiftDirection, StateMachine, Tx,
};

use crate::pins::{DRIVER_ENABLE, RECEIVE, TRANSMIT};
use crate::timer;

pub const CYCLES_PER_BIT: u32 = 8;
/// From handing over a frame to its start bit, at the least. The driver is enabled for all but the
/// first, which gives an isolated transceiver its 2.5 µs.
pub const CYCLES_TO_START: u32 = 6;
/// A character is noticed this long before its end, at the most.
pub const CYCLES_TO_END: u32 = 5;

/// What the receiver has noticed, and when.
#[derive(Clone, Copy)]
pub struct Signal {
    /// The ten bits after the start bit, or nothing for the start bit itself.
    pub bits: Option<u16>,
    pub micros: u32,
}

/// Sets the rate of both directions.
pub struct Divider {
    sender: StateMachine<(PIO0, SM0), Running>,
    listener: StateMachine<(PIO0, SM1), Running>,
    system_clock: u32,
}

impl Divider {
    pub fn set_baud(&mut self, baud: u32) {
        let divider = u64::from(self.system_clock) * 256 / u64::from(baud * CYCLES_PER_BIT);
        let whole = (divider >> 8) as u16;
        let fraction = divider as u8;
        self.sender.clock_divisor_fixed_point(whole, fraction);
        self.listener.clock_divisor_fixed_point(whole, fraction);
    }
}

/// Feeds one frame at a time to PIO's FIFO.
pub struct Transmitter {
    fifo: Tx<(PIO0, SM0)>,
    frame: Option<Frame>,
    /// The place in `frame` of the next byte for the FIFO.
    next: usize,
}

impl Transmitter {
    /// Begins to send `frame`, which must not be empty. [`refill`](Self::refill) sends the rest.
    pub fn start(&mut self, frame: &Frame) {
        // The first character is handed over before the rest is copied, since it is timed.
        self.write(frame[0], true);
        self.frame = Some(*frame);
        self.next = 1;
        self.fifo.enable_tx_not_full_interrupt(PioIRQ::Irq0);
    }

    /// Keeps the FIFO full until the frame ends.
    pub fn refill(&mut self) {
        while let Some(frame) = self.frame.as_ref().filter(|_| !self.fifo.is_full()) {
            match frame.get(self.next) {
                Some(&byte) => self.write(byte, false),
                None => {
                    self.frame = None;
                    self.fifo.disable_tx_not_full_interrupt(PioIRQ::Irq0);
                }
            }
            self.next += 1;
        }
    }

    /// Puts one character in the FIFO: the start bit, `byte`, the address bit and the stop bit.
    fn write(&mut self, byte: u8, address: bool) {
        self.fifo.write(u32::from(byte) << 1 | u32::from(address) << 9 | 1 << 10);
    }
}

/// Moves what PIO has heard into the queue for the bus's task.
pub struct Receiver {
    fifo: Rx<(PIO0, SM1)>,
    signals: Producer<'static, Signal>,
}

impl Receiver {
    /// Dates what has come, and says whether a character is among it.
    pub fn drain(&mut self) -> bool {
        let mut has_character = false;
        while let Some(word) = self.fifo.read() {
            let bits = (word != u32::MAX).then_some((word >> 22) as u16);
            has_character |= bits.is_some();
            // There is room for far more than can come during the longest work on them.
            let _ = self.signals.enqueue(Signal { bits, micros: timer::micros() });
        }
        has_character
    }
}

/// Starts with the line released. The pins can be given to PIO afterwards.
pub fn start(
    pio: PIO0,
    resets: &mut RESETS,
    system_clock: u32,
    signals: Producer<'static, Signal>,
) -> (Divider, Transmitter, Receiver) {
    // The side pin is the driver enable. It falls as soon as the FIFO runs dry, so a processor
    // that hangs cannot hold the line.
    let send = pio::pio_asm!(
        ".side_set 1",
        ".wrap_target",
        "    pull            side 0",
        "    nop             side 1 [4]",
        "bit:",
        "    out pins, 1     side 1 [2]",
        "    jmp !osre hold  side 1",
        "    mov x, status   side 1",
        "    jmp !x more     side 1",
        "    nop             side 1 [1]",
        ".wrap",
        "more:",
        "    pull            side 1",
        "    jmp bit         side 1",
        "hold:",
        "    jmp bit         side 1 [3]",
    );
    // A start bit counts if it lasts until its middle, and is told by a word of all ones. The stop
    // bit is read outside the loop, to be ready in time for a sender that is a little fast.
    let receive = pio::pio_asm!(
        "idle:",
        "    wait 1 pin 0",
        "    wait 0 pin 0    [2]",
        "    jmp pin idle",
        "    mov isr, !null",
        "    push noblock",
        "    set x, 8        [4]",
        "bit:",
        "    in pins, 1      [6]",
        "    jmp x-- bit",
        "    in pins, 1",
    );
    let (mut pio, first, second, ..) = pio.split(resets);
    let mut install = |program| {
        PIOBuilder::from_installed_program(pio.install(program).expect("both programs fit"))
            .clock_divisor_fixed_point(u16::MAX, 0)
    };
    let (mut sender, _, send_fifo) = install(&send.program)
        .out_pins(TRANSMIT, 1)
        .side_set_pin_base(DRIVER_ENABLE)
        .out_shift_direction(ShiftDirection::Right)
        .pull_threshold(11)
        .set_mov_status_config(MovStatusConfig::Tx(1))
        .build(first);
    let (listener, receive_fifo, _) = install(&receive.program)
        .in_pin_base(RECEIVE)
        .jmp_pin(RECEIVE)
        .in_shift_direction(ShiftDirection::Right)
        .autopush(true)
        .push_threshold(10)
        .build(second);
    sender.set_pins([(TRANSMIT, PinState::High), (DRIVER_ENABLE, PinState::Low)]);
    sender.set_pindirs([(TRANSMIT, PinDir::Output), (DRIVER_ENABLE, PinDir::Output)]);
    receive_fifo.enable_rx_not_empty_interrupt(PioIRQ::Irq0);
    (
        Divider { sender: sender.start(), listener: listener.start(), system_clock },
        Transmitter { fifo: send_fifo, frame: None, next: 0 },
        Receiver { fifo: receive_fifo, signals },
    )
}

pub fn line_is_high() -> bool {
    rp2040_hal::Sio::read_bank0() & 1 << RECEIVE != 0
}
