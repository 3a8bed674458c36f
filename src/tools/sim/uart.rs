//! What a thread sees of a serial port: characters that come late, and carry no time.

use std::collections::VecDeque;

use pnet_proto::link::{Bits, Character, Span};

/// The size of Linux's receive buffer.
const BUFFER: usize = 4096;

/// A serial port's receive buffer, and the delays of the thread that reads it.
#[derive(Clone, Debug)]
pub struct Uart {
    wake_delay: u64,
    fifo_delay: u64,
    /// One wake in so many stalls, for up to so many bits.
    stalls: Option<(u32, u64)>,
    random: fastrand::Rng,
    /// With the time at which each can be read.
    buffer: VecDeque<(Bits, Character)>,
    last_look: Bits,
    stalled_until: Bits,
}

impl Uart {
    /// A port that shows each character up to `wake_delay` bits after its stop bit.
    /// The station's `lag` has to cover that.
    pub fn new(wake_delay: u64, seed: u64) -> Self {
        Self {
            wake_delay,
            fifo_delay: 0,
            stalls: None,
            random: fastrand::Rng::with_seed(seed),
            buffer: VecDeque::new(),
            last_look: Bits::ZERO,
            stalled_until: Bits::ZERO,
        }
    }

    /// Holds the thread up at one wake in `one_in`, for up to `longest` bits.
    pub fn with_stalls(self, one_in: u32, longest: u64) -> Self {
        Self { stalls: Some((one_in, longest)), ..self }
    }

    /// Keeps every character unseen for `bits` more.
    pub fn with_fifo_delay(self, bits: u64) -> Self {
        Self { fifo_delay: bits, ..self }
    }

    pub(super) fn stall(&mut self, until: Bits) {
        self.stalled_until = self.stalled_until.max(until);
    }

    pub(super) fn reopen(&mut self, now: Bits) {
        self.buffer.clear();
        self.last_look = now;
    }

    /// Takes a character from the line, and says when it wakes the thread.
    pub(super) fn receive(&mut self, character: Character, now: Bits) -> Bits {
        let visible = now + Bits::new(self.fifo_delay + self.random.u64(..=self.wake_delay));
        if self.buffer.len() < BUFFER {
            self.buffer.push_back((visible, character));
        }
        visible
    }

    /// When the thread gets to run, if it wakes at `now` and cannot.
    pub(super) fn stalled_until(&mut self, now: Bits) -> Option<Bits> {
        if let Some((one_in, longest)) = self.stalls
            && now > self.stalled_until
            && self.random.u32(..one_in.max(1)) == 0
        {
            self.stalled_until = now + Bits::new(self.random.u64(..=longest));
        }
        Some(self.stalled_until).filter(|&until| now < until)
    }

    /// Hands over what can be read, and says when there will be more.
    pub(super) fn read(&mut self, now: Bits, mut take: impl FnMut(Character, Span)) -> Bits {
        let seen = Span { earliest: self.last_look, latest: now };
        self.last_look = now;
        while let Some(&(visible, character)) = self.buffer.front() {
            if visible > now {
                return visible;
            }
            self.buffer.pop_front();
            take(character, seen);
        }
        Bits::NEVER
    }
}
