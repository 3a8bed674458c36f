//! Counts bad frames by kind, and names the likely cause when they are the rule.

use std::collections::BTreeMap;
use std::time::Duration;

use pnet_proto::link::{Bits, Character, Content, FrameError};
use pnet_proto::wire::ParseError;
use serde::Serialize;

use super::Sighting;

/// Fewer bad frames than this may be noise.
const GARBAGE: u64 = 10;
const FEWEST_EXTRA_BYTES: u64 = 3;
/// Characters that come this far apart had an idle line between them.
const PAUSE: Bits = Bits::new(25);
/// Within this time every master has had its chance to restart a silent bus.
const SILENCE: Bits = Bits::new(720 + 33 * 40);
/// A hold-up on the way to us must not pass for silence.
const SHORTEST_SILENCE: Duration = Duration::from_secs(1);
/// How a UART reports a line that stays low.
const BREAK: Character = Character { byte: 0, address: true };

/// What is wrong with a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ErrorKind {
    Check,
    Truncated,
    ExtraByte,
    TooLong,
    Route,
    NoAddressBit,
    Break,
}

impl ErrorKind {
    pub fn of(error: FrameError, frame: &[u8]) -> Self {
        match error {
            FrameError::NoAddressBit => Self::NoAddressBit,
            _ if frame == [BREAK.byte] => Self::Break,
            FrameError::Malformed(ParseError::Check { .. }) => Self::Check,
            FrameError::Malformed(ParseError::Truncated) => Self::Truncated,
            FrameError::Malformed(ParseError::TrailingBytes(_)) => Self::TooLong,
            _ => Self::Route,
        }
    }

    /// The cause in words, where an unreadable frame's bytes alone do not show it.
    pub fn beyond_bytes(self) -> Option<&'static str> {
        match self {
            Self::ExtraByte => Some("a stray byte follows the telegram, perhaps a second check"),
            Self::NoAddressBit => Some("the first character lacks the address bit"),
            Self::Break => Some("a break: the line stayed low, or two senders collided"),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Check => "check",
            Self::Truncated => "truncated",
            Self::ExtraByte => "extra_byte",
            Self::TooLong => "too_long",
            Self::Route => "route",
            Self::NoAddressBit => "no_address_bit",
            Self::Break => "break",
        }
    }
}

/// What is probably wrong with the bus, or with the way that we listen to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Diagnosis {
    TwoByteCheck,
    WrongRate,
    SwappedWires,
    NoAddressBit,
    Silence,
}

impl Diagnosis {
    /// Whether even the frames that look good are likely to be chance.
    pub fn is_garbage(self) -> bool {
        matches!(self, Self::WrongRate | Self::SwappedWires | Self::NoAddressBit)
    }

    pub fn advice(self) -> &'static str {
        match self {
            Self::TwoByteCheck => {
                "telegrams have one byte too many, so the bus probably uses the two-byte check, \
                 whose algorithm is not public; the gateway needs the one-byte check"
            }
            Self::WrongRate => {
                "the line carries garbage, probably because the rate is wrong; try --baud 76800 \
                 or 230400 on a port that can run at that rate, and then swap wires A and B"
            }
            Self::SwappedWires => {
                "the line is low when it should be idle, so wires A and B are probably swapped; \
                 swap them, and if that does not help, check --baud"
            }
            Self::NoAddressBit => {
                "no character has the address bit; use a port that reports it, or check --baud"
            }
            Self::Silence => {
                "the line is silent, but a running master sends syncs even when idle; if the bus \
                 has one, check the device's name, the cable, and that the master has power"
            }
        }
    }
}

/// Counts good and bad frames, to tell what is wrong with a bus.
#[derive(Debug, Default)]
pub struct Health {
    pub characters: u64,
    pub frames: u64,
    pub errors: BTreeMap<ErrorKind, u64>,
    telegrams: u64,
    syncs: u64,
    addresses: u64,
    last: Option<(Character, Bits)>,
    pauses: u64,
    pauses_after_break: u64,
}

impl Health {
    pub fn handle_character(&mut self, character: Character, now: Bits) {
        self.characters += 1;
        self.addresses += u64::from(character.address);
        if let Some((last, then)) = self.last.replace((character, now))
            && now - then >= PAUSE
        {
            self.pauses += 1;
            self.pauses_after_break += u64::from(last == BREAK);
        }
    }

    pub fn handle_frame(&mut self, sighting: &Sighting) {
        self.frames += 1;
        match sighting.content {
            Some(Content::Telegram(_)) => self.telegrams += 1,
            Some(Content::Sync(_)) => self.syncs += 1,
            None => {}
        }
        if let Some(kind) = sighting.error {
            *self.errors.entry(kind).or_default() += 1;
        }
    }

    /// At most one cause of bad frames, and silence if the line is silent at `now`.
    pub fn diagnoses(&self, now: Bits, baud: u32) -> Vec<Diagnosis> {
        let extra = self.errors.get(&ErrorKind::ExtraByte).copied().unwrap_or(0);
        let bad = self.errors.values().sum::<u64>() - extra;
        let two_bytes = extra >= FEWEST_EXTRA_BYTES && 2 * extra > self.telegrams;
        let garbage = bad >= GARBAGE && bad > self.telegrams + self.syncs;
        let content = match (garbage, two_bytes) {
            (true, _) if self.addresses == 0 => Some(Diagnosis::NoAddressBit),
            // Upside down, every idle time is a break.
            (true, _) if 4 * self.pauses_after_break > 3 * self.pauses => {
                Some(Diagnosis::SwappedWires)
            }
            (true, _) => Some(Diagnosis::WrongRate),
            (_, true) => Some(Diagnosis::TwoByteCheck),
            _ => None,
        };
        let silence = SILENCE.max(Bits::from_duration(SHORTEST_SILENCE, baud));
        let silent = self.last.is_none_or(|(_, then)| now - then > silence);
        content.into_iter().chain(silent.then_some(Diagnosis::Silence)).collect()
    }
}
