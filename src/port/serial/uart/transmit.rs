//! Sends a frame's first character with mark parity, and the rest with space parity.

use std::io;
use std::time::{Duration, Instant};

use pnet_proto::link::{Bits, Sent, Span, Transmit};

use super::{Switch, Uart};
use crate::base::sys;
use crate::port::serial::link_clock::LinkClock;

/// At 11 idle bits the frame has ended for every receiver. The rest is for the write.
const LONGEST_GAP: Bits = Bits::new(8);
/// A sleep may overrun by this, so the last stretch of a wait is spun.
const SPIN: Duration = Duration::from_micros(500);
const STUCK: Duration = Duration::from_millis(50);

impl Uart {
    /// Also gives the longest that the line can have been idle after the first character.
    pub fn send(
        &mut self,
        transmit: &Transmit,
        clock: &LinkClock,
    ) -> io::Result<(Sent, Option<Bits>)> {
        self.wake()?;
        let result = self.send_marked(transmit, clock);
        if !matches!(result, Ok((Sent::Whole { .. }, _))) {
            let _ = sys::set_termios(&self.device, self.space);
        }
        if let Some(sending) = self.sending_rts() {
            let drained = match result {
                Ok((Sent::Whole { ends, .. }, _)) => self.drain(ends, clock).map(drop),
                _ => Ok(()),
            };
            sys::set_rts(&self.device, !sending).and(drained)?;
        }
        result
    }

    /// Whether RTS is raised while sending, if the gateway has to set it.
    fn sending_rts(&self) -> Option<bool> {
        let switching = self.facts.switching;
        (switching.by == Switch::Gateway).then_some(!switching.rests_raised)
    }

    fn send_marked(
        &mut self,
        transmit: &Transmit,
        clock: &LinkClock,
    ) -> io::Result<(Sent, Option<Bits>)> {
        let now = || clock.bits(Instant::now());
        let (first, rest) = transmit.frame.split_at(1);
        let mut mark = self.space;
        mark.c_cflag |= libc::PARODD;
        sys::set_termios(&self.device, mark)?;
        let earliest = now();
        if earliest > transmit.start_by {
            return Ok((Sent::Skipped, None));
        }
        if let Some(sending) = self.sending_rts() {
            sys::set_rts(&self.device, sending)?;
        }
        if let Some(waker) = &mut self.waker {
            waker.note_write();
        }
        self.device.write(first)?;
        let mut started = now();
        let first_ended =
            self.drain(Span { earliest, latest: started } + Bits::CHARACTER, clock)?;
        sys::set_termios(&self.device, self.space)?;
        if rest.is_empty() {
            return Ok((Sent::Whole { started, ends: first_ended }, None));
        }
        let before = now();
        if before - first_ended.earliest > LONGEST_GAP {
            return Ok((Sent::Cut(first_ended), Some(before - first_ended.earliest)));
        }
        self.device.write(rest)?;
        let resumed = Span {
            earliest: before.max(first_ended.earliest),
            latest: now().max(first_ended.latest),
        };
        let gap = resumed.latest - first_ended.earliest;
        if gap >= Bits::CHARACTER {
            // Receivers may have seen two frames. That counts as late, so that nothing rests on it.
            started = started.max(transmit.start_by.min(resumed.latest) + Bits::new(1));
        }
        Ok((Sent::Whole { started, ends: resumed + Bits::characters(rest.len()) }, Some(gap)))
    }

    /// Waits for the transmitter to empty, and narrows down when it did. `tcdrain` would sleep for
    /// a kernel tick, which is longer than the whole frame may pause.
    fn drain(&self, expected: Span, clock: &LinkClock) -> io::Result<Span> {
        let due = clock.instant(expected.earliest);
        std::thread::sleep(due.saturating_duration_since(Instant::now() + SPIN));
        let mut earliest = expected.earliest;
        loop {
            let before = Instant::now();
            // Where a forced port cannot tell, the clock has to do.
            let empty = match self.facts.sees_transmitter {
                true => sys::transmitter_is_empty(&self.device)?,
                false => before >= clock.instant(expected.latest),
            };
            if empty {
                return Ok(Span { earliest, latest: clock.bits(Instant::now()).max(earliest) });
            }
            if before > clock.instant(expected.latest) + STUCK {
                return Err(io::Error::other("its transmitter is stuck"));
            }
            earliest = earliest.max(clock.bits(before));
        }
    }
}
