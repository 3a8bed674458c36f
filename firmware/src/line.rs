//! The bus as the adapter's logic sees it: dated in bits, and with frames that start on time.

use heapless::spsc::Consumer;
use pnet_proto::adapter::{self, Clock, Heard, RATES};
use pnet_proto::link::{Bits, Sent, Span, Transmit};
use rtic::Mutex;

use crate::timer;
use crate::uart::{self, Divider, Signal, Transmitter};

/// How long USB's driver can keep the receiver from dating a character, in microseconds.
const LONGEST_DELAY: u32 = 5;
/// The counter's step, and the way from reading it to the transmitter's FIFO.
const ROUNDING: u32 = 2;

/// The time that so many of PIO's cycles take.
const fn cycles(count: u32) -> Bits {
    Clock::part_of_bit(count, uart::CYCLES_PER_BIT)
}

/// What the bus's task has to itself: the rate, the clock in bits, and the receiver's signals.
pub struct Bus {
    divider: Divider,
    signals: Consumer<'static, Signal>,
    clock: Clock,
    longest_delay: Bits,
    rounding: Bits,
    /// When the last frame of ours ends, or ended.
    sending_until: Bits,
    /// The line was found low. If it stays so, the receiver has nothing more to tell.
    found_low: Option<Bits>,
}

impl Bus {
    /// A bus at the first of the [`RATES`], until a host sets one.
    pub fn new(divider: Divider, signals: Consumer<'static, Signal>) -> Self {
        let mut bus = Self {
            divider,
            signals,
            clock: Clock::new(RATES[0], timer::micros()),
            longest_delay: Bits::ZERO,
            rounding: Bits::ZERO,
            sending_until: Bits::ZERO,
            found_low: None,
        };
        bus.restart(RATES[0]);
        bus
    }

    /// Has the bus's task woken at `time`, or within 26 ms.
    pub fn sleep_until(&mut self, time: Bits) {
        let left = time - self.now();
        timer::wake_bus_in(self.clock.micros(left) + 1);
    }

    fn now(&mut self) -> Bits {
        self.clock.at(timer::micros())
    }

    /// Waits for our last frame to end. Then sets the rate, sets the clock to 0, and forgets what
    /// was heard.
    fn restart(&mut self, baud: u32) {
        while self.now() < self.sending_until {}
        self.divider.set_baud(baud);
        self.clock = Clock::new(baud, timer::micros());
        self.longest_delay = self.clock.bits(LONGEST_DELAY);
        self.rounding = self.clock.bits(ROUNDING);
        self.sending_until = Bits::ZERO;
        self.found_low = None;
        while self.signals.dequeue().is_some() {}
    }
}

/// The bus with its transmitter, which the task that fills the FIFO has too.
pub struct Line<'a, M> {
    pub bus: &'a mut Bus,
    pub transmitter: M,
}

impl<M: Mutex<T = Transmitter>> adapter::Line for Line<'_, M> {
    fn restart(&mut self, baud: u32) {
        self.bus.restart(baud);
    }

    fn now(&mut self) -> Bits {
        self.bus.now()
    }

    fn hear(&mut self) -> Option<Heard> {
        let bus = &mut *self.bus;
        if let Some(time) = bus.found_low.take() {
            return Some(Heard::StartBit(time));
        }
        let Signal { bits, micros } = bus.signals.dequeue()?;
        let noticed = bus.clock.at(micros);
        let Some(bits) = bits else { return Some(Heard::StartBit(noticed)) };
        let earliest = noticed + cycles(uart::CYCLES_TO_END - 1) - bus.longest_delay;
        let latest = noticed + cycles(uart::CYCLES_TO_END);
        Some(Heard::Character(bits, Span { earliest, latest }))
    }

    fn send(&mut self, transmit: &Transmit, at: Bits) -> Option<Sent> {
        let Self { bus, transmitter } = self;
        let lead = cycles(uart::CYCLES_TO_START);
        let hand_over = at - lead;
        while bus.now() < hand_over && !bus.signals.ready() {}
        transmitter.lock(|transmitter| {
            let now = bus.now();
            let earliest = now + lead;
            let start = Span { earliest, latest: earliest + cycles(1) + bus.rounding };
            if bus.signals.ready() {
                return None;
            }
            if !uart::line_is_high() {
                bus.found_low = Some(now);
                return None;
            }
            if start.latest > transmit.start_by {
                return Some(Sent::Skipped);
            }
            transmitter.start(&transmit.frame);
            let ends = start + Bits::characters(transmit.frame.len());
            bus.sending_until = ends.latest;
            Some(Sent::Whole { started: start.latest, ends })
        })
    }
}
