//! The cable: which characters end when, and what is left of those that overlap.

use std::fmt;

use pnet_proto::link::{Bits, Character};
use pnet_proto::wire::{NodeAddress, Telegram};

/// Whatever is sent beyond these limits is lost. Only a node that floods the line gets there.
const MAX_FRAMES: usize = 64;
const MAX_CHARACTERS: usize = 256;
/// A UART reports a broken character as address 0.
const GARBLED: Character = Character { byte: 0, address: true };

/// Who puts a frame on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    /// The station with this address.
    Master(NodeAddress),
    /// A node that takes no turns.
    Node(NodeAddress),
    /// Whoever is at the far end of the tap.
    Tap,
}

impl fmt::Display for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Master(address) => write!(f, "master {address}"),
            Self::Node(address) => write!(f, "module {address}"),
            Self::Tap => f.write_str("gateway"),
        }
    }
}

/// A frame on the wire.
#[derive(Clone, Debug)]
pub struct Heard {
    pub start: Bits,
    pub sender: Sender,
    pub bytes: Vec<u8>,
    /// Whether it arrived as it was sent, with the address bit on its first character.
    pub intact: bool,
}

impl Heard {
    pub fn end(&self) -> Bits {
        self.start + Bits::characters(self.bytes.len())
    }

    /// What a node makes of it.
    pub fn telegram(&self) -> Option<Telegram> {
        Telegram::parse(&self.bytes).ok().filter(|_| self.intact)
    }

    /// Whether it shares any time with the character that ended at `ended`.
    fn overlaps_character(&self, ended: Bits) -> bool {
        self.start < ended && ended < self.end() + Bits::CHARACTER
    }
}

/// Harm that comes to a frame without its sender's knowledge.
#[cfg(test)]
#[derive(Clone, Copy, Debug)]
pub enum Damage {
    /// This data bit is inverted, counting round the frame.
    Flip(usize),
    /// Only so many characters get through, and at least one.
    Cut(usize),
}

/// One moment in the life of a frame.
pub(super) struct Edge {
    pub sender: Sender,
    /// The character whose stop bit ends now.
    pub character: Option<Character>,
    /// The frame, if it ends now. Otherwise a start bit begins.
    pub ended: Option<Heard>,
}

/// A frame that has been handed to the wire, and has not ended yet.
#[derive(Debug)]
struct Flight {
    frame: Heard,
    addressed: bool,
    /// How many of its start bits have begun.
    begun: usize,
}

impl Flight {
    fn next_edge(&self) -> Bits {
        self.frame.start + Bits::characters(self.begun)
    }
}

/// The cable. It turns frames into timed characters, and garbles those that overlap.
#[derive(Debug, Default)]
pub(super) struct Wire {
    flights: Vec<Flight>,
    /// When the last frame ended.
    last_frame: Bits,
    /// When the last character ended that a receiver could lock on to.
    last_character: Bits,
    #[cfg(test)]
    pub damage: Option<Damage>,
    /// The frames that [`Damage`] has struck, as they were before.
    #[cfg(test)]
    pub undamaged: Vec<Heard>,
}

impl Wire {
    /// Starts a frame at `start`, whatever else is on the line then. An overlong one is cut.
    pub fn transmit(&mut self, start: Bits, sender: Sender, bytes: &[u8]) {
        let bytes = bytes[..bytes.len().min(MAX_CHARACTERS)].to_vec();
        self.launch(Heard { start, sender, bytes, intact: true }, true);
    }

    /// Sends a character from the tap, as soon as those before it are out.
    pub fn feed(&mut self, now: Bits, Character { byte, address }: Character) {
        let mut frames = self.flights.iter_mut().map(|flight| &mut flight.frame);
        match frames.rfind(|frame| frame.sender == Sender::Tap) {
            Some(frame) if !address && frame.bytes.len() < MAX_CHARACTERS => frame.bytes.push(byte),
            last => {
                let start = last.map_or(now, |frame| frame.end());
                let frame =
                    Heard { start, sender: Sender::Tap, bytes: vec![byte], intact: address };
                self.launch(frame, address);
            }
        }
    }

    fn launch(&mut self, frame: Heard, addressed: bool) {
        if self.flights.len() < MAX_FRAMES && !frame.bytes.is_empty() {
            #[cfg(test)]
            let frame = self.damaged(frame);
            self.flights.push(Flight { frame, addressed, begun: 0 });
        }
    }

    #[cfg(test)]
    fn damaged(&mut self, mut frame: Heard) -> Heard {
        let len = frame.bytes.len();
        let Some(damage) = self.damage.take() else { return frame };
        let undamaged = frame.clone();
        match damage {
            Damage::Flip(bit) => frame.bytes[bit / 8 % len] ^= 1 << (bit % 8),
            Damage::Cut(keep) if keep.max(1) < len => frame.bytes.truncate(keep.max(1)),
            Damage::Cut(_) => return frame,
        }
        self.undamaged.push(undamaged);
        Heard { intact: false, ..frame }
    }

    pub fn next_edge(&self) -> Bits {
        self.flights.iter().map(Flight::next_edge).min().unwrap_or(Bits::NEVER)
    }

    /// Whether `sender` was driving the line during the character that `ended`.
    pub fn is_sending(&self, sender: Sender, ended: Bits) -> bool {
        let mut frames = self.flights.iter().map(|flight| &flight.frame);
        frames.any(|frame| frame.sender == sender && frame.overlaps_character(ended))
    }

    /// Takes an edge that is due at `now`.
    pub fn take_edge(&mut self, now: Bits) -> Option<Edge> {
        let index = self.flights.iter().position(|flight| flight.next_edge() <= now)?;
        let on_line =
            self.flights.iter().filter(|flight| flight.frame.overlaps_character(now)).count();
        let garbled = on_line > 1 || now < self.last_frame + Bits::CHARACTER;
        let flight = &mut self.flights[index];
        let mut character = None;
        if let Some(at) = flight.begun.checked_sub(1) {
            flight.frame.intact &= !garbled;
            if now >= self.last_character + Bits::CHARACTER {
                self.last_character = now;
                let address = at == 0 && flight.addressed;
                let sent = Character { byte: flight.frame.bytes[at], address };
                character = Some(if garbled { GARBLED } else { sent });
            }
        }
        flight.begun += 1;
        let sender = flight.frame.sender;
        let ended = (flight.begun > flight.frame.bytes.len()).then(|| {
            self.last_frame = now;
            self.flights.remove(index).frame
        });
        Some(Edge { sender, character, ended })
    }
}
