//! Tells our own frames, returned by the line, from other nodes'.

use super::{Bits, Character, Settings, Span};
use crate::wire::Frame;

/// What to make of a character that follows one of our frames.
pub(super) enum EchoMatch {
    /// It is ours, and more is to come.
    Ours,
    /// It is the last of ours.
    Complete,
    /// It should have been ours, and is not.
    Damaged,
    /// It is another node's, and so were these bytes before it, which only looked like ours.
    Foreign(Frame),
}

/// The frame that we sent last, until the line has returned it or something else.
#[derive(Clone, Debug)]
pub(super) struct Echo {
    frame: Frame,
    ends: Span,
    /// How many of its bytes have come back.
    matched: usize,
}

impl Echo {
    pub const fn new(frame: Frame, ends: Span) -> Self {
        Self { frame, ends, matched: 0 }
    }

    /// Compares a character with the next byte of our frame, and moves on if it matches. `proven`
    /// says that the line has returned a whole frame before.
    pub fn compare(
        &mut self,
        settings: &Settings,
        proven: bool,
        character: Character,
        ended: Span,
    ) -> EchoMatch {
        // A UART that is still set to send the address bit receives that bit as a 0, so the first
        // character may come without it.
        let fits = match self.matched {
            0 => settings.echo || ended.earliest <= self.ends.latest,
            _ => !character.address,
        };
        if fits && self.frame.get(self.matched) == Some(&character.byte) {
            self.matched += 1;
            return if self.matched == self.frame.len() {
                EchoMatch::Complete
            } else {
                EchoMatch::Ours
            };
        }
        if settings.echo && (proven || self.matched > 0) {
            return EchoMatch::Damaged;
        }
        let mut held_back = Frame::EMPTY;
        self.frame[..self.matched].iter().for_each(|&byte| held_back.push(byte));
        EchoMatch::Foreign(held_back)
    }

    /// Whether a part has come back.
    pub const fn has_begun(&self) -> bool {
        self.matched > 0
    }

    /// When an echo that is still missing will not come any more.
    pub fn overdue(&self, settings: &Settings) -> Bits {
        self.ends.latest + Bits::characters(2) + settings.lag + settings.granted_patience()
    }

    /// Whether a character that ended at `ended` was surely on the line together with our frame.
    pub fn overlaps(&self, ended: Span) -> bool {
        ended.latest < self.ends.earliest + Bits::CHARACTER
    }
}
