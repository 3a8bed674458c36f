//! Gathers characters into frames.

use super::{Bits, Span};
use crate::wire::{Frame, NodeAddress, ParseError, Readings, SOURCE_BIT, Telegram};

/// Silence that ends any frame. It forgives a sender's gap, yet comes before anyone's turn.
const GAP: Bits = Bits::new(36);
/// Silence that shows that no character followed directly.
const NO_NEXT_CHARACTER: Bits = Bits::new(13);

/// One character from the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Character {
    /// The data bits.
    pub byte: u8,
    /// The address bit, which starts a frame.
    pub address: bool,
}

/// What a good frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// A master keeps an idle bus in step.
    Sync(NodeAddress),
    /// A request, a response or an answer.
    Telegram(Telegram),
}

impl Content {
    /// The master in whose turn the frame was sent.
    pub const fn master(&self) -> NodeAddress {
        match self {
            Self::Sync(master) => *master,
            Self::Telegram(telegram) => telegram.master(),
        }
    }
}

/// What is wrong with a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// Characters came outside any frame.
    #[error("the first character lacks the address bit")]
    NoAddressBit,
    /// The bytes are no telegram.
    #[error(transparent)]
    Malformed(#[from] ParseError),
}

/// A frame that has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Received {
    /// Its bytes.
    pub frame: Frame,
    /// When its last stop bit ended.
    pub ended: Span,
    /// What it means.
    pub content: Result<Content, FrameError>,
}

impl Received {
    /// Works out what `frame` means. `addressed` says whether the first character had the address
    /// bit.
    pub(crate) fn new(frame: Frame, addressed: bool, ended: Span) -> Self {
        let content = match sync_master(&frame, addressed) {
            Some(master) => Ok(Content::Sync(master)),
            None if addressed => Telegram::parse(&frame).map(Content::Telegram).map_err(Into::into),
            None => Err(FrameError::NoAddressBit),
        };
        Self { frame, ended, content }
    }
}

/// The frame in progress.
#[derive(Clone, Copy, Debug)]
struct Partial {
    frame: Frame,
    addressed: bool,
    ended: Span,
    /// The bytes are a telegram already, but could also be the start of a longer one.
    whole: bool,
}

/// Turns characters into frames.
///
/// A good telegram is handed over with its last character, since a response is due 11 bits later.
/// A sync or a bad frame shows only by what follows: silence, or the next address.
#[derive(Clone, Debug)]
pub struct Receiver {
    partial: Option<Partial>,
    lag: Bits,
}

impl Receiver {
    /// A receiver for a line on which a character can stay unseen for `lag`.
    pub const fn new(lag: Bits) -> Self {
        Self { partial: None, lag }
    }

    /// Takes a character, whose stop bit ended at `ended`.
    pub fn handle_character(&mut self, character: Character, ended: Span) -> Option<Received> {
        let previous = if character.address { self.finish() } else { None };
        let partial = match &mut self.partial {
            Some(partial) => {
                let earliest = ended.earliest.max(partial.ended.earliest + Bits::CHARACTER);
                partial.ended = Span { earliest: earliest.min(ended.latest), ..ended };
                partial
            }
            none => none.insert(Partial {
                frame: Frame::EMPTY,
                addressed: character.address,
                ended,
                whole: false,
            }),
        };
        partial.frame.push(character.byte);
        // Adding up is far cheaper than parsing, and rules out nearly every unfinished frame.
        let sum = partial.frame.iter().fold(0, |sum: u8, &byte| sum.wrapping_add(byte));
        partial.whole = false;
        if partial.addressed && sum == 0 {
            let readings = Readings::of(&partial.frame);
            partial.whole = readings.is_whole();
            if partial.whole && !readings.may_grow() {
                let content = readings.choose(|_| false).map(Content::Telegram).map_err(Into::into);
                return self.partial.take().map(|partial| Received {
                    frame: partial.frame,
                    ended: partial.ended,
                    content,
                });
            }
        }
        if partial.frame.len() == Frame::CAPACITY {
            return self.finish();
        }
        previous
    }

    /// Ends the frame in progress if the line, seen empty at `now`, has been silent long enough.
    /// A character may be `patience` late.
    pub fn poll(&mut self, now: Bits, patience: Bits) -> Option<Received> {
        if now >= self.next_wake(patience)? { self.finish() } else { None }
    }

    /// When the frame in progress ends, if nothing more comes.
    pub fn next_wake(&self, patience: Bits) -> Option<Bits> {
        let partial = self.partial.as_ref()?;
        let shortest = NO_NEXT_CHARACTER + self.lag;
        Some(
            partial.ended.latest
                + patience
                + if partial.whole { shortest } else { shortest.max(GAP) },
        )
    }

    /// When the last character of the frame in progress ended.
    pub(super) fn last_character(&self) -> Option<Span> {
        self.partial.as_ref().map(|partial| partial.ended)
    }

    /// Whether the frame in progress is a sync, if nothing more comes.
    pub(super) fn holds_sync(&self) -> bool {
        self.partial
            .as_ref()
            .is_some_and(|partial| sync_master(&partial.frame, partial.addressed).is_some())
    }

    /// Ends the frame in progress as it is, good or bad.
    fn finish(&mut self) -> Option<Received> {
        let Partial { frame, addressed, ended, .. } = self.partial.take()?;
        Some(Received::new(frame, addressed, ended))
    }
}

/// The master that sent `frame`, if it is a sync.
fn sync_master(frame: &[u8], addressed: bool) -> Option<NodeAddress> {
    let &[byte] = frame else { return None };
    let master = NodeAddress::from_route_byte(byte);
    let is_master = (1..=NodeAddress::LAST_MASTER.get()).contains(&master.get());
    (addressed && byte & SOURCE_BIT != 0 && is_master).then_some(master)
}
